"""The host that belongs to a self-energy, for arrays of any size."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..common import quasiparticles
from ..common.transport import alloy_self_energy
from ..lattices.base import Lattice, fermi_energy
from ..lattices.coherent import Scatterer, solve_lattice
from ..numerics.loops import in_blocks
from ..numerics.programs import Program

PURPOSE = "NRG's lattice equation"
BLOCK = 4096  # frequencies at a time, so that every mesh shares one program
# An alloy's host is approached from above the axis, in a few stages or, failing that, in many.
HIGHEST, LOWEST, STAGES = 0.03, 1e-12, (7, 60)

_feenberg = Program(Lattice.feenberg)


@Program
def _coherent(band: Lattice, c: Array, stages: Array, bare: Array, a: Array) -> Array:
    """S of an alloy, or NaN. Newton's method has other roots on the axis, so it comes down."""

    def approach(stage: Array, s: Array) -> Array:
        height = HIGHEST * (LOWEST / HIGHEST) ** (stage / (stages - 1))
        sites = Scatterer(c, height - 1j * a, None), Scatterer(1 - c, height - 1j * bare, None)
        root = solve_lattice(band, sites, s)
        return jnp.where(jnp.isnan(root) & (stage < stages - 1), s, root)

    return -1j * lax.fori_loop(0, stages, approach, jnp.full(bare.shape, 0.5 + 0j))


def _at_each_frequency(program: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(*(a.shape for a in arrays))
    rows = [np.broadcast_to(a, shape).astype(complex).ravel() for a in arrays]
    return np.reshape(in_blocks(lambda block: np.asarray(program(*block)), rows, BLOCK), shape)


class Host(NamedTuple):
    """What surrounds an f orbital."""

    band: Lattice
    V2: float
    impurity: bool
    concentration: float

    @property
    def is_a_lattice(self) -> bool:
        """Whether every site has an f orbital."""
        return not self.impurity and self.concentration == 1

    def is_mirrored(
        self, U: float, f_level: float, fermi_level: float, filling: float | None
    ) -> bool:
        """Whether the model has particle-hole symmetry."""
        centred = np.isclose(f_level, -U / 2, 1e-12, 0) and not fermi_level
        half_full = filling is None or np.isclose(filling, 1 + self.concentration, 1e-12, 0)
        return bool(self.band.symmetric and centred and half_full)

    def filling(self, nf: Any, nc: Any) -> Any:
        return quasiparticles.filling(nf, nc, self.concentration)

    def rough_fermi_level(self, filling: float) -> float:
        """As if each f orbital held one electron."""
        share = np.clip((filling - self.concentration) / 2, 0.02, 0.98)
        return float(fermi_energy(self.band, jnp.asarray(share)))

    def feenberg(self, z: np.ndarray) -> np.ndarray:
        return _at_each_frequency(partial(_feenberg, self.band), z)

    def _of_the_alloy(self, bare: np.ndarray, a: np.ndarray) -> np.ndarray:
        """S, or NaN where it was not found."""
        program = partial(_coherent, self.band, np.float64(self.concentration))
        few, many = (partial(program, np.int64(stages)) for stages in STAGES)
        S = _at_each_frequency(few, bare, a)
        if (lost := np.isnan(S)).any():
            S[lost] = _at_each_frequency(many, *(x[lost] for x in np.broadcast_arrays(bare, a)))
        return S

    def is_found(self, z: np.ndarray, bare: np.ndarray, sigma: np.ndarray) -> bool:
        """Whether `propagators` has the true host at each frequency."""
        a = bare - self.V2 / (z - sigma)
        return self.concentration == 1 or not np.isnan(self._of_the_alloy(bare, a)).any()

    def propagators(
        self, z: np.ndarray, bare: np.ndarray, sigma: np.ndarray, neel: bool = False
    ) -> tuple[np.ndarray, ...]:
        """Gf, Gc and 1/Δ, with `bare` = z + chemical potential; in an order, of one sublattice."""
        a, c = bare - self.V2 / (z - sigma), np.float64(self.concentration)
        if neel:  # the other sublattice has the spins exchanged
            mean = np.sqrt(a[0]) * np.sqrt(a[1])
            S = a * self.feenberg(mean) / mean
        elif c < 1:
            if np.isnan(S := self._of_the_alloy(bare, a)).any():
                S = np.where(np.isnan(S), self.feenberg(bare), S)  # so that the loop can go on
        else:
            S = self.feenberg(bare if self.impurity else a)
        inverse = (bare - S) / self.V2
        Gc = 1 / (a - S) if c == 1 else c / (a - S) + (1 - c) / (bare - S)
        return 1 / (z - sigma - 1 / inverse), Gc, inverse

    def for_carriers(self, z: np.ndarray, bare: np.ndarray, sigma: np.ndarray) -> tuple[Any, float]:
        """The Σ and the V² of the clean lattice that conducts as this one does."""
        if (c := self.concentration) == 1:
            return sigma, self.V2
        arguments: Any = sigma, 1 / self.propagators(z + 0j, bare + 0j, sigma)[2], c
        return alloy_self_energy(*arguments), c * self.V2
