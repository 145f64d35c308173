"""The root of the lattice equation at every node, and its derivatives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..lattices.base import Lattice
from ..numerics.batching import while_loop
from ..numerics.quick import reciprocal, squared_modulus
from ..theory.counting import free_levels
from ..theory.cycle import System
from ..theory.host import Alloy, alloy, lattice_map
from ..theory.spins import Spins

HostSolver = Callable[[Lattice, Alloy, Array], Array]

NEWTON_TOLERANCE = 1e-7  # on the last step, which leaves an error of its square
# At the insulator-metal change the root is triple: below this residual, steps are noise.
ROUNDING = 1e-14
NEWTON_LIMIT = 200


@jax.jit
def _map_and_slope(lattice: Lattice, a: Alloy, s: Array) -> tuple[Array, Array]:
    return jax.jvp(partial(lattice_map, lattice, a), (s,), (jnp.ones_like(s),))


@jax.jit
def newton_step(lattice: Lattice, a: Alloy, s: Array) -> Array:
    """One step toward the root, on the imaginary axis."""
    image, slope = _map_and_slope(lattice, a, s)
    newton = (image - slope * s) / (1 - slope)
    # The real map is concave: Newton converges from wherever its slope is below one, as it is
    # above the root.
    new = jnp.where(slope < 1, abs(newton), image + jnp.sqrt(lattice.second_moment))
    return jnp.where(abs(image - s) <= ROUNDING * s, s, new)


def _real_root(lattice: Lattice, a: Alloy, guess: Array, tol: Array) -> Array:
    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, _, count = state
        new = newton_step(lattice, a, s)
        return new, jnp.any(abs(new - s) > tol * new), count + 1

    start = guess, jnp.asarray(True), jnp.asarray(0)
    s, moving, _ = while_loop(lambda c: c[1] & (c[2] < NEWTON_LIMIT), step, start)
    return jnp.where(moving, jnp.nan, s)


def _complex_root(lattice: Lattice, a: Alloy, guess: Array, tol: Array) -> Array:
    """Newton's method, retreating to a damped step whenever a trial fails to lower the residual.

    The map takes the half plane into itself, so damped steps always approach the physical root.
    """

    def step(state: tuple) -> tuple:
        s, retreat, to_beat, done, count = state
        image, slope = _map_and_slope(lattice, a, s)
        residual, size, damped = squared_modulus(image - s), squared_modulus(s), (s + image) / 2
        newton = (image - slope * s) * reciprocal(1 - slope)
        # The physical root attracts; in a gap the others lie just across the boundary, and repel.
        better, allowed = residual < to_beat, (newton.real > 0) | (squared_modulus(slope) < 1)
        arrived = allowed & (squared_modulus(newton - s) <= tol**2 * size)
        newton = lax.complex(abs(newton.real), newton.imag)
        trial = jnp.where(better, jnp.where(allowed, newton, damped), retreat)
        done |= allowed & (residual <= ROUNDING**2 * size)
        done |= jnp.isnan(damped + retreat)  # no step can help, and a batch would wait for it
        trial = jnp.where(done, s, jnp.where(arrived, newton, trial))
        return (
            trial,
            damped,
            jnp.where(better & allowed, residual, jnp.inf),
            done | arrived,
            count + 1,
        )

    nowhere = jnp.zeros(guess.shape, bool)
    start = guess, guess, jnp.full(guess.shape, jnp.inf), nowhere, jnp.asarray(0)
    s, image, _, done, _ = while_loop(lambda c: ~c[3].all() & (c[4] < NEWTON_LIMIT), step, start)
    return jnp.where(done & ~jnp.isnan(image), s, jnp.nan)


@jax.custom_jvp
def known_root(lattice: Lattice, a: Alloy, s: Array) -> Array:
    """s itself, with the derivatives that it has as a root of the lattice equation."""
    return s


@known_root.defjvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    lattice, a, _ = primals
    s = known_root(*primals)
    _, push = jax.jvp(partial(lattice_map, s=s), (lattice, a), tangents[:2])
    return s, push * reciprocal(1 - _map_and_slope(lattice, a, s)[1])


@jax.jit  # here and elsewhere in the theory: so that all its callers share one trace
def solve_lattice(lattice: Lattice, a: Alloy, guess: Array, tol: Any = NEWTON_TOLERANCE) -> Array:
    """The root at every node, or NaN where it was not found."""
    search = _complex_root if jnp.iscomplexobj(guess) else _real_root
    return known_root(lattice, a, search(*lax.stop_gradient((lattice, a, guess, tol))))


# For a host that converges along with an outer loop, where Newton need not confirm its last step.
solve_roughly = partial(solve_lattice, tol=1e-4)


def find_host(
    system: System, levels: Spins, guess: Array, solver: HostSolver = solve_lattice
) -> Array:
    """The host that belongs to these f levels."""
    if system.level.impurity:
        return system.free_host()
    return solver(system.lattice, alloy(system.sites(system.line.z, levels)), guess)


def quasiparticle_host(system: System, Z: Array | float = 1.0, guess: Array | None = None) -> Array:
    """The host at U = 0, with an f level at Zε* and a hybridization of ZV²."""
    if system.concentration is None:
        return system.noninteracting_host(Z)
    levels = free_levels(system).map(lambda star: star + system.line.z * (1 - 1 / Z))
    return find_host(system, levels, system.free_host() if guess is None else guess)
