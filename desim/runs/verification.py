"""Checking a scenario: that it can run, and that it gives what its `[[expect]]` blocks state."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from desim.analysis.summaries import summary
from desim.common import limits
from desim.common.errors import InputError
from desim.common.files import PathLike
from desim.common.progress import Progress, part_of, silent
from desim.results.statistics import STATISTICS, suggest_statistic
from desim.runs.additions import check_named_statistics
from desim.runs.inputs import read_inputs
from desim.runs.running import run
from desim.scenario.expectation import Expect
from desim.scenario.loading import ScenarioLike, load_scenario
from desim.scenario.model import Scenario
from desim.simulation.rhythm.plan import expected_seconds

Outcome = Literal["met", "undecided", "known miss", "missed"]

CONFIDENCE_PERCENT = 95
"""The level of the interval over seeds."""
_SEED_MODULUS = 2**63  # the seed after a scenario's largest is 0


class _Estimate(NamedTuple):
    """A value, the sd between an ensemble's members, and the value's standard error."""

    value: float
    sd: float
    error: float


class _Row(NamedTuple):
    statistic: str
    phase: str
    expected: float
    tolerance: float
    obtained: float
    source: str


class Check(_Row):
    """One expectation, and what the runs gave. `obtained` is the mean over seeds, or NaN if a run has no such value.

    Attributes:
        expect: The whole `[[expect]]` block.
        title: The scenario's title.
        seeds: The number of seeds that were run.
        interval: The 95 % interval of `obtained` over the seeds. With one seed, both ends are NaN.
        sd: The sd between an ensemble's members.
        error: The standard error of `obtained`: over the seeds, or with one seed over an ensemble's members.
        failed_members: The number of members that could not be run, at all seeds together.
    """

    expect: Expect
    title: str
    seeds: int
    interval: tuple[float, float]
    sd: float
    error: float
    failed_members: int

    @property
    def outcome(self) -> Outcome:
        """Whether the expectation is "met", "undecided", a "known miss" or "missed".

        It is met if the whole interval over seeds is allowed, undecided if the mean is allowed and an end of the
        interval is not, and else missed. One seed has no interval, so its value decides. A known miss is never met.
        """
        if not math.isfinite(self.obtained):
            return "missed"
        if self.expect.known_miss:
            return "known miss"
        if not self.allows(self.obtained):
            return "missed"
        if self.seeds > 1 and not all(self.allows(end) for end in self.interval):
            return "undecided"
        return "met"

    @property
    def passed(self) -> bool:
        """Whether it is met."""
        return self.outcome == "met"

    @property
    def failed(self) -> bool:
        """Whether it is missed, and not known to be."""
        return self.outcome == "missed"

    def allows(self, value: float) -> bool:
        """Return whether a value lies within the tolerance, or on the side that was asked for."""
        if self.expect.direction == "above":
            return value > self.expected
        if self.expect.direction == "below":
            return value < self.expected
        return abs(value - self.expected) <= self.tolerance


def check_scenario(scenario: Scenario, label: str) -> None:
    """Refuse what loading cannot see: an input that does not open, or a statistic that does not exist."""
    expected_seconds(scenario, read_inputs(scenario).driver)
    check_named_statistics(scenario, label, {})
    for number, expect in enumerate(scenario.expect, 1):
        for key, name in (("statistic", expect.statistic), ("per", expect.per)):
            if name is not None and name not in STATISTICS:
                hint = suggest_statistic(name, STATISTICS)
                raise InputError(f"{label}: expect[{number}].{key}: unknown statistic {name!r}. {hint}")


def verify(
    scenario: ScenarioLike,
    *,
    seeds: int = 1,
    libraries: Iterable[PathLike] = (),
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
) -> list[Check]:
    """Run a scenario, and return a `Check` for each of its expectations. It writes no result.

    Args:
        scenario: A file, a library's scenario, a table or a loaded scenario.
        seeds: How many seeds to run: the scenario's own and those that follow it. Each draws an ensemble's members
            anew. With two or more, an expectation is met only if the 95 % interval of its mean lies within the
            tolerance.
        libraries: Folders or zips of libraries, which are searched first.
        jobs: The number of processes for an ensemble. By default, all cores.
        scheduler: A dask scheduler's address, or a Client, to run an ensemble on.
        progress: Called with the work done and the work in all.
    """
    if isinstance(seeds, bool) or not isinstance(seeds, Integral) or not 1 <= seeds <= limits.VERIFIED_SEEDS:
        raise InputError(f"seeds: {seeds!r} is not a whole number from 1 to {limits.VERIFIED_SEEDS:,}.")
    loaded = load_scenario(scenario, libraries=libraries)
    check_scenario(loaded, loaded.title)
    if not loaded.expect:
        return []
    if loaded.output.variables is None:  # keep only the waveforms whose statistics are asked for
        asked = {expect.statistic.rpartition("_")[0] for expect in loaded.expect}
        loaded = load_scenario(loaded, overrides={"output.variables": sorted(asked & set(loaded.waveforms))})
    summaries = []
    for number in range(seeds):
        result = run(
            loaded,
            seed=(loaded.seed + number) % _SEED_MODULUS,
            engine="compiled",
            jobs=jobs,
            scheduler=scheduler,
            progress=part_of(progress, number / seeds, (number + 1) / seeds),
        )
        summaries.append(summary(result))
    return [_compare(expect, summaries, loaded.title) for expect in loaded.expect]


def _compare(expect: Expect, summaries: Sequence[xr.Dataset], title: str) -> Check:
    """Return the check of one expectation against the summary of each seed's result."""
    seeds = len(summaries)
    estimate = _mean_over_seeds([_estimate(expect, statistics) for statistics in summaries])
    half_width = math.nan
    if seeds > 1:
        half_width = estimate.error * float(stdtrit(seeds - 1, 0.5 + CONFIDENCE_PERCENT / 200))

    found = Check(
        _name(expect), expect.phase or "", expect.value, expect.allowed, estimate.value, expect.source
    )
    found.expect = expect
    found.title = title
    found.seeds = seeds
    found.interval = (estimate.value - half_width, estimate.value + half_width)
    found.sd = estimate.sd
    found.error = estimate.error
    found.failed_members = sum(int(one["failed"].sum()) for one in summaries if "failed" in one)
    return found


def _mean_over_seeds(estimates: Sequence[_Estimate]) -> _Estimate:
    """Return the mean of the seeds' values, the pooled sd between members, and the error between seeds."""
    if len(estimates) == 1:
        return estimates[0]
    values = np.array([estimate.value for estimate in estimates])
    variances = np.array([estimate.sd**2 for estimate in estimates])
    return _Estimate(
        value=float(values.mean()),
        sd=math.sqrt(variances.mean()),
        error=float(values.std(ddof=1)) / math.sqrt(values.size),
    )


def _name(expect: Expect) -> str:
    """Return what an expectation is about, as "sd of heart_rate, % change from rest"."""
    name = {"mean": "", "sd": "sd of ", "falling": "% falling in "}[expect.of_members] + expect.statistic
    if expect.arm:
        name += f" in {expect.arm}"
    if expect.is_change:
        start = ", ".join(filter(None, [expect.baseline_arm, expect.baseline]))
        name += f", % change from {start}" if expect.percent else f", change from {start}"
    if expect.per:
        name += f" per {expect.per}"
    return name + "".join(f" at {key} = {value}" for key, value in expect.where.items())


def _values_in(
    statistics: xr.Dataset, name: str, expect: Expect, *, at_baseline: bool
) -> NDArray[np.float64]:
    """Return a statistic for each member, where an expectation looks. Those not at its levels of the grid get NaN.

    Args:
        statistics: The summary of a result.
        name: The statistic.
        expect: Names the phase, the arm and the levels.
        at_baseline: Whether to take the phase and the arm that the change is from, where it names them.
    """
    phase = expect.phase
    arm = expect.arm
    if at_baseline:
        phase = expect.baseline or phase
        arm = expect.baseline_arm or arm
    phases = statistics["phase"].values.tolist()
    if phase is None and len(phases) == 1:
        phase = phases[0]
    if name not in statistics or phase not in phases:
        return np.array([math.nan])
    values = statistics[name].sel(phase=phase)
    if arm is not None:
        values = values.isel(member=values["arm"].values == arm)
    for key, level in expect.where.items():
        values = values.where(key in values.coords and values[key] == level)
    return np.ravel(values).astype(np.float64)


def _estimate(expect: Expect, statistics: xr.Dataset) -> _Estimate:
    """Return what one seed's summary gives for an expectation."""
    values = _values_in(statistics, expect.statistic, expect, at_baseline=False)
    before = np.zeros(1)
    if expect.is_change:
        before = _values_in(statistics, expect.statistic, expect, at_baseline=True)
    values, before = np.broadcast_arrays(values, before)
    values = values - before
    if expect.per:  # by the members' mean change, since one member's may be nothing
        steps = _values_in(statistics, expect.per, expect, at_baseline=False)
        steps = steps - _values_in(statistics, expect.per, expect, at_baseline=True)
        steps = steps[np.isfinite(steps)]
        values = values / (steps.mean() if steps.size and steps.mean() else math.nan)

    is_known = np.isfinite(values)
    values = values[is_known]
    count = values.size
    if not count or (expect.percent and not before[is_known].mean()):
        return _Estimate(math.nan, math.nan, math.nan)
    if expect.percent:
        values = 100 * values / before[is_known].mean()
    if expect.of_members == "falling":
        values = np.where(values < 0, 100.0, 0.0)
    sd = float(values.std(ddof=1)) if count > 1 else math.nan
    if expect.of_members == "sd":
        return _Estimate(sd, math.nan, sd / math.sqrt(2 * count))
    if expect.of_members == "falling":
        return _Estimate(float(values.mean()), math.nan, sd / math.sqrt(count))
    return _Estimate(float(values.mean()), sd, sd / math.sqrt(count))
