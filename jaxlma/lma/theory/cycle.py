"""One pass through the theory: host, bubble, ladder, self-energy, and the host again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...lattices.base import Lattice, rotated_feenberg
from ...numerics.line import Line
from ...numerics.mirrored import Mirrored
from . import equations as eq
from .host import Site, feenberg, rotated
from .levels import Level, Lines, Terms
from .spins import Spins


class Offsets(NamedTuple):
    """The energies that vanish with particle-hole symmetry. There they are None."""

    centre: Any = None  # e, of the mean-field levels
    renormalised_level: Any = None  # ε*
    chemical_potential: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    """A model on a line of frequencies, at a level of the theory: all that is fixed in a pass."""

    V2: Array
    lattice: Lattice
    line: Line
    level: Level = field(metadata={"static": True})
    offsets: Offsets = field(default_factory=Offsets)
    concentration: Any = None  # in an alloy: the share of the sites that have an f orbital
    # In a field a system stands for one spin. Its `Spins` are then the sites whose moment points
    # along that spin, and against it; and this is the share of the first, less that of the second.
    polarisation: Any = None

    @property
    def symmetric(self) -> bool:
        return self.offsets.chemical_potential is None

    @property
    def z_band(self) -> Mirrored:
        return self.line.z + self.offsets.chemical_potential

    def uniform_host(self, gamma: Mirrored) -> Array:
        """The host of a lattice whose sites are all alike, with Gc = H(γ)."""
        return rotated_feenberg(self.lattice, rotated(gamma, self.symmetric))

    def free_host(self) -> Array:
        """The host at V = 0."""
        return self.uniform_host(self.z_band)

    def noninteracting_host(self, Z: Array | float = 1.0) -> Array:
        """That of a clean lattice at U = 0, with an f level at Zε* and a hybridization of ZV²."""
        if self.level.impurity:
            return self.free_host()
        return self.uniform_host(
            self.z_band - self.V2 / (self.line.z * (1 / Z) - self.offsets.renormalised_level)
        )

    def mean_field_levels(self, x: Array) -> Spins:
        """Lσ = e - σx."""
        up, down = (Mirrored(side, None) + self.offsets.centre for side in (-x, x))
        return Spins(up, None if self.symmetric else down)

    def levels(self, sigma: Spins) -> Spins:
        """Lσ = ε* + Σ̃σ."""
        return sigma.map(lambda change: change + self.offsets.renormalised_level)

    def hybridization(self, s: Array) -> Mirrored:
        return eq.hybridization(self.z_band, self.V2, feenberg(s, self.symmetric))

    def sites(self, z: Mirrored, levels: Spins) -> tuple[Site, ...]:
        """The kinds of site that make up the host."""
        z_band = z + self.offsets.chemical_potential
        a = eq.conduction_levels(z, z_band, self.V2, levels)
        if (m := self.polarisation) is not None:
            return Site((1 + m) / 2, a.up), Site((1 - m) / 2, a.down)
        if (c := self.concentration) is not None:
            return Site(c, a), Site(1 - c, z_band)
        return (Site(1.0, a),)

    def f_propagator(self, z: Mirrored, levels: Spins, Delta: Mirrored) -> Mirrored:
        """Gf, as the mean over the two directions of the moment. Eq. (3.8)."""
        return eq.f_propagators(z, levels, Delta).weighted(self.polarisation)

    def medium(self, x: Array, s: Array) -> Spins:
        return eq.f_propagators(self.line.z, self.mean_field_levels(x), self.hybridization(s))


class Diagrams(NamedTuple):
    """The results of a pass. XLA drops the work for those that a caller does not use."""

    U: Array
    static_bubble: Array
    mu_bar: Array
    n_bar: Array
    Pi: Mirrored
    sigma: Spins
    at_zero: Spins
    restoration: Array
    Z: Array


def _own_terms(self_energy: Callable[[Lines], Terms], up: Lines, symmetric: bool) -> eq.Terms:
    """A user's pairs for each spin. Spin down emits Π(-w)."""
    flips = {"change": up.change.mirror, "spin_flips": up.spin_flips.mirror}
    ups = [(f.whole, g.whole) for f, g in self_energy(up)]
    if symmetric:
        return [(Spins(f, None), Spins(g, None)) for f, g in ups]
    downs = self_energy(replace(up, same=up.other, other=up.same, **flips))
    pairs = zip(ups, downs, strict=True)
    return [(Spins(f, h.whole), Spins(g, k.whole)) for (f, g), (h, k) in pairs]


@jax.jit
def diagrams(
    system: System,
    x: Array,
    log_stability: Array,
    mean_field_host: Array,
    host: Array,
    U: Array | None = None,
) -> Diagrams:
    """The diagrams in the given hosts. Unless U is given, it follows from the stability."""
    line, level = system.line, system.level
    media = {"mean-field": system.medium(x, mean_field_host)}
    if level.iterated:
        media["self-consistent"] = system.medium(x, host)
    in_time = {name: medium.map(line.in_time) for name, medium in media.items()}

    static = eq.static_bubble(line, media[level.bubble])
    change = eq.bubble_change(line, in_time[level.bubble])
    U = eq.interaction(log_stability, static) if U is None else U
    stability, medium = jnp.exp(log_stability), media[level.propagator]
    lines = Lines(U, x, stability, static, change, medium.up, medium.down, None, line)
    if level.spin_flips:
        Pi = level.spin_flips(lines).whole
    elif level.dynamics == "bubble":
        Pi = static + change
    else:
        Pi = eq.ladder(U, stability, static, change)

    if level.self_energy:
        terms = _own_terms(level.self_energy, replace(lines, spin_flips=Pi), system.symmetric)
        terms_in_time = [(f.map(line.in_time), g.map(line.in_time)) for f, g in terms]
    else:
        terms = [(eq.spin_flips(Pi), medium.flipped)]
        terms_in_time = [(eq.spin_flips(line.in_time(Pi)), in_time[level.propagator].flipped)]
    mu_bar = eq.mean_field_moment(x, eq.static_bubble(line, media["mean-field"]))
    at_zero = eq.self_energies_at_zero(line, U, terms)
    on_axis = not jnp.iscomplexobj(line.unit)
    return Diagrams(
        U=U,
        static_bubble=static,
        mu_bar=mu_bar,
        n_bar=eq.charge(line, media["mean-field"].mean),
        Pi=Pi,
        sigma=eq.self_energies(line, U, terms_in_time),
        at_zero=at_zero,
        # At x = 0 there is nothing to restore.
        restoration=eq.restoration(at_zero, jnp.where(x == 0, 1.0, mu_bar)),
        Z=eq.quasiparticle_weight(line, U, terms_in_time) if on_axis else jnp.nan * x,
    )
