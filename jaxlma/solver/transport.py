"""From a `Solution` to its resistivity, thermopower and optical conductivity."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .. import units
from ..ground_state.problem import Status
from ..numerics.batching import map_in_blocks, padded_to_power
from ..numerics.programs import Program
from ..numerics.tracing import is_traced
from ..real_axis import conduction
from ..real_axis.thermal import warm
from .arguments import positive_number, real_array
from .display import Summarised, brief
from .rays import (
    FAINT,
    ROUGH,
    broadcast_over,
    checked_temperature,
    for_each_point,
    frozen_state,
    has_values,
    reduced_temperature,
    report,
    thermal_status,
)
from .settings import choose, energy_unit
from .solution import Solution, caption
from .status import count_by_status, describe

BLOCK = 16  # temperatures, or frequencies, at a time
COEFFICIENTS = "conductivity", "resistivity", "thermopower", "thermal_conductivity", "drude_weight"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Transport(Summarised):
    """The transport coefficients at each temperature, with e = ħ = k_B = 1. It is a JAX pytree.

    For the impurity, the resistivity is per unit concentration. `in_lab_units` converts them.

    Attributes:
        temperature: In the band's energy unit.
        conductivity: σ. It is infinite if nothing scatters: in a metal at T = 0, and at U = 0.
        resistivity: 1/σ.
        thermopower: S, which is negative for electrons.
        thermal_conductivity: κ of the electrons, at zero current.
        drude_weight: Where σ is infinite, ∫σ(Ω)dΩ over the half of its peak at Ω > 0; else zero.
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

    @property
    def converged(self) -> Array:
        """Whether each temperature has a result that holds."""
        return self.status == Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with what to try."""
        solution = self.solution
        if (np.asarray(solution.converged & (self.status == Status.UNRESOLVED))).any():
            text = f"{count_by_status(self.status)}; {FAINT}"
        else:
            place = {"U": solution.U, "V": solution.V, "T": self.temperature}
            text = describe(self.status, solution.symmetric, **place)
        return text + f"; {self._caution()}" * bool(np.any(self.rough))

    def _caution(self) -> str:
        return f"at T = {brief(np.asarray(self.temperature)[np.asarray(self.rough)])}: {ROUGH}"

    def in_lab_units(self, unit: str, lattice_constant: float | None = None) -> dict[str, Array]:
        """The temperature in K and the thermopower in µV/K; and ρ in Ω·cm and κ in W/(m·K).

        Args:
            unit: That of the band's energies: "eV", "meV", "K", "µeV", "Ry" or "Ha".
            lattice_constant: In ångström, of a cubic lattice. Without it, ρ and κ are left out.
        """
        choose("unit", unit, units.ENERGY_UNITS)
        kelvin = units.factor(unit, "K")
        out = {"T_K": self.temperature * kelvin, "S_uV_per_K": self.thermopower * units.MICROVOLTS}
        if lattice_constant is not None:
            ohm_cm = units.OHM_CM * positive_number("lattice_constant", lattice_constant)
            out["rho_ohm_cm"] = self.resistivity * ohm_cm
            per_kappa = kelvin * (1e-6 * units.MICROVOLTS) ** 2 / (ohm_cm / 100)
            out["kappa_W_per_m_K"] = self.thermal_conductivity * per_kappa
        return out

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [(name, brief(getattr(self.solution, name))) for name in ("U", "V", "kondo_scale")]
        rows += [(name, brief(getattr(self, name))) for name in ("temperature", *COEFFICIENTS[1:4])]
        if not is_traced(self.status):
            rows.append(("status", count_by_status(self.status)))
            rows += [("caution", self._caution())] * bool(np.any(self.rough))
        return f"Transport: {caption(self.solution)}", rows


def _reciprocal(value: Array) -> Array:
    plain = jnp.isfinite(value) & (value > 0)
    return jnp.where(plain, 1 / jnp.where(plain, value, 1.0), jax.lax.stop_gradient(1 / value))


@Program
def _coefficients(_: None, solution: Solution, rows: Array) -> dict[str, Array]:
    def series(one: Solution, temperatures: Array) -> dict[str, Array]:
        (frozen, ground), unit = frozen_state(one), energy_unit(one.lattice)
        transform = frozen.model.lattice.transport_transform()

        def at(given: Array) -> dict[str, Array]:
            T = reduced_temperature(one, given)
            state = warm(frozen, conduction.resolved(frozen, T), ground)
            sigma, S, kappa, drude, rough, known = conduction.coefficients(
                frozen, transform, state, T
            )
            S = jnp.zeros_like(S) if one.symmetric else S
            values = sigma, _reciprocal(sigma), S, kappa * unit, drude * unit
            sound = ground.converged & state.converged & ~jnp.isnan(sigma + S)
            status = thermal_status(one, given, sound)
            status = jnp.where(has_values(status) & ~known, Status.UNRESOLVED, status)
            masked = (jnp.where(has_values(status), value, jnp.nan) for value in values)
            flags = {"status": status, "rough": rough & has_values(status)}
            return dict(zip(COEFFICIENTS, masked, strict=True)) | flags

        return map_in_blocks(jax.checkpoint(at), temperatures, BLOCK)

    return for_each_point(series, solution, rows)


@Program
def _optical(_: None, omega: Array, solution: Solution, rows: Array) -> dict[str, Array]:
    def series(one: Solution, temperatures: Array) -> dict[str, Array]:
        (frozen, ground), unit = frozen_state(one), energy_unit(one.lattice)
        transform = frozen.model.lattice.transport_transform()

        def at(given: Array) -> dict[str, Array]:
            state = warm(frozen, T := reduced_temperature(one, given), ground)
            sigma = conduction.single_self_energy(frozen, state, T)
            one_frequency = jax.checkpoint(partial(conduction.optical, frozen, transform, sigma, T))
            values = map_in_blocks(
                one_frequency, jnp.maximum(abs(omega) / unit, 1e-9 * frozen.scale), BLOCK
            )
            status = thermal_status(
                one, given, ground.converged & state.converged & ~jnp.isnan(values).any()
            )
            return {"values": jnp.where(has_values(status), values, jnp.nan), "status": status}

        return map_in_blocks(at, temperatures, 1)

    return for_each_point(series, solution, rows)


def transport(solution: Solution, temperature: ArrayLike, *, throw: bool = True) -> Transport:
    """The conductivity, thermopower and thermal conductivity of a solution, or of a batch of them.

    Like `solve`, it can be differentiated, also by the temperature, and composes with `jit` and
    `vmap`. For the impurity it is that of a dilute alloy, from the scattering matrix.

    Args:
        solution: From `solve`, `solve_at_x` or `solve_impurity`, at any level but "mean-field".
        temperature: In the band's energy unit, with k_B = 1. It broadcasts with the solution.
        throw: Raise if a point that was solved fails here. One that is too hot, or
            unresolved, or rough, only warns.
    """
    T = checked_temperature("transport", solution, temperature)
    out = broadcast_over(partial(_coefficients, None), solution, T, None, (BLOCK, 4 * BLOCK))
    out = out if is_traced(out) else jax.device_put(out)
    report("the transport", solution, T, out["status"], throw, out["rough"])
    return Transport(**out, temperature=jnp.broadcast_to(T, out["status"].shape), solution=solution)


def optical_with_status(
    solution: Solution, omega: ArrayLike, temperature: ArrayLike
) -> tuple[Any, Any]:
    T = checked_temperature("optical_conductivity", solution, temperature)
    if solution.impurity:
        raise ValueError("one impurity does not change the optical conductivity: solve the lattice")
    mesh = real_array("omega", omega)
    padded = padded_to_power(mesh, 4 * BLOCK)
    out = broadcast_over(partial(_optical, None, padded), solution, T, padded, (1, 4))
    return out["values"][..., : mesh.size].reshape(out["status"].shape + mesh.shape), out["status"]


def optical_conductivity(
    solution: Solution, omega: ArrayLike, *, temperature: ArrayLike = 0.0, throw: bool = True
) -> Array:
    """The real part of σ(Ω), in the units of `transport`. It is even in Ω.

    A Drude peak of no width, as in a metal at T = 0, is not in it: see `Transport.drude_weight`.
    The result has the shape of the solution and the temperature, followed by that of `omega`.

    Args:
        solution: Of the lattice, at any level but "mean-field".
        omega: The photon's energies, in the band's unit.
        temperature: As in `transport`.
        throw: As in `transport`. If false, a failure is NaN.
    """
    values, status = optical_with_status(solution, omega, temperature)
    report("the optical conductivity", solution, temperature, status, throw)
    return values if is_traced(values) else jax.device_put(np.asarray(values))
