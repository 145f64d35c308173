"""The condition of symmetry restoration against x, whose roots are the solutions."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..common.arguments import common_shape, in_domain
from ..common.bands import energy_unit
from ..common.results import warn
from ..lattices.base import Lattice
from ..model import DECLARED, Model
from ..notes import Note
from ..numerics.batching import map_in_blocks, select
from ..numerics.fixed_point import anderson, implicit
from ..numerics.loops import in_blocks, namespace, rearranged
from ..numerics.programs import Program
from ..numerics.tracing import known
from .ground_state.host import find_host
from .ground_state.mean_field import bare_stability
from .ground_state.point import BLOCK, search
from .ground_state.problem import SymmetricProblem
from .posing import symmetric_problem
from .settings import Setup, checked_setup, get_level
from .theory.cycle import Diagrams, diagrams
from .theory.levels import Level

PURPOSE = "the condition of restoration"
TOL, PASS_LIMIT = 1e-9, 200
ROUNDING, LEAST_STABILITY = 1e-14, 1e-13  # of δ


def _starts(problem: SymmetricProblem, stability: Array, mean_field_host: Array) -> Array:
    """Rows of δ and the host, to try in turn.

    With a self-consistent bubble, an x near the root can have two δ. That of the solution's own
    branch comes first.
    """
    if problem.system.level.bubble == "mean-field":
        return jnp.append(stability, mean_field_host)[None]
    root = search(problem)
    own = jnp.append(jnp.exp(root.log_stability) * (root.x > 0), root.host)
    return jnp.stack([own, jnp.append(jnp.maximum(stability, 0.01), mean_field_host)])


def _condition(problem: SymmetricProblem, x: Array, tol: Array) -> tuple[Array, Array, Array]:
    """F; whether it was found; and whether δ is not positive.

    At a given U and x, δ follows by subtraction.
    """
    system, U = problem.system, problem.U_or_x
    stability, mean_field_host = bare_stability(system, U, x, system.free_host())
    live = system, U, x, mean_field_host

    def evaluate(given: tuple, state: Array) -> tuple[Diagrams, Array]:
        system, U, x, mean_field_host = given
        log_stability = jnp.log(jnp.clip(state[0], LEAST_STABILITY, 1.0))
        now = diagrams(system, x, log_stability, mean_field_host, host := abs(state[1:]), U)
        host = find_host(system, now.sigma, host) if system.level.iterated else host
        return now, jnp.append(1 - U * now.static_bubble, host)

    def attempt(last: tuple[Array, Array], start: Array) -> tuple[tuple[Array, Array], None]:
        unit = jnp.ones_like(start).at[0].set(jnp.maximum(start[0], ROUNDING / TOL))
        wanted = ~last[1] & (start[0] > 0)
        end = anderson(
            lambda state, _: (evaluate(lax.stop_gradient(live), state * unit)[1] / unit, None),
            start / unit, None, tol=TOL, limit=PASS_LIMIT * wanted,
        )  # fmt: skip
        state = end.value * unit
        return select(
            last[1], last, (state, (end.residual <= TOL) & (state[0] > LEAST_STABILITY))
        ), None

    starts = _starts(*lax.stop_gradient((problem, stability, mean_field_host)))
    (end, found), _ = lax.scan(attempt, (starts[0], jnp.asarray(False)), starts)
    # A finite stand-in, so that a point with no value spoils no gradient.
    root = jnp.where(found, end, 0.5)
    state = implicit(lambda s: s - jnp.where(found, evaluate(live, s)[1], root), root, tol=tol)
    return evaluate(live, state)[0].restoration, found, end[0] <= LEAST_STABILITY


@Program
def _conditions(setup: Setup, rows: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    def at(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        valid = jnp.isfinite(sum(row)) & (row[0] > 0) & (row[1] > 0) & (row[2] != 0)
        x, U, V = (jnp.where(valid, a, 1.0) / energy_unit(setup.lattice) for a in row)
        problem = symmetric_problem(setup, Model(U=U, V=abs(V)))
        F, found, unstable = _condition(problem, x, setup.derivative_tol)
        return jnp.where(valid & found, F, jnp.nan), valid & ~found & ~unstable

    return map_in_blocks(at, rows, BLOCK)


def restoration(
    x: ArrayLike,
    U: ArrayLike,
    V: ArrayLike,
    *,
    lattice: str | Lattice = "bethe",
    level: str | Level = "lma1",
    impurity: bool = False,
    accuracy: str = "default",
) -> Array:
    """F = Σ↑(0)/(U·μ̄/2) - 1 at each x, with the host converged, in the symmetric model.

    A solution with a moment is a root of F, and `solve` takes the largest. F is NaN where
    δ = 1 - U·Π⁰(0) is not positive, as it is below the mean field's x. In strong coupling the root
    lies just above that x, by about δ·x. x, U and V broadcast, and JAX's transforms work. Where the
    host does not converge, F is NaN too, with a warning.

    With a self-consistent bubble, as in "lma2", an x near the root can have two values of δ. F is
    then that of the solution's own branch, and it jumps where that branch ends.

    Args:
        x: Half the splitting of the levels, above zero.
        U: The interaction, above zero.
        V: The hybridization, not zero.
        lattice: A symmetric band. For a metal, look at its `history`.
        level: "1-loop", "lma1", "lma2" or a `Level`.
        impurity: Whether the model is one impurity.
        accuracy: As in `solve`.
    """
    setup = checked_setup(lattice, level, accuracy, impurity)
    if get_level(setup.level, impurity).dynamics != "ladder":
        raise ValueError(f"level {level!r} restores no symmetry: use '1-loop', 'lma1' or 'lma2'")
    if not setup.lattice.symmetric:
        raise ValueError("restoration needs a symmetric band: for any other, look at its history")
    given = {n: in_domain(n, a, DECLARED[n]) for n, a in {"x": x, "U": U, "V": V}.items()}
    if any((value := known(a)) is not None and (value == 0).any() for a in given.values()):
        raise ValueError("with U = 0 or V = 0 there is no symmetry to restore")
    xp, shape = namespace(), common_shape(given)
    if not np.prod(shape):
        return jnp.zeros(shape)
    rows = rearranged(lambda a: xp.broadcast_to(a, shape).ravel(), tuple(given.values()))
    F, failed = rearranged(
        lambda a: a.reshape(shape), in_blocks(partial(_conditions, setup), rows, BLOCK)
    )
    if (failed := known(failed)) is not None and failed.any():
        text = f"the host did not converge at {failed.sum():,} of the points, where F is NaN"
        warn([Note("not converged", f"{text}: move x a little")])
    return jax.device_put(F)
