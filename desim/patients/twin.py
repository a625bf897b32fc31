"""A virtual patient: a scenario made from what a recording shows, and from the population for the rest."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from desim.analysis.sources import name_of, open_run_or_recording, series_of, usable_beats
from desim.analysis.summaries import rmssd_of
from desim.analysis.time_means import amounts
from desim.common.errors import InputError, SimulationError
from desim.common.formatting import duration
from desim.common.progress import Progress, part_of
from desim.fitting.av_node.atria import AtrialRateSource
from desim.fitting.av_node.distance import FEWEST_INTERVALS, count_successive
from desim.fitting.av_node.fit import fit_av_node
from desim.fitting.circulation.beats import FEWEST_BEATS, with_pulse_pressure
from desim.fitting.circulation.draws import circulation_draws, typical_circulations
from desim.fitting.circulation.fit import fit_with_posterior
from desim.fitting.circulation.measurements import Measurements
from desim.fitting.circulation.result import circulation_table, unclipped_mean_pressures
from desim.fitting.population import draw_patient_values
from desim.fitting.results import is_regular_rhythm, seeded_generator
from desim.fitting.scenarios import MEAN_RR_RANGE_MS, fitted_tables, posterior_tables
from desim.fitting.stretches import Stretch, clean_af_stretch, is_mostly_labelled_sinus
from desim.fitting.threads import threaded_map
from desim.patients.levels import (
    Levels,
    Pressures,
    match_rate_and_pressure,
    run_statistics,
    unlabelled_message,
)
from desim.patients.origins import POPULATION_WORDS, DescribedOrigin, Origins, from_patient, from_population
from desim.patients.sinus import FASTEST_SINUS_BPM, MOST_SINUS_VARIATION
from desim.results.codes import Aspect, Origin, RhythmKind
from desim.scenario.loading import load_scenario
from desim.scenario.merging import TomlTable
from desim.scenario.model import FORMAT, Scenario
from desim.scenario.reflex import SINUS_GAINS

# How near a run of the twin must come to the recording.
MEAN_RR_TOLERANCE = 0.04
PRESSURE_TOLERANCE_MMHG = 5.0

SYSTOLIC_STATISTIC = "peripheral_systolic_pressure_mean"
DIASTOLIC_STATISTIC = "peripheral_diastolic_pressure_mean"
STATISTIC_OF_MEASUREMENT = {
    "ejection_fraction": "ejection_fraction_mean",
    "end_diastolic_volume": "v_lv_ed_mean",
    "cardiac_output": "cardiac_output_mean",
}
"""The measurements that a run can miss, and the statistics of a run that they are compared with."""

_LONGEST_WITH_PRESSURES_S = 360.0
_LONGEST_WITHOUT_PRESSURES_S = 600.0
_FEWEST_INTERVALS_FOR_TWIN = 20
_HELD_OUT_SHARE = 0.25
_SHORTEST_FOR_HOLD_OUT_S = 200
_REFLEX_BRANCH = 3  # of the seed
_BASE_SCENARIO = {
    "format": FORMAT,
    "title": "Virtual patient",
    "duration_s": 600,
    "warmup_beats": 60,
    "posture": {},
}


class Component(NamedTuple):
    """The rhythm or the circulation of a virtual patient."""

    best: TomlTable
    """Its sections of the best scenario."""
    draws: list[TomlTable]
    """Its sections of each sample's scenario."""
    fit: xr.Dataset | None
    """None if the recording did not allow a fit."""
    origins: Origins
    notes: list[str]
    """Sentences on what the recording lacked."""


class TwinMatch(NamedTuple):
    """One statistic as it was recorded or measured in the patient, and as a run of the twin has it."""

    recorded: float
    simulated: float


class Twin(NamedTuple):
    """A virtual patient: the best scenario, draws that fit alike, and how all that relates to the recording."""

    scenario: Scenario
    draws: list[Scenario]
    levels: Levels
    stretch: Stretch
    recorded_rr: np.ndarray
    """The intervals of the stretch in s, with NaN for those that are left out."""
    rhythm: Component
    circulation: Component
    match: dict[str, TwinMatch]

    def origins(self) -> Origins:
        """Return where each aspect of the rhythm and of the circulation comes from."""
        return {**self.rhythm.origins, **self.circulation.origins}

    def notes(self) -> list[str]:
        """Return sentences on which stretch of the recording was used, and on what it lacked."""
        return [self.stretch.note, *self.rhythm.notes, *self.circulation.notes]

    def rhythm_kind(self) -> RhythmKind:
        """Return whether the patient was taken to be in sinus rhythm, in AF, or in another irregular rhythm."""
        if self.scenario.rhythm:
            return RhythmKind.SINUS
        if self.stretch.fibrillating:
            return RhythmKind.AF
        return RhythmKind.IRREGULAR


class _FitOptions(NamedTuple):
    """What the fits of the rhythm and of the circulation share."""

    phase: str | None
    samples: int
    seed: int
    jobs: int | None
    heart: str


def fit_virtual_patient(
    recording: xr.Dataset,
    measurements: dict[str, float],
    *,
    heart: str,
    phase: str | None,
    samples: int,
    seed: int,
    jobs: int | None,
    progress: Progress,
) -> Twin:
    """Fit the AV node to the RR intervals and, if pressures were recorded, the circulation.

    The other parameters are drawn from the population. A regular rhythm is taken to be sinus rhythm.

    Args:
        recording: The patient's beats, with or without arterial pressures. Its cleanest stretch is used.
        measurements: What was measured besides, such as `ejection_fraction`, in the units of `fit_circulation`.
        heart: The model of the circulation, and of the AV node if that cannot be fitted.
        phase: Use only this phase, or rhythm label.
        samples: The number of draws that fit alike.
        seed: Of every random draw.
        jobs: Threads for the fits, or None for one for each core.
        progress: Told how far the fits are.
    """
    stretch = _choose_stretch(open_run_or_recording(recording), phase)
    rr = series_of(stretch.dataset, "rr", phase)
    if count_successive(rr) < _FEWEST_INTERVALS_FOR_TWIN:
        raise InputError(
            f"{name_of(recording)}: {count_successive(rr)} unflagged intervals follow one another. A virtual patient "
            f"needs {_FEWEST_INTERVALS_FOR_TWIN}, and should have two minutes. Give a longer or a cleaner recording."
        )

    options = _FitOptions(phase, samples, seed, jobs, heart)
    in_sinus = _is_sinus_rhythm(stretch, rr)
    if in_sinus:
        rhythm = _sinus_rhythm(rr, samples)
    elif count_successive(rr) < FEWEST_INTERVALS:
        rhythm = _typical_av_node(rr, samples, heart)
    else:
        rhythm = _fitted_av_node(stretch, rr, options, part_of(progress, 0, 0.35))
    circulation = _circulation(stretch, rr, in_sinus, measurements, options, part_of(progress, 0.35, 0.75))

    pressures = None if circulation.fit is None else _recorded_pressures(circulation.fit)
    levels = Levels(float(np.nanmean(rr)), pressures)
    best = _join_sections(rhythm.best, circulation.best, {}, seed)
    draws = []
    for sample, (rhythm_draw, circulation_draw) in enumerate(
        zip(rhythm.draws, circulation.draws, strict=True)
    ):
        reflex = draw_patient_values("reflex", heart, seeded_generator(seed, _REFLEX_BRANCH, sample))
        draws.append(_join_sections(rhythm_draw, circulation_draw, reflex, seed))

    try:
        scenario = match_rate_and_pressure(best, levels)
        simulated = run_statistics(scenario)
    except SimulationError as error:
        message = f"{name_of(recording)}: the virtual patient cannot be run: {unlabelled_message(error)}"
        raise SimulationError(message, code=error.code) from None
    progress(1, 1)
    recorded = _recorded_statistics(rr, levels, circulation.fit, measurements)
    match = {name: TwinMatch(value, simulated[name]) for name, value in recorded.items()}
    return Twin(scenario, draws, levels, stretch, rr, rhythm, circulation, match)


def _choose_stretch(recording: xr.Dataset, phase: str | None) -> Stretch:
    """Return the stretch to fit: AF with pressures if there is any, then AF without, then any rhythm with pressures."""
    without_pressures = clean_af_stretch(recording, _LONGEST_WITHOUT_PRESSURES_S, phase=phase)
    try:
        with_pressures = clean_af_stretch(
            with_pulse_pressure(recording), _LONGEST_WITH_PRESSURES_S, pressure=True, phase=phase
        )
    except InputError:
        return without_pressures
    beats = with_pressures.dataset
    usable_count = (usable_beats(beats, phase) & np.isfinite(beats["pulse_pressure"].values)).sum()
    loses_af = without_pressures.fibrillating and not with_pressures.fibrillating
    if usable_count < FEWEST_BEATS or loses_af:
        return without_pressures
    return with_pressures


def _is_sinus_rhythm(stretch: Stretch, rr: np.ndarray) -> bool:
    """Tell whether a stretch is taken as sinus rhythm: it is not AF, and is labelled so or has regular intervals."""
    if stretch.fibrillating:
        return False
    return is_mostly_labelled_sinus(stretch.dataset["phase"].values) or is_regular_rhythm(rr)


def _sinus_rhythm(rr: np.ndarray, samples: int) -> Component:
    """Return a sinus rhythm with the mean and sd of the intervals `rr`, in s, which is the same in every sample."""
    mean_ms = float(np.clip(1000 * np.nanmean(rr), *MEAN_RR_RANGE_MS))
    sd_ms = min(1000 * np.nanstd(rr), MOST_SINUS_VARIATION * mean_ms)
    sections: TomlTable = {
        "rhythm": {"model": "sinus", "mean_ms": round(mean_ms, 1), "sd_ms": round(sd_ms, 1)}
    }
    if mean_ms < 60_000 / FASTEST_SINUS_BPM:  # so fast a rhythm may not follow the reflex
        sections["reflex"] = dict.fromkeys(SINUS_GAINS, 0.0)
    return Component(
        best=sections,
        draws=[sections] * samples,
        fit=None,
        origins={Aspect.SINUS_RHYTHM: from_patient()},
        notes=["No AF was found, so the rhythm is taken to be sinus, and the AV node was not fitted."],
    )


def _typical_av_node(rr: np.ndarray, samples: int, model: str) -> Component:
    """Return the AV node named `model`, for a patient whose intervals `rr` are too few to fit one."""
    sections = {"av_node": {"model": model}}
    origins = {
        Aspect.HEART_RATE: from_patient(),
        Aspect.AV_NODE: from_population("scaled to that rate"),
        Aspect.ATRIAL_RATE: from_population(),
    }
    note = f"Fitting the AV node takes {FEWEST_INTERVALS} successive intervals, and there are {count_successive(rr)}."
    return Component(best=sections, draws=[sections] * samples, fit=None, origins=origins, notes=[note])


def _fitted_av_node(stretch: Stretch, rr: np.ndarray, options: _FitOptions, progress: Progress) -> Component:
    """Fit the atria and the AV node to a stretch's intervals `rr`. Of a long one, the last quarter is held out."""
    length_s = stretch.end_s - stretch.start_s
    first_half = rr[: rr.size // 2]
    can_hold_out = length_s >= _SHORTEST_FOR_HOLD_OUT_S and count_successive(first_half) >= FEWEST_INTERVALS
    fit = fit_av_node(
        stretch.dataset,
        hold_out=_HELD_OUT_SHARE if can_hold_out else 0,
        phase=options.phase,
        seed=options.seed,
        jobs=options.jobs,
        progress=progress,
    )

    notes = []
    atrial_source = AtrialRateSource(fit["atrial_rate_source"].item())
    if atrial_source == AtrialRateSource.FITTED:
        atrial_origin = DescribedOrigin(Origin.PRIOR, "the prior, and weakly this patient's intervals")
        notes.append("No ECG gave a reliable atrial rate, which leaves the AV node less certain.")
    else:
        atrial_origin = from_patient(f"from the {atrial_source}")
    if not can_hold_out:
        notes.append(f"With only {duration(length_s)} of beats, none was kept back to check the AV node.")
    origins = {
        Aspect.HEART_RATE: from_patient(),
        Aspect.AV_NODE: from_patient("fitted to the intervals"),
        Aspect.ATRIAL_RATE: atrial_origin,
    }
    return Component(fitted_tables(fit), posterior_tables(fit, options.samples), fit, origins, notes)


def _circulation(
    stretch: Stretch,
    rr: np.ndarray,
    in_sinus: bool,
    measurements: dict[str, Any],
    options: _FitOptions,
    progress: Progress,
) -> Component:
    """Return the circulation fitted to a stretch's pressures or, if they cannot be fitted, a typical one.

    Args:
        stretch: The part of the recording to fit.
        rr: Its intervals in s, with NaN for those that are left out.
        in_sinus: Whether the patient is taken to be in sinus rhythm.
        measurements: What was measured besides the pressures, which either circulation meets.
        options: The phase, the number of samples, the seed and the threads.
        progress: Told how far the fit is.
    """
    mapping = threaded_map(options.jobs)
    try:
        fit, posterior = fit_with_posterior(
            stretch.dataset,
            Measurements.of(measurements),
            heart=options.heart,
            longest_s=_LONGEST_WITH_PRESSURES_S,
            phase=options.phase,
            seed=options.seed,
            mapping=mapping,
            progress=progress,
        )
    except InputError as error:
        if "systolic_pressure" in stretch.dataset:
            reason = str(error).removeprefix(f"{name_of(stretch.dataset)}: ")
        else:
            reason = "there is no systolic and diastolic pressure for each beat."
        return _typical_circulation(rr, in_sinus, measurements, options, reason)

    draws = circulation_draws(posterior, options.samples, options.seed, mapping)
    if in_sinus:  # regular beats give only the mean pressures
        heart_origin = from_population("at this patient's pressure")
    else:
        heart_origin = from_patient("fitted to each beat's pressure")
    return Component(
        best={"circulation": circulation_table(fit)},
        draws=[{"circulation": table} for table in draws],
        fit=fit,
        origins=_circulation_origins(from_patient(), heart_origin, measurements),
        notes=[],
    )


def _typical_circulation(
    rr: np.ndarray, in_sinus: bool, measurements: dict[str, Any], options: _FitOptions, reason: str
) -> Component:
    """Return a circulation of the population that meets the measurements, and note the `reason` for it."""
    best, *draws = typical_circulations(
        rr[np.isfinite(rr)],
        options.samples,
        heart=options.heart,
        atrial_kick=in_sinus,
        seed=options.seed,
        **measurements,
    )
    return Component(
        best={"circulation": best},
        draws=[{"circulation": table} for table in draws],
        fit=None,
        origins=_circulation_origins(from_population(), from_population(), measurements),
        notes=[f"The circulation was not fitted, and is drawn from {POPULATION_WORDS}: {reason}"],
    )


def _circulation_origins(
    pressure: DescribedOrigin, heart: DescribedOrigin, measurements: dict[str, float]
) -> Origins:
    """Return the origins of a circulation, given those of its pressure and its heart. No recording gives the rest."""
    flows_detail = "narrowed by any pressures"
    if measurements:
        names = [name.removesuffix("_cm2").replace("_", " ") for name in measurements]
        flows_detail += f"; measured: {', '.join(names)}"
    return {
        Aspect.ARTERIAL_PRESSURE: pressure,
        Aspect.HEART_AND_ARTERIES: heart,
        Aspect.FLOWS: from_population(flows_detail),
        Aspect.REFLEX_AND_BRAIN: from_population(),
    }


def _join_sections(
    rhythm: TomlTable, circulation: TomlTable, reflex: dict[str, float], seed: int
) -> Scenario:
    """Return the scenario with these sections. Any reflex keys that the rhythm sets win over those in `reflex`."""
    all_reflex_keys = reflex | rhythm.get("reflex", {})
    return load_scenario(_BASE_SCENARIO | rhythm | circulation | {"seed": seed, "reflex": all_reflex_keys})


def _recorded_pressures(fit: xr.Dataset) -> Pressures:
    """Return the recorded mean pressures of a fit of the circulation, plus what the fit found to be clipped off."""
    means = fit["recorded_mean"] + unclipped_mean_pressures(fit) - fit["fitted_mean"]
    return Pressures(float(means.sel(pressure="systolic")), float(means.sel(pressure="diastolic")))


def _recorded_pulse_deficit(fit: xr.Dataset) -> float:
    """Return the pulse deficit, per minute, of the recorded beats that a fit of the circulation took to be sound."""
    beats = fit.isel(beat=fit["used"].values)
    pulses = {"pulse_pressure": beats["recorded"].sel(pressure="pulse").values}
    return float(amounts(pulses, "pulse_deficit").sum() / beats["rr"].values.sum())


def _recorded_statistics(
    rr: np.ndarray, levels: Levels, circulation_fit: xr.Dataset | None, measurements: dict[str, float]
) -> dict[str, float]:
    """Return what is known of the patient, under the names of a run's statistics that it can be compared with."""
    statistics = {"mean_rr": levels.rr, "rmssd": rmssd_of(rr)}
    if levels.pressures and circulation_fit is not None:
        statistics[SYSTOLIC_STATISTIC] = levels.pressures.systolic
        statistics[DIASTOLIC_STATISTIC] = levels.pressures.diastolic
        statistics["pulse_deficit"] = _recorded_pulse_deficit(circulation_fit)
    for name, value in measurements.items():
        if name in STATISTIC_OF_MEASUREMENT:
            statistics[STATISTIC_OF_MEASUREMENT[name]] = value
    return statistics
