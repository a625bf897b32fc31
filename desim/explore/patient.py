"""A scenario and the state of the controls give another scenario. It is run as any other is."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from desim.common.errors import InputError, SimulationError
from desim.common.files import PathLike
from desim.explore.controls import RATE, SLIDERS
from desim.runs.running import run
from desim.scenario.hearts import heart_model_of, is_adult
from desim.scenario.intervention import Intervention, flattened
from desim.scenario.intervention_files import load_intervention
from desim.scenario.loading import ScenarioLike, load_scenario
from desim.scenario.merging import TomlTable, merge
from desim.scenario.model import Scenario, Setup
from desim.scenario.parameters import bounds, number_at
from desim.scenario.reflex import AF_GAINS, Reflex
from desim.scenario.sources import Flutter, Paced, Recorded, Sinus, Source
from desim.simulation.rhythm.rates import resting_rate

SHOWN_FROM_S = 1.0
SHOWN_LENGTH_S = 6.0
SHOWN_WAVES = ["ecg", "p_sas", "p_lv", "p_la", "v_lv"]
USUAL_RATES = {"af": 96.0, "sinus": 70.0, "paced": 70.0}
"""Per minute. In flutter the AV node decides the rate."""
STIFF_AF_PATIENT = {"circulation.beta_lv": 0.04, "circulation.relaxation_tau_s": 0.055}

_TICKABLE_INTERVENTIONS = (
    "beta-blocker",
    "calcium-channel-blocker",
    "ablate-and-pace",
    "sinus-rhythm",
    "head-up-tilt",
    "walk",
)
"""The bundled interventions that have a box on the page, in the order in which they act."""
_ABLATION = "ablate-and-pace"
"""Its pacemaker sets the heart rate, whatever is then done to the atria."""
_CONTROLS_INTERVENTION = "controls"
"""The name of the intervention that holds the sliders' values. Downloaded scenarios have it."""

_MEASURED_S = 60.0
_MEASURED_BEATS_OF_RECORDING = 40
_SETTLING_BEATS = 60
_STEP_MS = 2.0

_STEADY_NODE: TomlTable = {"model": "af-patient", "drift_sd": 0.0}
_TWO_TO_ONE_FLUTTER: TomlTable = {
    "atria": {"model": "flutter", "mean_ms": 200.0},
    "av_node": {"model": "healthy"},
}
_TYPICAL_PATIENT = "desim:typical-af.toml"
_SHORTEST_SINUS_INTERVAL_MS = 250.0
_FASTEST_RATE_OF_UNSCALED_NODE = 100
_SLOWEST_RATE = 30
_FASTEST_RATE = 200

_RHYTHM_SECTIONS = ("atria", "av_node", "rhythm", "pacemaker")
_KEYS_LEFT_OUT = ("phase", "cerebral", "duration_s", "beats", "description", "output")
_ECTOPY_PATTERN = "ectopy.pattern"
_LARGEST_SHARE_OF_SINGLE_ECTOPICS = 0.5
"""Single ectopics can be every other beat at most."""
_SLIDER_OF_KEY = {"exercise.watts": "exercise.met", "rhythm.model": RATE, "av_node.block": RATE}
"""Keys that override a slider other than their own."""


class ControlState(NamedTuple):
    """The rhythm, each slider's value, and the interventions that are ticked."""

    rhythm: str
    values: dict[str, float]
    interventions: tuple[str, ...] = ()


class HeldValue(NamedTuple):
    """The value at which a slider is held whatever the user chose, and the name of what holds it."""

    value: float
    cause: str


class ExploredPatient:
    """The first phase of a scenario, without its ensemble and its brain, as the page's controls can change it.

    Attributes:
        title: The title of the page.
        is_typical: Whether this is the bundled typical patient, for whom the lessons are written.
        start: The state of the controls that stands for the scenario as it was opened.
        interventions: The interventions that have a box on the page, by name.
        notes: Sentences on how the page differs from the scenario.
    """

    def __init__(self, source: ScenarioLike | None, libraries: Iterable[PathLike] = ()) -> None:
        """Open a scenario, or a typical patient in AF for None. Refuse a scenario that has a recorded pressure."""
        if source is None:
            source = _TYPICAL_PATIENT
        opened = load_scenario(source, libraries=libraries)
        if opened.pressure:
            raise InputError(
                f"{opened.title}: a recorded [pressure] has no heart to explore. Give another scenario."
            )
        self.title = opened.title or "A scenario"
        self.is_typical = opened.to_table() == load_scenario(_TYPICAL_PATIENT).to_table()
        self._tables_by_rhythm_and_rate: dict[tuple[str, float], TomlTable] = {}

        # The base is the patient before any control, or any intervention, has acted.
        self._base_table = _first_phase_as_base(opened)
        self._base_scenario = load_scenario(self._base_table)
        self._base_state = _state_of(self._base_scenario)
        self.interventions = {
            name: load_intervention(f"desim:what-if/{name}.toml") for name in _TICKABLE_INTERVENTIONS
        }

        # The scenario's own interventions become moved sliders and ticked boxes, as far as they can.
        rhythm = self._base_state.rhythm
        moved_sliders, others = _split_off_controls(_interventions_of_first_phase(opened))
        self._fixed_interventions, ticked = _split_off_ticked(others, self.offered_interventions(rhythm))
        ticked_by_name = {intervention.intervention: intervention for intervention in ticked}
        self.interventions |= ticked_by_name
        self.start = ControlState(rhythm, self._base_state.values | moved_sliders, tuple(ticked_by_name))
        self.notes = _notes_on_page(opened, self._fixed_interventions)

    @property
    def stiff_heart(self) -> dict[str, float]:
        """The sliders' values that make this patient's left ventricle a third stiffer than usual, and slow to relax."""
        if heart_model_of(self._base_scenario.circulation) == "af-patient":
            return STIFF_AF_PATIENT
        return STIFF_AF_PATIENT | {"circulation.beta_lv": 0.032}

    def slider_has_effect(self, key: str, rhythm: str) -> bool:
        """Tell whether the slider of a scenario key acts on this patient's heart, in a rhythm."""
        heart = self._base_scenario.circulation
        if key == RATE:
            return rhythm != "flutter"
        if key == "ectopy.ventricular_share":
            has_recorded_beats = isinstance(self._base_scenario.rhythm, Recorded)
            return not (has_recorded_beats and rhythm == self._base_state.rhythm)
        if key == "ectopy.atrial_share":
            return rhythm == "sinus"
        if key in ("exercise.met", "circulation.relaxation_tau_s"):
            return is_adult(heart)
        if key == "circulation.beta_lv":
            return bool(heart and heart.diastolic_law == "exponential")
        return True

    def offered_interventions(self, rhythm: str) -> list[str]:
        """Return the names of the interventions with a box that can act on this patient, in a rhythm."""
        is_af_without_node = self._base_state.rhythm == "af" and self._base_scenario.av_node is None
        has_node_in_af = rhythm == "af" and not is_af_without_node
        can_exercise = is_adult(self._base_scenario.circulation)
        offered = []
        for name, intervention in self.interventions.items():
            needs_node_in_af = intervention.af_only or intervention.heart_rate
            if needs_node_in_af and not has_node_in_af:
                continue
            if intervention.is_exercise and not can_exercise:
                continue
            offered.append(name)
        return offered

    def held_sliders(self, state: ControlState) -> dict[str, HeldValue]:
        """Return the sliders that do not decide what is run in a state, because an intervention or flutter does."""
        causes = {}
        if state.rhythm == "flutter":
            causes[RATE] = "the AV node"
        for intervention in self._interventions_in(state):
            for operation, key, value in intervention.changes():
                slider = _SLIDER_OF_KEY.get(key, key)
                overrides = operation == "set" and value is not False
                if overrides and slider in SLIDERS and causes.get(slider) != _ABLATION:
                    causes[slider] = intervention.intervention
        if not causes:
            return {}
        try:
            running = _state_of(self.scenario(state).setups[0])
        except InputError:  # the page says why, when it tries to run this state
            return {}
        return {key: HeldValue(running.values[key], cause) for key, cause in causes.items()}

    def _interventions_in(self, state: ControlState) -> list[Intervention]:
        """Return the scenario's own interventions and those that are ticked, in the order in which they act."""
        ticked = [self.interventions[name] for name in _TICKABLE_INTERVENTIONS if name in state.interventions]
        return [*self._fixed_interventions, *ticked]

    def scenario(self, state: ControlState) -> Scenario:
        """Return the scenario of a state. The controls act at once, as in a phase, and drugs on top of them."""
        table = self._base_table
        if state.rhythm != self._base_state.rhythm or state.values[RATE] != self._base_state.values[RATE]:
            choice = (state.rhythm, state.values[RATE])
            if choice not in self._tables_by_rhythm_and_rate:
                self._tables_by_rhythm_and_rate[choice] = self._table_with_rhythm(*choice)
            table = self._tables_by_rhythm_and_rate[choice]
        what_if = [each.model_dump(exclude_defaults=True) for each in self._interventions_in(state)]
        slider_settings = self._settings_of_sliders(state)
        if slider_settings:
            what_if.insert(0, {"intervention": _CONTROLS_INTERVENTION, "set": slider_settings})
        waves = SHOWN_WAVES
        if is_adult(self._base_scenario.circulation):
            waves = [*SHOWN_WAVES, "p_peri"]  # the curves of the loop include it
        protocol = {
            "warmup_beats": _SETTLING_BEATS,
            "circulation": {"step_ms": _STEP_MS},
            "output": {"variables": waves, "ladder_s": SHOWN_FROM_S + SHOWN_LENGTH_S + 1},
            "phase": [{"name": "explored", "what_if": what_if}],
            **_measured_length(table),
        }
        return load_scenario(merge(table, protocol))

    def _settings_of_sliders(self, state: ControlState) -> dict[str, float | str]:
        """Return the dotted keys to set for the sliders that were moved and have an effect, but for the rate's."""
        settings: dict[str, float | str] = {}
        for key, value in state.values.items():
            is_moved = value != self._base_state.values[key]
            if key != RATE and is_moved and self.slider_has_effect(key, state.rhythm):
                settings[key] = value
        ectopic_share = sum(value for key, value in state.values.items() if key.startswith("ectopy."))
        if ectopic_share > _LARGEST_SHARE_OF_SINGLE_ECTOPICS:
            settings[_ECTOPY_PATTERN] = "runs"
        return settings

    def _table_with_rhythm(self, rhythm: str, rate: float) -> TomlTable:
        """Return the base scenario's table with a rhythm at a rate per minute. In AF, its own AV node is kept.

        The rate is that of the untreated patient lying at rest. It does not drift, but the reflex moves it. In flutter
        the reflex leaves the node alone.
        """
        stays_in_af = rhythm == "af" and self._base_state.rhythm == "af"
        changes: TomlTable
        if stays_in_af and self._base_scenario.av_node is not None:
            table = self._base_table
            changes = {"av_node": {"mean_rate_bpm": rate}}
            if "drift_sd" in table["av_node"]:
                changes["av_node"]["drift_sd"] = 0.0
        else:
            table = {key: value for key, value in self._base_table.items() if key not in _RHYTHM_SECTIONS}
            changes = _sections_of_rhythm(rhythm, rate)
        table = merge(table, changes)
        if "reflex" in table and rhythm == "flutter":
            return merge(table, {"reflex": dict.fromkeys(AF_GAINS, 0.0)})
        if "reflex" in table and rhythm == "sinus":
            # A reflex that is off its set point would move the resting rate.
            return _with_fixed_set_point(table, table)
        return table


@cache
def _typical_af() -> TomlTable:
    """Return the atria of the bundled typical patient, and its AV node without the drift."""
    atria = load_scenario("desim:typical-af.toml").to_table()["atria"]
    return {"atria": atria, "av_node": _STEADY_NODE}


def _sections_of_rhythm(rhythm: str, rate: float) -> TomlTable:
    """Return the sections of a scenario that give a typical patient one of the page's rhythms, at a rate per minute.

    In flutter the AV node decides the rate, so `rate` is ignored.
    """
    if rhythm == "af":
        return merge(_typical_af(), {"av_node": {"mean_rate_bpm": rate}})
    if rhythm == "paced":
        return merge(_typical_af(), {"av_node": {"block": True}, "pacemaker": {"lower_rate_bpm": rate}})
    if rhythm == "flutter":
        return _TWO_TO_ONE_FLUTTER
    mean_ms = max(60_000 / rate, _SHORTEST_SINUS_INTERVAL_MS)
    sd_ms = round(1800 / rate, 1)  # 3 % of the interval
    node_scale = min(_FASTEST_RATE_OF_UNSCALED_NODE / rate, 1.0)  # so that the node keeps up with a fast rate
    return {
        "atria": {"model": "sinus", "mean_ms": mean_ms, "sd_ms": sd_ms},
        "av_node": {"model": "healthy", "refractory_scale": node_scale, "delay_scale": node_scale},
    }


def _measured_length(table: TomlTable) -> TomlTable:
    """Return the key that sets how long the page runs a scenario: a minute, or some beats if it replays a file."""
    source = table.get("rhythm") or table.get("atria") or {}
    if "file" in source:  # a recording may be shorter than a minute
        return {"beats": _MEASURED_BEATS_OF_RECORDING}
    return {"duration_s": _MEASURED_S}


def _first_phase_as_base(scenario: Scenario) -> TomlTable:
    """Return the table of one patient with a heart, whose base has the keys of the scenario's first phase."""
    base = {key: value for key, value in scenario.table_of_members().items() if key not in _KEYS_LEFT_OUT}
    changes = {}
    if scenario.phase:
        changes = {key: value for key, value in scenario.phase[0].changes.items() if key != "cerebral"}
    table = merge(base, changes)
    if not scenario.circulation:
        return merge(table, {"circulation": {"model": "af-patient"}})
    if scenario.reflex and table["reflex"]["set_point_from_warmup"]:
        return _with_fixed_set_point(table, base)
    return table


def _with_fixed_set_point(table: TomlTable, base: TomlTable) -> TomlTable:
    """Return `table` with the reflex's set point written out, so that no control of the page can move it.

    Args:
        table: The scenario that the live page runs. It is returned as it is if `base` cannot be run at rest.
        base: The user's scenario before any phase. Its mean pressure, lying at rest, becomes the set point, plus any
            change that `table` makes to it.
    """
    at_rest = {"reflex": False, "posture": False, "exercise": False, "output": {"variables": []}}
    protocol = {
        "warmup_beats": _SETTLING_BEATS,
        "circulation": {"step_ms": _STEP_MS},
        **_measured_length(base),
    }
    try:
        rest = run(merge(base, at_rest | protocol), engine="compiled")
    except SimulationError:
        return table
    pressure = float(np.average(rest["mean_pressure"], weights=rest["rr"]))
    shift_in_phase = table["reflex"]["set_point"] - base["reflex"]["set_point"]
    lowest, highest, _ = bounds(Reflex.model_fields["set_point"])
    set_point = float(np.clip(round(pressure + shift_in_phase, 1), lowest, highest))
    return merge(table, {"reflex": {"set_point": set_point, "set_point_from_warmup": False}})


def _interventions_of_first_phase(scenario: Scenario) -> list[Intervention]:
    """Return the interventions of a scenario's first phase.

    Where the phase has its own value for a key that an intervention sets, the intervention takes that value over.
    """
    if not scenario.phase:
        return []
    phase = scenario.phase[0]
    phase_values = dict(flattened(phase.changes))
    interventions = []
    for intervention in phase.what_if:
        values = {key: phase_values.get(key, value) for key, value in flattened(intervention.set)}
        interventions.append(intervention.model_copy(update={"set": values}))
    return interventions


def _split_off_controls(what_if: list[Intervention]) -> tuple[dict[str, float], list[Intervention]]:
    """Return the sliders' values that a downloaded scenario starts with, and the interventions that follow them."""
    moved: dict[str, float] = {}
    others = list(what_if)
    while others and _holds_only_sliders(others[0]):
        controls = others.pop(0)
        moved |= {key: float(value) for key, value in controls.set.items() if key != _ECTOPY_PATTERN}
    return moved, others


def _holds_only_sliders(intervention: Intervention) -> bool:
    """Tell whether an intervention is one in which a page saved its sliders, with nothing else added."""
    if intervention.intervention != _CONTROLS_INTERVENTION:
        return False
    if intervention.scale or intervention.shift or intervention.heart_rate:
        return False
    for key, value in intervention.set.items():
        is_slider = key in SLIDERS and key != RATE and isinstance(value, int | float)
        is_ectopy_in_runs = key == _ECTOPY_PATTERN and value == "runs"
        if not (is_slider or is_ectopy_in_runs):
            return False
    return True


def _split_off_ticked(
    what_if: list[Intervention], offered: list[str]
) -> tuple[list[Intervention], list[Intervention]]:
    """Return the interventions that have no box on the page, and those that start with their box ticked.

    The boxes act last and in the order of `offered`, so only interventions that already do so can have one.
    """
    fixed = list(what_if)
    ticked: list[Intervention] = []
    for name in reversed(offered):
        if fixed and fixed[-1].intervention == name:
            ticked.insert(0, fixed.pop())
    return fixed, ticked


def _notes_on_page(scenario: Scenario, fixed: list[Intervention]) -> list[str]:
    """Return sentences on how the page differs from a scenario, and on the `fixed` interventions, which have no box."""
    notes = []
    if len(scenario.phase) > 1:
        notes.append(f"This is its first phase, {scenario.phase[0].name!r}.")
    if scenario.ensemble:
        notes.append("This is one patient, before its ensemble or its arms vary anything.")
    if not scenario.circulation:
        notes.append("It has no circulation, so it is given a typical patient's.")
    if fixed:
        labels = ", ".join(intervention.label for intervention in fixed)
        notes.append(f"Acting on top of the sliders: {labels}.")
    return notes


def _state_of(setup: Setup) -> ControlState:
    """Return the rhythm and the sliders' values that stand for the sections of a scenario or of a phase."""
    values = {key: number_at(setup, key) or slider.value_if_absent for key, slider in SLIDERS.items()}
    if setup.exercise and setup.circulation:
        values["exercise.met"] = round(setup.exercise.load(setup.circulation.size or 1.0), 1)
    rhythm, rate = _rhythm_and_rate(setup)
    values[RATE] = float(min(max(round(rate), _SLOWEST_RATE), _FASTEST_RATE))
    return ControlState(rhythm, values)


def _rhythm_and_rate(setup: Setup) -> tuple[str, float]:
    """Return which of the page's rhythms a scenario's sections give, and about what heart rate, per minute."""
    source = setup.source
    node = setup.av_node
    if node and node.block and setup.pacemaker:
        return "paced", setup.pacemaker.lower_rate_bpm
    if not isinstance(source, Source):  # a recording
        return "af", USUAL_RATES["af"]
    rhythm = {Sinus: "sinus", Flutter: "flutter", Paced: "paced"}.get(type(source), "af")
    if node and rhythm != "sinus":
        return rhythm, node.mean_rate_bpm or resting_rate(node, source)
    return rhythm, 60_000 / source.average_ms()
