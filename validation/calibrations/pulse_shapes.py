"""Fit the pulse's shape to people: python -m validation.calibrations.pulse_shapes DATA

The heart "af-patient" beats at each person's own intervals, and its mean pulse is compared with theirs. First one set
of arteries is fitted to arterial pressures, which gives their defaults in [signals]. Then each person's PPG gets a fit
of its own, which gives the draws of `training-set.toml`. The defaults of the finger and the device lie
within the quartiles of those fits.
"""

import argparse
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import correlate, correlation_lags
from scipy.stats import zscore

import desim
from desim.scenario.signals import Signals
from desim.simulation.signals.pulses import Artery, Ppg, feet_and_tops, stretch_through
from validation.calibrations.spreads import Prior, lognormal_line_of_few, most_probable
from validation.people import Floats, Record, mimic_records
from validation.recorded_pulses import BEFORE_ALARM_S, DEVELOPMENT, record_of

RATE_HZ = 250
ARTERY_PRIORS = {
    "artery_hz": Prior(4.5, 0.4),
    "artery_damping": Prior(0.5, 0.5),
    "steepening_ms": Prior(50, 0.8),
    "reflection": Prior(0.2, 0.8),
    "reflection_ms": Prior(250, 0.3),
}
PPG_PRIORS = {
    "finger_lag_ms": Prior(80, 0.8),
    "ppg_high_pass_hz": Prior(0.5, 0.8),
    "shift_s": Prior(0.0, 0.05, is_factor=False),
}
HEART_PRIORS = {
    "systole_scale": Prior(0.815, 0.116),
    "r_sas": Prior(0.0807, 0.35),
}  # as in af-population.toml
_SHIFTS_S = np.arange(-0.08, 0.08, 0.001)
_ERROR = 0.02
"""The root mean square error, in sds of the mean pulse, that weighs as much as one sd of a prior."""
_SLOPE_S = 0.03
"""An error in a PPG's slope weighs like the error that it adds up to in this time. It shows the upstroke."""
_FITTED_S = 300
_PRESSURE_DELAYS_S = (-0.1, 0.3)
_PPG_DELAYS_S = (0.0, 1.0)  # monitors hold their PPG back


def heart_under(beats_s: Floats, in_af: bool, **keys: float) -> xr.Dataset:
    """Return a run of "af-patient", with some keys of [circulation], on beats that are moved to start at 0."""
    circulation: dict[str, Any] = {"model": "af-patient", "step_ms": 2, "atrial_kick": not in_af, **keys}
    circulation["contractility"] = "rr-dependent" if in_af else "constant"
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rr.csv")
        np.savetxt(file, np.diff(beats_s), "%.4f", header="RR (s)", comments="")
        rhythm = {"model": "recorded", "file": str(file)}
        output = {"variables": ["p_sas"], "rate_hz": RATE_HZ}
        return desim.run({"rhythm": rhythm, "circulation": circulation, "output": output}, engine="compiled")


def wrist_pressure(run: xr.Dataset, shape: Signals) -> Floats:
    """Return the `p_peripheral` that a run would have with this shape, less its delay."""
    pressure = Artery(RATE_HZ, shape)(run["p_sas"].values.astype(float))
    starts = np.append(np.searchsorted(run["time"].values, run["beat_time"].values), pressure.size)
    diastolic = run["peripheral_diastolic_pressure"].values.astype(float)
    systolic = run["peripheral_systolic_pressure"].values.astype(float)
    return stretch_through(pressure, feet_and_tops(pressure, starts, RATE_HZ, diastolic, systolic))


def best_delay_s(
    model: Floats, recorded: Floats, within_s: tuple[float, float] = _PRESSURE_DELAYS_S
) -> float:
    """Return the delay, within a range, at which the slopes of a model's wave are most like a recorded one's."""
    likeness = correlate(np.diff(recorded), np.diff(model))
    delays_s = correlation_lags(recorded.size - 1, model.size - 1) / RATE_HZ
    is_allowed = (within_s[0] <= delays_s) & (delays_s <= within_s[1])
    return float(delays_s[is_allowed][likeness[is_allowed].argmax()])


def mean_pulse(run: xr.Dataset, wave: Floats, delay_s: float) -> Floats:
    """Return the mean of a wave, which lags a run by `delay_s`, over the run's longer beats."""
    rr = run["rr"].values
    is_used = rr >= np.median(rr)
    is_used[:10] = is_used[-5:] = False
    lags = np.arange(0.0, 1.15 * np.median(rr), 1 / RATE_HZ)
    times = run["beat_time"].values[is_used, None] + delay_s + lags
    return np.interp(times, run["time"].values, wave).mean(axis=0)


def pressure_beside_model(data: Path, name: str) -> tuple[xr.Dataset, Floats]:
    """Return the model's run on the beats of a record of the Challenge 2015, and the recorded pressure at its times."""
    recording = desim.read_recording(record_of(data, name), end_s=BEFORE_ALARM_S)
    beats_s = recording["beat_time"].values
    run = heart_under(beats_s, in_af=True)
    abp = recording["abp"].dropna("time")
    return run, np.interp(run["time"].values + beats_s[0], abp["time"], abp)


def fit_arteries(data: Path) -> dict[str, float]:
    """Return the one set of arteries that comes nearest to the mean pulses of the development set's pressures."""
    patients = []
    for name in DEVELOPMENT:
        run, real = pressure_beside_model(data, name)
        delay_s = best_delay_s(run["p_sas"].values, real) - 0.04  # less about that of the resonance
        patients.append(
            (run, zscore([mean_pulse(run, real, delay_s + shift) for shift in _SHIFTS_S], axis=1))
        )

    def misses(values: dict[str, float]) -> Floats:
        """Return the root of each patient's error at the best shift, so that one odd record does not rule the fit."""
        shape = Signals.model_construct(**values)
        errors = []
        for run, shifted_pulses in patients:
            pulse = zscore(mean_pulse(run, wrist_pressure(run, shape), 0.0))
            errors.append((shifted_pulses - pulse).std(axis=1).min())
        return np.sqrt(errors) / np.sqrt(_ERROR / 10)

    found, _ = most_probable(ARTERY_PRIORS, misses, 0.1)
    return found


def fit_ppg(record: Record, arteries: dict[str, float]) -> dict[str, float]:
    """Return the values that give a person's mean PPG pulse, and the `error` that is left, in sds of that pulse.

    The person's arteries are expected near `arteries`. The steepening is held there, since a PPG cannot tell it from
    the finger's lag.
    """
    held = {"steepening_ms": arteries["steepening_ms"]}
    priors = {
        key: prior._replace(centre=arteries[key]) for key, prior in ARTERY_PRIORS.items() if key not in held
    }
    priors |= PPG_PRIORS | HEART_PRIORS
    beats_s, _ = record.beats()
    heart = cache(partial(heart_under, beats_s[beats_s < _FITTED_S], record.rhythm == "AF"))
    run = heart()
    ppg = pd.Series(record.signals["ppg"]).dropna()
    real = np.interp(run["time"].values + beats_s[0], ppg.index / record.rate_hz, ppg)

    def ppg_with(values: dict[str, float]) -> Floats:
        shape = Signals.model_construct(**values, **held)
        own_run = heart(**{key: values[key] for key in HEART_PRIORS})
        return Ppg(RATE_HZ, shape)(wrist_pressure(own_run, shape))

    expected = ppg_with({key: prior.centre for key, prior in priors.items()})
    target = zscore(mean_pulse(run, real, best_delay_s(expected, real, _PPG_DELAYS_S)))

    def errors(values: dict[str, float]) -> Floats:
        return zscore(mean_pulse(run, ppg_with(values), values["shift_s"])) - target

    def misses(values: dict[str, float]) -> Floats:
        in_level = errors(values)
        in_slope = _SLOPE_S * RATE_HZ * np.diff(in_level)
        return np.append(in_level, in_slope) / (_ERROR * np.sqrt(target.size))

    found, _ = most_probable(priors, misses, 0.1)
    return found | {"error": errors(found).std()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m validation.calibrations.pulse_shapes", description=__doc__
    )
    parser.add_argument("data", type=Path, help="a folder with recordings/ and people/")
    data = parser.parse_args().data
    usual_arteries = fit_arteries(data)
    print("\n".join(f"{key} = {value:.3g}" for key, value in usual_arteries.items()), flush=True)
    records = [record for record in mimic_records(data) if record.is_development]
    people = pd.DataFrame({record.header.stem: fit_ppg(record, usual_arteries) for record in records}).T
    print(people.round(2).to_string())
    for key in people:
        if key in Signals.model_fields:
            print(lognormal_line_of_few(f"signals.{key}", people[key]))
        elif key in HEART_PRIORS:
            print(lognormal_line_of_few(f"circulation.{key}", people[key]))
