"""Chunks of a sweep, on all local devices."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..ground_state.problem import Status
from ..numerics.programs import Program
from ..solver.solve import Task, run
from ..solver.spectra import spectra
from .plan import DIFFERENTIATED, SCALARS, Chunk, Plan


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("points",))


@Program
def _sharded(
    wanted: tuple[Task, bool, float | None],
    U: Array,
    V: Array,
    settings: tuple,
    omega: Array | None,
) -> dict[str, Array]:
    """`shard_map`, since a sharded `vmap` would make the devices wait for each other every pass."""
    task, gradients, broadening = wanted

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
    return jax.shard_map(
        on_device,
        mesh=_mesh(),
        in_specs=(split, split, whole, whole),
        out_specs=split,
        check_vma=False,
    )(U, V, settings, omega)


def compute_chunk(plan: Plan, chunk: int) -> Chunk:
    devices, count = jax.local_device_count(), len(plan.span(chunk))
    share = -(-plan.chunk_size // devices)
    # Dealt out like cards, so that each device gets as many slow points. U = 0 is a quick filler.
    U, V = (
        np.pad(a, (0, share * devices - count)).reshape(share, -1).T.ravel()
        for a in plan.points(chunk)
    )
    broadening = plan.broadening if plan.spectra else None
    points = jax.device_put((U, V), NamedSharding(_mesh(), PartitionSpec("points")))
    out = _sharded((plan.task, plan.gradients, broadening), *points, plan.settings, plan.omega)
    order = np.arange(U.size).reshape(-1, share).T.ravel()[:count]
    return {
        name: np.asarray(out[name])[order].astype(v.dtype) for name, v in plan.variables.items()
    }


def compute_locally(plan: Plan, chunks: Sequence[int]) -> Iterator[tuple[int, Chunk]]:
    for chunk in chunks:
        yield chunk, compute_chunk(plan, chunk)
