"""The node with concealed conduction, fitted to atrial and ventricular times (Jørgensen 2002).

Times are in ms here, and in s in the result.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import kolmogorov
from scipy.stats import linregress

from desim.analysis.entropy import is_constant
from desim.analysis.sources import ResultLike, name_of, open_run_or_recording, series_of
from desim.common.errors import InputError
from desim.common.progress import Progress, silent
from desim.fitting.concealed.scan import (
    DELTA,
    THETA,
    RecordedTimes,
    measure_sets,
    model_beats,
    one_step_errors,
    parameter_ranges,
    recorded_times,
    scan_parameters,
)
from desim.fitting.results import Entries, fit_result, interval_agreement, labels_with_units, seeded_generator
from desim.fitting.stretches import select_af
from desim.recordings.reading import read_atrial_times
from desim.results.declarations import Variable
from desim.results.verdicts import Doubt, Reason
from desim.simulation.rhythm.concealed import ConcealedLaw

VARIABLES = {
    "area": Variable(
        "s", "area measure: mean distance between the model's series of intervals and the recorded one"
    ),
    "beat_error": Variable(
        "s", "mean error of predicting a beat from the one before; at most half an atrial interval"
    ),
    "beat_error_by_chance": Variable("s", "the same after a scan with the atrial intervals out of step"),
    "p_value": Variable("1", "Kolmogorov-Smirnov test of the model's intervals against the recorded ones"),
    "recorded_ratio": Variable("1", "atrial impulses per recorded beat"),
    "model_ratio": Variable("1", "atrial impulses per beat of the model"),
    "theta": Variable("ms", "refractory period after a beat, θ"),
    "delta": Variable("ms", "its prolongation by each blocked impulse, Δ"),
    "area_map": Variable("s", "area measure, with the best recovery curve"),
    "p_map": Variable("1", "p of the Kolmogorov-Smirnov test, with the best recovery curve"),
    "recorded_time": Variable("s", "time at which the recorded interval ends"),
    "model_time": Variable("s", "time at which the model's interval ends"),
    "wave": Variable("", "which flutter wave is taken as conducted, counted back from the beat"),
    "wave_correlation": Variable("1", "correlation of the intervals with the time between those waves"),
    "wave_slope": Variable("1", "slope of that regression"),
    "wave_delay": Variable("s", "mean time from that wave to the beat"),
    "wave_delay_sd": Variable("s", "its standard deviation"),
}

_FEWEST_INTERVALS = 20
_LONGEST_MS = 600_000
_ATRIAL_MARGIN_MS = 1000  # how far a beat may lie outside the atrial times
_FEWEST_IMPULSES_PER_BEAT = 0.9

# A set lies on the ridge if its cost is at most this factor times the best one's, plus this margin.
_RIDGE_COST_FACTOR = 1.1
_RIDGE_COST_MARGIN_MS = 5

_MAP_THETAS = 101
_MAP_DELTAS = 61

_FLUTTER_VARIATION = 0.08  # flutter's atrial intervals have an sd under this share of their mean
_SHORTEST_FLUTTER_CYCLE_MS = 100
_STEADY_RATIO_TOLERANCE = 0.3  # in flutter cycles
_LEAST_STEADY_SHARE = 0.7

# What a reliable fit needs.
_ENOUGH_INTERVALS = 60
_LEAST_P_VALUE = 0.05
_MOST_ERROR_OVER_CHANCE = 0.7


class _Intervals(NamedTuple):
    """The RR intervals that are fitted, with NaN for one that is left out, and the time at which each starts."""

    starts: NDArray[np.float64]
    rr: NDArray[np.float64]


class _Scores(NamedTuple):
    """How well the best parameter set matches the recording."""

    area: float
    beat_error: float
    beat_error_by_chance: float
    p_value: float


def fit_concealed(
    source: ResultLike,
    *,
    atrial: ResultLike | None = None,
    phase: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> xr.Dataset:
    """Fit the AV node of concealed conduction to recorded atrial impulses and beats.

    Return the five parameters, the maps over (`theta`, `delta`) and, in steady flutter, a row for each `wave`.

    The intervals of the parameters are their range among the sets that fit nearly as well as the best. The
    verdict, in `attrs["reliable"]` and `attrs["reasons"]`, asks for agreement beat by beat, not only in
    distribution.

    Args:
        source: A run or a recording with beats and, unless `atrial` is given, atrial times or an electrogram.
            The first ten minutes are used.
        atrial: Atrial times on the same clock: a table of times, or another recording or run.
        phase: Fit only this phase.
        seed: Of the finer scans, and of the shift that puts the atrial intervals out of step.
        progress: Told how far the scan is.
    """
    selection = select_af(open_run_or_recording(source), phase)
    dataset = selection.dataset
    atria = _open_atrial_times(atrial, dataset)
    impulses = 1000 * atria["atrial_time"].values
    intervals = _intervals_within(dataset, impulses, phase)
    recorded = recorded_times(impulses, intervals.starts, intervals.rr)
    if recorded.impulses.size < _FEWEST_IMPULSES_PER_BEAT * recorded.sorted_rr.size:
        raise InputError(
            f"{name_of(dataset)}: there are fewer atrial impulses than beats. Check which is which."
        )

    # One scan fits the recording, and a second shows what a scan reaches by chance.
    sets, costs = scan_parameters(
        recorded, seeded_generator(seed), lambda done, total: progress(done, 2 * total)
    )
    if not math.isfinite(costs[0]):
        raise InputError(
            f"{name_of(dataset)}: no parameters give its number of beats from these atrial times. Check both."
        )
    error_by_chance = _beat_error_by_chance(
        recorded, seeded_generator(seed, 1), lambda done, total: progress(total + done, 2 * total)
    )
    best = sets[0]
    ridge = sets[costs <= _RIDGE_COST_FACTOR * costs[0] + _RIDGE_COST_MARGIN_MS]
    scores = _score_set(best, recorded, error_by_chance)

    end_ms = intervals.starts[-1] + intervals.rr[-1]
    notes = [
        f"{recorded.sorted_rr.size:,} intervals and {recorded.impulses.size:,} atrial impulses were fitted, "
        f"from {intervals.starts[0] / 1000:.1f} to {end_ms / 1000:.1f} s.",
        "Parameters trade off along a ridge, θ against Δ and against AV_min: see the maps in the report.",
    ]
    if not selection.lacks_af:  # flutter serves as well as AF, so a lack of AF needs no warning
        notes += selection.notes
    grounds = (
        f"Each beat is predicted from the last to {round(scores.beat_error, 3):.2g} ms, "
        f"against {error_by_chance:.3g} by chance."
    )
    return fit_result(
        "concealed",
        dataset,
        _result_entries(best, ridge, scores, intervals, recorded),
        VARIABLES,
        seed=seed,
        doubts=_doubts_about_fit(recorded, scores),
        grounds=grounds,
        notes=notes,
        other_sources=[atria],
    )


def _open_atrial_times(atrial: ResultLike | None, beats: xr.Dataset) -> xr.Dataset:
    """Return the Dataset with the atrial times: `atrial` if it is given, or else `beats`. Refuse one with none."""
    if atrial is None:
        atria = beats
    elif isinstance(atrial, xr.Dataset):
        atria = atrial
    else:
        atria = read_atrial_times(Path(atrial))
    if "atrial_time" not in atria or atria.sizes["impulse"] < 2:
        raise InputError(
            f"{name_of(atria)}: there are no atrial times. Give a record with an electrogram (name its channel "
            "with --electrogram), a run with [atria], or a file of atrial times with --atrial."
        )
    return atria


def _intervals_within(dataset: xr.Dataset, impulses: NDArray[np.float64], phase: str | None) -> _Intervals:
    """Return the first ten minutes of a recording's intervals that lie within the times of the atrial `impulses`."""
    starts = 1000 * dataset["beat_time"].values
    rr = 1000 * series_of(dataset, "rr", phase)
    is_within = (starts >= impulses[0] - _ATRIAL_MARGIN_MS) & (
        starts + rr <= impulses[-1] + _ATRIAL_MARGIN_MS
    )
    rows = np.flatnonzero(is_within)
    if rows.size:
        rows = rows[starts[rows] < starts[rows[0]] + _LONGEST_MS]
    if np.count_nonzero(np.diff(rows) == 1) < _FEWEST_INTERVALS:
        raise InputError(
            f"{name_of(dataset)}: {rows.size} unflagged intervals lie within the atrial times; a fit needs "
            f"{_FEWEST_INTERVALS} that follow one another. Check that both are on one clock, and the window."
        )
    span = slice(rows[0], rows[-1] + 1)
    return _Intervals(starts[span], rr[span])


def _beat_error_by_chance(recorded: RecordedTimes, rng: np.random.Generator, progress: Progress) -> float:
    """Return the error one beat ahead that the scan reaches when the atrial intervals are rolled out of step."""
    atrial_intervals = np.diff(recorded.impulses)
    rolled = np.roll(atrial_intervals, round(atrial_intervals.size * rng.uniform(0.25, 0.75)))
    surrogate = recorded._replace(impulses=recorded.impulses[0] + np.append(0, np.cumsum(rolled)))
    best_first, _ = scan_parameters(surrogate, rng, progress)
    (error,) = one_step_errors(best_first[:1], surrogate)
    return float(error)


def _score_set(values: NDArray[np.float64], recorded: RecordedTimes, error_by_chance: float) -> _Scores:
    """Return how well one parameter set matches the recording, beside the error that chance gives."""
    one_set = values[None]
    area, ks_distance, interval_count = measure_sets(one_set, recorded, 1.0)[0]
    (beat_error,) = one_step_errors(one_set, recorded)
    p_value = _ks_p_values(ks_distance, interval_count, recorded)
    return _Scores(area, float(beat_error), error_by_chance, float(p_value))


def _ks_p_values(distances: NDArray, interval_counts: NDArray, recorded: RecordedTimes) -> NDArray:
    """Return p of the Kolmogorov-Smirnov test, for models' `distances` from the recording and numbers of intervals."""
    recorded_count = recorded.sorted_rr.size
    root = np.sqrt(interval_counts * recorded_count / (interval_counts + recorded_count))
    return kolmogorov((root + 0.12 + 0.11 / root) * distances)  # as in Press 1993, which the paper cites


def _result_entries(
    best: NDArray[np.float64],
    ridge: NDArray[np.float64],
    scores: _Scores,
    intervals: _Intervals,
    recorded: RecordedTimes,
) -> Entries:
    """Return all the variables of a fit of concealed conduction, with its times in s.

    Args:
        best: The best parameter set.
        ridge: The sets that fit nearly as well, whose range is each parameter's interval.
        scores: How well the best set matches.
        intervals: The recorded intervals.
        recorded: The recorded impulses and beats.
    """
    beats = model_beats(best, recorded)
    model_rr = np.diff(beats)
    atrial_intervals = np.diff(recorded.impulses)
    atrial_mean = atrial_intervals.mean()
    return {
        **labels_with_units("parameter", {f"av_node.{name}_ms": "ms" for name in ConcealedLaw._fields}),
        **interval_agreement(intervals.rr / 1000, model_rr / 1000),
        **_map_entries(best, recorded),
        **_flutter_wave_entries(intervals, recorded.impulses),
        "atrial_model": ((), "flutter" if _is_flutter(atrial_intervals) else "pearson4"),
        "estimate": ("parameter", best),
        "estimate_low": ("parameter", ridge.min(axis=0)),
        "estimate_high": ("parameter", ridge.max(axis=0)),
        "recorded_time": ("beat", (intervals.starts + intervals.rr) / 1000),
        "model_time": ("model_beat", beats[1:] / 1000),
        "area": ((), scores.area / 1000),
        "beat_error": ((), scores.beat_error / 1000),
        "beat_error_by_chance": ((), scores.beat_error_by_chance / 1000),
        "p_value": ((), scores.p_value),
        "duration": ((), np.nansum(intervals.rr) / 1000),
        "atrial_mean": ((), atrial_mean / 1000),
        "atrial_sd": ((), atrial_intervals.std() / 1000),
        "recorded_ratio": ((), np.nanmean(intervals.rr) / atrial_mean),
        "model_ratio": ((), model_rr.mean() / atrial_mean),
    }


def _map_entries(best: NDArray[np.float64], recorded: RecordedTimes) -> Entries:
    """Return the area measure and the KS test's p over (`theta`, `delta`), with the best set's other parameters."""
    low, high = parameter_ranges(recorded)
    theta = np.linspace(low[THETA], high[THETA], _MAP_THETAS)
    delta = np.linspace(low[DELTA], high[DELTA], _MAP_DELTAS)
    sets = np.tile(best, (theta.size * delta.size, 1))
    sets[:, THETA] = np.repeat(theta, delta.size)
    sets[:, DELTA] = np.tile(delta, theta.size)
    measures = measure_sets(sets, recorded, math.inf)
    area, ks_distance, interval_count = measures.T.reshape(3, theta.size, delta.size)
    plane = ("theta", "delta")
    return {
        "theta": ("theta", theta),
        "delta": ("delta", delta),
        "area_map": (plane, area / 1000),
        "p_map": (plane, _ks_p_values(ks_distance, interval_count, recorded)),
    }


def _is_flutter(atrial_intervals: NDArray[np.float64]) -> bool:
    """Tell whether atrial intervals, in ms, are regular and slow enough to be flutter."""
    mean = atrial_intervals.mean()
    return bool(atrial_intervals.std() < _FLUTTER_VARIATION * mean and mean >= _SHORTEST_FLUTTER_CYCLE_MS)


def _flutter_wave_entries(intervals: _Intervals, impulses: NDArray[np.float64]) -> Entries:
    """In steady n:1 flutter, regress the intervals on the time between every nth wave, for each choice of wave.

    Return the variables over `wave`, or nothing for any other rhythm.
    """
    starts, rr = intervals
    ends = starts + rr
    atrial_intervals = np.diff(impulses)
    cycle = atrial_intervals.mean()
    ratio = round(np.nanmedian(rr) / cycle)
    has_usual_ratio = np.abs(rr / cycle - ratio) < _STEADY_RATIO_TOLERANCE
    is_steady = has_usual_ratio & (starts > impulses[0] + (ratio + 1) * cycle) & (ends < impulses[-1])
    if not _is_flutter(atrial_intervals) or is_constant(atrial_intervals):
        return {}
    if ratio < 2 or is_steady.mean() < _LEAST_STEADY_SHARE:
        return {}
    starts = starts[is_steady]
    ends = ends[is_steady]

    # A beat may fall just before or just after a wave, so its last wave is the one nearest to the usual lag.
    lag = _usual_lag(starts, impulses, cycle)
    midpoints = (impulses[:-1] + impulses[1:]) / 2
    wave_before_start = np.searchsorted(midpoints, starts - lag)
    wave_before_end = np.searchsorted(midpoints, ends - lag)
    lines = []
    delays_s = []
    for waves_back in range(ratio):
        first_waves = impulses[wave_before_start - waves_back]
        second_waves = impulses[wave_before_end - waves_back]
        lines.append(linregress(second_waves - first_waves, rr[is_steady]))
        delays_s.append((starts - first_waves) / 1000)
    return {
        "wave": ("wave", list(range(1, ratio + 1))),
        "wave_correlation": ("wave", [line.rvalue for line in lines]),
        "wave_slope": ("wave", [line.slope for line in lines]),
        "wave_delay": ("wave", [delays.mean() for delays in delays_s]),
        "wave_delay_sd": ("wave", [delays.std(ddof=1) for delays in delays_s]),
    }


def _usual_lag(beat_times: NDArray[np.float64], impulses: NDArray[np.float64], cycle: float) -> float:
    """Return the circular mean of the time from the last flutter wave to each beat, from 0 to one `cycle`."""
    lags = beat_times - impulses[np.searchsorted(impulses, beat_times) - 1]
    mean_angle = np.angle(np.exp(2j * math.pi * lags / cycle).mean()) % (2 * math.pi)
    return mean_angle * cycle / (2 * math.pi)


def _doubts_about_fit(recorded: RecordedTimes, scores: _Scores) -> list[Doubt]:
    """Return the doubts if the intervals are few, or if the model misses their distribution or their sequence."""
    doubts = []
    if recorded.sorted_rr.size < _ENOUGH_INTERVALS:
        text = f"{recorded.sorted_rr.size} intervals are too few. Give {_ENOUGH_INTERVALS} or more."
        doubts.append(Doubt(Reason.TOO_FEW_BEATS, text))
    if scores.p_value < _LEAST_P_VALUE:
        text = (
            f"the model's intervals are not distributed as the recorded ones (KS p = {scores.p_value:.2g})."
        )
        doubts.append(Doubt(Reason.INTERVALS_MISSED, text))
    if scores.beat_error >= _MOST_ERROR_OVER_CHANCE * scores.beat_error_by_chance:
        text = (
            f"beat by beat, the model (error {scores.beat_error:.3g} ms) does little better than with the atrial "
            f"intervals out of step ({scores.beat_error_by_chance:.3g} ms). Only the distribution supports these "
            "parameters, and many others would do."
        )
        doubts.append(Doubt(Reason.POOR_PREDICTION, text))
    return doubts
