"""C(T, B) = amplitude·C_imp + gamma·T + phonons·T³·Debye(T/debye_temperature)."""

from functools import partial
from typing import Any

import jax
from jax import Array

from ..scaling import impurity_table
from . import phonons
from .base import Values
from .impurities import POSITIVE, Arrays, OfImpurities


class SpecificHeat(OfImpurities):
    kind, names, labels = "specific_heat", ("temperature", "specific_heat"), ("$T$", "$C$")
    quantity = "specific_heat"
    terms = {"gamma": {"gamma": POSITIVE}, "phonons": phonons.PARAMETERS | {"phonons": POSITIVE}}  # noqa: RUF012

    @classmethod
    def of_one(cls, series: Any, t: Array, h: Array, coupling: Array | None) -> Array:
        """A molecular field changes with T, which takes heat too."""
        entropy = partial(impurity_table.entropy, series[0])
        heating = jax.jvp(lambda t: entropy(t, h), (t,), (t,))[1]
        if coupling is None:
            return heating
        chi = jax.jvp(partial(impurity_table.magnetisation, series[0], t), (h,), (t**0,))[1]
        maxwell = jax.jvp(partial(entropy, t), (h,), (t**0,))[1]  # which is dm/dT
        return heating - t * coupling * maxwell**2 / (1 + coupling * chi)

    @staticmethod
    def others(values: Values, arrays: Arrays) -> dict[str, Any]:
        T, theta = arrays.T, values.get("debye_temperature", 1.0)
        return {"gamma": T, "phonons": T**3 * phonons.debye(T / theta)}

    def other_starts(self, best: Values, bounds: Values) -> list[Values]:
        return phonons.other_starts(best, bounds, power=0)
