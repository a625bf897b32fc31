"""How a fit shares its simulations among threads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from desim.analysis.threads import Threads
from desim.runs.executors import job_count

MapFunction = Callable[..., Iterable]
"""Like the built-in `map`, over one sequence. It may use threads, which do not change the result."""


def threaded_map(jobs: int | None) -> MapFunction:
    """Return a `map` that runs on `jobs` threads, or on one for each core if `jobs` is None."""
    thread_count = job_count(jobs)
    if thread_count == 1:
        return map

    def map_on_threads(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        return Threads(thread_count).map(function, tasks, [1.0] * len(tasks))

    return map_on_threads


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on one thread, as in a worker. More would round otherwise, and a fit's chaos grows that."""
    with threadpool_limits(1, "blas"):
        yield
