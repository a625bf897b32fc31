"""Statistics of each phase of a run, a recording or an ensemble."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from desim.analysis.entropy import entropy_of
from desim.analysis.sources import ResultLike, derived_attributes, open_run_or_recording, open_source
from desim.analysis.spans import Spans, first_samples, means_and_sds, phase_spans, values_with_breaks
from desim.analysis.time_means import amounts, time_means_in, weights
from desim.results.dataset import labelled, notes_of
from desim.results.declarations import Variable
from desim.results.recorded import ECTOPIC_TYPES
from desim.results.statistics import STATISTICS, SUMMARISED, moments_of, own_declarations
from desim.results.variables import BEAT, TIME, Flag

Columns = dict[str, NDArray[Any]]
"""Statistics by name, each with a value for every phase."""


def summary(source: ResultLike) -> xr.Dataset:
    """Return the statistics of each phase over `phase`, or over (`member`, `phase`) for an ensemble.

    Phases come in order of first appearance. One that recurs is pooled, with no difference or template
    across the break. Flagged beats are left out, and what is undefined is NaN. Each numeric per-beat
    variable and each waveform gives `<name>_mean` and `<name>_sd`. What lasts for a whole beat, as a mean
    pressure or a flow does, is averaged over time; what belongs to one contraction, over beats.
    """
    dataset = open_source(source)
    if dataset.attrs.get("kind") == "summary":
        return dataset
    attrs = derived_attributes("summary", dataset, notes_of(dataset))
    if "phase_name" in dataset.dims:
        return _summary_of_ensemble(dataset, attrs)

    arrays = {str(name): data for name, data in open_run_or_recording(dataset).variables.items()}
    own = own_declarations(dataset)
    phases = phase_statistics(arrays, own)
    declared = STATISTICS | moments_of(own)
    names = next(iter(phases.values()), ["beats"])
    variables = {}
    for name in names:
        variables[name] = labelled(declared[name], "phase", [row[name] for row in phases.values()])
    return xr.Dataset(variables, {"phase": labelled(BEAT["phase"], "phase", list(phases))}, attrs)


def overall_statistics(beats: Mapping[str, Any]) -> dict[str, float]:
    """Return the statistics of all these beats together, whatever their phases."""
    one_phase = np.full(len(beats["rr"]), "all")
    return phase_statistics({**beats, "phase": one_phase})["all"]


def phase_statistics(
    arrays: Mapping[str, Any], own: Mapping[str, Variable] | None = None
) -> dict[str, dict[str, float]]:
    """Return the statistics of `summary`, by phase and then by name.

    Args:
        arrays: The variables of one run or recording, named as in the catalogue.
        own: The declarations of those among them that come from users' parts.
    """
    own = own or {}
    beat_counts, spans = phase_spans(arrays)
    rr = np.asarray(arrays["rr"], np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = _interval_statistics(rr, beat_counts, spans)
        if "atrial_time" in arrays:
            columns |= _conduction_statistics(arrays, spans, columns["mean_rr"])
        if "fibrillating" in arrays and "pathway" not in arrays:  # a run's rhythm is no finding
            columns |= _fibrillation_statistics(arrays, list(beat_counts), spans, columns["mean_rr"])
        if "beat_type" in arrays:
            columns |= _ectopic_shares(arrays, beat_counts)
        columns |= _means_and_sds(arrays, spans, own)
        columns |= _ratios_of_totals(arrays, spans, own)

    lists = {name: column.tolist() for name, column in columns.items()}
    return {
        phase: {name: values[index] for name, values in lists.items()}
        for index, phase in enumerate(beat_counts)
    }


def rmssd_of(series: NDArray[np.float64]) -> float:
    """Return the RMSSD of a series in which NaN marks a break."""
    steps = np.diff(series)
    steps = steps[np.isfinite(steps)]
    return math.sqrt(np.square(steps).sum() / steps.size) if steps.size else math.nan


def _interval_statistics(rr: NDArray[np.float64], beat_counts: dict[str, int], spans: Spans) -> Columns:
    """Return each phase's counts of beats, its heart rate and the variability of its RR intervals."""
    counts = np.array(list(beat_counts.values()))
    mean_rr, sd_rr = means_and_sds(rr, spans)
    series = [values_with_breaks(rr, spans, phase) for phase in range(spans.groups)]
    return {
        "beats": counts,
        "excluded_beats": counts - _usable_beats(spans).astype(np.int64),
        "heart_rate": 60 / mean_rr,
        "mean_rr": mean_rr,
        "sd_rr": sd_rr,
        "rmssd": np.array([rmssd_of(intervals) for intervals in series]),
        "sample_entropy": np.array([entropy_of(intervals) for intervals in series]),
    }


def _conduction_statistics(arrays: Mapping[str, Any], spans: Spans, mean_rr: NDArray[np.float64]) -> Columns:
    """Return each phase's number of atrial impulses for a beat, and the mean interval between them."""
    first, stop = np.searchsorted(np.asarray(arrays["atrial_time"]), _start_and_end_times(arrays, spans))
    impulses = np.bincount(spans.group, stop - first, spans.groups)
    ratio = impulses / _usable_beats(spans)
    return {"conduction_ratio": ratio, "mean_atrial_interval": mean_rr / ratio}


def _fibrillation_statistics(
    arrays: Mapping[str, Any], phases: list[str], spans: Spans, mean_rr: NDArray[np.float64]
) -> Columns:
    """Return each phase's share of time in AF, and the number of episodes that start in it."""
    in_af = np.asarray(arrays["fibrillating"], bool)
    mean_time_in_af, _ = means_and_sds(np.asarray(arrays["rr"], np.float64) * in_af, spans)
    if np.any(arrays.get("af_undecided", False)) and not in_af.any():  # unknown, and not zero
        mean_time_in_af = np.full_like(mean_time_in_af, np.nan)
    starts_episode = in_af & ~np.append(False, in_af[:-1])
    return {
        "af_burden": 100 * mean_time_in_af / mean_rr,
        "af_episodes": _count_by_phase(arrays, starts_episode, phases),
    }


def _ectopic_shares(arrays: Mapping[str, Any], beat_counts: dict[str, int]) -> Columns:
    """Return the percentage of each phase's beats that are atrial ectopics, and that are ventricular ones."""
    types = np.asarray(arrays["beat_type"])
    has_settled = np.asarray(arrays["flag"]) != Flag.SETTLING
    counts = _count_by_phase(arrays, has_settled, list(beat_counts))
    columns = {}
    for name, symbols in ECTOPIC_TYPES.items():
        ectopics = _count_by_phase(arrays, np.isin(types, list(symbols)) & has_settled, list(beat_counts))
        columns[name] = 100 * ectopics / counts
    return columns


def _means_and_sds(arrays: Mapping[str, Any], spans: Spans, own: Mapping[str, Variable]) -> Columns:
    """Return the plain mean and the sd in each phase of every numeric variable that is declared to have them."""
    sample_spans = spans
    if "time" in arrays:
        start, stop = first_samples(arrays["time"], _start_and_end_times(arrays, spans))
        sample_spans = spans._replace(start=start, stop=stop)
    columns = {}
    for name, values in arrays.items():
        if name not in SUMMARISED and name not in own:
            continue
        if np.asarray(values[:1]).dtype.kind not in "biuf":
            continue
        mean, sd = means_and_sds(values, sample_spans if name in TIME else spans)
        columns[f"{name}_mean"] = mean
        columns[f"{name}_sd"] = sd
    return columns


def _ratios_of_totals(arrays: Mapping[str, Any], spans: Spans, own: Mapping[str, Variable]) -> Columns:
    """Return each phase's means over time, and its other statistics that are one total over another."""
    columns = {}
    if "cardiac_output" in arrays:  # this stands only if no stroke volume was kept
        preceding_rr = np.concatenate([[math.nan], np.asarray(arrays["rr"], np.float64)[:-1]])
        volumes = np.asarray(arrays["cardiac_output"]) * preceding_rr
        columns["cardiac_output_mean"] = _total_over_total(volumes, preceding_rr, spans)
    for name in time_means_in(arrays, own):
        columns[name] = _total_over_total(amounts(arrays, name), weights(arrays, name), spans)
    return columns


def _total_over_total(above: NDArray[Any], below: NDArray[Any], spans: Spans) -> NDArray[Any]:
    """Return for each phase the total of `above` over that of `below`, in the beats where `above` is known."""
    mean_above, _ = means_and_sds(above, spans)
    mean_below, _ = means_and_sds(np.where(np.isfinite(above), below, math.nan), spans)
    return mean_above / mean_below


def _usable_beats(spans: Spans) -> NDArray[Any]:
    """Return the number of unflagged beats in each phase."""
    return np.bincount(spans.group, spans.stop - spans.start, spans.groups)


def _start_and_end_times(arrays: Mapping[str, Any], spans: Spans) -> NDArray[np.float64]:
    """Return two rows: the time in s at which each span of beats starts, and that at which it ends."""
    beat_time = np.asarray(arrays["beat_time"])
    last = spans.stop - 1
    return np.array([beat_time[spans.start], beat_time[last] + np.asarray(arrays["rr"], np.float64)[last]])


def _count_by_phase(arrays: Mapping[str, Any], marked: NDArray[np.bool_], phases: list[str]) -> NDArray[Any]:
    """Return the number of marked beats in each of the phases."""
    labels = np.asarray(arrays["phase"])[marked]
    return np.array([np.count_nonzero(labels == phase) for phase in phases])


def _summary_of_ensemble(ensemble: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    """Return the statistics that an ensemble holds already, over (`member`, `phase`) and without its beats."""
    other_dims = [dim for dim in ensemble.dims if dim not in ("member", "phase_name")]
    table = ensemble.drop_dims(other_dims).rename(phase_name="phase").transpose("member", "phase")
    table.attrs = attrs | {
        "parameters": ensemble.attrs.get("parameters", "[]"),
        "noise_free": ensemble.attrs.get("noise_free", 0),
    }
    if "study" in ensemble.attrs:
        table.attrs["study"] = ensemble.attrs["study"]
    table.encoding = ensemble.encoding
    return table
