"""Finite temperature, with the moment and its spin flips frozen as they are at T = 0.

After Vidhyadhiraja, Smith, Logan and Krishnamurthy, J. Phys.: Condens. Matter 15, 4045 (2003).
Arrays run over a mesh of real frequencies that is its own mirror image.
"""

import jax.numpy as jnp
from jax import Array

from ...numerics.correlation import correlate


def scattering(U: Array, flips: Array, densities: Array, filled: Array) -> Array:
    """-Im Σσ/π for both spins, from the densities Dσ of the medium and the Fermi function.

    -Im Σ↑(ω)/π = U² ∫du χ(u)·D↓(ω + u)·[θ(u)·f(ω + u) + θ(-u)·(1 - f(ω + u))], and spin down is its
    mirror image. `flips` holds χ(u) and χ(-u), for u > 0.
    """
    D = jnp.stack([densities[1], densities[0, ::-1]])
    gain, loss = correlate(jnp.stack([D, D[:, ::-1]]) * filled[None, None], flips)
    rates = gain + loss[:, ::-1]
    return U**2 * jnp.stack([rates[0], rates[1, ::-1]])
