"""The digest by which a saved sweep is known again. It must come out the same in every release."""

import hashlib
import json
from typing import Any

import numpy as np

from ..lattices.base import Lattice
from ..lattices.custom import Custom

# The digest says what was asked for by listing the outputs that format version 2 gave for it. So
# these lists never change: an output that is added later has no part in the digest.
_SCALARS = "Z kondo_scale gap x mu mu_bar stability residual iterations status converged"
_ASYMMETRIC = """f_level filling chemical_potential nf nc renormalised_level mean_field_level
    lower_gap_edge upper_gap_edge"""
_THERMAL = "conductivity resistivity thermopower thermal_conductivity drude_weight rough"
_DIFFERENTIATED = "Z kondo_scale gap x resistivity"
_AXES = "U V f_level filling chemical_potential temperature omega"


def first_outputs(coordinates: dict, symmetric: bool, gradients: bool, spectra: bool) -> list[str]:
    """Those that every saved sweep of these settings holds."""
    axes, names = [name for name in coordinates if name != "omega"], _SCALARS.split()
    names += [] if symmetric else [name for name in _ASYMMETRIC.split() if name not in axes]
    names += _THERMAL.split() if "temperature" in axes else []
    if gradients:
        names += [f"d{of}_d{by}" for of in _DIFFERENTIATED.split() if of in names for by in axes]
    if spectra:
        names += ["Df", "Dc"] if "omega" in coordinates else ["Df", "Dc", "omega"]
    return names


def _band(lattice: Lattice) -> list[str]:
    """A band is known by its values, rounded so that another processor agrees."""
    t_star, energies = float(lattice.t_star), np.linspace(0, 4, 4001)
    sizes = [lattice.second_moment, lattice.edge]
    if isinstance(lattice, Custom):
        sizes[0] = lattice.t_star**2 * lattice.rough_moment
    if not lattice.symmetric:
        energies = np.linspace(-4, 4, 8001) + float(lattice.centre) / t_star
        sizes += [lattice.centre, *lattice.edges]
    return [f"{value:.9e}" for value in (*lattice.dos(energies * t_star).tolist(), *sizes)]


def settings_id(
    attrs: dict[str, Any], lattice: Lattice, coordinates: dict, outputs: list[str]
) -> str:
    names = outputs + [name for name in coordinates if name not in _AXES.split()]
    sizes = [array.size for array in coordinates.values()]
    described = [attrs | {"t_star": f"{attrs['t_star']:.9e}"}, _band(lattice), names, sizes]
    digest = hashlib.sha256(json.dumps(described).encode())
    for array in coordinates.values():
        digest.update(array.astype("<f8").tobytes())
    return f"id-{digest.hexdigest()[:20]}"
