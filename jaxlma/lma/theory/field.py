"""A magnetic field at T = 0. It adds -h·(n↑ - n↓) on the f level, and g times that on the band.

The LMA in a field is due to Logan and Dickens, J. Phys.: Condens. Matter 13, 9713 (2001), and to
Parihari, Vidhyadhiraja and Logan, Phys. Rev. B 78, 035128 (2008). This form is another one. It
keeps both orientations of the moment, with the weights (1 ± m)/2, and so is smooth through h = 0.

Arrays have a first axis of two: up, then down. It runs over the spins, or over the orientations.
For an orientation, `Spins` holds its majority and its minority spin. For a spin, it holds the
orientations along it and against it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.line import Line
from ...numerics.mirrored import Mirrored
from . import equations as eq
from .cycle import Offsets, System
from .spins import Spins

SIGN = np.array([1.0, -1.0])


class Magnetised(NamedTuple):
    """A state in a field."""

    x: Array  # of each orientation. The Zeeman energy of the f level is inside it.
    centre: Array  # e, of each orientation
    log_stability: Array  # of each orientation
    star: Array  # ε*, of each spin
    fermi_level: Array  # of each spin, on the band's axis: the chemical potential ± g·h
    polarisation: Array  # ±m

    @property
    def mean_field_levels(self) -> Spins:
        """e ∓ x, for each spin."""
        levels = (Mirrored(self.centre + side * self.x, None) for side in (-1, 1))
        return regrouped(Spins(*levels))  # type: ignore[call-arg]

    def shifted(self, energy: Array) -> "Magnetised":
        """With the Fermi level raised by this energy, as the mean field sees it."""
        return self._replace(centre=self.centre - energy, fermi_level=self.fermi_level + energy)


def exchanged(tree: Any) -> Any:
    """With up and down exchanged."""
    return jax.tree.map(lambda a: a[::-1], tree)


def regrouped(f: Spins) -> Spins:
    """From `Spins` for each orientation to those for each spin, or back."""
    return Spins(f.up, exchanged(f.down))


def for_each_spin(
    function: Callable[..., Any], system: System, state: Magnetised, *rows: Any
) -> Any:
    """`function(the system of one spin, its part of rows)`."""

    def of_one(state: Magnetised, *rows: Any) -> Any:
        offsets = Offsets(state.centre, state.star, state.fermi_level)
        return function(replace(system, offsets=offsets, polarisation=state.polarisation), *rows)

    return jax.vmap(of_one)(state, *rows)


def media(system: System, state: Magnetised, hosts: Array) -> Spins:
    """𝒢 = 1/(z - e ± x - Δσ), for each orientation."""

    def of_one(system: System, levels: Spins, s: Array) -> Spins:
        return eq.f_propagators(system.line.z, levels, system.hybridization(s))

    return regrouped(for_each_spin(of_one, system, state, state.mean_field_levels, hosts))


class Orientation(NamedTuple):
    """The diagrams of one orientation. Pairs are for its majority and its minority spin."""

    static_bubble: Array
    Pi: Mirrored
    sigma: Spins
    levels: Array  # U·n̄ of the other spin, plus Σ(0)
    masses: Array  # k = 1 - dΣ/dz at 0
    by_stability: Array  # b, the response of Σ(0) to δ
    by_centre: Array  # c, its response to a shift of the medium


def _orientation(
    line: Line, U: Array, log_stability: Array, mean_field: Spins, medium: Spins
) -> Orientation:
    static, in_time = eq.static_bubble(line, mean_field), medium.map(line.in_time)
    change = eq.bubble_change(line, mean_field.map(line.in_time))
    Pi_in_time = line.in_time(Pi := eq.ladder(U, jnp.exp(log_stability), static, change))
    flips, others = eq.spin_flips(Pi), medium.flipped
    terms = [(eq.spin_flips(Pi_in_time), in_time.flipped)]

    def integrals(f: Spins) -> Array:
        return jnp.stack([*map(line.integral, f)])  # type: ignore[arg-type]

    def near_zero(nu: Array) -> Array:
        sigma = eq.self_energies_near_zero(line, U, terms, nu)
        return jnp.stack([sigma.up.odd, sigma.down.odd]) / line.unit

    on_axis = not jnp.iscomplexobj(line.unit)
    slopes = jax.jvp(near_zero, (jnp.zeros(()),), (jnp.ones(()),))[1] if on_axis else jnp.nan * SIGN
    at_zero = U * integrals(flips.map(lambda P, G: P * G, others))
    return Orientation(
        static_bubble=static,
        Pi=Pi,
        sigma=eq.self_energies(line, U, terms),
        levels=U * (0.5 + integrals(mean_field.flipped) + at_zero),
        masses=1 - slopes,
        by_stability=U**2 / static * integrals(flips.map(lambda P, G: P * P * G, others)),
        by_centre=U**2 * integrals(flips.map(lambda P, G: P * G * G, others)),
    )


def orientations(
    system: System, U: Array, state: Magnetised, mean_field_hosts: Array, hosts: Array
) -> Orientation:
    """Π⁰ is that of the mean-field host, and the 𝒢 in Σ is that of the level's own."""
    mean_field = media(system, state, mean_field_hosts)
    medium = media(system, state, hosts) if system.level.iterated else mean_field
    both = jax.vmap(_orientation, (None, None, 0, 0, 0))
    return both(system.line, U, state.log_stability, mean_field, medium)


def of_each_spin(pairs: Array) -> Array:
    """From [orientation, majority or minority] to [orientation, spin]."""
    return jnp.stack([pairs[0], pairs[1, ::-1]])


def energy_per_stability(found: Orientation, state: Magnetised, has_moment: Array) -> Array:
    """r: a change of δ moves Σ(0) as a rigid shift of Π by r times it would.

    That is what the Ward identity for spin asks.
    """
    (b_major, b_minor), (c_major, c_minor) = found.by_stability.T, found.by_centre.T
    norm = jnp.where(has_moment, (c_major + c_minor) * (found.masses.sum(axis=1) - 2), 1.0)
    return jnp.sum((1 + state.polarisation) * (b_major * c_minor - b_minor * c_major) / norm)


def field_of_the_host(
    line: Line, U: Array, h: Array, mean_field: Spins, Delta: Mirrored, slope: Mirrored
) -> Array:
    """What the moment feels besides h: the Knight shift and, on the lattice, the RKKY field.

    It is (U/4)·Σₐ ∫ 𝒢ₐ↑·𝒢ₐ↓·[Δ↑ - Δ↓ - h·d(Δ↑ + Δ↓)/dz], all in the mean-field host.
    """
    bubbles, splitting = jax.tree.map(
        lambda a: a[0] + a[1],  # as a `sum`, XLA hands this to a library that is slow at it
        (mean_field.up * mean_field.down, Delta * SIGN[:, None] - h * slope),
    )
    return U / 4 * line.integral(bubbles * splitting)


def thermodynamic_weights(found: Orientation) -> Array:
    """Zσ, from the masses of both orientations. Each counts inversely to its own."""
    share = 1 / found.masses.sum(axis=1, keepdims=True)
    return share.sum() / jnp.sum(share * of_each_spin(found.masses), axis=0)
