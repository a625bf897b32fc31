"""Stretches of beats that belong together: one phase, and no flagged interval."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desim.compiling import compiled

_BLOCK = 2**20


class Spans(NamedTuple):
    """Rows `start` up to `stop` are unflagged and lie in the phase `names[phase]`."""

    names: list[str]
    beats: NDArray  # in each phase, flagged or not
    phase: NDArray
    start: NDArray
    stop: NDArray


def spans_of(arrays: Mapping[str, Any]) -> Spans:
    """Split the beats at every change of phase and round every flagged interval."""
    labels = np.asarray(arrays["phase"])
    ok = (np.asarray(arrays["flag"]) == 0) & np.isfinite(np.asarray(arrays["rr"]))
    is_edge = np.ones(labels.size + 1, bool)
    is_edge[1:-1] = (labels[1:] != labels[:-1]) | (ok[1:] != ok[:-1])
    edges = np.flatnonzero(is_edge)
    start, stop = edges[:-1], edges[1:]
    numbers: dict[str, int] = {}
    phase = np.array([numbers.setdefault(str(name), len(numbers)) for name in labels[start]], np.int64)
    kept = ok[start]
    return Spans(list(numbers), np.bincount(phase, stop - start), phase[kept], start[kept], stop[kept])


def joined(values: NDArray, spans: Spans, phase: int) -> NDArray[np.float64]:
    """Return the values of one phase, with a NaN at each break."""
    chosen = spans.phase == phase
    pieces = []
    for start, stop in zip(spans.start[chosen], spans.stop[chosen], strict=True):
        pieces += [values[start:stop], np.array([math.nan])]
    return np.concatenate(pieces[:-1], dtype=np.float64) if pieces else np.empty(0)


def first_samples(time: Any, instants: NDArray) -> NDArray[np.int64]:
    """Return the index of the first sample at or after each instant, reading only the ends of `time`.

    An instant outside the uniform axis gives an index outside it.
    """
    begin, step = sampling(time)
    return np.ceil((instants - begin) / step - 1e-6).astype(np.int64)


def sampling(time: Any) -> tuple[float, float]:
    """Return the start and the step of a uniform time axis."""
    if len(time) < 2:
        return (float(time[0]) if len(time) else 0.0), 1.0
    return float(time[0]), (float(time[-1]) - float(time[0])) / (len(time) - 1)


def means_and_sds(values: Any, spans: Spans) -> tuple[NDArray, NDArray]:
    """Return each phase's mean and sample sd of the finite values. Lazy values are read in blocks."""
    count, origin, total, squares = np.zeros((4, len(spans.names)))
    for at in range(0, len(values), _BLOCK):
        block = np.array(values[at : at + _BLOCK], np.float64)
        _accumulate(block, spans.phase, spans.start - at, spans.stop - at, count, origin, total, squares)
    return _finish(count, origin, total, squares)


@compiled()
def _accumulate(
    block: NDArray,
    phases: NDArray,
    starts: NDArray,
    stops: NDArray,
    count: NDArray,
    origin: NDArray,
    total: NDArray,
    squares: NDArray,
) -> None:
    """Add to each phase's sums. They are taken about its first value, which keeps a small sd exact."""
    for phase, start, stop in zip(phases, starts, stops):  # noqa: B905 (Numba has no strict)
        n, about, first, second = count[phase], origin[phase], total[phase], squares[phase]
        for value in block[max(start, 0) : max(stop, 0)]:
            if math.isfinite(value):
                if n == 0:
                    about = value
                n += 1
                first += value - about
                second += (value - about) ** 2
        count[phase], origin[phase], total[phase], squares[phase] = n, about, first, second


@compiled()
def _finish(count: NDArray, origin: NDArray, total: NDArray, squares: NDArray) -> tuple[NDArray, NDArray]:
    return origin + total / count, np.sqrt(np.abs(squares - total**2 / count) / (count - 1))
