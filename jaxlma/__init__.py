"""The local moment approach to the periodic Anderson model, differentiable, in JAX."""

import importlib as _importlib
import os as _os
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .version import __version__ as __version__

# The Kondo scale needs float64, and a local `enable_x64` would break under the caller's `grad`.
if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"

# Names load on first use, so that `jaxlma --help` does not wait for JAX.
_HOMES = {
    "solver.solve": ("solve", "solve_at_x", "solve_impurity"),
    "solver.solution": ("Solution",),
    "solver.spectra": ("spectra", "Spectra"),
    "solver.status": ("SolveError",),
    "theory.problem": ("Status",),
    "solver.limits": ("quasiparticle_spectra", "strong_coupling_scale"),
    "lattices.base": ("Lattice",),
    "lattices.analytic": ("bethe", "hypercubic", "flat"),
    "lattices.table": ("tabulated",),
    "lattices.custom": ("from_hilbert",),
    "files.dos": ("read_dos", "inspect_dos", "DosFile"),
    "fits.scale": ("fit_kondo_scale",),
    "fits.spectrum": ("fit_spectrum",),
    "fits.result": ("Fit",),
    "sweeps.sweep": ("sweep",),
}
__all__ = [
    "DosFile",
    "Fit",
    "Lattice",
    "Solution",
    "SolveError",
    "Spectra",
    "Status",
    "bethe",
    "fit_kondo_scale",
    "fit_spectrum",
    "flat",
    "from_hilbert",
    "hypercubic",
    "inspect_dos",
    "quasiparticle_spectra",
    "read_dos",
    "solve",
    "solve_at_x",
    "solve_impurity",
    "spectra",
    "strong_coupling_scale",
    "sweep",
    "tabulated",
]

if _TYPE_CHECKING:
    from . import plot as plot
    from .files.dos import DosFile, inspect_dos, read_dos
    from .fits.result import Fit
    from .fits.scale import fit_kondo_scale
    from .fits.spectrum import fit_spectrum
    from .lattices.analytic import bethe, flat, hypercubic
    from .lattices.base import Lattice
    from .lattices.custom import from_hilbert
    from .lattices.table import tabulated
    from .solver.limits import quasiparticle_spectra, strong_coupling_scale
    from .solver.solution import Solution
    from .solver.solve import solve, solve_at_x, solve_impurity
    from .solver.spectra import Spectra, spectra
    from .solver.status import SolveError
    from .sweeps.sweep import sweep
    from .theory.problem import Status


def __getattr__(name: str) -> object:
    if name == "plot":
        return _importlib.import_module(".plot", __name__)
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxlma' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
