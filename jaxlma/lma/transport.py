"""From a `Solution` to its resistivity, thermopower and optical conductivity."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..common.arguments import checked_elastic, real_array, remasked, require_lattice, unmasked
from ..common.bands import energy_unit
from ..common.display import brief
from ..common.quantities import COEFFICIENTS, TRANSPORT
from ..common.results import Conducting
from ..common.status import Status, has_values
from ..model import ELASTIC
from ..notes import Note
from ..numerics.batching import map_in_blocks
from ..numerics.forward import forward_if_few
from ..numerics.loops import each, in_blocks, rearranged
from ..numerics.programs import Program, staged
from ..numerics.tracing import is_traced, under_jit
from . import stages
from .advice import describe
from .batches import for_each_row, over_frequencies
from .magnetic import NO_OPTICS, NO_TEMPERATURE, pair
from .real_axis import conduction, field
from .real_axis.thermal import WarmState
from .requests import at_zero_field, band_scale, checked_temperature, delivered, doubts, report
from .solution import Solution, arrays_of, caption
from .stages import WarmPoint
from .trust import transport_in_doubt

PURPOSE = "the transport"
FREQUENCIES = 16  # at a time


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Transport(Conducting):
    """The transport coefficients at each temperature, with e = ħ = k_B = 1. It is a JAX pytree.

    For the impurity, the resistivity is per unit concentration. `in_lab_units` converts them.

    Attributes:
        temperature: In the band's energy unit.
        conductivity: σ. It is infinite if nothing scatters: in a metal at T = 0, and at U = 0.
        resistivity: 1/σ.
        thermopower: S, which is negative for electrons.
        thermal_conductivity: κ of the electrons, at zero current.
        drude_weight: Where σ is infinite, ∫σ(Ω)dΩ over the half of its peak at Ω > 0; else zero.
        hall: The ordinary Hall coefficient, with no skew scattering, in a site's volume over e. A
            nearly empty band of n electrons has -1/n.
        status: A `Status` for each temperature, as an integer.
        rough: Whether the mesh may have left an error of more than 1% there.
        solution: The solution that these belong to.
    """

    temperature: Array
    conductivity: Array
    resistivity: Array
    thermopower: Array
    thermal_conductivity: Array
    drude_weight: Array
    status: Array
    rough: Array
    solution: Solution
    hall: Array = None  # type: ignore[assignment]

    @property
    def caution(self) -> Array:
        """Where the LMA itself fails: when cold, in weak coupling, or where Z has collapsed."""
        points = self._points
        doubtful = transport_in_doubt(self.temperature, arrays_of(points), band_scale(points))
        return has_values(self.status) & (doubtful | points.caution)

    @property
    def _points(self) -> Solution:
        """The solution, with as many axes as the results. Those that `vmap` has added lead."""
        shape, mapped = self.solution.Z.shape, self.solution.lattice.t_star.ndim
        shape = shape[:mapped] + (1,) * (self.status.ndim - len(shape)) + shape[mapped:]
        arrays = rearranged(lambda a: a.reshape(shape), arrays_of(self.solution))
        return replace(self.solution, **arrays)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What is in doubt, though it converged."""
        found = doubts(self._points, self.temperature, self.status, self.rough)
        of_the_point = (Note("theory", f"caution: {a}", True) for a in self.solution._cautions())
        return *found, *of_the_point

    def _outcome(self) -> list[str]:
        points = self._points
        place = {"U": points.U, "V": points.V, "T": self.temperature}
        return [describe(self.status, points.symmetric, place, points.converged)]

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [(name, brief(getattr(self.solution, name))) for name in ("U", "V", "kondo_scale")]
        rows += [(name, brief(getattr(self, name))) for name in ("temperature", *TRANSPORT[1:])]
        return f"Transport: {caption(self.solution)}", rows + self._status_rows()


def reciprocal(value: Array) -> Array:
    """1/value. The usual derivative squares the value, which underflows in a cold insulator."""
    inverse = lax.stop_gradient(1 / value)
    plain = jnp.isfinite(inverse) & (inverse > 0)
    size = jnp.where(plain, inverse, 1.0)
    return jnp.where(plain, size / jnp.where(plain, value * size, 1.0), inverse)


def _if_valid(T: Array, elastic: Array) -> Array:
    """Under a transform a bad rate cannot be refused, so it gets a bad temperature's status."""
    return jnp.where(jnp.isfinite(elastic) & ELASTIC.allowed(elastic), T, jnp.nan)


def _by_name(found: conduction.Coefficients, unit: Any, status: Array) -> dict[str, Array]:
    """In the user's unit, and NaN where the status gives no values."""
    values = found._asdict() | {"resistivity": reciprocal(found.conductivity)}
    out = {
        name: jnp.where(has_values(status), values[name] * unit**quantity.power, jnp.nan)
        for name, quantity in COEFFICIENTS.items()
    }
    return out | {"status": status, "rough": found.rough & has_values(status)}


@Program
def coefficients(
    point: WarmPoint, elastic: Array, rows: tuple[Array, WarmState]
) -> dict[str, Array]:
    unit = energy_unit(point.solution.lattice)
    transform = point.frozen.system.lattice.transport_transform()

    def at(row: tuple[Array, WarmState]) -> dict[str, Array]:
        T, state = row
        found = conduction.coefficients(
            point.frozen, transform, state, point.reduced(T), elastic / unit
        )
        if point.solution.symmetric:
            found = found._replace(thermopower=jnp.zeros(()), hall=jnp.zeros(()))
        sound = state.converged & ~jnp.isnan(found.conductivity + found.thermopower)
        status = point.status(_if_valid(T, elastic), sound)
        status = jnp.where(has_values(status) & ~found.known, Status.UNRESOLVED, status)
        return _by_name(found, unit, status)

    return stages.at_each(at, rows)


@Program
def _in_a_field(solution: Solution, elastic: Array, T: Array) -> dict[str, Array]:
    good = solution.converged
    pairs = (pair(solution._in_field, name) for name in ("Z", "star", "fermi_level"))
    model = (jnp.where(good, a, 0.5) for a in (solution.V**2, *pairs))
    found = field.residual_coefficients(solution.lattice, solution.impurity, *model, elastic)  # type: ignore[call-arg]
    invalid = good & jnp.isnan(_if_valid(T, elastic))
    return _by_name(found, 1.0, jnp.where(invalid, Status.INVALID_INPUT, solution.status))


def _direct_current(point: WarmPoint, elastic: Any, T: Any, states: WarmState) -> dict[str, Any]:
    return in_blocks(partial(coefficients, point, elastic), (T, states), stages.BLOCK)


@Program
def _self_energy(point: WarmPoint, T: Array, state: WarmState) -> Array:
    return conduction.single_self_energy(point.frozen, state, point.reduced(T))


@Program
def _optical(
    point: WarmPoint, elastic: Array, T: Array, sound: Array, sigma: Array, omega: Array
) -> dict:
    frozen, unit = point.frozen, energy_unit(point.solution.lattice)
    transform = frozen.system.lattice.transport_transform()
    given = frozen, transform, sigma, point.reduced(T), elastic / unit
    at, T = jax.checkpoint(partial(conduction.optical, *given)), _if_valid(T, elastic)
    values = map_in_blocks(at, jnp.maximum(abs(omega) / unit, 1e-9 * frozen.scale), FREQUENCIES)
    return {"values": values, "status": point.status(T, sound & ~jnp.isnan(values))}


def optics_at(
    point: WarmPoint, elastic: Any, omega: Any, T: Any, state: WarmState
) -> dict[str, Any]:
    read = partial(_optical, point, elastic, T, state.converged, _self_energy(point, T, state))
    return over_frequencies(read, omega, FREQUENCIES)


@staged
def transport_arrays(solution: Solution, T: Any, elastic: Any) -> dict[str, Any]:
    def series(one: Solution, row: Any) -> dict[str, Any]:
        if one.field is not None:
            return each(partial(_in_a_field, one, elastic), row)
        point, _ = stages.warm_point(one)
        return stages.in_groups(
            lambda T: _direct_current(point, elastic, T, point.states(T, True)), row
        )

    return for_each_row(series, solution, T)


@staged
def _optical_conductivity(solution: Solution, omega: Any, T: Any, elastic: Any) -> dict[str, Any]:
    def series(one: Solution, row: Any) -> dict[str, Any]:
        point, _ = stages.warm_point(one)
        return stages.at_each_temperature(partial(optics_at, point, elastic, omega), point, row)

    return for_each_row(series, solution, T)


def transport_and_optics(
    solution: Solution, T: Any, omega: Any, elastic: Any
) -> tuple[Transport, Any]:
    """Both for one point, from one lattice loop at each temperature. They share a status."""
    point, _ = stages.warm_point(solution := at_zero_field(solution, NO_OPTICS))
    coldest = float(point.frozen.coldest) * float(energy_unit(solution.lattice))

    def group(T: Any) -> tuple[dict, dict]:
        states = jax.tree.map(np.array, point.states(T, True))
        dc = _direct_current(point, elastic, T, states)
        # Below the mesh's reach the coefficients are extrapolated, and the optics are not.
        if (cold := coldest > T).any():
            for values, colder in zip(states, point.states(T[cold]), strict=True):
                values[cold] = colder
        return dc, each(lambda row: optics_at(point, elastic, omega, *row), (T, states))

    dc, optics = stages.in_groups(group, T)
    dc["status"] = np.where(has_values(optics["status"]), dc["status"], optics["status"])
    return Transport(**jax.device_get(dc), temperature=T, solution=solution), optics["values"]


def transport(
    solution: Solution, temperature: ArrayLike, *, elastic: ArrayLike = 0.0, throw: bool = True
) -> Transport:
    """The conductivities, the thermopower and the Hall coefficient of a solution, or of a batch.

    Like `solve`, it can be differentiated, also by the temperature, and composes with `jit` and
    `vmap`. For the impurity it is that of a dilute alloy, from the scattering matrix. In a field,
    the temperature must be zero.

    Args:
        solution: From `solve`, `solve_at_x` or `solve_impurity`, at any level but "mean-field".
        temperature: In the band's energy unit, with k_B = 1. It broadcasts with the solution.
        elastic: A scattering rate of the band, from disorder: one number, in the same unit. It is
            the half width of a state, ħ/2τ. For the impurity it is per unit concentration.
        throw: Raise if a point that was solved fails here. One that is too hot, unresolved or
            rough, or that carries a caution, only warns.
    """
    T, mask = unmasked(temperature, 0)
    T = checked_temperature("transport", solution, T)
    source, elastic = solution._source, checked_elastic(elastic)
    if is_traced(T) or T.any():
        solution = at_zero_field(solution, NO_TEMPERATURE)
    if under_jit() and solution.field is None:
        out = forward_if_few(transport_arrays, solution, source, T=T, elastic=elastic)
    else:
        out = transport_arrays(solution, T, elastic)
    report("the transport", solution, T, out["status"], throw, out["rough"])
    return Transport(**delivered(out, mask, T=T), solution=solution)


def optical_conductivity(
    solution: Any,
    omega: ArrayLike,
    *,
    temperature: ArrayLike = 0.0,
    elastic: ArrayLike | None = None,
    throw: bool = True,
) -> Array:
    """The real part of σ(Ω), in the units of `transport`. It is even in Ω.

    A Drude peak of no width, as in a metal at T = 0, is not in it: see `Transport.drude_weight`.
    The result has the shape of the solution and the temperature, followed by that of `omega`.

    Args:
        solution: Of the lattice, at any level but "mean-field". Or the result of `nrg.solve`,
            which has its own temperature.
        omega: The photon's energies, in the band's unit.
        temperature: As in `transport`.
        elastic: As in `transport`. By default it is zero, or that which `nrg.solve` was given.
        throw: As in `transport`. If false, a failure is NaN.
    """
    (omega, omega_mask), (T, mask) = unmasked(omega), unmasked(temperature, 0)
    elastic = checked_elastic(getattr(solution, "elastic", 0.0) if elastic is None else elastic)
    if hasattr(solution, "_optics"):
        if np.any(T):
            raise ValueError("the result of NRG has its own temperature: give none here")
        return remasked(solution._optics(real_array("omega", omega), elastic), omega_mask)
    T, mesh = checked_temperature("optical_conductivity", solution, T), real_array("omega", omega)
    require_lattice(solution.impurity)
    solution = at_zero_field(solution, NO_OPTICS)
    out = _optical_conductivity(solution, rearranged(lambda a: a.ravel(), mesh), T, elastic)
    status = out.pop("status")
    report("the optical conductivity", solution, T, status, throw, rough=False)
    out = rearranged(lambda a: a.reshape(status.shape + mesh.shape), out)
    return delivered(out, mask, omega_mask, mesh.shape)["values"]
