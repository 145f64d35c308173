"""Chunks of a sweep on a Dask cluster. Whatever goes wrong there becomes one ConnectionError."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from ..extras import optional
from ..version import SOURCE_DIGEST, __version__
from .compute import compute_chunk
from .plan import Chunk, Plan

IN_FLIGHT = 256  # chunks that a cluster holds at one time
PATIENCE, REMINDER = 1.0, 60.0  # seconds: before the workers are counted, and between messages


class ClusterError(ConnectionError):
    """The cluster cannot go on."""


def identity() -> str:
    return f"jaxlma {__version__} (source {SOURCE_DIGEST[:8]})"


@lru_cache(maxsize=1)
def _unpacked(plan: bytes) -> Plan:
    """Once for all chunks: a user's function that was unpacked anew would be compiled anew."""
    return pickle.loads(plan)


def run_chunk(plan: bytes, chunk: int) -> Chunk:
    return compute_chunk(_unpacked(plan), chunk)


def _task(wanted: str) -> Callable[..., Any]:
    """A nested function travels by value, so it runs on a node that lacks jaxlma, and says so."""

    def task(plan: bytes | None = None, chunk: int = 0) -> Any:
        import socket
        from importlib import import_module
        from importlib.util import find_spec

        node = f"a worker on {socket.gethostname()}"
        try:
            version = import_module("jaxlma").__version__
            if find_spec("jaxlma.sweeps.cluster") is None:
                return f"{node} has jaxlma {version}"
            cluster = import_module("jaxlma.sweeps.cluster")
        except ImportError as error:
            return f"{node} cannot import jaxlma ({error})"
        if cluster.identity() != wanted:
            return f"{node} has {cluster.identity()}"
        return None if plan is None else cluster.run_chunk(plan, chunk)

    return task


def _accepted(answer: Any) -> Any:
    if isinstance(answer, str):
        raise ClusterError(f"{answer}, but this is {identity()}: install the same on every node")
    return answer


class _Watch:
    """Says when the cluster has no workers, or has lost one."""

    def __init__(self, client: Any) -> None:
        self.client, self.workers, self.said = client, set(client.nthreads()), -REMINDER
        self.looked = time.monotonic()

    def look(self) -> None:
        now = time.monotonic()
        if now - self.looked < PATIENCE:
            return
        if self.client.status != "running":
            raise OSError(f"the client is {self.client.status}")
        before, self.workers, self.looked = self.workers, set(self.client.nthreads()), now
        if lost := before - self.workers:
            print(f"\nLost the worker {min(lost)}; its chunks are done again", file=sys.stderr)
        if not self.workers and (before or now - self.said > REMINDER):
            print("\nWaiting for Dask workers; it is safe to stop with Ctrl-C", file=sys.stderr)
            self.said = now


def _results(plan: Plan, chunks: Sequence[int], client: Any) -> Iterator[tuple[int, Chunk]]:
    """Dask redoes the work of a dead worker, so the plan is a task too, and not scattered data."""
    distributed, task = optional("distributed", "dask"), _task(identity())
    for answer in client.run(task, on_error="ignore").values():  # later ones: with each chunk
        _accepted(answer)
    shared = client.submit(bytes, optional("cloudpickle", "dask").dumps(plan), pure=False)
    waiting, watch = iter(chunks), _Watch(client)
    running: dict[Any, int] = {}
    try:
        while True:
            for chunk in islice(waiting, IN_FLIGHT - len(running)):
                running[client.submit(task, shared, chunk, pure=False, retries=2)] = chunk
            if not running:
                return
            with suppress(TimeoutError):
                distributed.wait(list(running), PATIENCE, "FIRST_COMPLETED")
            # Those that have a result go first, so that a failure loses none of them.
            for future in sorted(
                (f for f in running if f.done()), key=lambda f: f.status != "finished"
            ):
                with suppress(TimeoutError):  # its worker has died since, and it is done again
                    answer = _accepted(future.result(REMINDER))
                    yield running.pop(future), answer
            watch.look()
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel([*running, shared])


def compute_on_cluster(
    plan: Plan, chunks: Sequence[int], client: Any
) -> Iterator[tuple[int, Chunk]]:
    distributed = optional("distributed", "dask")
    try:
        yield from _results(plan, chunks, client) if chunks else ()
    except ClusterError:
        raise
    except distributed.KilledWorker as error:
        raise ClusterError(
            f"Dask workers were killed again and again on one chunk, the last at "
            f"{error.last_worker.address}: check their memory and time limits"
        ) from error
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise ClusterError("the connection to the Dask scheduler was lost") from error
        raise ClusterError(f"a Dask worker failed with {type(error).__name__}: {error}") from error
