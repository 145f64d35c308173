"""The paper's closed forms, to lay over results."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..lattices.base import Lattice
from ..theory import closed_forms
from .arguments import real_array, require
from .settings import get_lattice
from .solution import Solution


def quasiparticle_spectra(solution: Solution, omega: ArrayLike) -> tuple[Array, Array]:
    """The low-energy form of (Df, Dc): the U = 0 spectra with V² → ZV². Eq. (2.10) of the paper.

    The f level lies at Zε*. With ω' = ω - Zε*, a lattice has Dc = ρ₀(ω + chemical potential -
    ZV²/ω') and Df = (ZV/ω')²·Dc, and the impurity Gf = Z/(ω' - ZΔ). At U = 0 these are exact. The
    arrays have the shape of the solution, followed by that of `omega`.
    """
    mesh, Z = real_array("omega", omega), solution.Z
    offsets = solution.renormalised_level, solution.chemical_potential
    star, mu = (0 * Z, 0 * Z) if solution.symmetric else offsets
    scalars = (a.reshape(a.shape + (1,) * mesh.ndim) for a in (Z, solution.V**2, Z * star, mu))
    arrays = jnp.broadcast_arrays(*scalars, mesh.reshape((1,) * Z.ndim + mesh.shape))
    if solution.impurity:
        return closed_forms.impurity_quasiparticles(solution.lattice, *arrays)
    return closed_forms.lattice_quasiparticles(solution.lattice, *arrays)


def strong_coupling_scale(U: ArrayLike, V: ArrayLike, *, lattice: str | Lattice = "bethe") -> Array:
    """t*·exp(-U/8V²ρ₀(0)), Eq. (5.5) of the paper: the symmetric model's scale, up to a prefactor.

    On the Bethe lattice at 1-loop, ω_m is about 0.2 times this.
    """
    interaction = real_array("U", U)
    require("U", interaction, "zero or more", lambda U: U >= 0)
    interaction, V = jnp.broadcast_arrays(interaction, real_array("V", V))
    band = get_lattice(lattice)
    return band.t_star * jnp.exp(-closed_forms.kondo_exponent(band, interaction, V**2))
