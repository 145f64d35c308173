"""Scales measured against a control, such as pressure, fitted with a model of the user's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..lattices.base import Lattice
from . import optimizer
from .driver import Theory, minimise
from .parameters import Bounds, Coordinates, all_bounds, data_columns, numbers, require_enough
from .result import Fit
from .statistics import summarise

SeriesModel = Callable[[dict[str, Array], Array], tuple]


@dataclass(frozen=True)
class _Residuals:
    theory: Theory
    quantity: str
    model: SeriesModel
    coordinates: Coordinates

    def couplings(self, point: Array, data: Any) -> Array:
        """U, V and the bandwidth at each value of the control."""
        lattice, fixed, control, *_ = data
        try:
            found = self.model(fixed | self.coordinates.values(point), control)
        except KeyError as name:
            raise ValueError(f"the model reads {name}, which is not in start or fixed") from None
        if not isinstance(found, tuple | list) or len(found) not in (2, 3):
            raise ValueError("model(params, control) must return (U, V), or (U, V, bandwidth)")
        return jnp.stack([jnp.full(control.shape, a, float) for a in (*found, lattice.t_star)[:3]])

    def __call__(self, point: Array, data: Any) -> tuple[Array, Array]:
        lattice, *_, scales, weights = data

        def one(*values: Array) -> tuple[Array, Array]:
            solution = self.theory.solve(lattice, *values)
            return getattr(solution, self.quantity), solution.kondo_scale

        fitted, scale = jax.vmap(one)(*self.couplings(point, data))
        return weights * jnp.log(fitted / scales), jnp.log(scale)


def fit_series(
    theory: Theory,
    lattice: Lattice,
    quantity: str,
    model: SeriesModel,
    columns: dict[str, Any],
    start: Any,
    fixed: Any,
    bounds: Bounds | None,
    progress: bool,
) -> Fit:
    scales, control, *given = data_columns(**columns)
    sigma = given[0] if given else None
    fixed = numbers("fixed", fixed, None)
    values = numbers("start", start, None) | fixed
    bounds = all_bounds(bounds, values, values)
    names = tuple(name for name in values if name not in fixed)
    require_enough(scales.size, names)

    coordinates = Coordinates(names, (False,) * len(names))
    weights = np.ones(scales.size) if sigma is None else scales / sigma
    function = _Residuals(theory, quantity, model, coordinates)
    data, point = (lattice, fixed, control, scales, weights), coordinates.point(values)
    # A stride changes U, V or the bandwidth by half, whatever the parameter means.
    slopes = jax.jacfwd(lambda p: jnp.log(abs(function.couplings(p, data)) + 1e-300))(point)
    stride = 0.5 / abs(slopes).max(axis=(0, 1))
    floor = np.sum((1e-7 * weights) ** 2)  # the solver's own noise
    rules = optimizer.Rules(
        *coordinates.limits(bounds), stride, jnp.asarray(5e-3 / scales.size), floor
    )
    state = minimise(
        function, data, rules, optimizer.start(point, scales.size, scales.size), progress
    )

    residuals = -np.asarray(state.residuals) / weights
    return Fit(
        **summarise(state, rules, coordinates, fixed, absolute=sigma is not None, notes=[]),
        residuals=residuals,
        x=control,
        data=scales,
        sigma=sigma,
        model=scales * np.exp(-residuals),
        kind="series",
        labels=("control", quantity),
    )
