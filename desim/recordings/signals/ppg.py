"""The pulses of a photoplethysmogram (PPG), and where it is too noisy to show them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from desim.recordings.content import Floats, Indices, Mask, true_runs
from desim.recordings.signals.conditioning import (
    band_filter,
    indices_around,
    normalise_rows,
    usual_peak_height,
    whole_blocks,
)

LOWEST_RATE_HZ = 20

_BAND_HZ = (0.4, 8.0)
_SHORTEST_SIGNAL_S = 3.0
_UPSTROKE_S = 0.1
_REFRACTORY_S = 0.25
_LEAST_UPSTROKE_SHARE = 0.2  # of the usual one nearby

# An upstroke that follows another so soon, and is so much smaller, is that pulse's dicrotic wave.
_LATEST_DICROTIC_S = 0.45
_LARGEST_DICROTIC_SHARE = 0.45

# The foot and the top of a pulse lie this near to its steepest rise.
_FOOT_WINDOW_S = (-0.2, 0.0)
_TOP_WINDOW_S = (0.0, 0.25)

_SHAPE_WINDOW_S = (-0.15, 0.3)
_NEIGHBOURING_PULSES = 7
_LEAST_LIKENESS = 0.85
_FEWEST_CLEAN_PULSES = 8  # in a row; chance makes fewer alike

# A weak pulse has no shape left, and only its steadiness tells it from noise. Under 1 % of AF is as steady as this.
_WEAK_BAND_HZ = (0.8, 3.0)
_STEADY_DEVIATION = 0.12  # of an interval, as a share of the usual one nearby
_USUAL_INTERVALS = 31
_LEAST_STEADY_SHARE = 0.85  # of the whole time
_STRETCH_INTERVALS = 61
_LEAST_STEADY_SHARE_OF_STRETCH = 0.7


class PpgPulses(NamedTuple):
    """The pulses of a PPG. Times are in s from its first sample."""

    time: Floats
    """When each rises most steeply, which is sharper than its foot or its top."""
    amplitude: Floats
    """From foot to top, in the PPG's own unit."""
    noise: Floats
    """The start and the end of each stretch in which no pulses can be told, one to a row."""
    is_weak: bool = False
    """Whether any were found by their steadiness alone, so that their times are rough."""


def find_ppg_pulses(ppg: Floats, rate_hz: float) -> PpgPulses:
    """Return the pulses of a PPG, whatever its gain and whichever way up it is."""
    length_s = ppg.size / rate_hz
    no_pulses = PpgPulses(np.empty(0), np.empty(0), np.array([[0.0, length_s]]))
    if length_s < _SHORTEST_SIGNAL_S or not np.ptp(ppg):
        return no_pulses
    smooth = _upright(band_filter(ppg, rate_hz, *_BAND_HZ), rate_hz)
    time = _upstroke_times(smooth, rate_hz)
    if time.size < 3:
        return no_pulses
    is_clean = _is_clean(np.gradient(smooth)[indices_around(time, _SHAPE_WINDOW_S, rate_hz, ppg.size)])
    is_weak = not is_clean.any()
    if is_weak:
        smooth = band_filter(smooth, rate_hz, *_WEAK_BAND_HZ)
        time = _upstroke_times(smooth, rate_hz)
        is_clean = _is_steady(time)
    if not is_clean.any():
        return no_pulses

    feet = smooth[indices_around(time, _FOOT_WINDOW_S, rate_hz, ppg.size)].min(axis=1)
    tops = smooth[indices_around(time, _TOP_WINDOW_S, rate_hz, ppg.size)].max(axis=1)

    # Noise lasts from the last clean pulse before it until the first after it.
    edges = np.concatenate([[0.0], time, [length_s]])
    noise = edges[true_runs(~is_clean) + np.array([0, 1])]
    return PpgPulses(time[is_clean], (tops - feet)[is_clean], noise, is_weak)


def _upstroke_times(ppg: Floats, rate_hz: float) -> Floats:
    """Return when each pulse of a filtered, upright PPG rises most steeply, in s."""
    steepness = ndimage.gaussian_filter1d(np.gradient(ppg), _UPSTROKE_S / 4 * rate_hz)
    return _times_of_peaks(steepness, _find_upstrokes(steepness, rate_hz)) / rate_hz


def _upright(ppg: Floats, rate_hz: float) -> Floats:
    """Return a PPG with its pulses pointing up. They rise faster than they fall, and a sensor's raw light falls."""
    slopes = whole_blocks(np.gradient(ppg), round(2 * rate_hz))
    if np.mean(slopes.max(axis=1) > -slopes.min(axis=1)) < 0.5:
        return -ppg
    return ppg


def _find_upstrokes(steepness: Floats, rate_hz: float) -> Indices:
    """Return the peaks in a PPG's smoothed slope that are not far lower than those nearby, and no dicrotic waves."""
    peaks, _ = signal.find_peaks(steepness, height=0, distance=round(_REFRACTORY_S * rate_hz))
    peaks = peaks[steepness[peaks] > _LEAST_UPSTROKE_SHARE * usual_peak_height(steepness, rate_hz, peaks)]
    follows_soon = np.diff(peaks) < _LATEST_DICROTIC_S * rate_hz
    is_much_smaller = steepness[peaks[1:]] < _LARGEST_DICROTIC_SHARE * steepness[peaks[:-1]]
    return np.delete(peaks, np.flatnonzero(follows_soon & is_much_smaller) + 1)


def _times_of_peaks(values: Floats, peaks: Indices) -> Floats:
    """Return where peaks lie between the samples, by a parabola through each and its two neighbours."""
    before = values[peaks - 1]
    after = values[peaks + 1]
    curvature = np.minimum(before - 2 * values[peaks] + after, -1e-30)
    return peaks + 0.5 * (before - after) / curvature


def _is_clean(slopes: Floats) -> Mask:
    """Tell which pulses lie in a run whose shapes are like the usual one, given the slope about each in a row."""
    shapes = normalise_rows(slopes)
    likeness = shapes @ normalise_rows(np.median(shapes, axis=0, keepdims=True))[0]
    is_clean = ndimage.uniform_filter1d(likeness, _NEIGHBOURING_PULSES, mode="mirror") > _LEAST_LIKENESS
    for first, stop in true_runs(is_clean):
        if stop - first < min(_FEWEST_CLEAN_PULSES, is_clean.size):
            is_clean[first:stop] = False
    return is_clean


def _is_steady(times: Floats) -> Mask:
    """Tell which weak pulses end a steady interval. None does if any stretch is unsteady, since that could be AF."""
    intervals = np.diff(times)
    if intervals.size < _STRETCH_INTERVALS:
        return np.zeros(times.size, bool)
    usual = ndimage.median_filter(intervals, _USUAL_INTERVALS, mode="mirror")
    is_steady = np.abs(intervals / usual - 1) < _STEADY_DEVIATION
    stretch = np.ones(_STRETCH_INTERVALS)
    steady_s = np.convolve(intervals * is_steady, stretch, "valid")
    least_share = np.min(steady_s / np.convolve(intervals, stretch, "valid"))
    whole_share = np.average(is_steady, weights=intervals)
    if whole_share < _LEAST_STEADY_SHARE or least_share < _LEAST_STEADY_SHARE_OF_STRETCH:
        return np.zeros(times.size, bool)
    return np.append(True, is_steady)
