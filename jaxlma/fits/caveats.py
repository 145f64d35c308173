"""What a reader must know about the theory behind a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..lattices.base import Lattice
from ..solver.point import Task
from ..solver.trust import CAUTION, FACTORS, factor, regime
from .driver import regime_at, regimes
from .result import Fit


def _scale_caveat(task: Task, where: str, moment: bool) -> str:
    if task.level not in FACTORS[where]:
        start = f"Level {task.level!r} lacks the Kondo scale, so a fitted U or V means little."
    elif not moment:
        start = "With no moment, as here, the LMA's scale falls below NRG's as U nears its onset."
    else:
        start = f"In strong coupling {factor(task.level, where)}, so a fitted U/V² is too small."
    return (
        f"{start} Quote the Kondo scale, or correct U or V with jaxlma.nrg.calibrate (--calibrate)."
    )


def with_caveats(
    fit: Fit, task: Task, lattice: Lattice, points: Mapping[str, Any] | None = None
) -> Fit:
    """`points` holds the model's parameters at each scale, in a fit of scales."""
    found = (
        regime_at(task, lattice, fit.params) if points is None else regimes(task, lattice, points)
    )
    found = {name: values[np.isfinite(found["Z"])] for name, values in found.items()}
    caution, where = bool(found["caution"].any()), regime(task.impurity, found["filling"])
    notes = [f"Caution: {CAUTION}."] * caution
    if "lma2" in fit.message and task.level != "lma2":
        notes.append(f"If you turn to it: {factor('lma2', where)}.")
    notes.append(_scale_caveat(task, where, not found["x"].size or found["x"].any()))
    theory: Any = {"lattice": lattice, "level": task.level, "impurity": task.impurity}
    return replace(fit, notes=(*fit.notes, *notes), caution=caution, **theory)
