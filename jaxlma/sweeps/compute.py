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
from ..solver.point import Task
from ..solver.solve import run
from ..solver.spectra import spectra
from .plan import ASYMMETRIC, DIFFERENTIATED, SCALARS, Chunk, Plan


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("points",))


@Program
def _sharded(
    wanted: tuple[Task, bool, float | None],
    points: dict[str, Array],
    settings: tuple,
    omega: Array | None,
) -> dict[str, Array]:
    """`shard_map`, since a sharded `vmap` would make the devices wait for each other every pass."""
    task, gradients, broadening = wanted

    def on_device(points: dict[str, Array], settings: tuple, omega: Array | None) -> dict:
        def shifted(shift: Array) -> tuple[dict[str, Array], Any]:
            model = {name: values + shift[k] for k, (name, values) in enumerate(points.items())}
            solution = run(task, model.pop("U"), model.pop("V"), settings, throw=False, **model)
            return {name: getattr(solution, name) for name in DIFFERENTIATED}, solution

        slopes, solution = (jax.jacfwd(shifted, has_aux=True) if gradients else shifted)(
            jnp.zeros(len(points))
        )
        names = [*SCALARS, *([] if solution.symmetric else ASYMMETRIC)]
        out, status = {name: getattr(solution, name) for name in names}, solution.status
        if broadening is not None:
            found = spectra(solution, omega, broadening=broadening)
            out |= {"Df": found.Df, "Dc": found.Dc, "omega": found.omega}
            status = found.status
        for name, slope in slopes.items() if gradients else ():
            for k, (by, values) in enumerate(points.items()):
                out[f"d{name}_d{by}"] = jnp.where(solution.converged, slope[:, k], jnp.nan)
                lost = (status == Status.CONVERGED) & ~jnp.isfinite(slope[:, k])
                lost &= (values != 2) | (by != "filling")  # that slope does not exist
                status = jnp.where(lost, Status.DERIVATIVE_FAILED, status)
        return out | {"status": status, "converged": status == Status.CONVERGED}

    split, whole = PartitionSpec("points"), PartitionSpec()
    return jax.shard_map(
        on_device, mesh=_mesh(), in_specs=(split, whole, whole), out_specs=split, check_vma=False
    )(points, settings, omega)


def compute_chunk(plan: Plan, chunk: int) -> Chunk:
    devices, count = jax.local_device_count(), len(plan.span(chunk))
    share = -(-plan.chunk_size // devices)
    # Dealt out like cards, so that each device gets as many slow points. Zeros are a quick filler.
    points = {
        name: np.pad(a, (0, share * devices - count)).reshape(share, -1).T.ravel()
        for name, a in plan.points(chunk).items()
    }
    broadening = plan.broadening if plan.spectra else None
    points = jax.device_put(points, NamedSharding(_mesh(), PartitionSpec("points")))
    out = _sharded((plan.task, plan.gradients, broadening), points, plan.settings, plan.omega)
    order = np.arange(share * devices).reshape(-1, share).T.ravel()[:count]
    return {
        name: np.asarray(out[name])[order].astype(v.dtype) for name, v in plan.variables.items()
    }


def compute_locally(plan: Plan, chunks: Sequence[int]) -> Iterator[tuple[int, Chunk]]:
    for chunk in chunks:
        yield chunk, compute_chunk(plan, chunk)
