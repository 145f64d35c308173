"""ρ(T, B) of a dilute alloy or a film, and the conductance of a quantum dot."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..numerics.drops import drop_note
from . import phonons
from .base import Context, Points, Values
from .impurities import POSITIVE, SIGNED, Arrays, OfImpurities


class Upturn(OfImpurities):
    """amplitude·ρ_imp + residual + phonons·BG(T/θ) + electrons·T² + magnetoresistance·B²."""

    kind, names, labels = "resistivity", ("temperature", "resistivity"), ("$T$", r"$\rho$")
    quantity, of_a_compound = "resistivity", False
    terms = {  # noqa: RUF012
        "residual": {"residual": POSITIVE},
        "phonons": phonons.PARAMETERS | {"phonons": POSITIVE},
        "electrons": {"electrons": POSITIVE},
        "magnetoresistance": {"magnetoresistance": POSITIVE},
    }

    def __init__(
        self, points: Points, context: Context, terms: Collection[str] | None = None
    ) -> None:
        super().__init__(points, context, terms)
        if np.ptp(self.arrays.B) < 0.01:
            context.notes.extend(drop_note(points.x, points.y, context.unit))
        context.notes.append(
            "The model is dilute spin-½ impurities. Weak localisation and the electrons' "
            "interaction also give upturns, and are not in it."
        )

    def usual_terms(self) -> Collection[str]:
        T, B, *_ = self.arrays
        varies = {"phonons": T.max() > 1.2 * T.min(), "magnetoresistance": np.ptp(B**2) > 1e-3}
        return ["residual", *(term for term, seen in varies.items() if seen)]

    @staticmethod
    def others(values: Values, arrays: Arrays) -> dict[str, Any]:
        T, theta = arrays.T, values.get("debye_temperature", 1.0)
        terms = {"residual": T**0, "electrons": T**2, "magnetoresistance": arrays.B**2}
        return terms | {"phonons": phonons.bloch_gruneisen(T / theta)}

    def other_starts(self, best: Values, bounds: Values) -> list[Values]:
        return phonons.other_starts(best, bounds, power=1)


class Conductance(OfImpurities):
    """amplitude·G + offset, where G is 1 in the ground state."""

    kind, names, labels = "conductance", ("temperature", "conductance"), ("$T$", "$G$")
    quantity, of_a_compound = "conductance", False
    terms = {"offset": {"offset": SIGNED}}  # noqa: RUF012

    @staticmethod
    def others(values: Values, arrays: Arrays) -> dict[str, Any]:
        return {"offset": arrays.T**0}
