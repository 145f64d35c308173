"""The local moment approach to the periodic Anderson model, differentiable, in JAX."""

import os as _os
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .lazy import lazy_names as _lazy_names
from .version import __version__ as __version__

# The Kondo scale needs float64, and a local `enable_x64` would break under the caller's `grad`.
if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"

# Each public name stands once, here. Type checkers read these lines as they are. At run time a name
# loads on first use, so that `jaxlma --help` does not wait for JAX.
if _TYPE_CHECKING:
    from . import ion as ion
    from . import nrg as nrg
    from . import plot as plot
    from . import scaling as scaling
    from . import triqs as triqs
    from .common.bands import bethe as bethe
    from .common.bands import flat as flat
    from .common.bands import from_hilbert as from_hilbert
    from .common.bands import hypercubic as hypercubic
    from .common.bands import tabulated as tabulated
    from .common.bath import Bath as Bath
    from .common.bath import bath as bath
    from .common.gradients import value_and_grad as value_and_grad
    from .common.status import SolveError as SolveError
    from .common.status import Status as Status
    from .couplings.scale import fit_kondo_scale as fit_kondo_scale
    from .dos.reader import DosFile as DosFile
    from .dos.reader import inspect_dos as inspect_dos
    from .dos.reader import read_dos as read_dos
    from .fits.curves import fit_optical_conductivity as fit_optical_conductivity
    from .fits.curves import fit_resistivity as fit_resistivity
    from .fits.curves import fit_spectrum as fit_spectrum
    from .fits.measurements import fit as fit
    from .fits.result import Fit as Fit
    from .lattices.base import Lattice as Lattice
    from .lma.history import History as History
    from .lma.history import history as history
    from .lma.limits import quasiparticle_spectra as quasiparticle_spectra
    from .lma.limits import strong_coupling_scale as strong_coupling_scale
    from .lma.matsubara import Matsubara as Matsubara
    from .lma.matsubara import matsubara as matsubara
    from .lma.responses import susceptibility as susceptibility
    from .lma.responses import wilson_ratio as wilson_ratio
    from .lma.responses import zeeman_energy as zeeman_energy
    from .lma.restoration import restoration as restoration
    from .lma.solution import Solution as Solution
    from .lma.solve import solve as solve
    from .lma.solve import solve_at_x as solve_at_x
    from .lma.solve import solve_impurity as solve_impurity
    from .lma.spectra import Spectra as Spectra
    from .lma.spectra import spectra as spectra
    from .lma.theory.levels import Level as Level
    from .lma.theory.levels import Lines as Lines
    from .lma.transport import Transport as Transport
    from .lma.transport import optical_conductivity as optical_conductivity
    from .lma.transport import transport as transport
    from .measured.dataset import Dataset as Dataset
    from .measured.reader import read as read
    from .sweeps.sweep import sweep as sweep
    from .theories.ion import Ion as Ion

_NAMES, __getattr__ = _lazy_names(__name__)
if not _TYPE_CHECKING:
    __all__ = [name for name in _NAMES if name not in ("ion", "nrg", "plot", "scaling", "triqs")]


def __dir__() -> list[str]:
    return [*_NAMES, "__version__"]
