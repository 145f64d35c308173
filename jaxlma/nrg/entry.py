"""`nrg.solve`: from the user's arguments to a result."""

import warnings
from functools import cache, partial
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from tqdm.auto import tqdm

from ..ground_state.problem import Status
from ..lattices.base import Lattice
from ..model import PARAMETERS, given_parameters, takes_parameters
from ..numerics.tracing import is_traced, under_jit
from ..solver.arguments import (
    checked_model,
    choose,
    positive_number,
    real_array,
    require,
    single_number,
)
from ..solver.point import with_default_filling
from ..solver.settings import checked_setup, energy_unit
from ..solver.status import SolveError
from .point import ACCURACIES, ground_state
from .warm import Series

MOST_POINTS = 1000  # each takes seconds, and keeps a megabyte
COLDEST, HOTTEST = 1e-11, 1e3  # in units of the bandwidth


def _conditions(temperature: Any, field: Any, order: str | None, unit: float) -> list[np.ndarray]:
    """The temperatures and the fields in one shape, in the solver's unit."""
    T, h = (
        np.asarray(real_array(*pair)) / unit
        for pair in (("temperature", temperature), ("field", field))
    )
    allowed = f"zero, or from {COLDEST * unit:g} to {HOTTEST * unit:g}"
    require(
        "temperature", T * unit, allowed, lambda _: (T == 0) | ((T >= COLDEST) & (T <= HOTTEST))
    )
    try:
        T, h = np.broadcast_arrays(T, h)
    except ValueError:
        raise ValueError(
            f"temperature and field have shapes {T.shape} and {h.shape}, which do not broadcast"
        ) from None
    if not 0 < T.size <= MOST_POINTS:
        raise ValueError(f"NRG takes from 1 to {MOST_POINTS:,} points in a call, not {T.size:,}")
    if order and (h.any() or not T.all()):
        raise ValueError("Néel order needs a temperature above zero, and no field")
    return [T, h]


@takes_parameters
def solve(
    U: ArrayLike,
    V: ArrayLike,
    *,
    temperature: ArrayLike = 0.0,
    field: ArrayLike = 0.0,
    band_g: float = 1.0,
    order: str | None = None,
    lattice: str | Lattice = "bethe",
    impurity: bool = False,
    accuracy: str = "default",
    max_iterations: int = 40,
    progress: bool = True,
    throw: bool = True,
    **parameters: ArrayLike | None,
) -> Any:
    """Solve the model with the numerical renormalisation group, as a check on the LMA.

    A point takes seconds. It runs in NumPy, so it cannot be traced. The arguments of the
    model are single numbers, and mean what they do in `jaxlma.solve`. It returns a `Result` at
    T = 0 with no field, and otherwise a `Thermal`.

    Args:
        temperature: In the band's energy unit. It may be a list, and broadcasts with the field.
            Each point then starts from its neighbour.
        field: Adds -field·(n↑ - n↓) on the f level.
        band_g: The band's share of that term.
        order: "neel" lets two sublattices have opposite moments. The band must be symmetric.
        impurity: Solve the single impurity instead of the lattice.
        accuracy: "coarse", "default" or "fine", which keep ever more states.
        max_iterations: The most impurity problems to solve for a point.
        progress: Show a progress bar.
        throw: Raise if the point fails. If false, its results are NaN and `status` says why.
            For a list of points, or a result that is only partly resolved, it warns instead.
    """
    if is_traced(U, V, temperature, field, band_g, parameters, lattice) or under_jit():
        raise ValueError(
            "nrg.solve runs in NumPy, so it cannot be under jit, vmap or grad: call it outside, "
            "or use jaxlma.solve"
        )
    choose("accuracy", accuracy, ACCURACIES)
    choose("order", order or "neel", {"neel": None})
    setup = checked_setup(lattice, "lma1", "default", impurity, None, max_iterations)
    model = with_default_filling(
        setup, checked_model({"U": U, "V": V} | given_parameters(parameters))
    )
    given = {name: float(single_number(name, value)) for name, value in model.given.items()}
    band, limit, unit = setup.lattice, setup.max_iterations, float(energy_unit(setup.lattice))
    interaction, coupling = given.pop("U"), float(positive_number("|V|", abs(given.pop("V"))))
    given = {name: value / unit ** PARAMETERS[name].power for name, value in given.items()}

    if order and (impurity or not band.symmetric):
        raise ValueError("Néel order needs the lattice, on a symmetric band")
    T, h = _conditions(temperature, field, order, unit)
    cold = partial(ground_state, band, impurity, interaction, coupling, given)

    result: Any
    if not (T.ndim or T or h):
        result = cold(accuracy, limit, progress)
        failed, notes = bool(result.status), ()
    else:
        with tqdm(
            desc="nrg", total=T.size, unit=" points", disable=not progress, leave=False
        ) as bar:
            series = Series(
                band.scaled(1 / unit), unit, interaction / unit, coupling / unit, given, impurity,
                float(single_number("band_g", band_g)), order, accuracy, limit,
                cache(partial(cold, "coarse", 40, False)),
                lambda residual: bar.set_postfix_str(f"residual {residual:.0e}"),
            )  # fmt: skip
            result = series.solve(T, h, bar.update)
        failed = bool(np.any(result.status == Status.NOT_CONVERGED))
        notes = result.notes if np.any(result.status) else ()
    if throw and failed and not T.ndim:
        raise SolveError(f"NRG at U = {result.U:g}, V = {result.V:g}: {result.message}")
    if throw and notes:  # the other points of a list took too long to be thrown away
        warnings.warn(f"NRG {'; '.join(notes[:3])}", RuntimeWarning, stacklevel=2)
    return result
