"""The LMA's scales for many points at once, with their slopes. The programs serve every fit."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..fits.result import Fit
from ..lma.settings import Setup
from ..numerics.programs import Program
from ..theories.lma_couplings import solution_of
from ..theories.lma_notes import of_the_fit

BLOCK = 16  # points are cut to this, so that any number of them shares one program
SCALES = "kondo_scale", "gap"
REGIME = "Z", "x", "filling", "caution"


@Program
def _scales(setup: Setup, rows: Array, *, names: tuple[str, ...]) -> tuple:
    def logarithms(row: Array) -> tuple[Array, tuple[Array, dict[str, Array]]]:
        solution = solution_of(setup, dict(zip(names, row, strict=True)))
        logs = jnp.log(jnp.stack([getattr(solution, name) for name in SCALES]))
        return logs, (logs, {name: getattr(solution, name) for name in REGIME})

    return jax.vmap(jax.jacfwd(logarithms, has_aux=True))(rows)


def log_scales(setup: Setup, names: tuple[str, ...], rows: np.ndarray) -> tuple:
    """For rows of the named parameters: ln of the SCALES, slopes [row, scale, name], the REGIME."""
    quick = [float(name != "U") for name in names]
    filler = np.resize(quick, (-len(rows) % BLOCK, len(names)))
    blocks = np.vstack([rows, filler]).reshape(-1, BLOCK, len(names))
    found = [_scales(setup, block, names=names) for block in blocks]
    slopes, (logs, regime) = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(rows)], *found)
    return logs, slopes, regime


def with_the_lmas_notes(fit: Fit, setup: Setup, fitted: Callable[[str], np.ndarray]) -> Fit:
    """`fitted` gives each of the REGIME, at every scale of the fit."""
    notes = *fit.notes, *of_the_fit(setup, fitted, fit.message, fit.notes)
    return replace(
        fit, notes=notes, caution=any(note.caution for note in notes), lattice=setup.lattice,
        level=str(setup.level), impurity=setup.impurity,
    )  # fmt: skip
