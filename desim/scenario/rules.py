"""The rules that tie the sections of a scenario together.

Each function yields the faults of one kind, as a place and a sentence for the user. `Scenario._faults` lists
the functions in the order in which they are tried.
"""

import re
from collections.abc import Iterator, Sequence

from desim.common import limits
from desim.common.errors import suggest
from desim.results.variables import BEAT, CEREBRAL_WAVES, CIRCULATION_WAVES, SIGNAL_WAVES
from desim.scenario.arms import Arm
from desim.scenario.ensemble import Ensemble
from desim.scenario.expectation import Expect
from desim.scenario.located_errors import Place
from desim.scenario.phases import Phase, Setup
from desim.scenario.signals import LOWEST_RATE_HZ
from desim.scenario.sources import Recorded

Faults = Iterator[tuple[Place, str]]

_WHOLE_RUN_MODELS = ("circulation", "cerebral", "reflex")
"""The sections that a run has from start to end, or not at all."""
_UNSTORABLE_CHARACTER = re.compile("[\0\ud800-\udfff]")


def length_faults(
    phases: Sequence[Phase], *, duration_s: float | None, beats: int | None, is_recorded: bool
) -> Faults:
    """Yield the faults in the lengths of a run, of its phases and of their ramps.

    Args:
        phases: The phases, in order. Only the last may have no length, and only if something else ends the run.
        duration_s: The length of the run in s, if the scenario sets it.
        beats: The length of the run in beats, if the scenario sets it.
        is_recorded: Whether a recording drives the run, and so ends it.
    """
    if duration_s and beats:
        yield ("beats",), "duration_s and beats both set the length of the run. Give one of them."
    if sum(phase.simulated_s or 0 for phase in phases) > limits.DURATION_S:
        yield ("phase",), f"the phases last over the limit of {limits.DURATION_S:,} s. Shorten them."
    run_has_end = duration_s or beats or is_recorded
    for index, phase in enumerate(phases):
        may_be_open_ended = run_has_end and index == len(phases) - 1
        if phase.duration_s is None and not may_be_open_ended:
            yield ("phase", index), "it has no length. Add duration_s."
        if phase.simulated_s and phase.ramp_s > phase.simulated_s:
            yield ("phase", index, "ramp_s"), "the ramp is longer than its phase. Shorten it."


def override_faults(base: Setup, phases: Sequence[Phase], *, brain_only: bool) -> Faults:
    """Yield a fault for each section that a phase overrides although the run cannot have it.

    Args:
        base: The sections at the top of the scenario.
        phases: The phases, in order.
        brain_only: Whether a recorded pressure drives the brain, so that there is no heart.
    """
    for index, phase in enumerate(phases):
        for section in phase.changes:
            place = ("phase", index, section)
            if brain_only and section != "cerebral":
                yield place, "a recorded [pressure] drives the brain alone. Remove this."
            model = "circulation" if section == "posture" else section
            if model in _WHOLE_RUN_MODELS and getattr(base, model) is None:
                yield place, f"a phase cannot add a model. Add [{model}] to the base."


def setup_faults(
    base: Setup, phases: Sequence[Phase], setups: Sequence[Setup], *, brain_only: bool
) -> Faults:
    """Yield the faults in the sections that are in force in each phase, once its interventions have acted.

    Args:
        base: The sections at the top of the scenario.
        phases: The phases, in order. There may be none.
        setups: The sections in force in each phase, or the base alone if there are no phases.
        brain_only: Whether a recorded pressure drives the brain, so that there is no heart.
    """
    for index, setup in enumerate(setups):
        place = ("phase", index)
        if phases and phases[index].what_if:
            for model in _WHOLE_RUN_MODELS:
                if bool(getattr(setup, model)) != bool(getattr(base, model)):
                    yield (*place, "what_if"), f"a phase cannot add or remove [{model}]. Do that in the base."
        if setup.circulation and base.circulation and setup.circulation.model != base.circulation.model:
            yield (
                (*place, "circulation"),
                "the model of the heart cannot change during a run. Name it in the base only.",
            )
        if brain_only and setup.cerebral and setup.cerebral.hypoperfusion_reference == "sinus":
            yield (
                ("cerebral", "hypoperfusion_reference"),
                "a recorded [pressure] has no heart to put into sinus rhythm. Set hypoperfusion_flow.",
            )
        if setup.ectopy and isinstance(setup.rhythm, Recorded):
            yield ("ectopy",), "recorded beats keep their times and their types. Remove this."
        is_recorded = isinstance(setup.source, Recorded) or isinstance(base.source, Recorded)
        if is_recorded and (setup.atria, setup.rhythm) != (base.atria, base.rhythm):
            yield place, "a recording drives the whole run or none of it. Name it in the base only."


def text_faults(title: str, description: str, phases: Sequence[Phase]) -> Faults:
    """Yield a fault for each text with a character that a result cannot hold: a null, or a lone surrogate.

    Args:
        title: The scenario's title.
        description: The scenario's description.
        phases: The phases, whose names label the beats.
    """
    texts: dict[Place, str] = {("title",): title, ("description",): description}
    for index, phase in enumerate(phases):
        texts["phase", index, "name"] = phase.name
    for place, text in texts.items():
        if unstorable := _UNSTORABLE_CHARACTER.search(text):
            yield place, f"a result cannot hold the character {unstorable[0]!r}. Remove it."


def output_faults(requested: Sequence[str], rate_hz: float, possible: Sequence[str]) -> Faults:
    """Yield a fault for each requested waveform that the run cannot make, or not at this sampling rate.

    Args:
        requested: The names in `output.variables`. Per-beat variables are allowed among them.
        rate_hz: The sampling rate of the waveforms.
        possible: The waveforms that the scenario's models can make.
    """
    for name in requested:
        if name not in possible and name not in BEAT:
            advice = _advice_on_missing_waveform(name, possible)
            yield ("output", "variables"), f"this run has no waveform {name!r}. {advice}"
        if name in SIGNAL_WAVES and rate_hz < LOWEST_RATE_HZ:
            yield ("output", "rate_hz"), f"{name} needs {LOWEST_RATE_HZ} Hz or more. Raise this."


def _advice_on_missing_waveform(name: str, possible: Sequence[str]) -> str:
    """Return a sentence that names the section which makes a waveform, or else offers a `possible` one."""
    if name in CEREBRAL_WAVES:
        return "Add [cerebral]."
    if name in CIRCULATION_WAVES or name in SIGNAL_WAVES:
        return "Add [circulation]."
    return suggest(name, possible)


def expectation_faults(
    expectations: Sequence[Expect], phase_names: Sequence[str], ensemble: Ensemble | None
) -> Faults:
    """Yield a fault for each expected result that does not say what to measure, or asks for what the run lacks.

    Args:
        expectations: The `[[expect]]` tables, in order.
        phase_names: The names of the phases, each once.
        ensemble: The scenario's ensemble, or None for a single run.
    """
    for index, expect in enumerate(expectations):
        place = ("expect", index)
        if expect.phase is None and len(phase_names) > 1:
            yield place, f"it names no phase. Add phase = one of {', '.join(phase_names)}."
        if expect.of_members != "mean" and not ensemble:
            yield (*place, "of_members"), "one run has no members. Add [ensemble], or remove this."
        if expect.percent and not expect.is_change:
            yield (*place, "percent"), "a change needs a baseline. Name a phase in `baseline`."
        for key in expect.where:
            if ensemble and key not in ensemble.grid:
                yield (*place, "where"), f"{key} is not in [ensemble.grid]. {suggest(key, ensemble.grid)}"


def kept_variable_faults(ensemble: Ensemble) -> Faults:
    """Yield a fault for each name in `ensemble.keep` that is no per-beat variable."""
    for name in ensemble.keep:
        if name not in BEAT:
            yield ("ensemble", "keep"), f"there is no per-beat variable {name!r}. {suggest(name, BEAT)}"


def phase_name_faults(
    expectations: Sequence[Expect], phase_names: Sequence[str], ensemble: Ensemble | None
) -> Faults:
    """Yield a fault for each key that refers to a phase which the scenario does not have.

    Args:
        expectations: The `[[expect]]` tables, whose `phase` and `baseline` name phases.
        phase_names: The names of the phases, each once. With none, any name passes.
        ensemble: The scenario's ensemble, whose `select.phase` names a phase, or None.
    """
    references: dict[Place, str | None] = {}
    for index, expect in enumerate(expectations):
        references["expect", index, "phase"] = expect.phase
        references["expect", index, "baseline"] = expect.baseline
    if ensemble:
        references["ensemble", "select", "phase"] = ensemble.select.phase
    for place, name in references.items():
        if phase_names and name is not None and name not in phase_names:
            yield place, f"there is no phase {name!r}. {suggest(name, phase_names)}"


def arm_faults(arms: Sequence[Arm], outcomes: Sequence[str], ensemble: Ensemble | None) -> Faults:
    """Yield the faults of a study as a whole.

    Args:
        arms: Its arms, in order. A scenario that is no study has none.
        outcomes: The statistics that its table is to have.
        ensemble: Its patients.
    """
    if outcomes and not arms:
        yield ("outcomes",), "these are the rows of a study's table. Add two [[arm]] tables, or remove this."
    if len(arms) == 1:
        yield (
            ("arm",),
            f'{arms[0].name!r} has nothing to be compared with. Put an arm with name = "untreated" first.',
        )
    names = [arm.name for arm in arms]
    for index, arm in enumerate(arms):
        if arm.name in names[:index]:
            yield ("arm", index, "name"), f"two arms are called {arm.name!r}. Give each a name of its own."
        if unstorable := _UNSTORABLE_CHARACTER.search(arm.name):
            yield ("arm", index, "name"), f"a result cannot hold the character {unstorable[0]!r}. Remove it."
        if "circulation.model" in arm.own_keys:
            yield (
                ("arm", index),
                'an arm cannot change the heart. To compare two, put "circulation.model" in [ensemble.grid].',
            )
        if ensemble and (in_grid := arm.own_keys.keys() & ensemble.grid.keys()):
            yield ("arm", index), f"{min(in_grid)} is in the grid too. Take it out of one."
    if ensemble and ensemble.members * len(arms) > limits.MEMBERS:
        yield (
            ("arm",),
            f"the arms have more than the limit of {limits.MEMBERS:,} members in all. Split the study.",
        )


def expected_arm_faults(expectations: Sequence[Expect], arm_names: Sequence[str]) -> Faults:
    """Yield a fault for each expected result that names no arm of a study, or one that there is not."""
    for index, expect in enumerate(expectations):
        if arm_names and expect.arm is None:
            yield ("expect", index), f"it names no arm. Add arm = one of {', '.join(arm_names)}."
        for key, name in (("arm", expect.arm), ("baseline_arm", expect.baseline_arm)):
            if name is not None and name not in arm_names:
                hint = suggest(name, arm_names) if arm_names else "Add [[arm]] tables, or remove this."
                yield ("expect", index, key), f"there is no arm {name!r}. {hint}"
