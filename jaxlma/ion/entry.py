"""`ion.solve`: from the user's arguments to a result."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from ..common.arguments import choose, common_shape, in_domain, real_array
from ..common.results import warn
from ..model import TEMPERATURE
from ..numerics.batching import map_in_blocks
from ..numerics.programs import Program
from ..numerics.tracing import is_traced, under_jit
from . import free, kondo
from .contour import Mesh
from .frame import frame_of
from .multiplets import multiplet, require_stevens
from .points import BLOCK, Point, at_each, masked
from .result import Thermodynamics

PURPOSE = "the ion"
MESHES = {"default": Mesh(9, 9, 3e6), "fine": Mesh(12, 12, 1e8)}
MOST_POINTS = 1_000_000


@jax.custom_jvp
def _one_unless_moved(T0: Array) -> Array:
    """The free ion is approached as 1/ln T₀, so there is no derivative by T₀ at zero."""
    return 1 + 0 * T0  # under `vmap` it is then batched as T₀ is, and so as its slope


def _slope_at_zero(T0: tuple, change: tuple) -> tuple[Array, Any]:
    undefined = jnp.where(T0[0] == 0, jnp.nan, 0.0)
    still = isinstance(change[0], SymbolicZero)
    return _one_unless_moved(T0[0]), change[0] if still else undefined * change[0]


_one_unless_moved.defjvp(_slope_at_zero, symbolic_zeros=True)


@Program
def _thermodynamics(
    points: Point, *, ion: str, mesh: Mesh, order: int, in_a_field: bool, kinds: tuple[bool, bool]
) -> tuple[kondo.Derivatives, Array]:
    """`kinds` says whether some T₀ may be zero, and whether some may be positive."""
    own = multiplet(ion)

    def at(point: Point) -> tuple[kondo.Derivatives, Array]:
        (T0, T, field, stevens), status = point.checked(own)
        frame, found, is_free = frame_of(own.hamiltonian(stevens, field), own.zeeman), [], T0 == 0
        if kinds[0]:
            found.append(free.derivatives(frame, jnp.where(T > 0, T, 1.0), order))
        if kinds[1]:
            scale = jnp.where(is_free, T, T0)
            found.append(kondo.derivatives(frame, scale, T, mesh, order, in_a_field))
        factor = _one_unless_moved(T0)
        both = jax.tree.map(lambda a, b: factor * jnp.where(is_free, a, b), found[0], found[-1])
        return masked(both, status), status

    return map_in_blocks(at, points, BLOCK)


def _vector(field: Any) -> Any:
    field = real_array("field", field)
    if not field.ndim and not is_traced(field) and not field:
        return np.zeros(3)
    if field.shape[-1:] != (3,):
        raise ValueError(
            f"field must hold Bx, By and Bz along its last axis, as in (0, 0, 9), but has shape "
            f"{field.shape}; for many fields along z, pass B[:, None] * [0, 0, 1]"
        )
    return field


def _broadcast(point: Point) -> Point:
    named = {"T0": point.T0, "temperature": point.temperature, "field": point.field[..., 0]}
    shape = common_shape(named | point.stevens)
    if (size := int(np.prod(shape))) > MOST_POINTS:
        raise ValueError(f"{size:,} points are past the limit of {MOST_POINTS:,}")

    def spread(array: Any, own: tuple = ()) -> Any:
        return (jnp if is_traced(array) else np).broadcast_to(array, shape + own)

    return jax.tree.map(spread, point._replace(field=None))._replace(
        field=spread(point.field, (3,))
    )


def solve(
    ion: str,
    *,
    T0: ArrayLike,
    temperature: ArrayLike,
    field: ArrayLike = (0.0, 0.0, 0.0),  # type: ignore[assignment]
    accuracy: str = "default",
    **stevens: ArrayLike,
) -> Thermodynamics:
    """The exact thermodynamics of a Kondo ion in a crystal field, in kelvin and tesla.

    The arguments broadcast. `jit`, `vmap` and `grad` compose around it, in both modes and where
    levels are degenerate. Each result has two derivatives. A third by the crystal field or the
    magnetic field is refused.

    Args:
        ion: "Ce", "Yb" or "Sm". With `T0=0`, any trivalent rare earth. Or "spin-1/2".
        T0: The Kondo scale of the whole multiplet. With no splitting, χ(0) is the Curie constant
            over it. Zero gives the free ion, where the derivative by T₀ is NaN.
        temperature: It may be zero, unless T₀ is.
        field: Bx, By and Bz, along the last axis.
        accuracy: "default" is good to 1e-4, and "fine" to 2e-6.
        **stevens: The parameters of H = Σ Bkq·Okq, such as `B20=-10` or `B43=2`. `B4m3` is that of
            the sine partner.
    """
    own, mesh = multiplet(ion), choose("accuracy", accuracy, MESHES)
    require_stevens(stevens)
    scale, T = (
        in_domain(*pair, TEMPERATURE) for pair in (("T0", T0), ("temperature", temperature))
    )
    point = Point(scale, T, _vector(field), {n: real_array(n, a) for n, a in stevens.items()})
    kinds = True, own.can_be_screened
    if not is_traced(scale):
        kinds = not scale.all() or not scale.size, bool(scale.any())
    if kinds[1]:
        own.require_a_kondo_effect()
    in_a_field = is_traced(point.field) or bool(point.field.any())
    # Only under a transform can more be asked than the two derivatives that the results are.
    order = 4 if is_traced(point) or under_jit() else 2
    found, status = at_each(
        _thermodynamics, point := _broadcast(point), ion=own.name, mesh=mesh, order=order,
        in_a_field=in_a_field and kinds[1], kinds=kinds,
    )  # fmt: skip
    result = Thermodynamics(**found._asdict(), status=status, _points=point, ion=own.name)
    warn(result.notes)
    return result
