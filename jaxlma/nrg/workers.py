"""The processes that share the chains of an impurity. They need NumPy and SciPy, but no JAX.

Threads would wait for each other, since half of the time goes to small arrays.
"""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import cache
from typing import Any

import loky
from threadpoolctl import ThreadpoolController

CHAINS = 4  # that an impurity usually has
MOST_WORKERS = 32  # each takes up to 150 MB
IDLE = 60  # seconds, after which a worker ends

_LIBRARIES = "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"
_ONE_THREAD = {f"{name}_THREADS": "1" for name in _LIBRARIES}
_side_by_side = ContextVar("side_by_side", default=1)
_blas = cache(ThreadpoolController)


@cache
def cores() -> int:
    """Those that we may use. A daemon, such as a worker of Dask, cannot start processes."""
    return 1 if multiprocessing.current_process().daemon else min(loky.cpu_count(), MOST_WORKERS)


def lanes() -> int:
    """The impurities that must be solved at once, to keep every core busy."""
    return max(-(-cores() // CHAINS) // _side_by_side.get(), 1)


def one_thread() -> AbstractContextManager:
    """The blocks are too small for the threads of BLAS, which would only take the cores."""
    return _blas().limit(limits=1)


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller


def shared(function: Callable[..., Any], jobs: Sequence[tuple]) -> list:
    """`function(*job)` for each job."""
    if cores() == 1:
        return [function(*job) for job in jobs]
    size = min(cores(), 2 * CHAINS if _side_by_side.get() == 1 else MOST_WORKERS)
    pool = loky.get_reusable_executor(size, timeout=IDLE, initializer=_start, env=_ONE_THREAD)
    return [future.result() for future in [pool.submit(function, *job) for job in jobs]]


def in_lanes(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """`map`, for tasks that spend their time in `shared`."""
    if (count := min(lanes(), len(tasks))) < 2:
        yield from map(function, tasks)
        return
    threads = ThreadPoolExecutor(count, initializer=_side_by_side.set, initargs=(count,))
    try:
        yield from threads.map(function, tasks)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
