"""M(B, T) = amplitude·(g/2)·m + constant·B, and χ(T) = M/B, with B in tesla."""

from collections.abc import Collection
from typing import Any

import numpy as np
from jax import Array

from ..scaling import impurity_table
from .base import Context, Points, Values
from .impurities import MAGNETIC, SIGNED, USUAL_G, Arrays, OfImpurities


class Magnetisation(OfImpurities):
    kind, names, labels = "magnetisation", ("temperature", "magnetisation"), ("$T$", "$M$")
    quantity = "magnetisation"
    terms = {  # noqa: RUF012
        "constant": {"constant": SIGNED},
        "molecular_field": {"molecular_field": MAGNETIC["molecular_field"]},
    }

    def __init__(
        self, points: Points, context: Context, terms: Collection[str] | None = None
    ) -> None:
        super().__init__(points, context, terms)
        if not np.any(self.arrays.B):
            raise ValueError("a magnetisation needs its field, and none is stated: give --field")

    @classmethod
    def of_one(cls, series: Any, t: Array, h: Array, coupling: Array | None) -> Array:
        return impurity_table.magnetisation(series[0], t, h)

    @staticmethod
    def factor(values: Values, arrays: Arrays) -> Any:
        return values.get("g", USUAL_G) / 2

    @staticmethod
    def others(values: Values, arrays: Arrays) -> dict[str, Any]:
        return {"constant": arrays.B}


class Susceptibility(Magnetisation):
    kind, names, labels = "susceptibility", ("temperature", "susceptibility"), ("$T$", r"$\chi$")
    least_field = 1e-5

    def __init__(
        self, points: Points, context: Context, terms: Collection[str] | None = None
    ) -> None:
        super().__init__(points, context, terms)
        if "g" in self.nuisance and abs(self.arrays.B).max() > self.least_field:
            context.notes.append("In a field, χ is taken to be M/B, and not dM/dB.")

    @staticmethod
    def factor(values: Values, arrays: Arrays) -> Any:
        return values.get("g", USUAL_G) / (2 * arrays.B)

    @staticmethod
    def others(values: Values, arrays: Arrays) -> dict[str, Any]:
        return {"constant": arrays.T**0}
