"""Chunks of a sweep, on all local devices or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from ..extras import optional
from ..solver.solve import Task, run
from ..solver.spectra import spectra
from ..theory.problem import Status
from .plan import DIFFERENTIATED, SCALARS, Chunk, Plan

IN_FLIGHT = 256  # chunks that a cluster holds at one time


@partial(jax.jit, static_argnames=("task", "gradients", "broadening", "devices"))
def _sharded(
    U: Array,
    V: Array,
    settings: tuple,
    omega: Array | None,
    *,
    task: Task,
    gradients: bool,
    broadening: float | None,
    devices: tuple,
) -> dict[str, Array]:
    """`shard_map`, since a sharded `vmap` would make the devices wait for each other every pass."""

    def on_device(U: Array, V: Array, settings: tuple, omega: Array | None) -> dict[str, Array]:
        def shifted(shift: Array) -> tuple[dict[str, Array], Any]:
            solution = run(task, U + shift[0], V + shift[1], settings, throw=False)
            return {name: getattr(solution, name) for name in DIFFERENTIATED}, solution

        slopes, solution = (jax.jacfwd(shifted, has_aux=True) if gradients else shifted)(
            jnp.zeros(2)
        )
        out, status = {name: getattr(solution, name) for name in SCALARS}, solution.status
        if broadening is not None:
            found = spectra(solution, omega, broadening=broadening)
            out |= {"Df": found.Df, "Dc": found.Dc, "omega": found.omega}
            status = found.status
        for name, slope in slopes.items() if gradients else ():
            slope = jnp.where(solution.converged[:, None], slope, jnp.nan)
            out |= {f"d{name}_dU": slope[:, 0], f"d{name}_dV": slope[:, 1]}
            lost = (status == Status.CONVERGED) & ~jnp.isfinite(slope).all(axis=1)
            status = jnp.where(lost, Status.DERIVATIVE_FAILED, status)
        return out | {"status": status, "converged": status == Status.CONVERGED}

    split, whole = PartitionSpec("points"), PartitionSpec()
    mesh = Mesh(np.array(devices), ("points",))
    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(split, split, whole, whole),
        out_specs=split,
        check_vma=False,
    )(U, V, settings, omega)


def compute_chunk(plan: Plan, chunk: int) -> Chunk:
    devices, count = tuple(jax.local_devices()), len(plan.span(chunk))
    share = -(-plan.chunk_size // len(devices))
    # Dealt out like cards, so that each device gets as many slow points. U = 0 is a quick filler.
    U, V = (
        np.pad(a, (0, share * len(devices) - count)).reshape(share, -1).T.ravel()
        for a in plan.points(chunk)
    )
    broadening = plan.broadening if plan.spectra else None
    out = _sharded(
        U, V, plan.settings, plan.omega,
        task=plan.task, gradients=plan.gradients, broadening=broadening, devices=devices,
    )  # fmt: skip
    order = np.arange(U.size).reshape(-1, share).T.ravel()[:count]
    return {
        name: np.asarray(out[name])[order].astype(v.dtype) for name, v in plan.variables.items()
    }


def compute_locally(plan: Plan, chunks: Sequence[int]) -> Iterator[tuple[int, Chunk]]:
    for chunk in chunks:
        yield chunk, compute_chunk(plan, chunk)


def compute_on_cluster(
    plan: Plan, chunks: Sequence[int], client: Any
) -> Iterator[tuple[int, Chunk]]:
    """Dask redoes the work of a dead worker, so the plan is a task too, and not scattered data."""
    waiting, running = iter(chunks), {}
    finished = optional("distributed", "dask").as_completed(loop=client.loop)
    shared = client.submit(Plan, **vars(plan), pure=False)

    def submit(count: int) -> None:
        for chunk in islice(waiting, count):
            future = client.submit(compute_chunk, shared, chunk, pure=False, retries=2)
            running[future] = chunk
            finished.add(future)

    try:
        submit(IN_FLIGHT)
        for future in finished:
            yield running.pop(future), future.result()
            submit(1)
    finally:
        client.cancel([*running, shared])
