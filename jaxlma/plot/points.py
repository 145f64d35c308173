"""The points of a result, one at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ..common.status import has_values
from ..lattices.base import Lattice
from ..lma.solution import Solution, arrays_of
from .style import as_text


def _spread(result: Any) -> Any:
    """With a copy of the solution for each temperature."""
    if isinstance(result, Solution):
        return result
    arrays = arrays_of(result.solution)
    spread = jax.tree.map(lambda a: np.broadcast_to(a, result.status.shape), arrays)
    return replace(result, solution=replace(result.solution, **spread))


def each(result: Any) -> Iterator[Any]:
    """The converged points of a result, a batch or a list of them, as NumPy arrays."""
    found = False
    for item in map(_spread, result if isinstance(result, list | tuple) else [result]):
        solution = item if isinstance(item, Solution) else item.solution
        lattice_axes = np.ndim(solution.lattice.t_star)
        for index in np.argwhere(np.asarray(has_values(item.status))):
            found = True

            def pick(
                leaf: Any, index: tuple = tuple(index), lattice_axes: int = lattice_axes
            ) -> Any:
                if isinstance(leaf, Lattice):
                    return jax.tree.map(lambda a: np.asarray(a)[index[:lattice_axes]], leaf)
                return np.asarray(leaf)[index]

            yield jax.tree.map(pick, item, is_leaf=lambda leaf: isinstance(leaf, Lattice))
    if not found:
        raise ValueError("there is nothing to draw: no point has converged")


def title(solution: Solution) -> str:
    t_star = solution.lattice.t_star
    name = as_text(str(solution.level)) + (", impurity" if solution.impurity else "")
    U, V = solution.U / t_star, solution.V / t_star
    text = f"{name}, $U/t_*$ = {U:.3g}, $V^2/t_*^2$ = {V**2:.3g}"
    if solution.symmetric:
        return text
    text += rf", $\epsilon_f/t_*$ = {solution.f_level / t_star:.3g}, $n$ = {solution.filling:.3g}"
    text += "" if solution.concentration is None else f", $c$ = {solution.concentration:.3g}"
    return text + ("" if solution.field is None else f", $h/t_*$ = {solution.field / t_star:.3g}")
