"""The AV network fitted to a patient's RR intervals."""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from desim.analysis.sources import ResultLike, check_range, name_of, open_run_or_recording, series_of
from desim.common.errors import InputError
from desim.common.progress import Progress, silent
from desim.fitting.av_node import scales as autonomic
from desim.fitting.av_node.atria import AtrialRateSource, atrial_note, given_atria, known_atria
from desim.fitting.av_node.distance import FEWEST_INTERVALS, count_successive
from desim.fitting.av_node.inference import PROGRESS_STEPS, Inference, infer_node
from desim.fitting.av_node.neural import KnownAtria
from desim.fitting.av_node.plausibility import plausibility_doubts
from desim.fitting.av_node.simulations import (
    ATRIAL_MEAN,
    ATRIAL_SD,
    PARAMETER_NAMES,
    PATHWAY_QUANTITIES,
    NodeSimulator,
    is_poisson,
    with_effective_atrial_sd,
)
from desim.fitting.results import (
    INTERVAL_PERCENTILES,
    Entries,
    fit_result,
    interval_agreement,
    is_regular_rhythm,
    labels_with_units,
    scenario_tables,
    seeded_generator,
)
from desim.fitting.stretches import Stretch, clean_af_stretch
from desim.fitting.threads import MapFunction, one_blas_thread, threaded_map
from desim.recordings.content import is_sinus
from desim.results.dataset import FORMER_NAMES
from desim.results.declarations import Variable
from desim.results.verdicts import Doubt, Reason

VARIABLES = {
    "posterior": Variable("ms", "draws from the posterior, each checked by simulation"),
    "quantity": Variable(
        "", "a pathway's effective refractory period, conduction delay or share of the beats"
    ),
    "quantity_units": Variable("", "its unit"),
    "quantity_estimate": Variable("", "median of the quantity over the posterior"),
    "quantity_estimate_low": Variable("", "lower end of its 90 % interval"),
    "quantity_estimate_high": Variable("", "upper end of its 90 % interval"),
    "quantity_posterior": Variable("", "the quantity for each draw from the posterior"),
    **{
        old: Variable("", f"the same as `{new}`, under its name in release 0.1")
        for old, new in FORMER_NAMES.items()
    },
    "distance": Variable("1", "distance of the best set's simulations from the recording"),
    "tolerance": Variable("1", "largest distance that the posterior accepts"),
    "method": Variable("", "neural, or search for a patient outside the table of simulations"),
    "remoteness": Variable("1", "distance from the table of simulations; a patient above 1 is outside it"),
    "atrial_rate_source": Variable("", "given, atrial times, ECG or fitted"),
    "fitted_start": Variable("s", "start of the stretch that was fitted"),
    "fitted_end": Variable("s", "its end"),
    "unseen_rr": Variable("s", "recorded intervals that were held out of the fit"),
    "unseen_statistic": Variable("", "the statistic's value in the intervals that were held out"),
    "unseen_ks_distance": Variable("1", "Kolmogorov-Smirnov distance of the model from those intervals"),
    **autonomic.VARIABLES,
}

TOLERANCES = {"mean_rr": 0.03, "rmssd": 0.10, "ks_distance": 0.1}
"""How near a simulation of the best set must come for a fit to be trusted."""

_GROUNDS = (
    "A person could have this node, and its simulation has the mean interval within 3 %, the RMSSD within 10 % "
    "and a KS distance under 0.1."
)
_ENOUGH_INTERVALS = 200
_ENOUGH_S = 110
_MOST_SINUS_SHARE = 0.05
_LONGEST_WHOLE_STRETCH_S = 3660
_STEADY_PART_S = 600  # so much is fitted of a stretch that is too long to fit whole
_CHECK_LENGTH_FACTOR = 6  # the simulation that checks the best set is so many times as long as the others


class IntervalsToFit(NamedTuple):
    """The beats of one fit of the AV network, and what is known of the atria during them."""

    rr: NDArray[np.float64]
    """In s, with NaN for each interval that is left out."""
    time: NDArray[np.float64]
    rhythm_labels: NDArray
    atria: KnownAtria
    atrial_source: AtrialRateSource


class IntervalFit(NamedTuple):
    """One fit of the AV network: the posterior, the variables of the result, the doubts and the notes."""

    inference: Inference
    entries: Entries
    doubts: list[Doubt]
    notes: list[str]


def fit_av_node(
    source: ResultLike,
    *,
    phase: str | None = None,
    atrial_mean_ms: float | None = None,
    atrial_sd_ms: float | None = None,
    atrial_error_ms: float | None = None,
    scales: bool = False,
    hold_out: float = 0.0,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """Return the best set and the posterior over `parameter`, and what follows for each pathway over `quantity`.

    The cleanest stretch of AF is fitted: all of it up to an hour, and ten minutes of a longer one. The verdict is
    in `attrs["reliable"]` and `attrs["reasons"]`.

    Args:
        source: A run or a recording with two minutes of AF or more. Flagged intervals are left out.
        phase: Fit only this phase.
        atrial_mean_ms: The mean atrial interval. If not given it is measured, from atrial times or from the ECG,
            or else fitted.
        atrial_sd_ms: The standard deviation of the atrial intervals. If not given it is measured from atrial
            times, or else fitted.
        atrial_error_ms: The standard error of `atrial_mean_ms`, which is otherwise taken as exact.
        scales: With the parameters fixed from `phase`, also estimate A_R and A_D in every phase.
        hold_out: The share of the stretch, at its end, to leave out of the fit and compare with the model.
        effort: A factor on the number of simulations that check and refine the posterior.
        seed: Of every random draw.
        jobs: Threads to use: by default one for each core. They do not change the result.
        progress: Told how far the fit is.
    """
    dataset = open_run_or_recording(source)
    given = given_atria(atrial_mean_ms, atrial_sd_ms, atrial_error_ms)
    check_range("effort", effort, 0.01, 100, "")
    check_range("hold_out", hold_out, 0, 0.9, "")
    if scales and phase is None:
        raise InputError("scales: name the phase that fixes the parameters, with --phase.")
    _check_enough_intervals(dataset, series_of(dataset, "rr", phase))

    # Choose the intervals to fit, and those to hold out.
    stretch = _stretch_to_fit(dataset, phase)
    all_rr = series_of(stretch.dataset, "rr", phase)
    time = stretch.dataset["beat_time"].values
    is_held_out = time > stretch.end_s - hold_out * (stretch.end_s - stretch.start_s)
    rr = np.where(is_held_out, np.nan, all_rr)
    where = f" in the cleanest stretch, from {stretch.start_s:,.0f} to {stretch.end_s:,.0f} s"
    _check_enough_intervals(dataset, rr, where)

    steps_done = count(1)
    step_count = PROGRESS_STEPS + 1 if scales else PROGRESS_STEPS

    def step_done() -> None:
        progress(next(steps_done), step_count)

    mapping = threaded_map(jobs)
    atria, atrial_source = known_atria(given, stretch.dataset, rr)
    intervals = IntervalsToFit(rr, time, stretch.dataset["phase"].values, atria, atrial_source)
    inference, entries, doubts, notes = fit_intervals(intervals, seed, effort, mapping, step_done)

    if scales:
        scale_entries, scale_notes = autonomic.estimate_autonomic_scales(
            dataset, inference, effort, measure_atria=given.mean is None
        )
        entries |= scale_entries
        notes += scale_notes
        step_done()
    if hold_out:
        unseen = all_rr[is_held_out]
        entries |= _unseen_entries(unseen, np.asarray(entries["model_rr"][1]))
        notes.append(
            f"The last {hold_out:.0%} of the stretch, {unseen.size:,} intervals, was held out of the fit."
        )
    if not stretch.fibrillating:
        doubts.append(Doubt(Reason.NOT_AF, "the rhythm is not recognised as AF, and the model is one of AF."))
    notes = [stretch.note, *notes]
    return fit_result(
        "av-node", dataset, entries, VARIABLES, seed=seed, notes=notes, doubts=doubts, grounds=_GROUNDS
    )


@one_blas_thread()
def fit_intervals(
    intervals: IntervalsToFit,
    seed: int,
    effort: float,
    mapping: MapFunction = map,
    step_done: Callable[[], None] = lambda: None,
) -> IntervalFit:
    """Fit the AV network to one series of RR intervals, and check the best set by a long simulation.

    Args:
        intervals: The intervals, and what is known of the atria.
        seed: Of every random draw.
        effort: A factor on the number of simulations.
        mapping: Runs the simulations, perhaps on threads.
        step_done: Called `PROGRESS_STEPS` times as the fit goes on.
    """
    rng = seeded_generator(seed)
    used = np.flatnonzero(np.isfinite(intervals.rr))
    first = used[0]
    last = used[-1]
    recorded_rr = intervals.rr[first : last + 1]
    simulator = NodeSimulator(rng, mapping)
    inference = infer_node(1000 * recorded_rr, intervals.atria, effort, simulator, rng, step_done)
    check_length_ms = _CHECK_LENGTH_FACTOR * inference.problem.length_ms
    model_rr = simulator.intervals(inference.posterior.best, check_length_ms) / 1000

    entries = _posterior_entries(inference) | interval_agreement(recorded_rr, model_rr)
    entries |= {
        "duration": ((), np.nansum(intervals.rr)),
        "atrial_rate_source": ((), intervals.atrial_source.value),
        "fitted_start": ((), intervals.time[first]),
        "fitted_end": ((), intervals.time[last] + recorded_rr[-1]),
    }
    median_quantities = np.asarray(entries["quantity_estimate"][1])
    doubts = [
        *_rhythm_doubts(recorded_rr, intervals.rhythm_labels[used]),
        *_misfit_doubts(entries),
        *plausibility_doubts(inference.best_quantities, median_quantities),
    ]
    notes = [atrial_note(intervals.atria, intervals.atrial_source)]
    if inference.searched:
        subject = "These intervals" if inference.remoteness > 1 else "These atria"
        notes.append(
            f"Warning: {subject} lie outside the table of simulations on which the fit was trained, so a search was "
            "used instead. Its 90 % intervals are not calibrated, and are probably too narrow."
        )
    return IntervalFit(inference, entries, doubts, notes)


def scenario_tables_of_set(values: NDArray[np.float64]) -> dict[str, Any]:
    """Return the `atria` and `av_node` tables of a scenario for one set of the AV network's parameters."""
    keys = {"atria.model": _atrial_model(values), "av_node.model": "network", "av_node.reentry": "dies-out"}
    return scenario_tables(keys | dict(zip(PARAMETER_NAMES, values.tolist(), strict=True)))


def _atrial_model(values: NDArray[np.float64]) -> str:
    """Return the `atria.model` that one parameter set is simulated with."""
    return "poisson" if is_poisson(values) else "pearson4"


def _stretch_to_fit(dataset: xr.Dataset, phase: str | None) -> Stretch:
    """Return the cleanest stretch of AF: all of it up to an hour, and ten minutes of a longer one."""
    stretch = clean_af_stretch(dataset, phase=phase)
    if stretch.end_s - stretch.start_s > _LONGEST_WHOLE_STRETCH_S:
        return clean_af_stretch(dataset, _STEADY_PART_S, phase=phase)
    return stretch


def _check_enough_intervals(dataset: xr.Dataset, rr: NDArray[np.float64], where: str = "") -> None:
    """Refuse a Dataset if too few of its intervals `rr` follow one another. The message quotes `where` they lie."""
    successive = count_successive(rr)
    if successive < FEWEST_INTERVALS:
        raise InputError(
            f"{name_of(dataset)}: {successive} unflagged intervals follow one another{where}; a fit needs "
            f"{FEWEST_INTERVALS}. Change --start, --end or --phase."
        )


def _posterior_entries(inference: Inference) -> Entries:
    """Return the variables that describe a posterior: the estimates, their intervals, the draws and the method."""
    best = with_effective_atrial_sd(inference.posterior.best)
    sample = with_effective_atrial_sd(inference.posterior.sample)
    low, high = _column_percentiles(sample, INTERVAL_PERCENTILES)
    quantity_median, quantity_low, quantity_high = _column_percentiles(
        inference.quantities, (50, *INTERVAL_PERCENTILES)
    )
    entries: Entries = {
        **labels_with_units("parameter", dict.fromkeys(PARAMETER_NAMES, "ms")),
        **labels_with_units("quantity", PATHWAY_QUANTITIES),
        "estimate": ("parameter", best),
        "quantity_estimate": ("quantity", quantity_median),
        "estimate_low": ("parameter", np.minimum(low, best)),
        "quantity_estimate_low": ("quantity", quantity_low),
        "estimate_high": ("parameter", np.maximum(high, best)),
        "quantity_estimate_high": ("quantity", quantity_high),
        "posterior": (("sample", "parameter"), sample),
        "quantity_posterior": (("sample", "quantity"), inference.quantities),
        "method": ((), "search" if inference.searched else "neural"),
        "remoteness": ((), inference.remoteness),
        "distance": ((), inference.posterior.distance),
        "tolerance": ((), inference.posterior.tolerance),
        "atrial_model": ((), _atrial_model(best)),
        "atrial_mean": ((), best[ATRIAL_MEAN] / 1000),
        "atrial_sd": ((), best[ATRIAL_SD] / 1000),
    }
    return entries | {old: entries[new] for old, new in FORMER_NAMES.items()}


def _unseen_entries(unseen_rr: NDArray[np.float64], model_rr: NDArray[np.float64]) -> Entries:
    """Return the variables that compare the model's intervals with those that were held out of the fit."""
    agreement = interval_agreement(unseen_rr, model_rr)
    return {
        "unseen_rr": ("unseen_beat", unseen_rr),
        "unseen_statistic": agreement["recorded_statistic"],
        "unseen_ks_distance": agreement["ks_distance"],
    }


def _column_percentiles(sample: NDArray[np.float64], levels: tuple[float, ...]) -> NDArray[np.float64]:
    """Return the percentiles of each column of a sample, ignoring NaN.

    With Weibull's plotting positions, an interval holds its stated share however small the sample is.
    """
    return np.nanpercentile(sample, levels, axis=0, method="weibull")


def _rhythm_doubts(rr: NDArray[np.float64], rhythm_labels: NDArray) -> list[Doubt]:
    """Return the doubts about intervals, in s, that are too few, too regular or labelled as sinus rhythm."""
    doubts = []
    if rhythm_labels.size < _ENOUGH_INTERVALS and np.nansum(rr) < _ENOUGH_S:
        text = f"{rhythm_labels.size} intervals are too few. Give two minutes or more."
        doubts.append(Doubt(Reason.TOO_FEW_BEATS, text))
    if is_regular_rhythm(rr):
        doubts.append(Doubt(Reason.REGULAR_RHYTHM, "the rhythm is regular, and the model is one of AF."))
    sinus_share = is_sinus(rhythm_labels.astype(str)).mean()
    if sinus_share > _MOST_SINUS_SHARE:
        text = f"{sinus_share:.0%} of the beats are labelled as sinus rhythm. Add --af-only, or --phase."
        doubts.append(Doubt(Reason.LABELLED_SINUS, text))
    return doubts


def _misfit_doubts(entries: dict[str, Any]) -> list[Doubt]:
    """Return a doubt if a fit's variables show that its simulation misses the recording by over the `TOLERANCES`."""
    _, model = entries["model_statistic"]
    _, recorded = entries["recorded_statistic"]
    _, ks_distance = entries["ks_distance"]
    mean_error, _, rmssd_error = np.divide(model, recorded) - 1
    if (
        abs(mean_error) <= TOLERANCES["mean_rr"]
        and abs(rmssd_error) <= TOLERANCES["rmssd"]
        and ks_distance <= TOLERANCES["ks_distance"]
    ):
        return []
    text = (
        f"a simulation misses the recording: mean interval {mean_error:+.1%}, RMSSD {rmssd_error:+.1%}, "
        f"KS distance {ks_distance:.2f}. Try a steadier stretch, another atrial rate, or more --effort."
    )
    return [Doubt(Reason.INTERVALS_MISSED, text)]
