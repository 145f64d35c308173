"""The spin algebra of adding one site, in multiplets of SU(2). Every spin here is doubled.

An operator that adds an electron is known by its reduced elements:
⟨S'M'|f†σ|SM⟩ = ⟨SM, ½σ|S'M'⟩·⟨S'‖f†‖S⟩. The factors between such elements are worked out from
explicit states, once for each case, and not typed in from tables.
"""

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


def parts(spin: int) -> list[Part]:
    every = Part(0, spin), Part(1, spin - 1), Part(1, spin + 1), Part(2, spin)
    return [part for part in every if part.before >= 0]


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
