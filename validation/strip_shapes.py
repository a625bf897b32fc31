"""The median beat of a strip, and the few numbers by which simulated and real shapes are compared."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal

from validation.detector import RATE_HZ, prepared
from validation.people import Floats, Strips, only

ECG_LAGS = np.arange(-30, 50)
"""The samples of a median complex, counted from its R peak."""
_PULSE_POINTS = 50
_FEWEST_BEATS = 5
_SHOULDER_PROMINENCE = 0.012


def plain_sinus(strips: Strips) -> Strips:
    """Return the strips of sinus rhythm in which no ectopic is known."""
    ectopics = strips.get("ventricular_ectopics", 0) + strips.get("atrial_ectopics", 0)
    return only(strips, (strips["rhythm"] == "sinus") & (ectopics == 0))


def pulse_shape(ppg: Floats) -> dict[str, object]:
    """Return a prepared PPG's median `beat` from foot to foot, `rate_bpm`, `rise_ms`, and a `shoulder` of 1 or 0."""
    slope = np.gradient(ppg)
    upstrokes, _ = signal.find_peaks(slope, height=0.3 * np.percentile(slope, 98), distance=26)
    upstrokes = upstrokes[(upstrokes > 25) & (upstrokes < ppg.size - 30)]
    if upstrokes.size <= _FEWEST_BEATS:
        return {}
    feet = np.array([at - 20 + ppg[at - 20 : at].argmin() for at in upstrokes])
    peaks = np.array([at + ppg[at : at + 24].argmax() for at in upstrokes])
    pulses = np.interp(np.linspace(feet[:-1], feet[1:], _PULSE_POINTS), np.arange(ppg.size), ppg)
    pulse = np.median(pulses - np.linspace(pulses[0], pulses[-1], _PULSE_POINTS), axis=1)
    pulse /= pulse.max()
    shoulders, _ = signal.find_peaks(np.diff(pulse[pulse.argmax() : -3]), prominence=_SHOULDER_PROMINENCE)
    rise_ms = 1000 / RATE_HZ * np.median(peaks - feet)
    has_shoulder = float(shoulders.size > 0)
    return {"beat": pulse, "rate_bpm": _rate_bpm(upstrokes), "rise_ms": rise_ms, "shoulder": has_shoulder}


def complex_shape(ecg: Floats) -> dict[str, object]:
    """Return a prepared ECG's `rate_bpm`, and as shares of R its median `beat`, `st_level`, `s_depth`, `t_height`."""
    energy = np.convolve(np.gradient(ecg) ** 2, np.hanning(11), "same")
    beats, _ = signal.find_peaks(energy, height=0.2 * np.percentile(energy, 98.5), distance=25)
    beats = beats[(beats > 36) & (beats < ecg.size - 55)]
    if beats.size < _FEWEST_BEATS:
        return {}
    peaks = np.array([at - 5 + ecg[at - 5 : at + 6].argmax() for at in beats])
    beat = pd.Series(np.median(ecg[peaks[:, None] + ECG_LAGS], axis=0), index=ECG_LAGS * 1000 // RATE_HZ)
    beat -= beat.loc[-80:-60].mean()
    if beat.loc[0] <= 0:
        return {}
    beat /= beat.loc[0]
    t_wave = beat.loc[150:400]
    return {
        "beat": beat.to_numpy(),
        "rate_bpm": _rate_bpm(beats),
        "st_level": beat.loc[90:120].mean(),
        "s_depth": -beat.loc[10:70].min(),
        "t_height": t_wave.loc[t_wave.abs().idxmax()],
    }


def _rate_bpm(beats: NDArray[np.intp]) -> float:
    return float(60 * RATE_HZ / np.median(np.diff(beats)))


def shapes(strips: Strips, name: str) -> pd.DataFrame:
    """Return a row for each strip of the "ecg" or the "ppg" in which beats are found, indexed by patient."""
    shape_of = {"ppg": pulse_shape, "ecg": complex_shape}[name]
    return pd.DataFrame(map(shape_of, prepared(strips, name)), index=strips["patient"]).dropna()


def by_patient(strip_shapes: pd.DataFrame) -> pd.DataFrame:
    """Return each patient's median of the numbers in `shapes`."""
    return strip_shapes.drop(columns="beat").groupby(level=0).median()


def at_rates_of(people: pd.DataFrame, simulated: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the `shapes` of the `count` simulated patients who are nearest in rate to each person, each used once.

    A beat's shape depends on its rate, and the people in intensive care are faster than the training set.
    """
    free_rates = by_patient(simulated)["rate_bpm"]
    chosen = []
    for rate_bpm in by_patient(people)["rate_bpm"]:
        nearest = (free_rates - rate_bpm).abs().nsmallest(count).index
        free_rates = free_rates.drop(nearest)
        chosen += list(nearest)
    return simulated.loc[chosen]
