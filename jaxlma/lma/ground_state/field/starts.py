"""Where the two branches in a field start."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....common.quasiparticles import luttinger_level
from ....lattices.base import fermi_energy
from ....numerics.batching import select
from ...theory.field import SIGN, Magnetised, for_each_spin
from ..path import FOLLOWING
from .conditions import FIELD, SIZE, WEIGHT, FieldProblem, packed, unpacked

FIRST = 0.6  # stride


class ZeroField(NamedTuple):
    """Where the near branch starts."""

    state: Magnetised
    hosts: Array
    filling: Array


class Walk(NamedTuple):
    point: Array
    hosts: Array
    host_slopes: Array
    newton: Array
    drive: Array
    direction: Array  # until the branch is reached, corrections are across this
    sense: Array  # whether the field must rise or fall
    far: Array
    last: Array  # whether an edge is the end of the search, and so is wanted to full accuracy
    on_path: Array
    stride: Array
    setbacks: Array
    status: Array
    iterations: Array
    residual: Array


def _begin(point: Array, hosts: Array, held: Array | int, far: bool) -> Walk:
    zero, none = jnp.zeros(()), jnp.asarray(0)
    return Walk(
        point, hosts, jnp.zeros((SIZE, 2 * hosts[1].size)), jnp.zeros((SIZE, SIZE + 1)), zero,
        direction=jnp.eye(SIZE)[held], sense=zero + 1, far=jnp.asarray(far),
        last=jnp.asarray(False), on_path=jnp.asarray(not far), stride=zero + FIRST, setbacks=none,
        status=none + FOLLOWING, iterations=none, residual=zero + far,
    )  # fmt: skip


def near_start(problem: FieldProblem, zero: ZeroField) -> Walk:
    return _begin(packed(problem, zero.state, jnp.zeros(())), zero.hosts, FIELD, far=False)


def polarised_guess(problem: FieldProblem, zero: ZeroField) -> Magnetised:
    """A guess well past the plateau, with each ε* from Luttinger's count. The rest is empirical."""
    request, state, plateau = problem.request, zero.state, abs(2 - zero.filling)
    M = jnp.clip(jnp.maximum(0.5 + plateau / 3, 0.3 + 0.7 * plateau), 0.5, 0.95)
    shares = jnp.clip((zero.filling + SIGN * M) / 2 % 1, 0.01, 0.99)
    fermi = jax.vmap(fermi_energy, (None, 0))(request.lattice, shares)
    split = 0.8 * jnp.tan(np.pi / 2 * jnp.minimum(M, 0.85))
    shift = request.V2 * jnp.sign(2 - zero.filling) * ~problem.insulating
    return state._replace(
        centre=state.centre + shift * (1.1 - 2.2 * SIGN * plateau),
        log_stability=state.log_stability - 0.4 + 5 * jnp.minimum(plateau, 0.7) ** 2 + SIGN * split,
        star=luttinger_level(request.V2, fermi, state.fermi_level),
        polarisation=SIGN * (1 - (1 - M) ** 1.45),
    )


def far_start(problem: FieldProblem, polarised: Magnetised, near: Walk) -> Walk:
    """With m held. With no moment the field is held instead, past the end of the `near` branch."""
    end, last = unpacked(problem, near.far, near.point)
    rkky = (problem.request.V2 / (problem.request.U_or_x + problem.request.V2)) ** 2
    h = jnp.where(problem.has_moment, 2.5 * problem.scale + 0.7 * rkky, 2 * last)
    split = SIGN * (h - last * ~problem.insulating) / problem.Z**0.5
    weak = end._replace(x=end.x + split, star=end.star - split)
    state = select(problem.has_moment, polarised, weak)
    state = state._replace(fermi_level=state.fermi_level.mean() + SIGN * problem.band_g * h)
    hosts = for_each_spin(lambda one: one.noninteracting_host(problem.Z), problem.system(), state)
    hosts = jnp.stack([near.hosts[0] + 0.01, hosts])
    held = jnp.where(problem.has_moment, WEIGHT, FIELD)
    start = _begin(packed(problem, state, h), hosts, held, far=True)
    return start._replace(iterations=near.iterations)
