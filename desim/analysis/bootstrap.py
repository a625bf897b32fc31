"""The uncertainty of a statistic of correlated beats, by the circular block bootstrap (Politis and Romano 1992).

To first order a statistic is the mean of each beat's influence on it. The variance of that mean over all
possible resamples is the variance of the block means, so it is calculated exactly, with no random draw.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from desim.analysis.entropy import entropy_of, is_constant
from desim.analysis.sources import series_of, variables_over
from desim.analysis.time_means import amounts, time_means_in, weights
from desim.results.recorded import ECTOPIC_TYPES
from desim.results.statistics import own_declarations
from desim.results.variables import Flag

FEWEST_BEATS = 32
"""With fewer usable beats than this, a statistic has no interval."""

# How many blocks of each of the two lengths make up a series
_LONG_BLOCKS = 4
_SHORT_BLOCKS = 32
_DEGREES_OF_FREEDOM = (_LONG_BLOCKS - 1) ** 2 / (2 * _LONG_BLOCKS / 3 - 1)
"""Satterthwaite's degrees of freedom, of overlapping blocks."""
_MOST_WIDENING = 4
_LEAST_CHANGE_OF_UPTAKE = 0.1  # as a share of its mean
_MOST_TEMPLATES = 20_000
"""In a longer series, the entropy's templates are matched against an evenly spaced sample of the others."""
_RHYTHM_STATISTICS = ("heart_rate", "mean_rr", "sd_rr", "rmssd", "sample_entropy", "conduction_ratio")


class Uncertainty(NamedTuple):
    """The variance of an estimate, and the degrees of freedom with which that variance is known."""

    variance: float = math.nan
    freedom: float = math.nan


def block_bootstrap(influence: NDArray[np.float64]) -> Uncertainty:
    """Return the uncertainty of the mean of a series, from blocks a quarter as long.

    Heart rate also wanders more slowly than any block, as 1/f noise does. Such wander makes the variance
    grow with the length of the blocks, so its growth over the last eightfold length is carried on once more.
    """
    influence = influence[np.isfinite(influence)]
    if influence.size < FEWEST_BEATS:
        return Uncertainty()
    with_long_blocks = _variance_of_mean(influence, round(influence.size / _LONG_BLOCKS))
    with_short_blocks = _variance_of_mean(influence, round(influence.size / _SHORT_BLOCKS))
    widening = 1.0
    if with_short_blocks:
        widening = min(max(with_long_blocks / with_short_blocks, 1), _MOST_WIDENING)
    return Uncertainty(with_long_blocks * widening, _DEGREES_OF_FREEDOM)


def _variance_of_mean(series: NDArray, block_length: int) -> float:
    """Return the variance of a series' mean, from blocks that wrap round its end; unbiased for independent values."""
    centred = series - series.mean()
    running_sums = np.cumsum(np.concatenate([centred, centred[:block_length]]))
    block_means = (running_sums[block_length:] - running_sums[:-block_length]) / block_length
    return float(np.mean(block_means**2) * block_length / (series.size - block_length))


def has_influence(run: xr.Dataset, statistic: str) -> bool:
    """Tell whether a statistic of the summary is one of beats, and not a count or one of a waveform."""
    if statistic in time_means_in(run, own_declarations(run)) or statistic in _RHYTHM_STATISTICS:
        return True
    if statistic in ECTOPIC_TYPES:
        return "beat_type" in run
    variable, _, moment = statistic.rpartition("_")
    return moment in ("mean", "sd") and variable in variables_over(run, "beat")


def influence(run: xr.Dataset, statistic: str, phase: str) -> NDArray[np.float64]:
    """Return each beat's influence on a statistic, up to a constant. A beat that has none is NaN, or left out.

    Args:
        run: A run or a recording.
        statistic: A name from the summary that passes `has_influence`.
        phase: The phase whose statistic it is. If it has too few usable beats, the result is empty.
    """
    rr = series_of(run, "rr", phase)
    is_usable = np.isfinite(rr)
    if is_usable.sum() < FEWEST_BEATS:
        return np.empty(0)
    if statistic == "mean_rr":
        return rr
    if statistic == "heart_rate":
        return _influence_on_ratio(np.full(rr.size, 60.0), rr)
    if statistic == "sd_rr":
        return _influence_on_root_mean_square(rr - np.nanmean(rr))
    if statistic == "rmssd":
        return _influence_on_root_mean_square(np.diff(rr))
    if statistic == "sample_entropy":
        return _influence_on_entropy(rr)
    if statistic in ECTOPIC_TYPES:  # these count the flagged beats too
        is_counted = (run["phase"].values == phase) & (run["flag"].values != Flag.SETTLING)
        is_ectopic = np.isin(run["beat_type"].values[is_counted], list(ECTOPIC_TYPES[statistic]))
        return np.where(is_ectopic, 100.0, 0.0)
    if statistic == "conduction_ratio":
        return np.where(is_usable, _impulses_per_beat(run), math.nan)
    if statistic in time_means_in(run, own_declarations(run)):
        usable_weights = np.where(is_usable, weights(run, statistic), math.nan)
        return _influence_on_ratio(amounts(run, statistic), usable_weights)
    variable, _, moment = statistic.rpartition("_")
    values = series_of(run, variable, phase)
    values = values[np.isfinite(values)]
    if moment == "sd" and values.size:
        return _influence_on_root_mean_square(values - values.mean())
    return values


def less_response_to_load(series: NDArray, run: xr.Dataset, phase: str) -> NDArray:
    """Return a series over a phase's beats, less the part that follows the oxygen uptake of a simulated exercise.

    A stage or a recovery takes minutes to settle. It does so alike in every run, so that change is no noise.
    """
    series = series[np.isfinite(series)]
    if "met" not in run or "oxygen_uptake" not in run or series.size < FEWEST_BEATS:
        return series
    uptake = series_of(run, "oxygen_uptake", phase)
    uptake = uptake[np.isfinite(uptake)]
    if np.ptp(uptake) < _LEAST_CHANGE_OF_UPTAKE * uptake.mean():
        return series
    # The series lacks a few of the beats, over which the uptake hardly moves.
    uptake = np.interp(np.linspace(0, uptake.size - 1, series.size), np.arange(uptake.size), uptake)
    return series - np.polynomial.Polynomial.fit(uptake, series, deg=1)(uptake)


def _impulses_per_beat(run: xr.Dataset) -> NDArray[np.intp]:
    """Return the number of atrial impulses from each beat to the next."""
    starts = run["beat_time"].values
    impulses = run["atrial_time"].values
    return np.searchsorted(impulses, starts + run["rr"].values) - np.searchsorted(impulses, starts)


def _influence_on_ratio(numerators: NDArray, denominators: NDArray) -> NDArray:
    """Return each beat's influence on one total over another, for the beats that have both values."""
    has_both = np.isfinite(numerators + denominators)
    numerators = numerators[has_both]
    denominators = denominators[has_both]
    if not has_both.any():
        return numerators
    return (numerators - denominators * numerators.sum() / denominators.sum()) / denominators.mean()


def _influence_on_root_mean_square(values: NDArray) -> NDArray:
    """Return each finite value's influence on the root mean square of them all."""
    squares = values[np.isfinite(values)] ** 2
    if not squares.any():
        return squares
    return squares / (2 * math.sqrt(squares.mean()))


def _influence_on_entropy(rr: NDArray) -> NDArray:
    """Return each template's influence on the sample entropy of intervals in which NaN marks a break.

    A template acts through its share of the matches, and through the sd that sets the radius of a match.
    """
    if is_constant(rr[np.isfinite(rr)]):
        return 0 * rr
    templates = np.lib.stride_tricks.sliding_window_view(rr, 3)
    templates = templates[np.isfinite(templates).all(axis=1)]
    if len(templates) < FEWEST_BEATS:
        return np.empty(0)
    sd = np.nanstd(rr)
    matches_of_two = _matches_per_template(templates[:, :2], 0.2 * sd)
    matches_of_three = _matches_per_template(templates, 0.2 * sd)
    if not matches_of_three.any():
        return np.empty(0)
    through_matches = 2 * (
        matches_of_two / matches_of_two.mean() - matches_of_three / matches_of_three.mean()
    )
    slope_on_log_radius = (entropy_of(rr, 0.3) - entropy_of(rr, 0.2)) / math.log(1.5)
    influence_on_log_sd = ((templates[:, 1] - np.nanmean(rr)) / sd) ** 2 / 2
    return through_matches + slope_on_log_radius * influence_on_log_sd


def _matches_per_template(templates: NDArray, radius: float) -> NDArray:
    """Return for each row how many other rows, of an evenly spaced sample, lie within `radius` in every column."""
    from scipy.spatial import KDTree  # slow to import

    stride = len(templates) // _MOST_TEMPLATES + 1
    matches_itself = np.zeros(len(templates))
    matches_itself[::stride] = 1
    sample = KDTree(templates[::stride])
    return sample.query_ball_point(templates, radius, p=math.inf, return_length=True) - matches_itself
