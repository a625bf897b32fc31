"""Where a run's processes meet: the built-in ones, and your own."""

from collections.abc import Callable, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import simpy
from pydantic import ValidationError

from desim.common.errors import InputError, suggest
from desim.scenario.error_messages import Layer, explain
from desim.scenario.merging import nested
from desim.scenario.model import Setup
from desim.scenario.parameters import Section
from desim.simulation.clock import RecurringEvent
from desim.simulation.control.factors import AutonomicFactors, ExerciseState

PATHWAYS = ("slow", "fast", "node", "direct", "paced", "escape", "ectopic")
_PACING_PATHWAYS = ("paced", "escape")

_ROUNDING_S = 1e-9
"""`wait(t - heart.now)` at the time t may be negative by this much."""


class Impulse(NamedTuple):
    """An atrial impulse: its time in s, and its place in the result (negative in the warm-up)."""

    time: float
    number: int


class Beat(NamedTuple):
    """A beat. Its public part is `time`, `pathway`, `impulse`, `av_delay` and `is_ectopic`.

    Attributes:
        time_ms: When it starts.
        pathway: Where it came from: one of `PATHWAYS`.
        impulse: The number of the atrial impulse that gave it, or -1.
        av_delay: The time in s since that impulse, or NaN if there was none.
        flag: The recording's `Flag` on the interval that it starts.
        fibrillating: Whether the circulation takes it for a beat of AF.
        atrial_kick: Whether the atria contracted in step before it.
        stored: False in the warm-up. No beat is heard after the end of the run.
        atrial_times: The times in ms of the sinus or flutter impulses since the beat before; None in any other rhythm.
        is_ectopic: Whether it came from an atrial or a ventricular focus.
    """

    time_ms: float
    pathway: str
    impulse: int
    av_delay: float
    flag: int
    fibrillating: bool
    atrial_kick: bool
    stored: bool
    atrial_times: tuple[float, ...] | None = None
    is_ectopic: bool = False

    @property
    def time(self) -> float:
        """Its time in s."""
        return self.time_ms / 1000


class _PulseFields(NamedTuple):
    time: float
    rr: float
    carotid_pressure: float
    mean_pressure: float
    systolic_pressure: float
    diastolic_pressure: float
    pulse_pressure: float
    stroke_volume: float
    ejection_fraction: float


class Pulse(_PulseFields):
    """The hemodynamics of a finished beat, named and measured as in the result.

    `values` has what the parts gave for that beat, by name. It is no field, so that a pulse unpacks into nine values.
    """

    values: Mapping[str, float] = MappingProxyType({})


PULSE_MEASURES = Pulse._fields[Pulse._fields.index("mean_pressure") :]
"""The last fields of a pulse, which are measured in the beat's waveforms."""


class Heart:
    """What a process of your own sees of a run. Pass a generator function of it to `desim.run(processes=…)`.

    The public part is `now`, `wait`, `next_impulse`, `next_beat`, `next_pulse`, `next_change`, `last_beat`,
    `get`, `set`, `reset` and `pace`. The other attributes serve the built-in models and may change.
    """

    def __init__(self, env: simpy.Environment, setup: Setup, node_scale: float = 1.0) -> None:
        self.env = env
        self.setup = setup
        """The sections in force: those of the present stage, with what processes have set laid over them."""
        self.node_scale: float = node_scale
        """The factor that gives the AV node the scenario's `mean_rate_bpm`."""
        self.factors = AutonomicFactors()
        """The factors of the reflex and of exercise together."""
        self.exercise = ExerciseState()
        self.last_beat: Beat | None = None

        self.impulses = RecurringEvent(env)
        self.beats = RecurringEvent(env)
        self.pulses = RecurringEvent(env)
        self.changes = RecurringEvent(env)
        self.ventricle = RecurringEvent(env)
        """Fired with a pathway's name and an impulse's number, to excite the ventricle."""
        self.on_change: list[Callable[[], None]] = []
        """Called at once whenever `setup` changes."""
        self.on_factors: list[Callable[[], None]] = []
        """Called at once whenever `factors` change."""

        self._scheduled_setup = setup
        self._reflex_factors = AutonomicFactors()
        self._held_values: dict[str, Any] = {}

    @property
    def now(self) -> float:
        """The time in seconds, on the result's axis. The warm-up comes before the start."""
        return self.env.now / 1000

    def wait(self, seconds: float) -> simpy.Event:
        """Return the event that comes `seconds` from now."""
        if isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds >= -_ROUNDING_S:
            raise InputError(
                f"wait, at t = {self.now:.3f} s: {seconds!r} is no time to wait. Give seconds: 0 or more."
            )
        return self.env.timeout(1000 * max(float(seconds), 0.0))

    def next_impulse(self) -> simpy.Event:
        """Return the event of the next atrial impulse. Its value is an `Impulse`."""
        return self.impulses.next()

    def next_beat(self) -> simpy.Event:
        """Return the event of the next beat. Its value is a `Beat`."""
        return self.beats.next()

    def next_pulse(self) -> simpy.Event:
        """Return the event at which the circulation has finished a beat. Its value is a `Pulse`."""
        if self.setup.circulation is None:
            raise InputError("next_pulse: this run has no pressures. Add [circulation] to the scenario.")
        return self.pulses.next()

    def next_change(self) -> simpy.Event:
        """Return the event at which a phase, a ramp or `set` next changes a parameter."""
        return self.changes.next()

    def get(self, key: str) -> Any:
        """Return the present value of a dotted scenario key, or None if its section is absent."""
        if not isinstance(key, str):
            raise InputError(f"{key!r} is not a key. Give text, such as 'av_node.refractory_scale'.")
        value: Any = self.setup
        known_keys = Setup.model_fields
        for name in key.split("."):
            if value is None:
                return None
            if name not in known_keys:
                raise InputError(f"{key}: unknown key {name!r}. {suggest(name, known_keys)}")
            value = getattr(value, name)
            known_keys = getattr(type(value), "model_fields", {})
        return value

    def set(self, key: str, value: Any) -> None:
        """Hold a parameter at `value` from now on, through later phases, until `reset`."""
        present = self.get(key)
        section_name, _, name = key.partition(".")
        section = self.get(section_name)
        is_parameter = name and name != "model" and not isinstance(present, Section)
        if not is_parameter or section is None or hasattr(section, "file"):
            raise InputError(
                f"{key}: a process sets one parameter of a section that the scenario has and generates."
            )
        if isinstance(value, np.generic):
            value = value.item()
        setup = self._with_values(self.setup, {key: value})
        self._held_values[key] = value
        self._put_in_force(setup)

    def reset(self, key: str) -> None:
        """Give a parameter back to the scenario."""
        self.get(key)  # refuses an unknown key
        self._held_values.pop(key, None)
        self.enter(self._scheduled_setup)

    def pace(self, pathway: str = "paced") -> None:
        """Excite the ventricle now, as "paced" or "escape". It ignores this within 250 ms of a beat."""
        if not isinstance(pathway, str) or pathway not in _PACING_PATHWAYS:
            raise InputError(f"pace: {pathway!r} is not a choice. {suggest(str(pathway), _PACING_PATHWAYS)}")
        self.ventricle.fire((pathway, None))

    def is_held(self, key: str) -> bool:
        """Tell whether a process has set the parameter with this dotted key."""
        return key in self._held_values

    def enter(self, setup: Setup) -> None:
        """Start a stage of the scenario. What processes have set stays set, in the sections that the stage has."""
        self._scheduled_setup = setup
        held = {
            key: value for key, value in self._held_values.items() if getattr(setup, key.partition(".")[0])
        }
        self._put_in_force(self._with_values(setup, held) if held else setup)

    def affect(self, effects: AutonomicFactors) -> None:
        """Put the reflex's factors on rate, conduction, contractility and the vessels in force."""
        self._reflex_factors = effects
        self.factors = self.exercise.combine_with_reflex(effects)
        for refresh in self.on_factors:
            refresh()

    def exert(self, exertion: ExerciseState) -> None:
        """Put the exercise factors on rate, contractility and resistance in force, beside those of the reflex."""
        self.exercise = exertion
        self.affect(self._reflex_factors)

    def _put_in_force(self, setup: Setup) -> None:
        """Make these sections the present ones, and tell every process that follows them."""
        self.setup = setup
        for refresh in self.on_change:
            refresh()
        self.changes.fire()

    def _with_values(self, setup: Setup, values: dict[str, Any]) -> Setup:
        """Return the sections with these dotted keys set. A bad value is refused, with the time."""
        try:
            return setup.changed(nested(values))
        except ValidationError as error:
            raise explain(error, [Layer(f"a process, at t = {self.now:.3f} s", {})], Setup) from None
