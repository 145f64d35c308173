"""Pictures of results. They need the `plot` extra.

Each function draws into `ax`, or into a new figure, and returns the axes. Curves differ in their
dashes as well as in colour, so they can be told apart in grey.
"""

from .bands import band
from .dispersion import dispersion
from .fits import fit
from .maps import phase_diagram, scale
from .spectral import collapse, comparison, self_energy, spectra
from .thermal import optics, resistivity, temperatures, thermopower, transport

__all__ = [
    "band",
    "collapse",
    "comparison",
    "dispersion",
    "fit",
    "optics",
    "phase_diagram",
    "resistivity",
    "scale",
    "self_energy",
    "spectra",
    "temperatures",
    "thermopower",
    "transport",
]
