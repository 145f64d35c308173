"""One pass through the theory: host, bubble, ladder, self-energy, and the host again."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..lattices.base import Lattice, rotated_feenberg
from ..numerics.line import Line
from ..numerics.mirrored import Mirrored
from . import equations as eq
from .host import feenberg
from .levels import Level


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """All that stays fixed while a point is solved."""

    V2: Array
    lattice: Lattice
    line: Line
    level: Level = field(metadata={"static": True})

    def free_host(self) -> Array:
        """The host at V = 0."""
        return rotated_feenberg(self.lattice, self.line.z.odd)

    def noninteracting_host(self) -> Array:
        """The host at U = 0, where γ = z - V²/z."""
        z = self.line.z
        return rotated_feenberg(self.lattice, (z if self.level.impurity else z - self.V2 / z).odd)

    def medium(self, x: Array, s: Array) -> Mirrored:
        z = self.line.z
        return eq.medium_propagator(z, x, eq.hybridization(z, self.V2, feenberg(s)))


class Diagrams(NamedTuple):
    """The results of a pass. XLA drops the work for those that a caller does not use."""

    U: Array
    static_bubble: Array
    mu_bar: Array
    Pi: Mirrored
    sigma: Mirrored
    restoration: Array
    Z: Array


def static_self_energy(x: Array) -> Mirrored:
    """Σ̃↑ = -x, the mean field."""
    return Mirrored(-x, None)


@jax.jit
def diagrams(
    model: Model,
    x: Array,
    log_stability: Array,
    mean_field_host: Array,
    host: Array,
    U: Array | None = None,
) -> Diagrams:
    """The diagrams in the given hosts. Unless U is given, it follows from the stability."""
    line, level = model.line, model.level
    media = {"mean-field": model.medium(x, mean_field_host)}
    if level.iterated:
        media["self-consistent"] = model.medium(x, host)
    in_time = {name: line.in_time(medium) for name, medium in media.items()}

    static = eq.static_bubble(line, media[level.bubble])
    change = eq.bubble_change(line, in_time[level.bubble])
    U = eq.interaction(log_stability, static) if U is None else U
    if level.dynamics == "bubble":
        Pi = static + change
    else:
        Pi = eq.ladder(U, jnp.exp(log_stability), static, change)

    Pi_in_time = line.in_time(Pi)
    mu_bar = eq.mean_field_moment(x, eq.static_bubble(line, media["mean-field"]))
    some_moment = jnp.where(x == 0, 1.0, mu_bar)  # at x = 0 there is nothing to restore
    on_axis = not jnp.iscomplexobj(line.unit)
    return Diagrams(
        U=U,
        static_bubble=static,
        mu_bar=mu_bar,
        Pi=Pi,
        sigma=eq.self_energy(line, U, Pi_in_time, in_time[level.propagator]),
        restoration=eq.restoration(line, U, some_moment, Pi, media[level.propagator]),
        Z=eq.quasiparticle_weight(line, U, Pi_in_time, in_time[level.propagator])
        if on_axis
        else jnp.nan * x,
    )
