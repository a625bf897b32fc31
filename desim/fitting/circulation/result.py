"""The variables of a fit of the circulation, and the way back from them to its posterior."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import norm

from desim.analysis.sources import ResultLike, result_of
from desim.fitting.circulation.measurements import MEASUREMENT_RANGES, Measurements
from desim.fitting.circulation.posterior import CirculationPosterior, LogSpreads
from desim.fitting.circulation.priors import QUANTITIES, CirculationPrior, parameter_unit
from desim.fitting.results import ESTIMATE_SUFFIXES, INTERVAL_PERCENTILES, Entries, labels_with_units
from desim.results.declarations import Variable

VARIABLES = {
    "prior": Variable("", "the parameter's value from the priors and measurements, without any pressure"),
    "prior_low": Variable("", "lower end of that 90 % interval"),
    "prior_high": Variable("", "upper end of that 90 % interval"),
    "narrowing": Variable("1", "share of that interval's logarithmic width that the pressures removed"),
    "quantity": Variable("", "a mean over the beats that arterial pressure alone does not give"),
    "quantity_units": Variable("", "its unit"),
    "quantity_estimate": Variable("", "its value in the fitted model; it rests on priors unless measured"),
    "quantity_estimate_low": Variable("", "lower end of its 90 % interval, given the priors"),
    "quantity_estimate_high": Variable("", "upper end of its 90 % interval, given the priors"),
    "quantity_prior": Variable("", "its value without any pressure"),
    "quantity_prior_low": Variable("", "lower end of that 90 % interval"),
    "quantity_prior_high": Variable("", "upper end of that 90 % interval"),
    "quantity_basis": Variable("", "what it rests on: prior or measured"),
    "measurement": Variable("", "something measured besides the pressures"),
    "measurement_units": Variable("", "its unit"),
    "measured": Variable("", "its value; NaN if it was not given"),
    "predictor": Variable("", "the model, or a regression on the last three intervals"),
    "pressure": Variable("", "systolic, diastolic or pulse pressure, at the recording's site"),
    "r2": Variable("1", "R² on the unseen half, of a fit to the first"),
    "r2_without_offset": Variable("1", "the same once the mean error is taken off"),
    "mae": Variable("mmHg", "mean absolute error on the unseen half"),
    "offset": Variable("mmHg", "mean error on the unseen half, predicted less recorded"),
    "recorded_mean": Variable("mmHg", "mean recorded pressure of the beats that were used"),
    "fitted_mean": Variable("mmHg", "the final model's, clipped as the recording is"),
    "unclipped_mean": Variable("mmHg", "the final model's, with no clipping"),
    "beat_time": Variable("s", "time of the beat"),
    "rr": Variable("s", "the interval that follows it and drives the model; the median in place of a gap"),
    "used": Variable("", "whether the beat's pressures were fitted or scored"),
    "unseen": Variable("", "whether it lies in the half that was predicted"),
    "recorded": Variable("mmHg", "its recorded pressure"),
    "predicted": Variable("mmHg", "its pressure from a fit to the first half"),
    "fitted": Variable("mmHg", "its pressure in the final model, which is fitted to both halves"),
    "recorded_ejection_time": Variable("s", "its time from foot to notch, if that was fitted"),
    "fitted_ejection_time": Variable("s", "its ejection time in the final model"),
    "wave_time": Variable(
        "s", "time of the samples of a few unseen beats, if the recording has its waveform"
    ),
    "recorded_wave": Variable("mmHg", "their recorded pressure"),
    "predicted_wave": Variable("mmHg", "their pressure from a fit to the first half, delayed to match best"),
    "answer_of": Variable("", "the recording, or the model that was fitted to the first half"),
    "answer_to_rate": Variable(
        "1", "slope of log mean pressure on log rate, over 4 s windows of the unseen half"
    ),
    "answer_to_rate_error": Variable("1", "its standard error"),
    "heart": Variable("", "the model of the circulation"),
    "atrial_kick": Variable("", "whether the model's atria contract, as they do outside AF"),
    "ceiling": Variable("mmHg", "the pressure at which the recording is clipped; NaN if it is not"),
}

WIDENING = {
    "e_lv_max": 1.26, "beta_lv": 1.35, "p_lv_0": 1.15, "systole_scale": 1.37, "restitution_offset_s": 1.04,
    "restitution_tau_s": 0.91, "potentiation": 0.96, "r_systemic": 1.13, "c_sat": 1.01, "r_sas": 1.07,
    "amplification": 0.93, "v_svn_un": 1.09, "e_la_min": 1.48, "e_rv_max": 0.97, "r_pvn": 1.33,
    "ejection_fraction": 1.02, "end_diastolic_volume": 1.25, "cardiac_output": 1.08,
    "mean_left_atrial_pressure": 1.13, "mean_right_atrial_pressure": 1.14,
}  # fmt: skip
"""For the adult heart alone: factors on the normal approximation's sds, which miss that good fits lie on a curve.

`python -m validation.circulation_fit` calibrates them, on other synthetic patients than those that check them.
"""

_NORMAL_SCORES = norm.ppf(np.array([50, *INTERVAL_PERCENTILES]) / 100)
"""Of the median, and of the two ends of an interval."""


def estimate_entries(
    without_pressures: CirculationPosterior, with_pressures: CirculationPosterior, measurements: Measurements
) -> Entries:
    """Return the parameters and the quantities with their intervals, both as fitted and as the priors have them.

    Args:
        without_pressures: What follows from the priors and the measurements alone.
        with_pressures: The posterior, given the recorded pressures too.
        measurements: What was measured of the patient, which is stored beside the estimates.
    """
    prior = with_pressures.prior
    prior_spreads = without_pressures.spreads()
    posterior_spreads = _calibrated_spreads(with_pressures)
    given = measurements.given()
    return {
        **labels_with_units("parameter", {name: parameter_unit(name) for name in prior.names}),
        **labels_with_units("quantity", {name: quantity.unit for name, quantity in QUANTITIES.items()}),
        **_interval_entries("estimate", with_pressures, posterior_spreads),
        **_interval_entries("prior", without_pressures, prior_spreads),
        "heart": ((), prior.heart),
        "narrowing": (
            "parameter",
            np.maximum(1 - posterior_spreads.parameters / prior_spreads.parameters, 0),
        ),
        "quantity_basis": ("quantity", np.where(prior.measured, "measured", "prior")),
        **labels_with_units("measurement", {name: unit for name, (_, _, unit) in MEASUREMENT_RANGES.items()}),
        "measured": ("measurement", [given.get(name, math.nan) for name in MEASUREMENT_RANGES]),
    }


def _calibrated_spreads(posterior: CirculationPosterior) -> LogSpreads:
    """Return a posterior's sds of logarithms, multiplied by `WIDENING` if the heart is the adult one."""
    spreads = posterior.spreads()
    if posterior.prior.heart != "adult":
        return spreads
    return LogSpreads(
        parameters=spreads.parameters * [WIDENING[name] for name in posterior.prior.names],
        quantities=spreads.quantities * [WIDENING[name] for name in QUANTITIES],
    )


def _interval_entries(name: str, posterior: CirculationPosterior, spreads: LogSpreads) -> Entries:
    """Return the variables `<name>` and `quantity_<name>` at a posterior's best point, each with `_low` and `_high`."""
    prior = posterior.prior
    best = posterior.point[: len(prior.names)]
    entries: Entries = {}
    for suffix, score in zip(ESTIMATE_SUFFIXES, _NORMAL_SCORES, strict=True):
        point = prior.confined(best + score * spreads.parameters / prior.sd)
        quantities = np.exp(posterior.prediction.log_quantities + score * spreads.quantities)
        entries[f"{name}{suffix}"] = ("parameter", prior.values(point))
        entries[f"quantity_{name}{suffix}"] = ("quantity", quantities)
    return entries


def unclipped_mean_pressures(fit: xr.Dataset) -> xr.DataArray:
    """Return the fitted model's own mean pressures, over `pressure`. Release 0.2 kept only the clipped ones."""
    return fit.get("unclipped_mean", fit["fitted_mean"])


def circulation_table(source: ResultLike) -> dict[str, Any]:
    """Return the `[circulation]` table of the best parameters of a fit, which may be its file."""
    fit = result_of(source, "fit-circulation")
    measurements = Measurements(**fit["measured"].to_series().dropna().to_dict())
    heart = str(np.asarray(fit.get("heart", "adult")))
    prior = CirculationPrior(measurements, heart)
    return prior.table(prior.point(fit["estimate"].values))
