"""What a reader must know about the theory behind a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..lattices.base import Lattice
from ..solver.point import Task
from ..solver.trust import CAUTION, FACTORS, factor, regime
from .driver import scalars_at
from .parameters import MODEL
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
    """`points` holds the model's parameters, if they are not the fit's own."""
    given = {name: value for name, value in (points or fit.params).items() if name in MODEL}
    rows = np.column_stack([np.ravel(a) for a in np.broadcast_arrays(*given.values())])
    found = [
        scalars_at(task, lattice, dict(zip(given, row, strict=True)))
        for row in rows
        if np.isfinite(row).all()
    ]
    found = [point for point in found if np.isfinite(point["Z"])]
    caution = any(point["caution"] for point in found)
    where = regime(task.impurity, np.array([point["filling"] for point in found]))
    notes = [f"Caution: {CAUTION}."] * caution
    if "lma2" in fit.message and task.level != "lma2":
        notes.append(f"If you turn to it: {factor('lma2', where)}.")
    notes.append(_scale_caveat(task, where, not found or any(point["x"] > 0 for point in found)))
    theory: Any = {"lattice": lattice, "level": task.level, "impurity": task.impurity}
    return replace(fit, notes=(*fit.notes, *notes), caution=caution, **theory)
