"""A channel's samples: read and worked on in blocks, so that a day of them needs little memory."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desim.common.errors import InputError
from desim.common.progress import Progress, silent
from desim.recordings.content import MMHG_PER_KPA, Channel, Floats, Mask
from desim.recordings.request import Request
from desim.recordings.signals.conditioning import bridge_stretches, dead_stretches
from desim.recordings.signals.interference import remove_hum, remove_spikes
from desim.recordings.tables.headings import parse_heading

BLOCK_SAMPLES = 2**20
MOST_SAMPLES = 2**25  # of one channel in memory: 24 hours at 388 Hz

_MARGIN_S = 5.0  # read beyond a window or a block, so that its first and last beats are found as any other
_SAME_EVENT_S = 0.08  # two blocks may place one event this far apart
_SHORTEST_HIDING_S = 0.05  # a shorter dead stretch cannot hide a beat
_LOWEST_AVERAGED_HZ = {"ecg": 200, "abp": 100, "egm": 1000, "ppg": 50}
"""By role, the rate below which a long channel is never averaged down."""
_TO_MV = {"mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "v": 1e3}
_TO_MMHG = {"mmhg": 1.0, "torr": 1.0, "kpa": MMHG_PER_KPA}
_UNIT_SCALES = {"ecg": _TO_MV, "egm": _TO_MV, "abp": _TO_MMHG, "ppg": {}}
_LOWEST_MEDIAN_MMHG = 25
_HIGHEST_MEDIAN_MMHG = 250
_STAGE_SPANS = {"reading": (0, 0.15), "beats": (0.15, 0.5), "pulses": (0.5, 0.55), "f-waves": (0.55, 1)}
"""The share of the whole reading that is done at the start and at the end of each stage."""


class Block(NamedTuple):
    """A part of a signal with its dead stretches bridged, and with margins that overlap the blocks beside it."""

    samples: Floats
    rate_hz: float
    start_s: float
    """The time of the first sample on the recording's clock."""
    own_start_s: float
    own_end_s: float
    """Between these two times, without the margins, the results of this block count."""

    def owns(self, time: Floats) -> Mask:
        """Tell which times, on the recording's clock, lie in this block and not in its margins."""
        return (time >= self.own_start_s) & (time < self.own_end_s)

    def covers(self, time: Floats) -> Mask:
        """Tell which times, on the recording's clock, lie in this block or in its margins."""
        return (time >= self.own_start_s - _MARGIN_S) & (time < self.own_end_s + _MARGIN_S)

    def is_new_event(self, time: Floats, earlier_times: list[Floats]) -> Mask:
        """Tell which of the events found in this block to keep, so that one at the join of two is kept once.

        Args:
            time: The events of this block and its margins, on the recording's clock.
            earlier_times: The events kept from each earlier block.
        """
        last_s = next((times[-1] for times in reversed(earlier_times) if times.size), -np.inf)
        earliest_s = max(last_s + _SAME_EVENT_S, self.own_start_s - _SAME_EVENT_S)
        return (time > earliest_s) & (time < self.own_end_s)


class SampledSignal(NamedTuple):
    """The part of a channel that was read."""

    samples: NDArray[np.float32]
    rate_hz: float
    start_s: float
    calibrated: bool
    """Whether the samples are in the catalogue's unit, mV or mmHg."""
    dead: Floats
    """The start and the end, on the recording's clock, of each stretch that is missing, clipped or flat."""

    def long_dead_stretches(self) -> Floats:
        """Return the start and the end of each dead stretch that is long enough to hide a beat."""
        return self.dead[np.diff(self.dead)[:, 0] > _SHORTEST_HIDING_S]

    def blocks(self, progress: Progress = silent) -> Iterator[Block]:
        """Yield the signal in blocks of equal length. The first and the last own all time beyond the signal."""
        size = self.samples.size
        margin = round(_MARGIN_S * self.rate_hz)
        edges = np.linspace(0, size, math.ceil(size / BLOCK_SAMPLES) + 1).astype(int)
        edges_s = [-math.inf, *(self.start_s + edges[1:-1] / self.rate_hz), math.inf]
        for index, (own_first, own_stop) in enumerate(pairwise(edges)):
            first = max(own_first - margin, 0)
            start_s = self.start_s + first / self.rate_hz
            samples = bridge_stretches(
                self.samples[first : own_stop + margin], self.rate_hz, self.dead - start_s
            )
            yield Block(samples, self.rate_hz, start_s, edges_s[index], edges_s[index + 1])
            progress(own_stop, size)


class EcgExcerpt(NamedTuple):
    """A few minutes of an ECG lead, without hum and pacing spikes, and its dead stretches in s from its start."""

    samples: Floats
    start_s: float
    dead: Floats


def stage_progress(request: Request, stage: str, part: int = 0, parts: int = 1) -> Progress:
    """Return the callback through which one stage of the reading of signals tells how far it is.

    Args:
        request: Its `progress` is told how far the whole reading is.
        stage: "reading", "beats", "pulses" or "f-waves".
        part: If the stage is gone through several times, which time this is, from 0.
        parts: How many times it is gone through.
    """
    start, end = _STAGE_SPANS[stage]
    return lambda done, total: request.progress(start + (end - start) * (part + done / total) / parts, 1)


def sample_range(channel: Channel, start_s: float, end_s: float) -> tuple[int, int]:
    """Return the index of the first sample and the stop of the part of a channel between two times.

    Args:
        channel: The channel. The range is cut to the samples that it has.
        start_s: The first time wanted, on the recording's clock. It may be infinite.
        end_s: The last time wanted. It may be infinite.
    """
    first, last = np.clip((np.array([start_s, end_s]) - channel.start_s) * channel.rate_hz, 0, channel.size)
    return int(first), min(int(last) + 1, channel.size)


def read_ecg_excerpt(lead: Channel, start_s: float, end_s: float) -> EcgExcerpt | None:
    """Return a cleaned part of an ECG lead, or None if it has under 2 s there or cannot be read.

    Args:
        lead: The lead. A damaged one raises no error, so that the other leads can still be used.
        start_s: The first time wanted, on the recording's clock.
        end_s: The last time wanted.
    """
    first, stop = sample_range(lead, start_s, end_s)
    if stop - first < 2 * lead.rate_hz:
        return None
    try:
        samples = lead.read(first, stop)
    except InputError:
        return None
    dead = dead_stretches(samples, lead.rate_hz)
    ecg = remove_hum(bridge_stretches(samples, lead.rate_hz, dead), lead.rate_hz)
    ecg, _ = remove_spikes(ecg, lead.rate_hz)
    return EcgExcerpt(ecg, lead.start_s + first / lead.rate_hz, dead)


def read_signal(channel: Channel, role: str, request: Request, progress: Progress) -> SampledSignal:
    """Return the part of a channel in the request's window, with margins, in mV or mmHg if its unit is known.

    Args:
        channel: The channel. One with too many samples for the memory is averaged down.
        role: What it is: "ecg", "abp", "egm" or "ppg".
        request: Gives the window, and gets the notes.
        progress: Told how many of the samples have been read.
    """
    window_start_s, window_end_s = request.window
    first, stop = sample_range(channel, window_start_s - _MARGIN_S, window_end_s + _MARGIN_S)
    if stop - first < 2:
        end_s = channel.start_s + channel.size / channel.rate_hz
        raise request.error(
            f"the signals run from {channel.start_s:g} to {end_s:g} s. Change --start or --end."
        )
    scale = _UNIT_SCALES[role].get(channel.units.strip().lower().replace(" ", ""))
    needed_factor = math.ceil((stop - first) / MOST_SAMPLES)
    allowed_factor = int(channel.rate_hz // _LOWEST_AVERAGED_HZ[role])
    factor = max(min(needed_factor, allowed_factor), 1)
    rate_hz = channel.rate_hz / factor

    samples = np.empty((stop - first) // factor, np.float32)
    for offset in range(0, samples.size, BLOCK_SAMPLES):
        block = samples[offset : offset + BLOCK_SAMPLES]
        raw = channel.read(first + offset * factor, first + (offset + block.size) * factor)
        block[:] = np.asarray(raw, np.float32).reshape(-1, factor).mean(axis=1) * np.float32(scale or 1)
        progress(offset + block.size, samples.size)
    if factor > 1:
        request.note(
            f"{channel.name!r} is long, so it was averaged down to {rate_hz:g} Hz. "
            "A part chosen with --start and --end keeps every sample."
        )

    start_s = (
        channel.start_s + (first + (factor - 1) / 2) / channel.rate_hz
    )  # the middle of the first average
    dead = start_s + dead_stretches(samples, rate_hz)
    if dead.size and request.goal != "pressure":
        request.note(f"{channel.name!r} is flat, clipped or missing for {np.diff(dead).sum():,.1f} s in all.")
    signal = SampledSignal(samples, rate_hz, start_s, calibrated=scale is not None, dead=dead)
    if role == "abp" and not signal.calibrated:
        return _pressure_of_unknown_unit(signal, channel, request)
    return signal


def _pressure_of_unknown_unit(pressure: SampledSignal, channel: Channel, request: Request) -> SampledSignal:
    """Return a pressure with no known unit as calibrated, if only mmHg could give such values.

    Any other stays uncalibrated, and is scaled to look like a pressure, so that its pulses can still be found.
    If the pressure itself is the goal, it is refused instead.
    """
    low, median, high = _low_median_and_high(pressure.samples)
    unit = channel.units.strip()
    is_other_signal = parse_heading(channel.name).role in ("other", "ppg")
    may_be_mmhg = unit.lower() in ("", "v", "volt", "volts") and not is_other_signal
    if may_be_mmhg and _LOWEST_MEDIAN_MMHG < median < _HIGHEST_MEDIAN_MMHG:
        request.note(f"The pressure is taken to be in mmHg; the file says {unit or 'nothing'}.")
        return pressure._replace(calibrated=True)

    if is_other_signal:
        reason = "is named as another signal"
    elif unit == "V":
        reason = "is in volts"
    elif unit:
        reason = f"is in {unit}"
    else:
        reason = f"has no unit, and values of about {median:.3g}"
        if 5 < median <= _LOWEST_MEDIAN_MMHG:
            reason += ", as in kPa"
    advice = "Calibrate it, and put mmHg or kPa in its name or header."
    if request.goal == "pressure":
        raise request.error(f"{channel.name!r} {reason}, so it is no arterial pressure in mmHg. {advice}")
    request.note(f"Warning: {channel.name!r} {reason}, so it is not in mmHg and gives no pressures. {advice}")
    gain = np.float32(40 / ((high - low) or 1))  # to a pulse of 40 about a level of 90
    return pressure._replace(samples=90 + (pressure.samples - np.float32(median)) * gain)


def _low_median_and_high(samples: NDArray) -> NDArray:
    """Return the 5th, 50th and 95th percentile of up to 100,000 of a signal's samples, or zeros if all are missing."""
    some = samples[:: samples.size // 100_000 + 1]
    some = some[np.isfinite(some)]
    if not some.size:
        return np.zeros(3)
    return np.percentile(some, (5, 50, 95))


def on_common_time_axis(signals: dict[str, SampledSignal], request: Request) -> dict[str, Any]:
    """Return `time`, which is that of the fastest signal's samples, and each signal at those times, by its role."""
    fastest = max(signals.values(), key=lambda signal: signal.rate_hz)
    time = np.arange(fastest.samples.size, dtype=np.float64)
    time /= fastest.rate_hz  # in place, since a day's times are large
    time += fastest.start_s
    waves: dict[str, Any] = {"time": time}
    for role, signal in signals.items():
        if signal.rate_hz == fastest.rate_hz and signal.samples.size == fastest.samples.size:
            waves[role] = signal.samples
        else:
            waves[role] = _interpolate_in_blocks(signal, time)
            request.note(f"The stored `{role}` is interpolated to {fastest.rate_hz:g} Hz.")
    return waves


def _interpolate_in_blocks(signal: SampledSignal, time: Floats) -> NDArray[np.float32]:
    """Return a signal at other times, which are in order and on the recording's clock. Blocks spare memory."""
    interpolated = np.empty(time.size, np.float32)
    for offset in range(0, time.size, BLOCK_SAMPLES):
        block = slice(offset, offset + BLOCK_SAMPLES)
        places = (time[block] - signal.start_s) * signal.rate_hz
        first = int(np.clip(places[0], 0, signal.samples.size - 1))
        nearby = signal.samples[first : max(int(places[-1]), first) + 2]
        interpolated[block] = np.interp(places, first + np.arange(nearby.size), nearby)
    return interpolated
