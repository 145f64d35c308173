"""The spin algebra of adding one site, in multiplets of SU(2) or, in a field, by S_z.

Every spin here is doubled.

An operator that adds an electron is known by its reduced elements:
⟨S'M'|f†σ|SM⟩ = ⟨SM, ½σ|S'M'⟩·⟨S'‖f†‖S⟩. The factors between such elements are worked out from
explicit states, once for each case, and not typed in from tables.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

# The states of a site are empty, up, down and double, which is c†↑c†↓ on the empty one.
CREATE = {1: np.zeros((4, 4)), -1: np.zeros((4, 4))}
CREATE[1][[1, 3], [0, 2]] = 1, 1
CREATE[-1][[2, 3], [0, 1]] = 1, -1
PARITY = np.diag([1.0, -1.0, -1.0, 1.0])  # an older operator must pass the site's electrons


class Part(NamedTuple):
    """One way to make a multiplet: from these electrons on the new site, and this spin before."""

    electrons: int
    before: int


def _every_part(spin: int) -> list[Part]:
    """In the order of the site's states, if the spins are S_z."""
    return [Part(0, spin), Part(1, spin - 1), Part(1, spin + 1), Part(2, spin)]


def parts(spin: int) -> list[Part]:
    return [part for part in _every_part(spin) if part.before >= 0]


def site_state(spin: int, part: Part) -> int:
    return 3 * part.electrons // 2 + (part.before > spin)


def _raised(spin: int, new: int, sigma: int) -> np.ndarray:
    """⟨SM, ½σ|S'M'⟩ as [M', M], each counted from the lowest."""
    out = np.zeros((new + 1, spin + 1))
    for column, m in enumerate(range(-spin, spin + 1, 2)):
        if abs(total := m + sigma) <= new:
            share = (spin + 1 + (new - spin) * sigma * total) / (2 * spin + 2)
            out[(total + new) // 2, column] = np.sqrt(share) * (
                -1 if new < spin and sigma > 0 else 1
            )
    return out


def _state(spin: int, m: int, part: Part) -> np.ndarray:
    """As [state of the site, M before]."""
    out, row = np.zeros((4, part.before + 1)), (m + spin) // 2
    if part.electrons == 1:
        out[1:3] = [_raised(part.before, spin, sigma)[row] for sigma in (1, -1)]
    else:
        out[3 * part.electrons // 2, row] = 1.0
    return out


@cache
def hopping(spin: int, to: Part, source: Part) -> float:
    """Σσ f†σ·cσ, which moves an electron from the new site to the last one, over ⟨‖f†‖⟩."""
    ket = _state(spin, spin, source)
    image = sum(PARITY @ CREATE[s].T @ ket @ _raised(source.before, to.before, s).T for s in CREATE)
    return float(np.sum(_state(spin, spin, to) * image))


@cache
def creation(new: int, to: Part, spin: int, source: Part) -> float:
    """The reduced element of c† on the new site; or, if its electrons stay, of an older operator.

    The latter is in units of that operator's own.
    """
    sigma = new - spin
    ket = _state(spin, spin, source)
    if to.electrons == source.electrons:
        image = PARITY @ ket @ _raised(source.before, to.before, sigma).T
    else:
        image = CREATE[sigma] @ ket
    return float(np.sum(_state(new, new, to) * image) / _raised(spin, new, sigma)[-1, -1])


@cache
def _hopping_by_z(spin: int, to: Part, source: Part) -> float:
    moved = PARITY @ CREATE[to.before - source.before].T
    return float(moved[site_state(spin, to), site_state(spin, source)])


@cache
def _creation_by_z(new: int, to: Part, spin: int, source: Part) -> float:
    operator = PARITY if to.electrons == source.electrons else CREATE[new - spin]
    return float(operator[site_state(new, to), site_state(spin, source)])


class Symmetry(NamedTuple):
    """What the spin in the key of a block stands for."""

    parts: Callable[[int], list[Part]]
    hopping: Callable[[int, Part, Part], float]
    creation: Callable[[int, Part, int, Part], float]
    states: Callable[[int], int]  # in a level of this spin; none if there is no such spin
    # For one spin's spectrum: the factors on the density matrices before and after an electron is
    # added, from the spins then.
    shares: Callable[[int, int], tuple[float, float]]


MULTIPLETS = Symmetry(
    parts,
    hopping,
    creation,
    lambda spin: spin + 1,
    lambda old, new: ((new + 1) / (2 * old + 2), 0.5),
)
BY_Z = Symmetry(_every_part, _hopping_by_z, _creation_by_z, lambda _: 1, lambda *_: (1.0, 1.0))
