"""Green functions in the HDF5 layout of TRIQS, without TRIQS. Files need the `triqs` extra."""

from .archive import read, write
from .functions import Gf, blocks

__all__ = ["Gf", "blocks", "read", "write"]
