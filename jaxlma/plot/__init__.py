"""Pictures of results. They need the `plot` extra.

Each function draws into `ax`, or into a new figure, and returns the axes. Curves differ in their
dashes as well as in colour, so they can be told apart in grey.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from ..lazy import lazy_names as _lazy_names

if _TYPE_CHECKING:
    from .bands import band as band
    from .by_nrg import exact_optics as exact_optics
    from .by_nrg import exact_transport as exact_transport
    from .dispersions import dispersion as dispersion
    from .fits import fit as fit
    from .maps import phase_diagram as phase_diagram
    from .maps import scale as scale
    from .measurements import data as data
    from .posterior import corner as corner
    from .solver import history as history
    from .solver import restoration as restoration
    from .solver import self_energies as self_energies
    from .solver import spin_flips as spin_flips
    from .spectral import collapse as collapse
    from .spectral import comparison as comparison
    from .spectral import self_energy as self_energy
    from .spectral import spectra as spectra
    from .thermal import optics as optics
    from .thermal import resistivity as resistivity
    from .thermal import temperatures as temperatures
    from .thermal import thermopower as thermopower
    from .thermal import transport as transport

_NAMES, __getattr__ = _lazy_names(__name__)
if not _TYPE_CHECKING:
    __all__ = _NAMES


def __dir__() -> list[str]:
    return _NAMES
