"""The export of strips: what is checked before anything runs, and the way from a source to the file."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import xarray as xr

from desim.common.errors import InputError, SimulationError
from desim.common.files import atomic, check_writable
from desim.common.progress import Progress, part_of
from desim.recordings.readers.annotations import SIMULATED_STAMP
from desim.results.codes import NoteCode
from desim.results.dataset import inputs_of, provenance
from desim.results.notes import notes_with_code
from desim.runs.ensemble.design import grid_points
from desim.runs.ensemble.members import lean_member_table
from desim.runs.executors import workers
from desim.runs.export_sizes import check_disk, check_waveforms, with_signals
from desim.runs.inputs import read_inputs
from desim.runs.running import run
from desim.runs.strips import steady_state
from desim.runs.strips.cutting import Strips, cut_strips
from desim.runs.strips.files import SUFFIXES, StripWriter
from desim.runs.strips.members import (
    Member,
    Piece,
    PieceResult,
    drawn_members,
    follow_from_draws,
    members_of_result,
    run_piece,
)
from desim.scenario.embedded import text_to_embed
from desim.scenario.loading import load_scenario, validate
from desim.scenario.model import Scenario
from desim.scenario.timeline import Timeline
from desim.scenario.tomlfile import parse_toml
from desim.simulation.rhythm.plan import expected_seconds

_STRIP_RANGE_S = (1, 3600)
_SCREENING_SHARE = 0.4  # of the progress bar
_BYTES_OF_SAMPLE = 4


class MissingStripsWarning(UserWarning):
    """Strips are missing from the file: members of an ensemble failed, or a phase was too short."""


def check_strip_options(path: Path, strip_s: float | None, scheduler: Any) -> None:
    """Refuse an output, a length of strips and a scheduler that do not go together."""
    if strip_s is None:
        if path.suffix in SUFFIXES:
            raise InputError(
                f"{path}: a {path.suffix} file holds strips. Give their length, as in --strip-s 10, or end the name "
                "in .csv, in .hea for WFDB, or in .edf."
            )
        if scheduler is not None:
            raise InputError(
                "--scheduler: only strips are made on a cluster. Leave it out, or give --strip-s."
            )
        return
    if path.suffix not in SUFFIXES:
        raise InputError(
            f"{path}: strips need another format. End the name in .nc or .npz, or leave out --strip-s."
        )
    shortest, longest = _STRIP_RANGE_S
    if not isinstance(strip_s, Real) or not shortest <= strip_s <= longest:
        raise InputError(
            f"--strip-s: {strip_s!r} is outside the range {shortest} to {longest}. Give seconds."
        )


@dataclass
class StripExport:
    """One export of strips.

    Attributes:
        name: What messages call the source.
        path: The file to write.
        strip_s: The length of a strip.
        inputs: The files that must not be replaced.
        jobs: The number of local processes, or None for all cores.
        scheduler: A dask scheduler's address or Client, to use in place of those.
        progress: Told how far the work is.
    """

    name: str
    path: Path
    strip_s: float
    inputs: list[Any]
    jobs: int | None
    scheduler: Any
    progress: Progress
    _failures: dict[int, str] = field(default_factory=dict, init=False)

    def from_scenario(self, scenario: Scenario) -> None:
        """Run a scenario, or each member of its ensemble, and write the strips."""
        checksums = read_inputs(scenario).sha256 or {}
        typical, pieces = self._check_scenario(scenario, checksums)
        members = drawn_members(scenario)
        progress = self.progress
        if not follow_from_draws(scenario):
            screening = part_of(progress, 0, _SCREENING_SHARE)
            result = run(scenario, jobs=self.jobs, scheduler=self.scheduler, progress=screening)
            members = self._sound_members(result, scenario)
            progress = part_of(progress, _SCREENING_SHARE, 1)
        self._run_and_write(scenario, typical, members, pieces, checksums, progress)

    def from_result(self, result: xr.Dataset) -> None:
        """Write the strips of a run's stored waveforms, or run the members of an ensemble's result again."""
        kind = result.attrs.get("kind")
        if kind == "run" and "scenario" in result.attrs:
            self._from_run(result)
            return
        if kind != "ensemble":
            raise InputError(
                f"{self.name}: strips are made of simulations. Give a scenario, a run or an ensemble."
            )
        if notes_with_code(result, NoteCode.OWN_PROCESSES):
            raise InputError(
                f"{self.name}: its members cannot be run again without your own processes. Export single runs."
            )
        scenario = load_scenario(result)
        checksums = inputs_of(result)
        typical, pieces = self._check_scenario(scenario, checksums)
        members = self._sound_members(result, scenario)
        self._run_and_write(scenario, typical, members, pieces, checksums, self.progress)

    def _from_run(self, result: xr.Dataset) -> None:
        """Cut the stored waveforms of a single run into strips, and write them."""
        # The recordings that drove the run are not needed, so the scenario is loaded without a search for them.
        layer = parse_toml(str(result.attrs["scenario"]), self.name)
        scenario = validate(layer.table, {}, [layer])
        if not result.sizes.get("time") or not all(name in result for name in scenario.waveforms):
            raise InputError(
                f"{self.name}: it lacks the waveforms to cut. Export its scenario, which makes them."
            )
        self._check_whole_samples(scenario)
        self._check_disk(result.sizes["time"] * len(scenario.waveforms))
        stretches = steady_state.steady_stretches(scenario, result)
        expected = sum(steady_state.strips_within(stretch.length_s, self.strip_s) for stretch in stretches)

        def batches() -> Iterator[Strips]:
            done = 0
            for strips in cut_strips(result, scenario, stretches, self.strip_s, member=0, patient=0):
                yield strips
                done += len(strips["patient"])
                self.progress(done, expected)

        self._write(scenario, scenario, batches(), inputs_of(result))

    def _sound_members(self, result: xr.Dataset, scenario: Scenario) -> Iterator[Member]:
        """Note the members that failed in an ensemble's result, and return the others."""
        assert scenario.ensemble
        has_failed = result["failed"].values.astype(bool)
        numbers = result["member"].values[has_failed].tolist()
        self._failures |= dict(zip(numbers, result["reason"].values[has_failed], strict=True))
        return members_of_result(result, scenario.ensemble)

    def _check_scenario(self, scenario: Scenario, checksums: dict[str, str]) -> tuple[Scenario, int]:
        """Refuse an export that could not be finished.

        Returns:
            The scenario of a typical member with its signals, and the number of pieces in which each is run.
        """
        check_writable(self.path, [*self.inputs, *checksums])
        variants = self._grid_variants(scenario)
        typical = variants[0]
        if len({(variant.waveforms, variant.output.rate_hz) for variant in variants}) > 1 or (
            scenario.ensemble and "output.rate_hz" in scenario.ensemble.draw
        ):
            raise InputError(
                f"{self.name}: ensemble: strips all have the same waveforms and rate_hz. Do not vary those."
            )
        self._check_whole_samples(typical)

        seconds = [self._seconds_in_strips(variant) for variant in variants]
        if not any(seconds):
            raise InputError(
                f"{self.name}: no phase is as long as a strip of {self.strip_s:g} s. Lengthen the run, or give a "
                "shorter --strip-s."
            )
        samples = scenario.members * sum(seconds) / len(seconds) * typical.output.rate_hz
        self._check_disk(samples * len(typical.waveforms))
        return typical, max(steady_state.piece_count(variant, self.strip_s) for variant in variants)

    def _grid_variants(self, scenario: Scenario) -> list[Scenario]:
        """Return the scenario with its signals at each valid point of its grid."""
        table = lean_member_table(scenario)
        variants = []
        faults = []
        for point in grid_points(scenario.ensemble) if scenario.ensemble else [{}]:
            try:
                variants.append(with_signals(validate(table, point, [], self.name)))
            except InputError as error:
                faults.append(error)  # such members are counted as failed when they run
        if not variants:
            raise faults[0]
        return variants

    def _seconds_in_strips(self, scenario: Scenario) -> float:
        """Return about how much of one member's time ends up in strips. Refuse one that does not fit the memory."""
        if steady_state.can_be_lengthened(scenario):
            lengths_s = steady_state.phase_lengths_s(scenario)
            if not steady_state.strips_within(max(lengths_s), self.strip_s):
                return 0.0
            return self.strip_s * sum(
                steady_state.strips_of_phase(length, self.strip_s) for length in lengths_s
            )
        check_waveforms(scenario, self.path)
        return expected_seconds(scenario, read_inputs(scenario).driver)

    def _check_whole_samples(self, scenario: Scenario) -> None:
        """Refuse a scenario that makes no waveform, or at whose rate a strip is no whole number of samples."""
        if not scenario.waveforms:
            raise InputError(
                f"{self.name}: output.variables: it makes no waveform. Name one, or leave the key out."
            )
        rate_hz = scenario.output.rate_hz
        samples = self.strip_s * rate_hz
        if not math.isclose(samples, round(samples)):
            raise InputError(
                f"{self.name}: a strip of {self.strip_s:g} s has {samples:g} samples at output.rate_hz = {rate_hz:g}. "
                "Change one of them, so that this is a whole number."
            )

    def _check_disk(self, samples: float) -> None:
        check_disk(2 * _BYTES_OF_SAMPLE * samples, self.path)  # the file, and the temporary ones beside it

    def _run_and_write(
        self,
        scenario: Scenario,
        typical: Scenario,
        members: Iterable[Member],
        pieces: int,
        checksums: dict[str, str],
        progress: Progress,
    ) -> None:
        """Run members on the workers, and write their strips in the members' order.

        Args:
            scenario: The scenario with its ensemble, which the file embeds.
            typical: That of one member, which has the waveforms and the phases.
            members: Those to run.
            pieces: The number of runs among which each member's strips are shared.
            checksums: The SHA-256 of each recording that the scenario reads.
            progress: Told how many pieces are done.
        """
        total = pieces * (scenario.members - len(self._failures))
        tasks = (Piece(member, place, pieces, self.strip_s) for member in members for place in range(pieces))

        def batches(results: Iterable[PieceResult]) -> Iterator[Strips]:
            for done, result in enumerate(results, 1):
                if result.failure and not scenario.ensemble:
                    raise SimulationError(f"{self.name}: {result.failure}")
                if result.failure:
                    self._failures.setdefault(result.member, result.failure)
                yield from result.batches
                progress(done, total)

        with workers(self.jobs, self.scheduler) as mapping:
            self._write(scenario, typical, batches(mapping(run_piece, tasks)), checksums)

    def _write(
        self, scenario: Scenario, typical: Scenario, batches: Iterable[Strips], checksums: dict[str, str]
    ) -> None:
        """Write batches of strips, and put the file in place once it is whole. The arguments are as above."""
        rate_hz = typical.output.rate_hz
        phases = [span.name for span in Timeline(typical).spans]
        writer = StripWriter(self.path, typical.waveforms, round(self.strip_s * rate_hz), phases)
        with atomic(self.path, [*self.inputs, *checksums]) as draft, writer:
            phases_with_strips = set()
            for strips in batches:
                writer.add(strips)
                phases_with_strips.update(strips["phase"].tolist())
            if not writer.count:
                raise self._no_strips_error()
            notes = self._notes()
            cause = "" if self._failures else ": too little of it is left once it has settled"
            for phase in dict.fromkeys(phases):
                if phase not in phases_with_strips:
                    notes.append(f"There is no strip of {phase!r}{cause}.")
            attrs = provenance("strips", scenario.title, inputs=checksums, seed=scenario.seed, notes=notes)
            attrs |= {
                "rate_hz": rate_hz,
                "comment": SIMULATED_STAMP,
                "scenario": text_to_embed(scenario, checksums),
            }
            writer.write(draft, attrs)
        for note in notes:
            warnings.warn(note, MissingStripsWarning, stacklevel=2)

    def _notes(self) -> list[str]:
        """Return a note on the members that failed, if any did."""
        if not self._failures:
            return []
        member = min(self._failures)
        return [
            f"Strips are missing, since {len(self._failures):,} of the members failed. The first is member {member}: "
            f"{self._failures[member]}"
        ]

    def _no_strips_error(self) -> InputError | SimulationError:
        """Return the error for an export that gave no strip: its members failed, or its phases are too short."""
        if self._failures:
            return SimulationError(f"{self.name}: there is no strip. {self._notes()[0]}")
        return InputError(
            f"{self.name}: no phase has {self.strip_s:g} s left after the {steady_state.SETTLING_S:g} s in which it "
            "settles. Give a longer run, a shorter --strip-s, or a scenario whose length is in seconds."
        )
