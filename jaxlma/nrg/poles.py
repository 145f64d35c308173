"""The poles of the impurity's correlators at T = 0, with the weights of the full density matrix.

After Weichselbaum and von Delft: each transition is counted
once, from a state that is kept to one that is discarded.
"""

import numpy as np

from .coupling import MULTIPLETS
from .mesh import Mesh
from .shells import Key, Operator, Shell, carried_over, parent, transitions


def _density_matrices(shells: list[Shell]) -> list[dict[Key, np.ndarray]]:
    """Of the ground state in each shell's kept states. The last shell keeps that state alone.

    It is the lowest singlet: a doublet at the chain's end comes from its parity, and not the model.
    """
    last = shells[-1]
    ground = min((key for key in last if key[1] == 0), key=lambda key: last[key].energies[0])
    shells[-1] = {key: block._replace(kept=int(key == ground)) for key, block in last.items()}
    found = [{ground: np.ones((1, 1))}]
    for shell in shells[:0:-1]:
        traced: dict[Key, np.ndarray] = {}
        for key, rho in found[-1].items():
            for part, rows in shell[key].rows.items():
                kept, old = shell[key].vectors[rows, : shell[key].kept], parent(key, part)
                traced[old] = traced.get(old, 0.0) + kept @ rho @ kept.T
        found.append(traced)
    return found[::-1]


def _weights(X: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Of ⟨⟨d; d†⟩⟩, ⟨⟨q; d†⟩⟩ and ⟨⟨q; q†⟩⟩, from X[operator, kept, discarded]."""
    Y = rho @ X
    return np.stack([X[0] * Y[0], (X[0] * Y[1] + X[1] * Y[0]) / 2, X[1] * Y[1]]).reshape(3, -1)


def correlators(shells: list[Shell], d: Operator, mesh: Mesh) -> tuple[np.ndarray, float]:
    """Their weights, as [correlator, node], with qσ = (n₋σ - ½)·dσ; and the double occupancy."""
    operators = {pair: np.stack([X, (pair[1][0] - 0.5) * X]) for pair, X in d.items()}
    bins, matrices = np.zeros((3, mesh.omega.size)), _density_matrices(shells)
    for shell, rho in zip(shells[1:], matrices[1:], strict=True):
        carried, energies, weights = {}, [], []
        for to, source in transitions(shell):
            if (X := carried_over(shell, operators, MULTIPLETS, to, source)) is None:
                continue
            (E_to, left, _, m), (E_from, right, _, n) = shell[to], shell[source]
            from_kept = left.T @ (X @ right[:, :n])
            carried[to, source] = from_kept[:, :m]
            if source in rho:  # add an electron
                share = (to[1] + 1) / (2 * source[1] + 2)
                weights.append(_weights(from_kept[:, m:].swapaxes(1, 2), share * rho[source]))
                energies.append((E_to[None, m:] - E_from[:n, None]).ravel())
            if to in rho:  # take one away
                weights.append(_weights(left[:, :m].T @ X @ right[:, n:], rho[to] / 2))
                energies.append((E_to[:m, None] - E_from[None, n:]).ravel())
        bins += mesh.binned(np.concatenate(energies), np.hstack(weights))
        operators = carried
    return bins, float(np.sum(matrices[0].get((2, 0), 0.0)))
