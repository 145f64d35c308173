"""A chain at a temperature: the full density matrix of Weichselbaum and von Delft, and its poles.

The discarded states of all shells form a complete basis. One that was discarded n sites before the
end stands for 4ⁿ states.
"""

from typing import NamedTuple

import numpy as np
import scipy

from .coupling import Symmetry
from .shells import Chain, Key, carried_over, newest_site, parent

STEP = 0.008  # of the mesh of the poles, in arsinh(ω/T)
NEGLIGIBLE = 1e-13  # a Boltzmann weight
IN_THE_CACHE = 2**14  # poles at a time
_UPPER = np.triu_indices(3)


class Weights(NamedTuple):
    """Of one block, summed over each multiplet."""

    kept: np.ndarray  # a matrix, from the later shells
    discarded: np.ndarray  # of the lowest of them, as far as any counts

    @property
    def size(self) -> int:
        return len(self.kept) + self.discarded.size

    def times(self, X: np.ndarray) -> np.ndarray:
        """X·ρ, for X with a column for each state that has a weight."""
        n = len(self.kept)
        return np.concatenate([X[..., :n] @ self.kept, X[..., n:] * self.discarded], axis=-1)


class Ensemble(NamedTuple):
    weights: list[dict[Key, Weights]]  # of each shell
    entropy: float
    specific_heat: float


def ensemble(chain: Chain, symmetry: Symmetry, T: float) -> Ensemble:
    # Each shell's lowest level, above that of the last.
    floors = -np.append(np.cumsum(chain.lowered[:0:-1])[::-1], 0.0)
    energies, counts = [], []  # over T, and as logarithms
    for later, (shell, floor) in enumerate(zip(chain.shells[::-1], floors[::-1], strict=True)):
        for key, block in shell.items():
            energies.append((block.energies[block.kept :] + floor) / T)
            counts.append(later * np.log(4) + np.log(symmetry.states(key[1])))
    E, sizes = np.concatenate(energies), [own.size for own in energies]
    log_Z = scipy.special.logsumexp(exponents := np.repeat(counts, sizes) - E)
    p = np.exp(exponents - log_Z)

    boltzmann, weights, traced = iter(np.split(p, np.cumsum(sizes))), [], dict[Key, np.ndarray]()
    for shell in chain.shells[::-1]:
        own, earlier = {}, dict[Key, np.ndarray]()
        for key, block in shell.items():
            kept, discarded = traced.get(key, np.zeros((block.kept,) * 2)), next(boltzmann)
            rho = own[key] = Weights(kept, discarded[discarded > NEGLIGIBLE])
            if rho.size:
                weighted = rho.times(vectors := block.vectors[:, : rho.size])
                for part, rows in block.rows.items():
                    old = parent(key, part)
                    earlier[old] = earlier.get(old, 0.0) + weighted[rows] @ vectors[rows].T
        weights.append(own)
        traced = earlier
    return Ensemble(weights[::-1], log_Z + p @ E, p @ (E - p @ E) ** 2)


def pole_mesh(T: float, reach: float) -> np.ndarray:
    size = int(np.arcsinh(reach / T) / STEP) + 1
    return T * np.sinh(STEP * np.arange(-size, size + 1))


def _binned(transitions: list[tuple], size: int) -> np.ndarray:
    """From the energies over T and the amplitudes X and Y of each group of poles.

    A pole has the weights Xi·Yj + Xj·Yi for i < j, and Xi·Yi. The two nodes around it share them.
    """
    place = np.arcsinh(np.concatenate([energies for energies, *_ in transitions], axis=None))
    place = np.clip(place / STEP + size // 2, 0, size - 1.001, out=place)
    X, Y = (np.hstack([group[k].reshape(3, -1) for group in transitions]) for k in (1, 2))
    bins = np.zeros((6, size))
    for start in range(0, place.size, IN_THE_CACHE):
        some = slice(start, start + IN_THE_CACHE)
        x, y, left = X[:, some], Y[:, some], place[some].astype(np.intp)
        share = place[some] - left
        for row, i, j in zip(bins, *_UPPER, strict=True):
            weights = x[i] * y[j] if i == j else x[i] * y[j] + x[j] * y[i]
            right = np.bincount(left, weights * share, size)
            row += np.bincount(left, weights, size) - right
            row[1:] += right[:-1]
    return bins


def correlators(
    chain: Chain, found: Ensemble, symmetry: Symmetry, spins: tuple[int, ...], T: float, size: int
) -> np.ndarray:
    """The weights of the poles, as [node, i, j], among d, the first bath site and q = (n₋σ - ½)·d.

    `spins` are the changes of a block's spin that belong to the spectrum. Each transition is
    counted in the shell where one of its states is discarded.
    """
    operators = {
        (to, source): np.stack([d, 0 * d, (source[0] - 0.5) * d])
        for (to, source), d in chain.first.items()
        if to[1] - source[1] in spins
    }
    bins = np.zeros((6, size))
    for shell, rho in zip(chain.shells[1:], found.weights[1:], strict=True):
        carried, transitions = {}, []
        for to, source in (((q + 1, s + change), (q, s)) for q, s in shell for change in spins):
            if to not in shell or not (m := rho[to].size) + (n := rho[source].size):
                continue
            left, right = shell[to], shell[source]
            product = carried_over(shell, operators, symmetry, to, source)
            if product is None and shell is not chain.shells[1]:
                continue
            if product is None:
                product = np.zeros((3, left.energies.size, right.energies.size))
            # Into every state from those with a weight; and into those with one from the rest.
            tall = left.vectors.T @ (product @ right.vectors[:, :n])
            wide = (left.vectors[:, :m].T @ product) @ right.vectors[:, n:]
            if shell is chain.shells[1]:
                site = newest_site(shell, symmetry, to, source, whole=True)
                tall[1], wide[1] = site[:, :n], site[:m, n:]
            carried[to, source] = tall[:, : left.kept, : right.kept]

            adding, removing = symmetry.shares(source[1], to[1])
            top = np.concatenate([tall[:, :m], wide], axis=2)
            removed = removing * rho[to].times(top.swapaxes(1, 2)).swapaxes(1, 2)
            added = adding * rho[source].times(tall)
            added[:, :m] += removed[..., :n]
            added[:, : left.kept, : right.kept] = 0.0
            gaps = (left.energies[:, None] - right.energies) / T
            transitions += [(gaps[:, :n], tall, added), (gaps[:m, n:], wide, removed[..., n:])]
        if transitions:
            bins += _binned(transitions, size)
        operators = carried
    out = np.zeros((size, 3, 3))
    out[:, *_UPPER] = bins.T
    return (out + out.swapaxes(1, 2)) / 2
