"""Diastolic stiffness from RR intervals and pulse pressures in AF (Kiefer 2019)."""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from desim.analysis.entropy import is_constant
from desim.analysis.sources import (
    ResultLike,
    check_choice,
    check_count,
    check_range,
    name_of,
    open_run_or_recording,
    series_of,
)
from desim.common.errors import InputError
from desim.common.progress import Progress, silent
from desim.fitting.results import (
    INTERVAL_PERCENTILES,
    Entries,
    fit_result,
    labels_with_units,
    seeded_generator,
)
from desim.fitting.stiffness import tempering
from desim.fitting.stiffness.checks import RESIDUAL_CHECKS, WIDE_RATIO, doubts_about_curve, residual_checks
from desim.fitting.stiffness.filling import CurveSearch, FillingCurve, PulseBeats
from desim.fitting.stretches import AfSelection, select_af
from desim.results.declarations import Variable
from desim.results.verdicts import Doubt, Reason

Method = Literal["global", "tempering"]

MODELS = ("simple", "expanded")
PARAMETERS = {
    "plateau": "mmHg",
    "alpha_beta": "mmHg-1",
    "rate": "s-1",
    "knee": "s",
    "previous_slope": "mmHg s-1",
    "alpha": "mL mmHg-1",
    "beta": "mL-1",
}
VARIABLES = {
    "model": Variable("", "simple, or expanded by the interval before"),
    "fve": Variable("1", "fraction of the variance of the pulse pressure that the model explains"),
    "check": Variable("", "a property of the residuals"),
    "residual_check": Variable("1", "its value"),
    "beat_time": Variable("s", "time of the beat", label="Time"),
    "interval": Variable("s", "interval that ends at the beat", label="Interval", display_unit="ms"),
    "previous_interval": Variable(
        "s", "the interval before that", label="Previous interval", display_unit="ms"
    ),
    "pulse_pressure": Variable("mmHg", "the beat's pulse pressure", label="Pulse pressure"),
    "fitted": Variable("mmHg", "the model's pulse pressure"),
    "paper_parameter": Variable("", "a parameter of Kiefer 2019, in mL, mmHg and s"),
    "paper_estimate": Variable("", "its value in the best vector of the tempering"),
    "paper_error": Variable("", "its standard error from the regularised Hessian"),
    "window_start": Variable("s", "start of the window"),
    "window_pairs": Variable("1", "number of beats fitted in it"),
    "window_fve": Variable("1", "fraction of the variance that the expanded model explains in it"),
    "window_beta": Variable("mL-1", "β of the expanded model in it"),
    "window_beta_low": Variable("mL-1", "lower end of its 90 % interval"),
    "window_beta_high": Variable("mL-1", "upper end of its 90 % interval"),
    "window_reliable": Variable("", "whether that fit can be trusted"),
    "window_reasons": Variable("", "why not"),
}

PRIOR_ALPHA = (0.8, 2.2)
"""The range of the arterial compliance α, in mL/mmHg, if nothing was measured."""

_GROUNDS = "The rhythm is irregular, the level is steady, and the curve shows both its knee and its plateau."
_EXPANDED = MODELS.index("expanded")
_ALPHA_BETA = list(PARAMETERS).index("alpha_beta")
_BETA = list(PARAMETERS).index("beta")
_RESAMPLES = 200
_FEWEST_BEATS = 20
_MOST_BEATS = 200_000
_MOST_WINDOWS = 10_000
_MOST_TEMPERING_SHORTFALL = 0.01  # of the explained variance


class _Alpha(NamedTuple):
    """The arterial compliance α in mL/mmHg: its best value, and a value for each resample of the bootstrap."""

    best: float
    resampled: NDArray[np.float64]


class _AlphaSource(NamedTuple):
    """What was measured of the arterial compliance α, which turns αβ into β. At most one of the two is given."""

    compliance: float | None
    stroke_volume: float | None

    def alpha(self, beats: PulseBeats, rng: np.random.Generator) -> _Alpha:
        """Return α from the measurement or, if there is none, from the prior."""
        if self.compliance:
            measured = self.compliance
        elif self.stroke_volume:
            measured = self.stroke_volume / beats.pressure.mean()
        else:
            centre = math.sqrt(math.prod(PRIOR_ALPHA))
            return _Alpha(centre, rng.permutation(np.geomspace(*PRIOR_ALPHA, _RESAMPLES)))
        return _Alpha(measured, np.full(_RESAMPLES, measured))

    def note(self) -> str:
        """Return a sentence on where the arterial compliance α comes from, without which the stiffness β is unknown."""
        if self.compliance:
            source = "the compliance given"
        elif self.stroke_volume:
            source = "the stroke volume given over the mean pulse pressure"
        else:
            source = f"a prior of {PRIOR_ALPHA[0]} to {PRIOR_ALPHA[1]} mL/mmHg, so β is no measurement"
        return f"These data determine αβ, not β. β is αβ over α, and α is {source}."


class _Estimates(NamedTuple):
    """The value of each of the `PARAMETERS` of one model, and the two ends of its interval."""

    best: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


class _WindowFit(NamedTuple):
    """The expanded model in one sliding window. The numbers are NaN if the window cannot be fitted."""

    beat_count: int
    reasons: list[str]
    explained: float = math.nan
    beta: float = math.nan
    beta_low: float = math.nan
    beta_high: float = math.nan


def fit_stiffness(
    source: ResultLike,
    *,
    phase: str | None = None,
    compliance: float | None = None,
    stroke_volume: float | None = None,
    method: Method = "global",
    samples: int = 6_000_000,
    window_s: float | None = None,
    step_s: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> xr.Dataset:
    """Estimate diastolic stiffness from how the pulse pressure grows with the RR interval (Kiefer 2019).

    Fit the simple and the expanded model, and return their quantities over (`model`, `parameter`).

    Intervals come from a moving-block bootstrap. The verdict, in `attrs["reliable"]` and `attrs["reasons"]`,
    is on the expanded model.

    Args:
        source: A run or a recording with pulse pressures. Flagged intervals are left out.
        phase: Use only this phase.
        compliance: A measured arterial compliance α, in mL/mmHg.
        stroke_volume: A measured mean stroke volume in mL, from which α follows. With neither, α is a prior.
        method: "global", a grid and a polish; or "tempering", the paper's search.
        samples: Steps of the tempering, over all chains, for each model.
        window_s: Also fit the expanded model in sliding windows of this length.
        step_s: The step between windows: by default half their length.
        seed: Of the bootstrap and the tempering.
        progress: Told how far the fit is.
    """
    dataset = open_run_or_recording(source)
    selection = AfSelection(dataset, []) if window_s else select_af(dataset, phase)
    dataset = selection.dataset
    check_choice(dataset, "method", method, get_args(Method))
    check_count("samples", samples, 1, 10**9)
    check_range("compliance", compliance, 0.05, 20, "mL/mmHg")
    check_range("stroke_volume", stroke_volume, 5, 300, "mL")
    check_range("window_s", window_s, 10, 1e6, "s")
    check_range("step_s", step_s, 1, 1e6, "s")
    if compliance and stroke_volume:
        raise InputError("compliance and stroke_volume each set α. Give one of them.")
    if step_s and not window_s:
        raise InputError("step_s is the step between windows. Give their length too, with --window.")
    beats = _pulse_beats(dataset, phase)
    alpha_source = _AlphaSource(compliance, stroke_volume)
    rng = seeded_generator(seed)

    # Fit both models, and then their resamples.
    entries: Entries = {
        "model": ("model", MODELS),
        "check": ("check", RESIDUAL_CHECKS),
        **labels_with_units("parameter", PARAMETERS),
    }
    searches = [CurveSearch(beats, expanded=model == "expanded") for model in MODELS]
    if method == "tempering":
        curves, paper_entries = _fit_by_tempering(beats, samples, seeded_generator(seed, 1), progress)
        entries |= paper_entries
    else:
        curves = [search.best() for search in searches]
    resampled = [search.resampled(_RESAMPLES, rng) for search in searches]
    alpha = alpha_source.alpha(beats, rng)
    estimates = [
        _estimate_parameters(beats, curve, its_resamples, alpha)
        for curve, its_resamples in zip(curves, resampled, strict=True)
    ]
    entries |= _model_entries(beats, curves, estimates)

    doubts = doubts_about_curve(beats, curves[_EXPANDED], resampled[_EXPANDED])
    if method == "tempering":
        doubts += _tempering_doubts(beats, curves[_EXPANDED], searches[_EXPANDED].best())
    if window_s:
        entries |= _window_entries(beats, window_s, step_s or window_s / 2, alpha_source, rng, progress)
    notes = _notes_on_fit(selection, beats, alpha_source, estimates[_EXPANDED])
    result = fit_result(
        "stiffness", dataset, entries, VARIABLES, seed=seed, doubts=doubts, grounds=_GROUNDS, notes=notes
    )
    return result.assign_attrs(method=method)


def _pulse_beats(dataset: xr.Dataset, phase: str | None) -> PulseBeats:
    """Return the beats that have a pulse pressure and two usable intervals before them, or refuse the recording."""
    if "pulse_pressure" not in dataset:
        raise InputError(
            f"{name_of(dataset)}: there are no pulse pressures. Give a run with [circulation], a record with an "
            "arterial pressure, or a table of intervals and pulse pressures (name its column with --pressure)."
        )
    # `rr` follows each beat, so the third beat is the first with two intervals before it.
    rr = series_of(dataset, "rr", phase)
    columns = np.array([dataset["beat_time"][2:], rr[1:-1], rr[:-2], dataset["pulse_pressure"][2:]], float)
    is_complete = np.isfinite(columns).all(axis=0)
    beats = PulseBeats(*columns[:, is_complete])
    if not _FEWEST_BEATS <= beats.time.size <= _MOST_BEATS:
        raise InputError(
            f"{name_of(dataset)}: {beats.time.size:,} beats have a pulse pressure and two unflagged intervals; a "
            f"fit takes {_FEWEST_BEATS} to {_MOST_BEATS:,}. Change --start, --end or --phase."
        )
    if _never_varies(beats):
        raise InputError(
            f"{name_of(dataset)}: the intervals or the pulse pressures never vary. Give a record of AF."
        )
    return beats


def _never_varies(beats: PulseBeats) -> bool:
    """Tell whether the intervals or the pulse pressures are the same in every beat."""
    return is_constant(beats.interval) or is_constant(beats.pressure)


def _parameter_values(curve: FillingCurve, alpha: float | NDArray) -> NDArray[np.float64]:
    """Return the `PARAMETERS` of a curve at a compliance α. For many curves, each has a column."""
    alpha_beta = 1 / np.where(curve.depth == 0, math.nan, curve.depth)
    beta = alpha_beta / alpha
    return np.array([curve.plateau, alpha_beta, curve.rate, curve.knee, curve.previous_slope, alpha, beta])


def _estimate_parameters(
    beats: PulseBeats, curve: FillingCurve, resampled: FillingCurve, alpha: _Alpha
) -> _Estimates:
    """Return the `PARAMETERS` of the best `curve`, with intervals from the bootstrap's `resampled` curves."""
    best = _parameter_values(curve, alpha.best)
    samples = _parameter_values(resampled, alpha.resampled)
    is_tail = resampled.is_tail(beats)  # there any smaller αβ and β would fit as well
    samples[_ALPHA_BETA, is_tail] = 0
    samples[_BETA, is_tail] = 0
    low, high = np.percentile(samples, INTERVAL_PERCENTILES, axis=1)
    return _Estimates(best, np.minimum(low, best), np.maximum(high, best))


def _model_entries(beats: PulseBeats, curves: list[FillingCurve], estimates: list[_Estimates]) -> Entries:
    """Return the variables of the beats, and those of the two `MODELS`, given the curve and estimates of each."""
    parameter_dims = ("model", "parameter")
    return {
        "estimate": (parameter_dims, [each.best for each in estimates]),
        "estimate_low": (parameter_dims, [each.low for each in estimates]),
        "estimate_high": (parameter_dims, [each.high for each in estimates]),
        "beat_time": ("beat", beats.time),
        "interval": ("beat", beats.interval),
        "previous_interval": ("beat", beats.previous_interval),
        "pulse_pressure": ("beat", beats.pressure),
        "fve": ("model", [curve.explained(beats) for curve in curves]),
        "fitted": (
            ("model", "beat"),
            [curve.at(beats.interval, beats.previous_interval) for curve in curves],
        ),
        "residual_check": (("model", "check"), [residual_checks(beats, curve) for curve in curves]),
    }


def _notes_on_fit(
    selection: AfSelection, beats: PulseBeats, alpha_source: _AlphaSource, expanded: _Estimates
) -> list[str]:
    """Return sentences on which beats were fitted, and on what the `expanded` model's αβ and β are worth."""
    left_out = selection.dataset.sizes["beat"] - beats.time.size
    notes = [
        f"{beats.time.size:,} beats were fitted; {left_out:,} lack a pressure or two usable intervals.",
        alpha_source.note(),
        "This curve does not recover β in simulated patients. `desim fit circulation` does, from the same recording.",
        *selection.notes,
    ]
    if not expanded.high[_ALPHA_BETA] < WIDE_RATIO * expanded.low[_ALPHA_BETA]:
        notes.append(
            f"αβ is weakly determined: its interval spans over a factor of {WIDE_RATIO}. Quote the interval."
        )
    return notes


def _fit_by_tempering(
    beats: PulseBeats, samples: int, rng: np.random.Generator, progress: Progress
) -> tuple[list[FillingCurve], Entries]:
    """Fit both `MODELS` by `samples` steps of the paper's tempering. Return their curves and the paper's parameters."""
    batches = math.ceil(samples / (tempering.CHAINS * tempering.SWEEPS))
    vectors = []
    errors = []
    for number, model in enumerate(MODELS):
        expanded = model == "expanded"
        best_so_far = tempering.temper(beats, expanded, rng)
        for batch in range(batches):
            vector = next(best_so_far)
            progress(number * batches + batch + 1, len(MODELS) * batches)
        vectors.append(vector)
        errors.append(tempering.standard_errors(vector, beats, expanded))
    entries: Entries = {
        "paper_parameter": ("paper_parameter", tempering.PAPER_PARAMETERS),
        "paper_estimate": (("model", "paper_parameter"), vectors),
        "paper_error": (("model", "paper_parameter"), errors),
    }
    return [tempering.as_curve(vector) for vector in vectors], entries


def _tempering_doubts(beats: PulseBeats, tempered: FillingCurve, best: FillingCurve) -> list[Doubt]:
    """Return a doubt if the `tempered` curve explains clearly less of the variance than the global search's `best`."""
    shortfall = best.explained(beats) - tempered.explained(beats)
    if shortfall > _MOST_TEMPERING_SHORTFALL:
        text = f"the tempering stopped {shortfall:.3f} short of the best explained variance. Raise --samples."
        return [Doubt(Reason.SEARCH_STOPPED_SHORT, text)]
    return []


def _window_entries(
    beats: PulseBeats,
    window_s: float,
    step_s: float,
    alpha_source: _AlphaSource,
    rng: np.random.Generator,
    progress: Progress,
) -> Entries:
    """Fit the expanded model in windows of `window_s`, one every `step_s`. Return the variables over `window_start`."""
    span_s = beats.time[-1] - beats.time[0]
    if not 0 <= (span_s - window_s) / step_s < _MOST_WINDOWS:
        raise InputError(
            f"window_s: the beats span {span_s:.0f} s, and must hold 1 to {_MOST_WINDOWS:,} windows. "
            "Change --window or --step."
        )
    starts = beats.time[0] + step_s * np.arange((span_s - window_s) // step_s + 1)
    fits = []
    for start in starts:
        rows = slice(*np.searchsorted(beats.time, [start, start + window_s]))
        window = PulseBeats(*(column[rows] for column in beats))
        fits.append(_fit_window(window, alpha_source, rng))
        progress(len(fits), starts.size)
    dim = "window_start"
    return {
        "window_start": (dim, starts),
        "window_pairs": (dim, [fit.beat_count for fit in fits]),
        "window_fve": (dim, [fit.explained for fit in fits]),
        "window_beta": (dim, [fit.beta for fit in fits]),
        "window_beta_low": (dim, [fit.beta_low for fit in fits]),
        "window_beta_high": (dim, [fit.beta_high for fit in fits]),
        "window_reliable": (dim, [not fit.reasons for fit in fits]),
        "window_reasons": (dim, [" ".join(fit.reasons) for fit in fits]),
    }


def _fit_window(beats: PulseBeats, alpha_source: _AlphaSource, rng: np.random.Generator) -> _WindowFit:
    """Fit the expanded model to the beats of one window, and return its β and the reasons not to trust it."""
    if beats.time.size < _FEWEST_BEATS or _never_varies(beats):
        return _WindowFit(beats.time.size, ["there are too few beats, or they never vary."])
    search = CurveSearch(beats, expanded=True)
    curve = search.best()
    resampled = search.resampled(_RESAMPLES, rng)
    estimates = _estimate_parameters(beats, curve, resampled, alpha_source.alpha(beats, rng))
    return _WindowFit(
        beat_count=beats.time.size,
        reasons=[doubt.text for doubt in doubts_about_curve(beats, curve, resampled)],
        explained=curve.explained(beats),
        beta=estimates.best[_BETA],
        beta_low=estimates.low[_BETA],
        beta_high=estimates.high[_BETA],
    )
