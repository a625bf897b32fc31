"""The circulation, fitted to each beat's pressures under the recorded intervals."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from desim.analysis.sources import ResultLike, check_range, name_of, open_run_or_recording
from desim.common.errors import InputError
from desim.common.progress import Progress, silent
from desim.fitting.circulation import checks
from desim.fitting.circulation.beats import (
    FEWEST_BEATS,
    BeatsToFit,
    beats_to_fit,
    check_arterial_pressure,
    check_enough_beats,
    pressure_misalignment,
    with_pressures_shifted,
    with_pulse_pressure,
    without_artefacts,
)
from desim.fitting.circulation.draws import posterior_without_pressures
from desim.fitting.circulation.measurements import Measurements
from desim.fitting.circulation.model import predict_beats, simulate_recorded_beats
from desim.fitting.circulation.noise import learn_noise
from desim.fitting.circulation.posterior import CirculationPosterior, find_most_probable_point
from desim.fitting.circulation.priors import CirculationPrior
from desim.fitting.circulation.pulse import pulse_overlay
from desim.fitting.circulation.result import VARIABLES, estimate_entries
from desim.fitting.circulation.scoring import pressure_response_to_rate, score_predictions
from desim.fitting.results import Entries, check_seed, fit_result
from desim.fitting.stretches import Stretch, clean_af_stretch, is_mostly_labelled_sinus
from desim.fitting.threads import MapFunction, one_blas_thread, threaded_map
from desim.recordings.content import Floats
from desim.recordings.signals.pulse_shape import prevailing_pulse_shape
from desim.results.recorded import SHAPE_WARNINGS, PulseShape
from desim.results.verdicts import Doubt, Reason, coded_verdict

LONGEST_S = 300.0

# The most Jacobians that each of the two searches may take.
_FIRST_HALF_JACOBIANS = 10
_ALL_BEATS_JACOBIANS = 6


class _PreparedBeats(NamedTuple):
    """The beats of a stretch, aligned and screened for artefacts: all of them, and the first half by itself."""

    whole: BeatsToFit
    first_half: BeatsToFit
    pressure_shift: int
    """By how many rows the pressures were moved, to align them with the intervals."""
    artefact_count: int


def fit_circulation(
    source: ResultLike,
    *,
    phase: str | None = None,
    heart: str = "adult",
    longest_s: float = LONGEST_S,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress = silent,
    **measurements: float | None,
) -> xr.Dataset:
    """Fit the circulation to beat-to-beat pressure, and return its parameters over `parameter`.

    A fit to the first half of the beats is scored on the second, in `r2`, beside a regression. The parameters
    then come from all beats. `fitted_scenario` turns the result into a scenario. Ejection fraction, volumes
    and output rest on priors unless they are measured.

    Args:
        source: A recording or a run with systolic and diastolic pressures. Its cleanest stretch of AF is used.
        phase: Use only this phase.
        heart: "adult", or a heart of a patient with AF, "af-patient" or "typical-af", whose prior is a population, and
            which is also fitted to any ejection times.
        longest_s: The longest stretch to fit.
        seed: Of the fitted scenario. The fit itself draws no random numbers.
        jobs: Threads to use: by default one for each core. They do not change the result.
        progress: Told how far the fit is.
        **measurements: Any of `ejection_fraction` (%), `end_diastolic_volume` (mL), `cardiac_output` (L/min),
            `mitral_area_cm2`, `aortic_area_cm2`, `mitral_regurgitant_area_cm2`, `aortic_regurgitant_area_cm2`,
            and `body_surface_area` (m²) or `height_cm` with `weight_kg`. They take the place of priors.
    """
    check_seed(seed)
    check_range("longest_s", longest_s, 30, 3600, "s")
    fit, _ = fit_with_posterior(
        source,
        Measurements.of(measurements),
        phase=phase,
        heart=heart,
        longest_s=longest_s,
        seed=seed,
        mapping=threaded_map(jobs),
        progress=progress,
    )
    return fit


@one_blas_thread()
def fit_with_posterior(
    source: ResultLike,
    measured: Measurements,
    *,
    phase: str | None,
    heart: str,
    longest_s: float,
    seed: int,
    mapping: MapFunction,
    progress: Progress,
) -> tuple[xr.Dataset, CirculationPosterior]:
    """Return the result of `fit_circulation`, which has the same arguments, and the posterior to draw from.

    `mapping` runs the simulations of each Jacobian, perhaps on threads.
    """
    dataset = open_run_or_recording(source)
    prior = CirculationPrior(measured, heart)
    stretch = clean_af_stretch(with_pulse_pressure(dataset), longest_s, pressure=True, phase=phase)
    prepared = _prepare_beats(name_of(dataset), stretch, phase, with_ejection_times=heart != "adult")
    beats = prepared.whole
    first_half = prepared.first_half

    def progress_after(jacobians_before: int) -> Progress:
        return lambda done, _: progress(jacobians_before + done, _FIRST_HALF_JACOBIANS + _ALL_BEATS_JACOBIANS)

    # Fit the first half, starting from what the priors and measurements say, and predict every beat.
    without_pressures = posterior_without_pressures(prior, first_half.rr, first_half.atrial_kick)
    prior_point = without_pressures.point[: prior.fitted_count]
    first_half_point = find_most_probable_point(
        prior, first_half, learn_noise, prior_point, _FIRST_HALF_JACOBIANS, progress_after(0), mapping
    )
    predicted = predict_beats(prior, first_half_point, beats).pressures

    # Fit all beats, going on from the first fit unless its circulation failed in the second half.
    start = first_half_point if np.isfinite(predicted).all() else prior_point
    best = find_most_probable_point(
        prior, beats, learn_noise, start, _ALL_BEATS_JACOBIANS, progress_after(_FIRST_HALF_JACOBIANS), mapping
    )
    posterior = CirculationPosterior(prior, beats, learn_noise, best, mapping, final=True)
    fitted = predict_beats(prior, best, beats)

    entries = estimate_entries(without_pressures, posterior, measured)
    entries |= score_predictions(beats, first_half, predicted, fitted.pressures)
    entries |= _rate_response_entries(stretch.dataset, prepared, prior, first_half_point)
    entries |= pulse_overlay(dataset, prior.table(first_half_point), beats, first_half.rr.size)
    if beats.ejection_time is not None:
        entries["recorded_ejection_time"] = ("beat", beats.ejection_time)
        entries["fitted_ejection_time"] = ("beat", fitted.ejection_time)
    progress(1, 1)

    # The checks read the labelled variables, so the verdict and the notes are added afterwards.
    fit = fit_result("circulation", dataset, entries, VARIABLES, seed=seed, doubts=(), grounds="")
    return _with_verdict_and_notes(fit, stretch, prepared), posterior


def _prepare_beats(
    name: str, stretch: Stretch, phase: str | None, *, with_ejection_times: bool
) -> _PreparedBeats:
    """Return the beats of a stretch with their pressures aligned and their artefacts left out, or refuse them.

    Args:
        name: How messages refer to the recording.
        stretch: The part of the recording to fit.
        phase: If given, only the beats in this phase are used.
        with_ejection_times: Whether to fit the ejection times too, if the recording has them.
    """
    beats = beats_to_fit(stretch.dataset, phase, atrial_kick=False)
    check_enough_beats(name, beats)
    check_arterial_pressure(name, beats)
    if with_ejection_times and "ejection_time" in stretch.dataset:
        beats = beats._replace(ejection_time=stretch.dataset["ejection_time"].values.astype(np.float64))

    # Whatever is decided before the second half is predicted is decided from the first half alone.
    used_rows = np.flatnonzero(beats.used)
    half = int(used_rows[used_rows.size // 2])
    if not stretch.fibrillating:
        labelled_sinus = is_mostly_labelled_sinus(stretch.dataset["phase"].values[:half])
        beats = beats._replace(atrial_kick=labelled_sinus or beats.first(half).is_regular())
    shift = pressure_misalignment(beats.first(half))
    first_half = without_artefacts(with_pressures_shifted(beats.first(half), shift))

    aligned = with_pressures_shifted(beats, shift)
    whole = without_artefacts(aligned)
    check_enough_beats(name, whole)
    if min(first_half.used.sum(), whole.used[half:].sum()) < FEWEST_BEATS // 4:
        raise InputError(
            f"{name}: one half of the stretch looks flushed or damped. Choose another with --start and --end."
        )
    return _PreparedBeats(whole, first_half, shift, int(aligned.used.sum() - whole.used.sum()))


def _rate_response_entries(
    dataset: xr.Dataset, prepared: _PreparedBeats, prior: CirculationPrior, point: Floats
) -> Entries:
    """Return how the mean pressure of the unseen half follows the rate, in the recording and in the model at `point`.

    If the recording has no mean pressures that are aligned with its beats, both are taken a third of the way up the
    pulse.
    """
    beats = prepared.whole
    model = simulate_recorded_beats(prior, point, beats)
    if "mean_pressure" in dataset and not prepared.pressure_shift:
        recorded = dataset["mean_pressure"].values.astype(np.float64)
        predicted = model["mean_pressure"]
    else:
        recorded = beats.pressures @ [1, 1 / 3]
        diastolic = model["peripheral_diastolic_pressure"]
        predicted = diastolic + (model["peripheral_systolic_pressure"] - diastolic) / 3
    return pressure_response_to_rate(beats, prepared.first_half.rr.size, recorded, predicted)


def _with_verdict_and_notes(fit: xr.Dataset, stretch: Stretch, prepared: _PreparedBeats) -> xr.Dataset:
    """Return a fit of the circulation with the attributes that say how far to trust it, and what it used."""
    notes = [stretch.note]
    if prepared.pressure_shift:
        direction = "later" if prepared.pressure_shift > 0 else "earlier"
        notes.append(
            f"Each pressure was moved one beat {direction}: only then does a larger "
            "pulse follow a longer interval. Check which interval the file puts beside a pressure."
        )
    notes += checks.notes_on_fit(fit, prepared.whole, prepared.artefact_count)

    doubts = checks.doubts_about_fit(fit, prepared.whole, prepared.artefact_count, stretch.fibrillating)
    if "pulse_shape" in stretch.dataset:
        shape = prevailing_pulse_shape(stretch.dataset["pulse_shape"].values)
        if shape != PulseShape.USUAL:
            doubts.append(Doubt(Reason.PULSE_SHAPE, SHAPE_WARNINGS[shape]))
    return fit.assign_attrs(coded_verdict(doubts, checks.GROUNDS), notes="\n".join(notes))
