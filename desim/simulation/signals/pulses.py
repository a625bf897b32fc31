"""The pressure in a peripheral artery, and the PPG that it gives."""

import math

import numpy as np

from desim.common.compiling import compiled
from desim.scenario.signals import Signals
from desim.simulation.signals.filters import Delay, Filter, Floats

_UPSTROKE_S = 0.4
_LEAST_PULSE_MMHG = 1.0
_REFLECTED_FROM_HZ = 2.0  # slower changes fill all the arteries at once, and so have no echo

# The finger's volume follows arctan((pressure − centre) / width).
_FINGER_CENTRE_MMHG = 50.0
_FINGER_WIDTH_MMHG = 63.0
_PPG_LOW_PASS_HZ = 8.0
_USUAL_PULSE_HZ = 1.5
_PPG_GAIN = 2.0  # a usual pulse is then about 1


class Artery:
    """Turns the aortic pressure into the shape of that at the wrist, a block at a time.

    The steep parts of each pulse come a second time, reflected from the lower body. Both waves then pass the
    arm's arteries, which steepen them and resonate.
    """

    def __init__(self, rate_hz: float, shape: Signals) -> None:
        self._reflection = shape.reflection
        self._steep_part = Filter.high_pass(rate_hz, _REFLECTED_FROM_HZ)
        self._round_trip = Delay(rate_hz, shape.reflection_ms)
        lead = 2 * math.pi * shape.artery_hz * shape.steepening_ms / 1000
        self._resonance = Filter(rate_hz, shape.artery_hz, shape.artery_damping, above=(1, lead, 0))
        self._has_started = False

    def __call__(self, aortic: Floats) -> Floats:
        """Return the wrist's pressure for the next block of aortic pressure, in mmHg."""
        if not self._has_started:
            self._steep_part.rest_at(aortic[0])
            self._resonance.rest_at(aortic[0])
            self._has_started = True
        reflected = self._round_trip(self._steep_part(aortic))
        return self._resonance(aortic + self._reflection * reflected)


class Ppg:
    """Turns the peripheral pressure into a PPG, a block at a time: the finger lags, and the device passes a band."""

    def __init__(self, rate_hz: float, shape: Signals) -> None:
        lag_s = shape.finger_lag_ms / 1000
        self._finger = Filter.lag(rate_hz, lag_s)
        self._low_pass = Filter(rate_hz, _PPG_LOW_PASS_HZ)
        self._high_pass = Filter.high_pass(rate_hz, shape.ppg_high_pass_hz)
        self._settling_samples = round(2 * rate_hz)
        self._has_started = False

        # A device makes up for what a usual pulse loses, so a level of noise means the same for every finger.
        loss_in_finger = math.hypot(1, 2 * math.pi * _USUAL_PULSE_HZ * lag_s)
        loss_in_device = math.hypot(1, shape.ppg_high_pass_hz / _USUAL_PULSE_HZ)
        self._gain = _PPG_GAIN * loss_in_finger * loss_in_device

    def __call__(self, pressure: Floats) -> Floats:
        """Return the PPG for the next block of peripheral pressure, which is in mmHg."""
        volume = np.arctan((pressure - _FINGER_CENTRE_MMHG) / _FINGER_WIDTH_MMHG)
        if not self._has_started:
            self._finger.rest_at(volume[0])
            self._low_pass.rest_at(volume[0])
            self._high_pass.rest_at(volume[: self._settling_samples].mean())
            self._has_started = True
        return self._gain * self._high_pass(self._low_pass(self._finger(volume)))


@compiled()
def feet_and_tops(
    pressure: Floats, starts: np.ndarray, rate_hz: float, diastolic: Floats, systolic: Floats
) -> Floats:
    """Return a row for the foot and one for the top of each pulse: its sample, and the pressure that it should have.

    Args:
        pressure: The samples of the pressure at the wrist.
        starts: The first sample of each beat, and of the one after the last.
        rate_hz: The sampling rate.
        diastolic: The pressure that each beat's foot should have.
        systolic: The pressure that each beat's top should have.
    """
    knots = np.empty((2 * diastolic.size, 2))
    count = 0
    for beat in range(diastolic.size):
        foot = top = lowest = max(starts[beat], 0)
        for index in range(
            foot, min(starts[beat + 1], starts[beat] + round(_UPSTROKE_S * rate_hz), pressure.size)
        ):
            lowest = index if pressure[index] < pressure[lowest] else lowest
            if pressure[index] - pressure[lowest] > pressure[top] - pressure[foot]:
                foot = lowest
                top = index
        if (
            top > foot
            and min(pressure[top] - pressure[foot], systolic[beat] - diastolic[beat]) > _LEAST_PULSE_MMHG
        ):
            knots[count] = (float(foot), diastolic[beat])
            knots[count + 1] = (float(top), systolic[beat])
            count += 2
    return knots[:count]


@compiled()
def stretch_through(pressure: Floats, knots: Floats) -> Floats:
    """Return a pressure wave, bent so that it passes through its knots. A knot is a sample's index and a value."""
    stretched = pressure.copy()
    for knot in range(len(knots)):
        first = int(knots[knot, 0])
        stop = int(knots[knot + 1, 0]) if knot + 1 < len(knots) else pressure.size
        before = knots[knot, 1] - pressure[first]
        if not knot:
            stretched[:first] += before
        after = before
        span = 1.0
        if stop < pressure.size:
            after = knots[knot + 1, 1] - pressure[stop]
            span = pressure[stop] - pressure[first]
        for index in range(first, stop):
            by_height = abs(span) > 2 * abs(after - before)
            share = (
                (pressure[index] - pressure[first]) / span if by_height else (index - first) / (stop - first)
            )
            stretched[index] += before + min(max(share, 0.0), 1.0) * (after - before)
    return stretched
