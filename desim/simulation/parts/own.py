"""A user's part, guarded: it gets copies of what it reads, and whatever goes wrong names the part and the time."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from desim.common.errors import Failure, InputError, SimulationError, suggest
from desim.results.declarations import Own
from desim.simulation.parts.protocol import BeatWaves, BuiltInPart, Part, SteppedBeat, Waves


def name_of_part(part: Part) -> str:
    """Return what messages call a user's part."""
    return type(part).__name__


def declarations_of(part: Part) -> dict[str, Own]:
    """Return the variables of a user's part as results hold them."""
    return {name: Own.declared_as(name, variable) for name, variable in part.variables.items()}


def fresh_copy(part: Part) -> Part:
    """Return a copy of a user's part that shares no state with it."""
    try:
        return copy.deepcopy(part)
    except Exception as error:
        raise InputError(
            f"parts: {name_of_part(part)} cannot be copied ({error}), and each run needs its own copy. "
            "Keep open files, locks and generators outside it."
        ) from error


class OwnPart(BuiltInPart):
    """Runs one run's copy of a user's part."""

    def __init__(self, part: Part) -> None:
        self._part = fresh_copy(part)
        self.variables = declarations_of(part)

    def advance(self, beat: SteppedBeat) -> dict[str, float]:
        """Show a beat to the user's part, and return its values once they are checked."""
        measured = dict(zip(beat.measures.dtype.names or (), beat.measures[0].item(), strict=True))
        shown = BeatWaves(
            time=beat.start_ms / 1000,
            rr=beat.rr,
            step=beat.rr / beat.steps,
            waves=Waves(beat.trace[: beat.steps]),
            values=measured | beat.values,
        )
        try:
            returned = self._part.advance(shown)
        except Exception as error:
            words = error.args[0] if isinstance(error, KeyError) and error.args else error
            raise self._error(beat, f"{type(error).__name__}: {words}") from error
        self._check_names(returned, beat)
        return {name: self._as_number(name, returned[name], beat) for name in self.variables}

    def _check_names(self, returned: Any, beat: SteppedBeat) -> None:
        """Refuse what `advance` returned, unless it has a value for each declared variable and for no other."""
        if not isinstance(returned, Mapping):
            raise self._error(
                beat,
                f"`advance` returned {returned!r:.60}. Return a dictionary with a value for each variable.",
            )
        for name in returned:
            if name not in self.variables:
                hint = suggest(str(name), self.variables)
                raise self._error(beat, f"it returned {name!r}, which is not among its `variables`. {hint}")
        for name in self.variables:
            if name not in returned:
                raise self._error(beat, f"it returned no {name!r}. Return NaN where a beat has no value.")

    def _as_number(self, name: str, value: Any, beat: SteppedBeat) -> float:
        """Return the value that the part gave for a variable, and refuse all but one real number."""
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Real):
            return float(value)
        found = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
        raise self._error(beat, f"its {name!r} is {found}. Return one number for the beat, such as a mean.")

    def _error(self, beat: SteppedBeat, cause: str) -> SimulationError:
        """Return the error that names the user's part, the beat's time and the `cause`."""
        return SimulationError(
            f"the part {name_of_part(self._part)} failed in the beat at t = {beat.start_ms / 1000:.3f} s: {cause}",
            code=Failure.PART,
        )
