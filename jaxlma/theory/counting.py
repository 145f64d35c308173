"""How many electrons the model holds, and Luttinger's theorem."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.mirrored import Mirrored
from . import equations as eq
from .cycle import System
from .host import conduction_propagator, feenberg
from .spins import Spins


def propagators(system: System, levels: Spins, s: Array) -> tuple[Mirrored, Mirrored]:
    """Gf and Gc. For the impurity, Gc is that of its own site."""
    Gf = eq.f_propagators(system.line.z, levels, system.hybridization(s)).mean
    S = feenberg(s, system.symmetric)
    return Gf, conduction_propagator(system.sites(system.line.z, levels), S)


def occupations(system: System, levels: Spins, s: Array) -> tuple[Array, Array]:
    """nf and nc."""
    Gf, Gc = propagators(system, levels, s)
    return eq.charge(system.line, Gf), eq.charge(system.line, Gc)


def _all_electrons(system: System, levels: Spins, s: Array) -> Array:
    """nf + nc. For the impurity, nf and all that it draws into the band: Gf·(1 - dΔ/dz)."""
    Gf, Gc = propagators(system, levels, s)
    if not system.level.impurity:
        return eq.charge(system.line, Gf + Gc)

    def Delta(shift: Array) -> Mirrored:
        z = system.z_band + shift
        return eq.hybridization(z, system.V2, feenberg(system.uniform_host(z), system.symmetric))

    _, slope = jax.jvp(Delta, (jnp.zeros(()),), (jnp.ones(()),))
    return eq.charge(system.line, Gf * (1 - slope))


def luttinger_integral(system: System, levels: Spins, s: Array) -> Array:
    """2 ∫ Gf·dΣ/dz, as the number of electrons less that of the U = 0 model with its level at ε*.

    The two differ by just this integral, and their difference needs no derivative of Σ.
    """
    star = Mirrored(system.offsets.renormalised_level, None)
    free = _all_electrons(system, Spins(star, star), system.noninteracting_host())
    return _all_electrons(system, levels, s) - free


def luttinger_level(V2: Array, fermi_energy: Array, chemical_potential: Array) -> Array:
    """The ε* at which the quasiparticles of a lattice fill the bare band up to `fermi_energy`."""
    return V2 / (fermi_energy - chemical_potential)


def luttinger_share(filling: Any) -> Any:
    """The part of the bare band that the quasiparticles fill. An insulator gets the middle."""
    return filling / 2 - (filling > 2) - (filling == 2) / 2
