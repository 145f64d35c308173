"""NRG's universal curves of strong coupling, stored once and interpolated in JAX."""

from .of_the_impurity import ImpurityCurves, impurity
from .of_the_lattice import LatticeCurves, lattice

__all__ = ["ImpurityCurves", "LatticeCurves", "impurity", "lattice"]
