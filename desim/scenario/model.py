"""A whole scenario. `rules.py` has the rules between its sections, and `treatment.py` works out its phases."""

from functools import cached_property
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, model_validator

from desim.common import limits
from desim.results.variables import CEREBRAL_WAVES, CIRCULATION_WAVES, SIGNAL_WAVES, TIME
from desim.scenario import rules
from desim.scenario.arms import Arm
from desim.scenario.av_node import Network
from desim.scenario.ensemble import Ensemble
from desim.scenario.expectation import Expect
from desim.scenario.intervention import Intervention
from desim.scenario.located_errors import LocatedError
from desim.scenario.merging import TomlTable
from desim.scenario.parameters import Section, option, parameter
from desim.scenario.phases import Phase, Setup
from desim.scenario.signals import Signals
from desim.scenario.sources import Reading, Recorded, Source
from desim.scenario.treatment import (
    ResolvedPhase,
    completed_study,
    move_interventions_into_phases,
    resolve_phase,
)

FORMAT = 1

_OF_WHOLE_ENSEMBLE = ("ensemble", "arm", "outcomes", "expect")


class Output(Section):
    """What is stored beside the impulses and the per-beat values."""

    variables: tuple[str, ...] | None = option(
        None, "waveforms to store; [] for none, the usual ones if unset"
    )
    rate_hz: float = parameter(250.0, 1, 10_000, "Hz", "sampling rate of the waveforms")
    ladder_s: float = parameter(10.0, 0, 3600, "s", "for how long each AV cell's activations are stored")


class Scenario(Setup):
    """A validated, frozen scenario. Make one with `desim.load_scenario`."""

    format: Literal[1] = option(FORMAT, "version of the scenario format")
    title: str = option("", "a title; the file's name if unset")
    description: str = option("", "what the scenario shows")
    seed: int = parameter(0, 0, 2**63 - 1, "", "seed of every random draw")
    duration_s: float | None = parameter(
        None,
        1,
        limits.DURATION_S,
        "s",
        "length of the run; if unset, the phases' sum, all of a recording, or 60",
    )
    beats: int | None = parameter(None, 1, limits.BEATS, "", "length of the run, in place of duration_s")
    warmup_beats: int = parameter(
        20, 0, 100_000, "", "beats before the start; through atria, as many seconds"
    )
    person: float | None = parameter(
        None, 0, 1, "", "picks how strongly one person answers each `what_if`; the median person if unset"
    )
    what_if: tuple[Intervention, ...] = option((), "interventions that act in every phase, before its own")
    pressure: Reading | None = option(
        None, "a recorded arterial pressure that drives the brain, with no heart"
    )
    signals: Signals | None = option(None, "the ECG and the pulse waves")
    output: Output = option(Output(), "what is stored")
    phase: tuple[Phase, ...] = Field((), max_length=limits.PHASES, description="phases, in order")
    ensemble: Ensemble | None = option(None, "many runs")
    arm: tuple[Arm, ...] = Field(
        (), max_length=limits.ARMS, description="a study's arms; the first is the control"
    )
    outcomes: tuple[str, ...] = option((), "the statistics in a study's table; the usual ones if unset")
    expect: tuple[Expect, ...] = option((), "expected results")

    @model_validator(mode="before")
    @classmethod
    def _treat_every_phase(cls, table: Any) -> Any:
        """Hand the scenario's interventions to its phases, or to one that lasts for the whole run."""
        if not isinstance(table, dict):
            return table
        return move_interventions_into_phases(completed_study(table))

    @model_validator(mode="after")
    def _refuse_first_fault(self) -> Self:
        for place, sentence in self._faults():
            raise LocatedError(place, sentence)
        return self

    def _faults(self) -> rules.Faults:
        """Yield the faults between sections. Only the first is asked for, so a rule may rely on those above it."""
        brain_only = self.pressure is not None
        phase_names = list(dict.fromkeys(phase.name for phase in self.phase))
        yield from rules.length_faults(
            self.phase, duration_s=self.duration_s, beats=self.beats, is_recorded=self.recording is not None
        )
        yield from rules.override_faults(self, self.phase, brain_only=brain_only)
        yield from rules.setup_faults(self, self.phase, self.setups, brain_only=brain_only)
        yield from rules.text_faults(self.title, self.description, self.phase)
        if self.output.variables:
            yield from rules.output_faults(
                self.output.variables, self.output.rate_hz, self._possible_waveforms()
            )
        yield from rules.arm_faults(self.arm, self.outcomes, self.ensemble)
        yield from rules.expected_arm_faults(self.expect, [arm.name for arm in self.arm])
        yield from rules.expectation_faults(self.expect, phase_names, self.ensemble)
        if self.ensemble:
            yield from rules.kept_variable_faults(self.ensemble)
        yield from rules.phase_name_faults(self.expect, phase_names, self.ensemble)

    @property
    def members(self) -> int:
        """The number of runs in the result: one, or all of an ensemble's in each arm."""
        return self.ensemble.members * max(len(self.arm), 1) if self.ensemble else 1

    @property
    def exercises(self) -> bool:
        """Whether the person exercises in the base or in any phase."""
        return any(setup.has_load for setup in (self, *self.setups))

    @property
    def setups(self) -> tuple[Setup, ...]:
        """The sections in force in each phase; the base alone if there are no phases."""
        return tuple(phase.setup for phase in self._resolved_phases) or (self,)

    @property
    def rate_factors(self) -> tuple[float, ...]:
        """The factor that each phase's interventions put on the rate in AF."""
        return tuple(phase.rate_factor for phase in self._resolved_phases)

    @cached_property
    def _resolved_phases(self) -> tuple[ResolvedPhase, ...]:
        """Each phase with its changes and interventions applied to the base."""
        brain_only = self.pressure is not None
        return tuple(
            resolve_phase(self, phase, ("phase", index), person=self.person, brain_only=brain_only)
            for index, phase in enumerate(self.phase)
        )

    @property
    def recording(self) -> Reading | None:
        """The recording that drives the run, if one does."""
        return self.source if isinstance(self.source, Recorded) else self.pressure

    @property
    def is_noise_free(self) -> bool:
        """Whether every beat is foreseen: the intervals do not vary, and no chaotic network conducts them."""
        return all(_has_regular_beats(setup) for setup in self.setups)

    @property
    def waveforms(self) -> tuple[str, ...]:
        """The waveforms that the run stores."""
        if self.output.variables is None:
            return tuple(name for name in self._possible_waveforms() if not TIME[name].on_request)
        return tuple(name for name in self._possible_waveforms() if name in self.output.variables)

    def _possible_waveforms(self) -> list[str]:
        """Return the names of the waveforms that the scenario's models can make, in the order of storage."""
        names: list[str] = []
        if self.circulation:
            names += CIRCULATION_WAVES
        if self.cerebral:
            names += CEREBRAL_WAVES
        if self.circulation:
            names += SIGNAL_WAVES
        elif not self.pressure:
            names.append("ecg")  # the one signal that needs only beats
        return names

    def to_table(self) -> TomlTable:
        """Return the scenario as plain data, with every default filled in."""
        table = self.model_dump(mode="json", exclude_none=True)
        for phase in table["phase"]:
            if not phase["what_if"]:
                del phase["what_if"]
        return {key: value for key, value in table.items() if value not in ([], "")}

    def table_of_members(self) -> TomlTable:
        """Return as plain data what every member of an ensemble starts from, before its own keys are set."""
        return {key: value for key, value in self.to_table().items() if key not in _OF_WHOLE_ENSEMBLE}

    def to_toml(self) -> str:
        """Return the scenario as TOML, with every default filled in."""
        return tomli_w.dumps(self.to_table())


def _has_regular_beats(setup: Setup) -> bool:
    """Tell whether a source with constant intervals sets the pace, with no ectopy and no network AV node."""
    source = setup.source
    spread_ms = getattr(source, "sd_ms", 0)
    if not isinstance(source, Source) or source.fibrillating or spread_ms:
        return False
    return not isinstance(setup.av_node, Network) and not setup.ectopy
