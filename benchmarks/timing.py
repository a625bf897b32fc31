"""Timing shared by the benchmarks. Rivals take turns, so that a busy machine slows them alike."""

import time
from collections.abc import Callable


def best_times(jobs: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Return each job's shortest time in seconds, after one call that compiles and fills caches."""
    best = dict.fromkeys(jobs, float("inf"))
    for job in jobs.values():
        job()
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
