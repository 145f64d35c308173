"""The band's Feenberg self-energy, for arrays of any size."""

import numpy as np

from ..lattices.base import Lattice
from ..numerics.programs import Program

BLOCK = 4096  # frequencies at a time, so that every mesh shares one program

_feenberg = Program(Lattice.feenberg)


def feenberg(band: Lattice, z: np.ndarray) -> np.ndarray:
    blocks = np.append(z, np.full(-z.size % BLOCK, 1j)).reshape(-1, BLOCK)
    return np.concatenate([_feenberg(band, block) for block in blocks])[: z.size].reshape(z.shape)
