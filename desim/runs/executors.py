"""Where tasks run: in this process, on this machine's cores, or on a dask cluster."""

import asyncio
import gc
import importlib
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

import loky
from loky.process_executor import TerminatedWorkerError

import desim
from desim.common.errors import DesimError, InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_JOBS = 4096
_CLUSTER_MODULES = ("distributed", "concurrent", "asyncio", "tornado")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Map(Protocol):
    """Like `map`: results come in order, and tasks are taken a few at a time, so there may be no end to them."""

    def __call__(self, function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]: ...


def job_count(jobs: int | None) -> int:
    """Return the number of workers asked for: by default, the cores that this process may use."""
    if jobs is not None and not 1 <= jobs <= _MOST_JOBS:
        raise InputError(
            f"jobs: {jobs} is outside the range 1 to {_MOST_JOBS}. Leave it out to use all cores."
        )
    return jobs or loky.cpu_count()


@contextmanager
def workers(jobs: int | None = None, scheduler: Any = None) -> Iterator[Map]:
    """Yield a `Map` over `jobs` local processes (all cores if None), or over a dask address or Client."""
    count = job_count(jobs)
    if isinstance(scheduler, str):
        with _connect(scheduler) as client, workers(jobs, client) as mapping:
            yield mapping
    elif scheduler is not None:
        if not hasattr(scheduler, "get_executor"):
            raise InputError(
                f"scheduler: {scheduler!r:.60} is neither an address nor a dask Client. Give one."
            )
        yield partial(_map_on_cluster, scheduler)
    elif _must_run_alone(count):
        yield map
    else:
        with _process_pool(count) as pool:
            yield partial(_map_unless_alone, pool, count)


@contextmanager
def workers_with_this_process(jobs: int | None, scheduler: Any, module: str) -> Iterator[Map]:
    """Yield a `Map` as `workers` does, for a caller that has other work to do before its few, short tasks.

    Starting a process takes seconds. So this process is one of the `jobs`, and the others start at once.

    Args:
        jobs: The number of tasks that run at a time, or None for one on each core.
        scheduler: A dask address or Client, which then runs all the tasks.
        module: The name of the module that the tasks need, which the other processes import meanwhile.
    """
    count = job_count(jobs)
    if scheduler is not None or _must_run_alone(count):
        with workers(jobs, scheduler) as mapping:
            yield mapping
        return

    with _process_pool(count - 1) as pool:
        for _ in range(count - 1):
            pool.submit(_import_for_good, module)
        this_process_is_free = threading.Lock()

        def run_here_or_in_pool(function: Callable[[Task], Result], task: Task) -> Result:
            if not this_process_is_free.acquire(blocking=False):
                return pool.submit(function, task).result()
            try:
                return function(task)
            finally:
                this_process_is_free.release()

        def map_on_all(function: Callable[[Task], Result], tasks: Iterable[Task], /) -> Iterator[Result]:
            return _map(threads, lambda: count, partial(run_here_or_in_pool, function), tasks)

        threads = ThreadPoolExecutor(count)
        try:
            yield map_on_all
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def free_finished_runs() -> None:
    """Free the runs that have just ended. Each is a cycle of references, whose large arrays hurry no collection."""
    gc.collect(generation=1)


def _must_run_alone(count: int) -> bool:
    """Tell whether this process gets no workers: one job was asked for, or it is a daemon, which may start none."""
    return count == 1 or multiprocessing.current_process().daemon


@contextmanager
def _process_pool(count: int) -> Iterator[Executor]:
    """Yield a pool of `count` local processes, which start with its first task and are killed at the end."""
    pool = loky.ProcessPoolExecutor(
        count, env=_ONE_THREAD, initializer=_prepare_worker, initargs=(os.getpid(),)
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _map_on_cluster(
    client: Any, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Map over a dask Client's workers, and put the loss of the cluster or a wrong release there into plain words."""

    def threads() -> int:
        return max(sum(client.nthreads().values()), 2)

    try:
        checked = partial(_call_in_release, desim.__version__, function)
        yield from _map(client.get_executor(pure=False), threads, checked, tasks)
    except (Exception, asyncio.CancelledError) as error:
        if isinstance(error, ImportError | AttributeError) and "desim" in str(error):
            raise DesimError(
                f"scheduler: a worker has no desim {desim.__version__} ({error}). Install it there."
            ) from None
        is_connected = client.status == "running" and client.scheduler
        if is_connected and not type(error).__module__.startswith(_CLUSTER_MODULES):
            raise
        raise DesimError(
            f"scheduler: the cluster was lost ({type(error).__name__}). Start it again, and repeat the command: "
            "what had finished for an output file is kept."
        ) from None


def _call_in_release(release: str, function: Callable[[Task], Result], task: Task) -> Result:
    """Call `function` on a worker, provided that this has the same release of desim."""
    if desim.__version__ != release:
        raise DesimError(
            f"scheduler: a worker has desim {desim.__version__}, not {release}. Install {release} there."
        )
    return function(task)


def _map_unless_alone(
    pool: Executor, count: int, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Map over a pool of `count` processes. A lone task is done here, since it is not worth starting them for."""
    rest = iter(tasks)
    first = list(islice(rest, 2))
    if len(first) < 2:
        return map(function, first)
    return _map(pool, lambda: count, function, chain(first, rest))


def _map(
    executor: Executor, count: Callable[[], int], function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Yield results in order, with three tasks submitted for each of the `count()` workers that there are now."""
    waiting = iter(tasks)
    running: deque[Future[Result]] = deque()
    try:
        while True:
            room = max(3 * count() - len(running), 0)
            running.extend(executor.submit(function, task) for task in islice(waiting, room))
            if not running:
                return
            yield running.popleft().result()
    except TerminatedWorkerError:
        raise DesimError(
            "a worker was killed, perhaps for lack of memory. Run again, with fewer jobs."
        ) from None
    except BrokenExecutor as error:
        cause = str(error.__cause__ or error).strip('"\n').splitlines()[-1]
        raise DesimError(
            f"a worker could not load what it was sent ({cause}). Put your parts and processes in a module that it can "
            "import, or use jobs=1."
        ) from None
    finally:
        if not isinstance(executor, loky.ProcessPoolExecutor):  # its shutdown fails on cancelled futures
            for future in running:
                future.cancel()


def _prepare_worker(parent: int) -> None:
    """Make a worker process leave Ctrl-C to the process `parent`, and end if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _import_for_good(module: str) -> None:
    """Import a module in a worker, and spare the garbage collector from ever searching what that makes."""
    gc.disable()
    try:
        importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _connect(address: str) -> Any:
    """Return a dask Client of the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: dask is not installed. Install desim with its extra, [cluster]."
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address} ({error}). Check the address.") from None
