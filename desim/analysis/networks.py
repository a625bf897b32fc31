"""Beat networks: each beat of a waveform is a node, linked to the beats most like it (Scarsoglio 2017)."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu
from scipy.spatial.distance import squareform

from desim.analysis import similarity
from desim.analysis.cycles import Cycles, chosen_signals, cycles_of, signal_coords
from desim.analysis.graphs import (
    METRICS,
    Unreachable,
    density_difference,
    layout,
    link_closest_pairs,
    measures,
)
from desim.analysis.sources import (
    ResultLike,
    check_choice,
    check_count,
    labelled_variables,
    name_of,
    open_run_or_recording,
    open_source,
    traced_attributes,
    units_of,
)
from desim.analysis.threads import Threads
from desim.common import limits
from desim.common.errors import InputError
from desim.common.progress import Progress, silent
from desim.results.dataset import labelled
from desim.results.declarations import Variable

if TYPE_CHECKING:
    import igraph

Distance = Literal["correlation", "phase-space", "mean-value"]

VARIABLES = {
    "degree": Variable("1", "share of the other beats that the beat is linked to"),
    "eigenvector": Variable("1", "eigenvector centrality, of unit length"),
    "clustering": Variable("1", "share of the pairs of its neighbours that are linked"),
    "betweenness": Variable("1", "number of pairs of beats whose shortest paths cross it"),
    "closeness": Variable("1", "one over the mean number of links to the other beats"),
    "assortativity": Variable("1", "correlation of the degrees at the two ends of a link"),
    "components": Variable("1", "number of parts with no link between them"),
    "isolated_beats": Variable("1", "number of beats with no link"),
    "undefined_beats": Variable("1", "number of beats that are flat or incomplete, and so isolated"),
    "links": Variable("1", "number of links"),
    "tied_pairs": Variable("1", "number of pairs left unlinked because they tie with the threshold"),
    "adjacency": Variable(
        "", "which beats the beat is linked to, eight to a byte, as numpy.packbits gives them"
    ),
    "threshold": Variable("", "least correlation of a link, or largest distance in the signal's unit"),
    "position": Variable("1", "place of the beat in a drawing of the largest component"),
    "drawn_links": Variable("", "positions along `beat` of the ends of a sample of the links; -1 for none"),
    "metric": Variable("", "the measure of a node"),
    "other_signal": Variable("", "the second waveform of a pair"),
    "percentile": Variable("%", "percentile of likeness at which beats are linked"),
    "p_matrix": Variable(
        "1",
        "area between two densities of a metric. Diagonal: this run against the reference; above it: two "
        "signals of the reference; below it: two signals of this run",
    ),
    "metric_mean": Variable("1", "mean of the metric over the beats, at each threshold"),
    "reference_metric_mean": Variable("1", "the same for the reference"),
    "p_diagonal": Variable("1", "diagonal of the P matrix at each threshold"),
}

_DISTANCES = {
    "correlation": similarity.correlations,
    "phase-space": similarity.phase_space_distances,
    "mean-value": similarity.mean_value_distances,
}
_DEFAULT_OPTIONS = {"distance": "correlation", "percentile": 90, "unreachable": "ignore"}
_FEWEST_BEATS = 3
_CORRELATION_ROUNDING = 1e-10  # waveforms are stored in single precision
_DRAWN_LINKS = 2000
_VARIED_PERCENTILES = (85.0, 90.0, 95.0)

_Measures = dict[str, Any]
"""What is measured in one network, by its name in `VARIABLES`."""
_Networks = dict[str, dict[float, _Measures]]
"""The networks of one run, by signal and then by the percentile at which beats are linked."""


class _Likeness(NamedTuple):
    """How alike the beats of one waveform are.

    Attributes:
        values: The correlation or distance of every pair, as a condensed matrix.
        undefined_beats: The number of beats that cannot be compared, since they are flat or incomplete.
        rounding: A difference between two values that is mere rounding.
    """

    values: NDArray[np.float64]
    undefined_beats: int
    rounding: float


class _Nodes(NamedTuple):
    """The beats of one Dataset that become nodes, the waveforms that each give a network, and their distance."""

    dataset: xr.Dataset
    cycles: Cycles
    signals: list[str]
    distance: Distance

    def likeness(self, signal: str, threads: Threads) -> _Likeness:
        """Return how alike every pair of these beats is in one waveform."""
        samples = self.cycles.samples(self.dataset[signal]).astype(np.float64)
        lengths = self.cycles.stop - self.cycles.start
        if self.distance == "correlation":
            is_defined = similarity.has_shape(samples, lengths)
            rounding = _CORRELATION_ROUNDING
        else:
            is_defined = similarity.is_complete(samples, lengths)
            largest_sample = np.abs(samples[np.isfinite(samples)]).max(initial=0)
            rounding = float(largest_sample * np.finfo(np.float32).eps)
        values = _DISTANCES[self.distance](samples, lengths, threads)
        return _Likeness(values, int((~is_defined).sum()), rounding)


class _Linking(NamedTuple):
    """How networks are built and measured.

    Attributes:
        percentile: The threshold that the user chose, whose networks the result holds in full.
        all_percentiles: Every threshold at which a network is measured, in rising order.
        unreachable: How closeness treats beats that no path reaches.
    """

    percentile: float
    all_percentiles: list[float]
    unreachable: Unreachable


def _choose_nodes(
    source: ResultLike,
    signals: Sequence[str] | None,
    distance: Distance,
    phase: str | None,
    beats: int | None,
) -> _Nodes:
    """Return the beats and waveforms that these arguments of `network` select, or raise `InputError`."""
    dataset = open_run_or_recording(source)
    check_choice(dataset, "distance", distance, _DISTANCES)
    names = chosen_signals(dataset, signals)
    if beats is not None:
        check_count("beats", beats, _FEWEST_BEATS, limits.NETWORK_BEATS)
    cycles = cycles_of(dataset, phase).first(beats)
    if not _FEWEST_BEATS <= cycles.rows.size <= limits.NETWORK_BEATS:
        raise InputError(
            f"{name_of(dataset)}: {cycles.rows.size:,} beats; a network takes {_FEWEST_BEATS} to "
            f"{limits.NETWORK_BEATS:,}. Choose them with --beats, --phase, --start or --end."
        )
    return _Nodes(dataset, cycles, names, distance)


def beat_similarity(
    source: ResultLike,
    signal: str,
    *,
    distance: Distance = "correlation",
    phase: str | None = None,
    beats: int | None = None,
) -> xr.DataArray:
    """Return the correlation or distance of each pair of beats, over (`beat`, `other_beat`).

    Args:
        source: A run or a recording. Flagged beats are left out.
        signal: The waveform whose beats are compared.
        distance: How two beats are compared, as in `network`.
        phase: Use only this phase.
        beats: Use only so many beats, from the first.
    """
    nodes = _choose_nodes(source, [signal], distance, phase, beats)
    matrix = squareform(nodes.likeness(signal, Threads()).values, checks=False)
    if distance == "correlation":
        likeness_to_itself = 1.0
        units = "1"
    else:
        likeness_to_itself = 0.0
        units = units_of(nodes.dataset, signal)
    is_defined = np.isfinite(matrix).sum(axis=0) > 1  # beside the diagonal, which squareform set to 0
    np.fill_diagonal(matrix, np.where(is_defined, likeness_to_itself, math.nan))
    coords = nodes.cycles.coords(nodes.dataset) | {"other_beat": xr.Variable("other_beat", nodes.cycles.rows)}
    values = labelled(Variable(units, f"{distance} of two beats of {signal}"), ("beat", "other_beat"), matrix)
    return xr.DataArray(values, coords, name="similarity")


def beat_graph(
    source: ResultLike,
    signal: str,
    *,
    distance: Distance = "correlation",
    percentile: float = 90,
    unreachable: Unreachable = "ignore",
    phase: str | None = None,
    beats: int | None = None,
) -> "igraph.Graph":
    """Return one waveform's network. Its vertices carry their beat's number, time, interval, phase and metrics.

    Args:
        source: A run or a recording. Or a result of `network`, whose links and metrics are then used as they are,
            so that the options below cannot be changed.
        signal: The waveform whose beats are the vertices.
        distance: How two beats are compared.
        percentile: Pairs more alike than this share of all pairs are linked.
        unreachable: Closeness ignores beats that no path reaches, or counts them N − 1 links away.
        phase: Use only this phase.
        beats: Use only so many beats, from the first.
    """
    import igraph  # slow to import

    result = open_source(source)
    options: Any = {
        "distance": distance,
        "percentile": percentile,
        "unreachable": unreachable,
        "phase": phase,
        "beats": beats,
    }
    if result.attrs.get("kind") == "network":
        _check_saved_network(result, options)
    else:
        result = network(result, [signal], **options)
    check_choice(result, "signal", signal, result["signal"].values.tolist())
    of_signal = result.sel(signal=signal)
    beat_count = result.sizes["beat"]
    adjacency = np.unpackbits(of_signal["adjacency"].values, axis=1, count=beat_count)
    graph = igraph.Graph(beat_count, np.argwhere(np.triu(adjacency)))
    graph["signal"] = signal
    graph["threshold"] = float(of_signal["threshold"])
    for name in ("beat", "beat_time", "rr", "phase", *METRICS):
        graph.vs[name] = of_signal[name].values.tolist()
    return graph


def _check_saved_network(result: xr.Dataset, options: dict[str, Any]) -> None:
    """Refuse a result of `network` that lacks its links, or options that are neither the defaults nor its own."""
    for key, value in options.items():
        if value not in (_DEFAULT_OPTIONS.get(key), result.attrs.get(key)):
            raise InputError(
                f"{name_of(result)}: this network is already built. To choose {key}, give the run."
            )
    if "adjacency" not in result:
        raise InputError(f"{name_of(result)}: this network was saved without its links. Give the run.")


def network(
    source: ResultLike,
    signals: Sequence[str] | None = None,
    *,
    against: ResultLike | None = None,
    distance: Distance = "correlation",
    percentile: float = 90,
    unreachable: Unreachable = "ignore",
    vary_threshold: bool = False,
    bins: int = 30,
    phase: str | None = None,
    beats: int | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """Return the metrics of each waveform's network, over (`signal`, `beat`) and over `signal`.

    Args:
        source: A run or a recording. Flagged beats are left out.
        signals: Its waveforms: by default the eight of the paper, or else the arterial pressure.
        against: A reference. Its metrics are added as `reference_…`, with the paper's `p_matrix`.
        distance: How two beats are compared.
        percentile: Pairs more alike than this share of all pairs are linked.
        unreachable: Closeness ignores beats that no path reaches, or counts them N − 1 links away.
        vary_threshold: Add the mean metrics, and the diagonal of P, at the percentiles 85, 90 and 95.
        bins: The number of bins that two densities share in P.
        phase: Use only this phase of `source`. The reference is used whole.
        beats: Use only so many beats, from the first.
        jobs: The number of cores to use: by default all.
        progress: Told how far the work is, throughout.
    """
    nodes = _choose_nodes(source, signals, distance, phase, beats)
    check_choice(nodes.dataset, "rule for unreachable beats", unreachable, get_args(Unreachable))
    check_count("bins", bins, 2, 10_000)
    if not 0 < percentile < 100:
        raise InputError(f"percentile: {percentile} is not between 0 and 100. The usual value is 90.")
    datasets = [nodes.dataset]
    reference_nodes = None
    if against is not None:
        reference_nodes = _choose_nodes(against, nodes.signals, distance, None, beats)
        datasets.append(reference_nodes.dataset)
    if jobs is not None:
        check_count("jobs", jobs, 1, 1024)
    percentiles = {float(percentile)}
    if vary_threshold:
        percentiles.update(_VARIED_PERCENTILES)
    linking = _Linking(percentile, sorted(percentiles), unreachable)

    # For each signal of each run, one step compares the beats, and one measures the network at each threshold.
    steps = Threads(jobs, progress).steps(len(datasets) * len(nodes.signals) * (1 + len(percentiles)))
    networks = _measure_networks(nodes, linking, steps, keep_links=True)
    variables = _network_variables(networks, percentile, prefix="")
    reference_networks = None
    if reference_nodes:
        reference_networks = _measure_networks(reference_nodes, linking, steps, keep_links=False)
        variables |= _network_variables(reference_networks, percentile, prefix="reference_")
    variables |= _comparison_variables(networks, reference_networks, linking, bins)

    coords = signal_coords(nodes.dataset, nodes.signals) | nodes.cycles.coords(nodes.dataset)
    result = xr.Dataset(coords=coords).assign(variables)
    result.attrs = traced_attributes("network", datasets, _notes_on_networks(result))
    result.attrs |= {"distance": distance, "percentile": float(percentile), "unreachable": unreachable}
    if reference_nodes:
        result.attrs["reference_title"] = str(reference_nodes.dataset.attrs.get("title", "reference"))
    return result


def _measure_networks(
    nodes: _Nodes, linking: _Linking, steps: Iterator[Threads], *, keep_links: bool
) -> _Networks:
    """Build and measure the network of each signal at each threshold.

    Args:
        nodes: The beats and the waveforms of one run.
        linking: The thresholds. At the chosen one, a drawing is added to the measures.
        steps: Gives the threads for each step: for a signal's likeness, and then for each of its networks.
        keep_links: Whether the measures at the chosen threshold include the packed adjacency matrix.
    """
    networks: _Networks = {}
    for signal in nodes.signals:
        networks[signal] = {}
        likeness = nodes.likeness(signal, next(steps))
        for percentile in linking.all_percentiles:
            links = link_closest_pairs(
                likeness.values,
                percentile,
                larger_is_closer=nodes.distance == "correlation",
                rounding=likeness.rounding,
            )
            graph = csr_array(links.adjacency)
            measured = measures(graph, linking.unreachable, next(steps))
            measured["threshold"] = links.threshold
            measured["tied_pairs"] = links.tied_pairs
            measured["undefined_beats"] = likeness.undefined_beats
            if percentile == linking.percentile:
                measured["position"] = layout(graph)
                measured["drawn_links"] = _links_to_draw(graph)
                if keep_links:
                    measured["adjacency"] = np.packbits(links.adjacency, axis=1)
            networks[signal][percentile] = measured
        del likeness, links, graph  # before the next signal's take their room
    return networks


def _links_to_draw(graph: csr_array) -> NDArray[np.int32]:
    """Return the two ends of each of `_DRAWN_LINKS` links, picked at random. Rows that are left over hold -1."""
    links = triu(graph)
    chosen = np.random.default_rng(0).permutation(links.nnz)[:_DRAWN_LINKS]
    ends = np.full((_DRAWN_LINKS, 2), -1, np.int32)
    ends[: chosen.size] = np.column_stack([links.row[chosen], links.col[chosen]])
    return ends


def _network_variables(networks: _Networks, percentile: float, *, prefix: str) -> dict[str, xr.Variable]:
    """Return one run's measures at one threshold over `signal`, with `prefix` before their names and `beat`."""
    beat_dim = f"{prefix}beat"
    inner_dims = dict.fromkeys(METRICS, (beat_dim,)) | {
        "position": (beat_dim, "axis"),
        "drawn_links": ("link", "end"),
        "adjacency": (beat_dim, "byte"),
    }
    by_signal = [by_percentile[percentile] for by_percentile in networks.values()]
    variables = {}
    for name in by_signal[0]:
        dims = ("signal", *inner_dims.get(name, ()))
        variables[prefix + name] = labelled(VARIABLES[name], dims, [measured[name] for measured in by_signal])
    return variables


def _comparison_variables(
    networks: _Networks, reference: _Networks | None, linking: _Linking, bins: int
) -> dict[str, xr.Variable]:
    """Return the P matrix, if there is a reference, and what changes with the threshold, if it was varied.

    A network links the beats whose waveforms are alike. The P matrix has the area between two networks' densities of a
    metric, such as the degree.

    Args:
        networks: The networks of the run.
        reference: The networks of the reference, or None.
        linking: The thresholds at which they were measured.
        bins: The number of bins that two densities share.
    """
    is_varied = len(linking.all_percentiles) > 1
    if not reference and not is_varied:
        return {}
    entries: dict[str, tuple[Any, Any]] = {"metric": ("metric", list(METRICS))}
    if reference:
        matrix = _p_matrix(networks, reference, linking.percentile, bins)
        entries["other_signal"] = ("other_signal", list(networks))
        entries["p_matrix"] = (("metric", "signal", "other_signal"), matrix)
    if is_varied:
        dims = ("metric", "signal", "percentile")
        entries["percentile"] = ("percentile", linking.all_percentiles)
        entries["metric_mean"] = (dims, _metric_means(networks, linking.all_percentiles))
        if reference:
            entries["reference_metric_mean"] = (dims, _metric_means(reference, linking.all_percentiles))
            entries["p_diagonal"] = (dims, _p_diagonals(networks, reference, linking.all_percentiles, bins))
    return labelled_variables(VARIABLES, entries)


def _p_matrix(networks: _Networks, reference: _Networks, percentile: float, bins: int) -> NDArray[np.float64]:
    """Return the area between two densities of each metric, over (metric, signal, other signal).

    On the diagonal, a signal of the reference is set against that of the run. Above it stand two signals of the
    reference, and below it two of the run.
    """
    signals = list(networks)
    matrix = np.empty((len(METRICS), len(signals), len(signals)))
    for row, column in np.ndindex(len(signals), len(signals)):
        run_of_row = reference if row <= column else networks
        run_of_column = reference if row < column else networks
        first = run_of_row[signals[row]][percentile]
        second = run_of_column[signals[column]][percentile]
        matrix[:, row, column] = [density_difference(first[name], second[name], bins) for name in METRICS]
    return matrix


def _p_diagonals(
    networks: _Networks, reference: _Networks, percentiles: list[float], bins: int
) -> NDArray[np.float64]:
    """Return the area between the run's density and the reference's, over (metric, signal, percentile)."""
    areas = np.empty((len(METRICS), len(networks), len(percentiles)))
    for row, signal in enumerate(networks):
        for column, percentile in enumerate(percentiles):
            first = reference[signal][percentile]
            second = networks[signal][percentile]
            areas[:, row, column] = [density_difference(first[name], second[name], bins) for name in METRICS]
    return areas


def _metric_means(networks: _Networks, percentiles: list[float]) -> NDArray[np.float64]:
    """Return the mean over the beats of each metric, over (metric, signal, percentile)."""
    means = np.empty((len(METRICS), len(networks), len(percentiles)))
    for row, signal in enumerate(networks):
        for column, percentile in enumerate(percentiles):
            means[:, row, column] = [networks[signal][percentile][name].mean() for name in METRICS]
    return means


def _notes_on_networks(result: xr.Dataset) -> list[str]:
    """Return a sentence for each signal with beats that cannot be compared, many ties or no assortativity."""
    notes = []
    beats = result.sizes["beat"]
    for signal in result["signal"].values.tolist():
        of_signal = result.sel(signal=signal)
        if count := int(of_signal["undefined_beats"]):
            notes.append(f"{signal}: {count:,} of {beats:,} beats are flat or incomplete, and have no link.")
        if count := int(of_signal["tied_pairs"]):
            notes.append(
                f"{signal}: {count:,} pairs of beats are equally alike, as identical beats are, and tie with the "
                "threshold. None of them is more alike than the rest, so none is linked."
            )
        if of_signal["links"] and np.isnan(of_signal["assortativity"]):
            notes.append(f"{signal}: every linked beat has the same degree, so assortativity is undefined.")
    return notes
