"""Chunks of a sweep, on all local devices."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..ground_state.problem import Status
from ..numerics.programs import Program
from ..solver.point import Task
from ..solver.rays import has_values
from ..solver.solution import Solution
from ..solver.solve import run
from ..solver.spectra import spectra
from ..solver.transport import transport
from .plan import ASYMMETRIC, DIFFERENTIATED, SCALARS, THERMAL, Chunk, Plan


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("points",))


def _on_device(
    wanted: tuple[Task, bool, float | None],
    points: dict[str, Array],
    settings: tuple,
    omega: Array | None,
    T: Array | None,
) -> dict[str, Array]:
    """Each result as [solution, temperature, …]. With no temperatures that axis has one entry."""
    task, gradients, broadening = wanted
    axes = [*points, "temperature"][: len(points) + (T is not None)]

    def shifted(shift: Array) -> tuple[dict[str, Array], tuple[dict[str, Array], Solution]]:
        model = {
            name: (values + shift[k])[:, None] for k, (name, values) in enumerate(points.items())
        }
        solution = run(task, model.pop("U"), model.pop("V"), settings, throw=False, **model)
        out = {
            n: getattr(solution, n) for n in (*SCALARS, *([] if solution.symmetric else ASYMMETRIC))
        }
        if T is not None:
            found = transport(solution, T + shift[-1])
            out |= {name: getattr(found, name) for name in (*THERMAL, "status")}
        return {n: out[n] for n in (*DIFFERENTIATED, "resistivity") if n in out}, (out, solution)

    function = jax.jacfwd(shifted, has_aux=True) if gradients else shifted
    slopes, (out, solution) = function(jnp.zeros(len(axes)))
    status = out["status"]
    if broadening is not None:
        found = spectra(solution, omega, temperature=T, broadening=broadening)
        out |= {"Df": found.Df, "Dc": found.Dc, "omega": found.omega}
        status = jnp.where(has_values(found.status), status, found.status)
    for name, slope in slopes.items() if gradients else ():
        for k, by in enumerate(axes):
            out[f"d{name}_d{by}"] = jnp.where(jnp.isfinite(out[name]), slope[..., k], jnp.nan)
            lost = (
                (status == Status.CONVERGED)
                & jnp.isfinite(out[name])
                & ~jnp.isfinite(slope[..., k])
            )
            if by == "filling":  # at 2 that slope does not exist
                lost &= solution.filling != 2
            status = jnp.where(lost, Status.DERIVATIVE_FAILED, status)
    out |= {"status": status, "converged": status == Status.CONVERGED}
    return {name: jnp.broadcast_to(a, status.shape + a.shape[2:]) for name, a in out.items()}


@Program
def _sharded(wanted: tuple, points: dict[str, Array], *shared: Any) -> dict[str, Array]:
    """`shard_map`, since a sharded `vmap` would make the devices wait for each other every pass."""
    split, whole = PartitionSpec("points"), PartitionSpec()
    return jax.shard_map(
        partial(_on_device, wanted),
        mesh=_mesh(),
        in_specs=(split, whole, whole, whole),
        out_specs=split,
        check_vma=False,
    )(points, *shared)


def compute_chunk(plan: Plan, chunk: int) -> Chunk:
    devices, count = jax.local_device_count(), len(plan.span(chunk)) // plan.row
    share = -(-plan.chunk_size // plan.row // devices)
    # Dealt out like cards, so that each device gets as many slow points. Zeros are a quick filler.
    points = {
        name: np.pad(a[:: plan.row], (0, share * devices - count)).reshape(share, -1).T.ravel()
        for name, a in plan.points(chunk).items()
        if name != "temperature"
    }
    wanted = plan.task, plan.gradients, plan.broadening if plan.spectra else None
    points = jax.device_put(points, NamedSharding(_mesh(), PartitionSpec("points")))
    out = _sharded(wanted, points, plan.settings, plan.omega, plan.axes.get("temperature"))
    order = np.arange(share * devices).reshape(-1, share).T.ravel()[:count]
    return {
        name: np.asarray(out[name])[order].reshape(-1, *out[name].shape[2:]).astype(v.dtype)
        for name, v in plan.variables.items()
    }


def compute_locally(plan: Plan, chunks: Sequence[int]) -> Iterator[tuple[int, Chunk]]:
    for chunk in chunks:
        yield chunk, compute_chunk(plan, chunk)
