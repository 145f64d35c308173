"""Wilson's iteration: add a site, diagonalise in blocks of charge and spin, keep the lowest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .coupling import Part, creation, hopping, parts

Key = tuple[int, int]  # the charge, and twice the spin
Operator = dict[tuple[Key, Key], np.ndarray]  # adds an electron: reduced elements, by (to, from)
DEGENERATE = 1e-5  # levels this close, relative to the cut, stay together


class Block(NamedTuple):
    energies: np.ndarray
    vectors: np.ndarray
    rows: dict[Part, slice]
    kept: int


Shell = dict[Key, Block]


def parent(key: Key, part: Part) -> Key:
    return key[0] - part.electrons, part.before


def transitions(shell: Shell) -> Iterator[tuple[Key, Key]]:
    """The pairs of blocks that differ by one electron, and of which one has kept states."""
    for charge, spin in shell:
        for to in (charge + 1, spin - 1), (charge + 1, spin + 1):
            if to in shell and shell[to].kept + shell[charge, spin].kept:
                yield to, (charge, spin)


def _block(key: Key, before: Shell, last: Operator, t: float, site: np.ndarray) -> Block:
    rows, diagonal, size = {}, [], 0
    for part in parts(key[1]):
        if (old := before.get(parent(key, part))) and old.kept:
            rows[part] = slice(size, size := size + old.kept)
            diagonal.append(old.energies[: old.kept] + site[part.electrons])
    H = np.diag(np.concatenate(diagonal))
    for to in rows:
        for source in rows:
            if source.electrons == to.electrons + 1:
                element = last[parent(key, to), parent(key, source)]
                H[rows[to], rows[source]] = t * hopping(key[1], to, source) * element
    return Block(*np.linalg.eigh(H, "U"), rows, 0)


def _truncated(shell: Shell, keep: int) -> Shell:
    every = np.sort(np.concatenate([block.energies for block in shell.values()]))
    gaps = np.append(np.diff(every) > DEGENERATE * (every[1:] - every[0]), True)
    cut = every[(first := min(keep, every.size) - 1) + np.argmax(gaps[first:])]
    return {
        key: b._replace(energies=b.energies - every[0], kept=int(np.sum(b.energies <= cut)))
        for key, b in shell.items()
    }


def _newest_site(shell: Shell) -> Operator:
    """Its c†, between kept states."""
    out = {}
    for to, source in transitions(shell):
        left, right = shell[to], shell[source]
        out[to, source] = np.zeros((left.kept, right.kept))
        for part, rows in right.rows.items():
            if (filled := Part(part.electrons + 1, part.before)) in left.rows:
                overlap = (
                    left.vectors[left.rows[filled], : left.kept].T
                    @ right.vectors[rows, : right.kept]
                )
                out[to, source] += creation(to[1], filled, source[1], part) * overlap
    return out


def diagonalise(
    impurity: np.ndarray, hoppings: np.ndarray, energies: np.ndarray, keep: int
) -> tuple[list[Shell], Operator]:
    """Every shell, from the impurity on, and the impurity's d†. `keep` counts multiplets.

    `impurity` holds its energies with 0, 1 and 2 electrons.
    """
    shells: list[Shell] = [{(0, 0): Block(np.zeros(1), np.ones((1, 1)), {}, 1)}]
    operators: list[Operator] = [{}]
    sites = [impurity, *np.outer(energies, np.arange(3.0))]
    for t, site in zip([0.0, *hoppings], sites, strict=True):
        before = shells[-1]
        keys = {
            (charge + electrons, spin + change)
            for (charge, spin), block in before.items()
            for electrons, change in ((0, 0), (1, -1), (1, 1), (2, 0))
            if block.kept and spin + change >= 0
        }
        shell = {key: _block(key, before, operators[-1], t, site) for key in sorted(keys)}
        shells.append(_truncated(shell, keep))
        operators[2:] = []
        operators.append(_newest_site(shells[-1]))
    return shells[1:], operators[1]
