"""What a whole PPG gives a recording: its beats if there are no others, and else the pulse of each beat."""

import numpy as np
from scipy import ndimage

from desim.recordings.content import Content, Floats, RecordedBeats, overlaps_stretches
from desim.recordings.request import Request
from desim.recordings.signals.conditioning import merge_stretches
from desim.recordings.signals.ppg import PpgPulses, find_ppg_pulses
from desim.recordings.signals.samples import SampledSignal

# From an R peak to its pulse. A monitor may add over a second to the transit time.
_LONGEST_DELAY_S = 2.0
_MOST_PULSES_IN_DELAY = 8
_DELAY_STEP_S = 0.01
_DELAY_SPREAD_S = 0.03
_LARGEST_MISMATCH_S = 0.15
_LEAST_MATCHED_SHARE = 0.8  # of the pulses, or the two signals do not keep the same time
_FEWEST_PULSES = 5


def take_beats_from_ppg(content: Content, ppg: SampledSignal, name: str, request: Request) -> None:
    """Give `content` a beat at each pulse of a PPG, with its amplitude, and mark where noise could hide one.

    Args:
        content: Gets the beats, and the stretches in which they cannot be trusted.
        ppg: The PPG that was read.
        name: The name of its channel, for the error if it has no pulses.
        request: Gets the notes.
    """
    pulses = _find_pulses_in_blocks(ppg)
    if pulses.time.size < 2:
        raise request.error(
            f"fewer than two beats were found: {name!r} holds no pulses of a PPG that stand out of noise. "
            "Check the channel (--column), the rate and the window."
        )
    request.note(f"The beats are {pulses.time.size:,} pulses of the PPG.")
    if pulses.is_weak:
        request.note(
            "Warning: the pulse is weak but steady. Its rate holds, and its variability is mostly noise."
        )
    if pulses.noise.size:
        request.note(
            f"For {np.diff(pulses.noise).sum():,.1f} s the PPG is lost in noise, and gives no beats."
        )
    content.beats = RecordedBeats.from_times(pulses.time)
    content.beats.values["ppg_amplitude"] = pulses.amplitude
    content.beats_are_ppg_pulses = True
    content.unreadable = np.concatenate([content.unreadable, pulses.noise])


def add_ppg_pulses(beats: RecordedBeats, ppg: SampledSignal, request: Request) -> None:
    """Give the beats of an ECG `ppg_amplitude` and `ppg_pulse_missing`, which are NaN where the PPG cannot be read.

    Args:
        beats: The R peaks. They get nothing if the pulses do not follow them.
        ppg: The PPG that was read.
        request: Gets a note in that case.
    """
    pulses = _find_pulses_in_blocks(ppg)
    if pulses.is_weak or min(pulses.time.size, beats.time.size) < _FEWEST_PULSES:
        request.note("The PPG has too few clear pulses to give a pulse deficit.")
        return
    due = beats.time + _usual_delay_s(beats.time, pulses.time)
    nearest_beat = np.round(np.interp(pulses.time, due, np.arange(due.size))).astype(int)
    is_matched = np.abs(pulses.time - due[nearest_beat]) < _LARGEST_MISMATCH_S
    is_among_beats = (pulses.time > due[0]) & (pulses.time < due[-1])
    if is_matched.sum() <= _LEAST_MATCHED_SHARE * is_among_beats.sum():
        request.note("The pulses of the PPG do not follow the beats, so no pulse deficit is given.")
        return

    amplitude = np.full(due.size, np.nan)
    amplitude[nearest_beat[is_matched]] = pulses.amplitude[is_matched]
    has_no_pulse = np.isnan(amplitude)
    is_in_noise = overlaps_stretches(np.repeat(due, 2), pulses.noise)[::2]  # each as an interval of no length
    is_unknown = has_no_pulse & (is_in_noise | (due < pulses.time[0]) | (due > pulses.time[-1]))
    beats.values["ppg_amplitude"] = amplitude
    beats.values["ppg_pulse_missing"] = np.where(is_unknown, np.nan, has_no_pulse)


def _find_pulses_in_blocks(ppg: SampledSignal) -> PpgPulses:
    """Return the pulses of a whole PPG on the recording's clock. Its dead stretches count as noise."""
    dead = ppg.long_dead_stretches()
    times: list[Floats] = []
    amplitudes = []
    noise = [dead]
    is_weak = False
    for block in ppg.blocks():
        pulses = find_ppg_pulses(block.samples, block.rate_hz)
        time = block.start_s + pulses.time
        keep = block.is_new_event(time, times) & ~overlaps_stretches(np.repeat(time, 2), dead)[::2]
        times.append(time[keep])
        amplitudes.append(pulses.amplitude[keep])
        noise.append(block.start_s + pulses.noise)
        is_weak |= pulses.is_weak
    all_noise = merge_stretches(np.concatenate(noise))
    return PpgPulses(np.concatenate(times), np.concatenate(amplitudes), all_noise, is_weak)


def _usual_delay_s(beats: Floats, pulses: Floats) -> float:
    """Return the commonest time from a beat to a pulse. In a regular rhythm several fit, and the first is taken."""
    next_pulse = np.searchsorted(pulses, beats)
    following = np.minimum(next_pulse[:, None] + np.arange(_MOST_PULSES_IN_DELAY), pulses.size - 1)
    edges = np.arange(0, _LONGEST_DELAY_S, _DELAY_STEP_S)
    counts, _ = np.histogram(pulses[following] - beats[:, None], edges)
    density = ndimage.gaussian_filter1d(counts.astype(float), _DELAY_SPREAD_S / _DELAY_STEP_S)
    return float(edges[np.argmax(density >= 0.95 * density.max())])
