"""From the likeness of beats to an igraph Graph, and its measures (Scarsoglio 2017, section II)."""

import math
import warnings
from typing import Any, Literal

import igraph
import numpy as np
from numpy.typing import NDArray

Unreachable = Literal["ignore", "count"]

METRICS = ("degree", "eigenvector", "clustering", "betweenness", "closeness")
_PIVOTS = 40


def linked(
    pairs: NDArray, beats: int, percentile: float, *, larger_is_closer: bool
) -> tuple[igraph.Graph, float]:
    """Return the graph of the pairs that are at least as alike as that percentile of them, and the threshold."""
    defined = pairs[np.isfinite(pairs)]
    if not defined.size:
        return igraph.Graph(beats), math.nan
    threshold = float(np.percentile(defined, percentile if larger_is_closer else 100 - percentile))
    links = np.flatnonzero(pairs >= threshold if larger_is_closer else pairs <= threshold)
    rows = np.arange(beats)
    row_starts = rows * (2 * beats - rows - 1) // 2
    first = np.searchsorted(row_starts, links, "right") - 1
    return igraph.Graph(beats, np.column_stack([first, links - row_starts[first] + first + 1])), threshold


def measures(graph: igraph.Graph, unreachable: Unreachable) -> dict[str, Any]:
    """Return each of `METRICS` for every node, and the measures of the whole. A lone node gets 0 in each."""
    others = graph.vcount() - 1
    components = graph.connected_components()
    reached = np.array(components.sizes())[components.membership] - 1
    closeness = np.nan_to_num(np.array(graph.closeness(), float))  # igraph's leaves out what it cannot reach
    if unreachable == "count":
        steps = np.divide(reached, closeness, out=np.zeros(closeness.size), where=reached > 0)
        closeness = others / (steps + (others - reached) * others)
    return {
        "degree": np.array(graph.degree()) / others,
        "eigenvector": _eigenvector(graph, components),
        "clustering": np.array(graph.transitivity_local_undirected(mode="zero")),
        "betweenness": np.array(graph.betweenness(directed=False)),
        "closeness": closeness,
        "assortativity": graph.assortativity_degree(directed=False),
        "components": len(components),
        "isolated_beats": int((reached == 0).sum()),
        "links": graph.ecount(),
    }


def _eigenvector(graph: igraph.Graph, components: igraph.VertexClustering) -> NDArray[np.float64]:
    """Return the leading eigenvector, of unit length. It lives on the component with the largest eigenvalue."""
    vector, largest = np.zeros(graph.vcount()), 0.0
    for nodes in sorted(components, key=len, reverse=True):
        if len(nodes) - 1 <= largest:  # no smaller component can do better
            break
        with warnings.catch_warnings(action="ignore"):  # igraph warns of values near zero, as on a long chain
            values, eigenvalue = graph.subgraph(nodes).eigenvector_centrality(return_eigenvalue=True)
        if eigenvalue > largest + 1e-9:
            vector[:], largest = 0, eigenvalue
            vector[nodes] = values / np.linalg.norm(values)
    return vector.round(12)  # igraph starts from a random vector, which shows in the last digits


def layout(graph: igraph.Graph) -> NDArray[np.float64]:
    """Return a place for each node of the largest component, NaN for the rest, by pivot scaling (Brandes 2006)."""
    places = np.full((graph.vcount(), 2), math.nan)
    nodes = max(graph.connected_components(), key=len)
    if len(nodes) > 2:
        squares = np.array(graph.distances(nodes[:: -(-len(nodes) // _PIVOTS)], nodes), float) ** 2
        squares -= squares.mean(axis=0)
        squares -= squares.mean(axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(squares, full_matrices=False)
        places[nodes] = (axes[:2].T * np.sqrt(sizes[:2] / sizes[0])) * math.sqrt(len(nodes))
    return places


def density_difference(one: NDArray, other: NDArray, bins: int) -> float:
    """Return the area between two densities, on bins that they share (equation 10): 0 to 2."""
    span = min(one.min(), other.min()), max(one.max(), other.max())
    if span[1] - span[0] <= 1e-9 * abs(span[1]):
        return 0.0
    shares = [np.histogram(values, bins, span)[0] / values.size for values in (one, other)]
    return float(np.abs(shares[0] - shares[1]).sum())
