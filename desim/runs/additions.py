"""What a user adds to a scenario in Python, processes and parts: checking them, and noting them in the result."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from desim.common.errors import InputError
from desim.results.codes import NoteCode
from desim.results.coordinates import WAVEFORM_COORDINATES
from desim.results.declarations import Own, Variable
from desim.results.notes import Note
from desim.results.statistics import STATISTICS, moments_of, suggest_statistic
from desim.results.variables import CATALOGUE, DECLARED
from desim.runs.ensemble.variables import VARIABLES as ENSEMBLE_VARIABLES
from desim.scenario.model import Scenario
from desim.simulation.parts.own import declarations_of, fresh_copy, name_of_part
from desim.simulation.parts.protocol import Part
from desim.simulation.wiring import Additions, Process

_NAME = re.compile(r"[A-Za-z]\w{0,99}", re.ASCII)
_TAKEN_NAMES = {*DECLARED, *STATISTICS, *CATALOGUE, *WAVEFORM_COORDINATES, *ENSEMBLE_VARIABLES}
_EXAMPLE = 'variables = {"flow": desim.Variable("mL min-1", "what it is")}'


def checked_additions(scenario: Scenario, processes: Sequence[Process], parts: Iterable[Part]) -> Additions:
    """Return a user's additions, or refuse parts that could not be run or whose variables could not be stored.

    Args:
        scenario: What they are added to.
        processes: Generator functions of a `Heart`.
        parts: Objects with `variables` and `advance`.
    """
    if not isinstance(parts, Iterable) or isinstance(parts, str):
        raise InputError(f"parts: {parts!r:.60} is not a list. Write parts=[MyPart()].")
    parts = tuple(parts)
    taken = set(_TAKEN_NAMES)
    if scenario.ensemble:
        taken |= {*scenario.ensemble.grid, *scenario.ensemble.draw}
    for part in parts:
        _check_part(part)
        if not scenario.circulation:
            raise InputError(
                f"parts: {name_of_part(part)} reads the circulation's waveforms, and this run has none. "
                "Add [circulation] to the scenario."
            )
        for name in part.variables:
            _claim_name(name, part, taken)
    return Additions(processes, parts)


def own_variables(additions: Additions) -> dict[str, Own]:
    """Return the declarations of all that the user's parts give, by name."""
    return {name: variable for part in additions.parts for name, variable in declarations_of(part).items()}


def notes_on_additions(additions: Additions) -> list[Note]:
    """Return the notes that say that a rerun needs the user's processes and parts again."""
    notes = []
    if additions.processes:
        text = "Processes of your own took part. They are not stored: a rerun must be given them again."
        notes.append(Note(NoteCode.OWN_PROCESSES, text))
    if additions.parts:
        names = ", ".join(own_variables(additions))
        text = f"Parts of your own gave {names}. Their code is not stored: a rerun must be given them again."
        notes.append(Note(NoteCode.OWN_PARTS, text))
    return notes


def _check_part(part: Any) -> None:
    """Refuse an object that lacks declared variables or a method `advance`, or that cannot be copied."""
    if isinstance(part, type):
        raise InputError(f"parts: {part.__name__} is a class. Give an instance: parts=[{part.__name__}()].")
    name = name_of_part(part)
    if not callable(getattr(part, "advance", None)):
        raise InputError(
            f"parts: {name} has no method `advance(self, beat)`. Add one that returns its values."
        )
    variables = getattr(part, "variables", None)
    if not isinstance(variables, Mapping) or not variables:
        raise InputError(f"parts: {name} declares no variables. Give it {_EXAMPLE}.")
    for key, variable in variables.items():
        if not isinstance(variable, Variable):
            raise InputError(f"parts: in {name}, {key!r} is declared as {variable!r:.60}. Write {_EXAMPLE}.")
        if not f"{variable.units}{variable.meaning}{variable.label}".isprintable():
            raise InputError(
                f"parts: in {name}, the declaration of {key!r} has a line end or a control character. Remove it."
            )
    fresh_copy(part)


def _claim_name(name: Any, part: Part, taken: set[str]) -> None:
    """Add the name of a part's variable, and those of its statistics, to `taken`. Refuse one that is there already."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"parts: {name_of_part(part)} declares {name!r:.60}, which a result cannot have as a name. "
            "Start with a letter, and use up to 100 letters, digits and underscores."
        )
    for needed in (name, f"{name}_mean", f"{name}_sd"):
        if needed in taken:
            raise InputError(
                f"parts: {name_of_part(part)} declares {name!r}, but desim or another part has a {needed!r} already. "
                "Choose another name."
            )
        taken.add(needed)


def check_named_statistics(scenario: Scenario, label: str, own: Mapping[str, Variable]) -> None:
    """Refuse an outcome or a criterion for inclusion that is no statistic. Only a run knows those of its parts.

    Args:
        scenario: What names them.
        label: What a message calls it.
        own: The variables of the user's parts.
    """
    known = [*STATISTICS, *moments_of(own)]
    for name in scenario.outcomes:
        if name not in known and f"{name}_mean" not in known:
            raise InputError(
                f"{label}: outcomes: unknown statistic {name!r}. {suggest_statistic(name, known)}"
            )
    for name in (scenario.ensemble and scenario.ensemble.select.model_extra) or ():
        if name not in known:
            raise InputError(
                f"{label}: ensemble.select: unknown statistic {name!r}. {suggest_statistic(name, known)}"
            )
