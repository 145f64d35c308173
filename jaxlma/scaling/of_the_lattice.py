"""`scaling.lattice`: transport, optics and spectra from the stored g, by the usual formulas."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..common import optics
from ..common import transport as eq
from ..common.arguments import in_domain, real_array
from ..common.display import brief
from ..common.quantities import TRANSPORT
from ..common.results import Conducting, remarks, warn
from ..common.status import Status, has_values
from ..lattices.analytic import Bethe
from ..model import ELASTIC, PARAMETERS, TEMPERATURE
from ..notes import Note
from ..numerics.batching import map_in_blocks
from ..numerics.programs import Program
from ..numerics.tracing import is_traced
from . import calls
from .lattice_table import Tables, host, is_known, tables
from .meshes import Axis

PURPOSE = "the scaling curves"
HOTTEST = 100.0  # in Kondo scales
SCALING_ENDS = 0.05  # the temperature, in units of t*, above which no curve is universal
# Shares of a result: the error of NRG and the tables; and the least error of the scattering rate.
ERROR, RATE_ERROR = 0.03, 0.02
WINDOW = Axis(4.0, 0.0125, 513, first=-256)  # ω/T, out to 49
OPTICAL = Axis(0.01, 0.02, 2049, first=-1024)  # ω over the Kondo scale
BAND = Bethe(np.float64(1.0))  # type: ignore[arg-type]

UNKNOWN = Note(
    "unresolved",
    "the tables hold the fillings 2, 1.2 to 1.95 and 2.05 to 2.8, so the result is NaN; use "
    "jaxlma.nrg.solve",
)
TOO_HOT = Note(
    "too hot",
    f"too hot: the tables end at {HOTTEST:g} Kondo scales, and scaling at {SCALING_ENDS:g} of t*; "
    "the values are continued, and are only a guide",
)
UNSURE = Note(
    "cold",
    "caution: NRG does not resolve the scattering of so cold and clean an insulator; the values "
    "are only a guide, as their errors show. A real sample has an elastic rate",
    caution=True,
)


class Point(NamedTuple):
    t: Any
    filling: Any
    elastic: Any
    kondo_scale: Any

    @property
    def sound(self) -> "Point":
        """With stand-ins for what has no result, so that no gradient is NaN; and above t = 0."""
        good = _is_valid(self) & is_known(self.filling)
        t, *rest = (jnp.where(good, a, b) for a, b in zip(self, (1.0, 2.0, 0.0, 0.0), strict=True))
        return Point(t + lax.stop_gradient(jnp.maximum(1e-9 - t, 0.0)), *rest)


def _is_valid(point: Point) -> Array:
    return jnp.isfinite(sum(point)) & (jnp.stack(point).min(axis=0) >= 0)


def _gamma(stored: Tables, point: Point, x: Array, doubt: Any = 0.0) -> tuple[Array, ...]:
    """γ, g and the Fermi level, with the scattering raised by the share `doubt`."""
    g, fermi_level = host(stored, x, point.t, point.filling)
    g, omega = lax.complex(g.real, g.imag * (1 + doubt)), point.kondo_scale * x
    gamma = eq.band_frequency(omega, fermi_level, jnp.ones(()), omega - g, point.elastic)
    return gamma, g, fermi_level


def coefficients(stored: Tables, point: Point, doubt: Array) -> dict[str, Array]:
    u = WINDOW.nodes
    gamma, *_ = _gamma(stored, point, x := point.t * u, doubt)
    window = eq.fermi_window(jnp.asarray(u), jnp.ones(())) * WINDOW.step * np.hypot(u, WINDOW.knee)
    currents = eq.currents(BAND, BAND.transport_transform(), gamma).weighted(window)
    sigma, S, kappa = eq.coefficients(x, currents.along + 1e-100, point.t)
    S, hall = (jnp.where(point.filling == 2, 0.0, a) for a in (S, eq.hall_coefficient(currents)))
    return {
        "conductivity": sigma,
        "resistivity": 1 / sigma,
        "thermopower": S,
        "thermal_conductivity": kappa,
        "hall": hall,
    }


def _rate_error(point: Point) -> Array:
    """What NRG leaves open of the scattering, as a share. In an insulator it grows in the cold."""
    return RATE_ERROR + jnp.where(point.filling == 2, 2 / (1 + (point.t / 0.135) ** 4.5), 0.0)


def _error(point: Point, sigma: Array) -> Array:
    """The share of the rest. It covers what `scripts/check_scaling.py` finds at other U.

    A cold metal's bath has a narrow peak, which NRG holds poorly; most of all near two electrons.
    """
    t, gapped = point.t, point.filling == 2
    inelastic = jnp.clip(1 - 4 * point.elastic * sigma, 0.2, 1.0)
    doping = jnp.where(gapped, 1.0, abs(point.filling - 2))
    metal = jnp.hypot(0.15 * inelastic, 0.01 / doping) / (1 + t / 0.5)
    heat = jnp.hypot(t / HOTTEST, t * point.kondo_scale / SCALING_ENDS)
    cold = jnp.where(gapped, 0.5 / (1 + (t / 0.13) ** 4), metal)
    return jnp.hypot(ERROR * (1 + jnp.log1p(heat**2)), cold)


def at_one_point(stored: Tables, given: Point) -> dict[str, Any]:
    """The fields of `LatticeCurves`."""
    point = given.sound
    at = partial(coefficients, stored, point)
    values, changes = jax.jvp(at, (jnp.zeros(()),), (_rate_error(point),))
    share = _error(point, values["conductivity"])
    errors = {name: jnp.hypot(share * a, changes[name]) for name, a in values.items()}
    not_universal = 2 * point.t * point.kondo_scale  # as the band's own thermopower
    errors["thermopower"] += (share * jnp.tanh(point.t) / 2 + not_universal) * (point.filling != 2)
    errors["hall"] += 2 * (share + not_universal) * (point.filling != 2)  # it passes through zero
    hot = (point.t > HOTTEST * (1 + 1e-9)) | (point.t * point.kondo_scale > SCALING_ENDS)
    status = calls.status_of(~_is_valid(given), ~is_known(given.filling), hot)
    unsure = (point.elastic == 0) | (abs(changes["resistivity"]) > 0.3 * values["resistivity"])
    caution = has_values(status) & (point.filling == 2) & (point.t < eq.RESOLVED) & unsure
    numbers = values | {"errors": lax.stop_gradient(errors)}
    masked = jax.tree.map(lambda a: jnp.where(has_values(status), a, jnp.nan), numbers)
    return masked | {"status": status, "caution": caution}


def propagators(stored: Tables, given: Point, x: Array) -> tuple[Array, ...]:
    """V²·Gf, Gc and V·Gcf, in units of t*; and the band's density at the Fermi level."""
    gamma, g, level = _gamma(stored, point := given.sound, x)
    Gc = BAND.hilbert(lax.complex(gamma.real, jnp.maximum(gamma.imag, 1e-30)))
    # 1/g + Gc/g², written so that nothing cancels where g is small.
    Gf = 1 / (g - 1 / (point.kondo_scale * x + level + 1j * point.elastic - Gc / 4))
    return Gf, Gc, Gc / g, BAND.dos(level)


def optical(stored: Tables, given: Point, Omega: Array) -> Array:
    """σ at a list of frequencies."""
    point, x = given.sound, OPTICAL.nodes
    (g, level), scale = host(stored, jnp.asarray(x), *point[:2]), point.kondo_scale + 1e-12
    carriers = optics.Carriers(BAND, level, jnp.ones(()), scale, point.elastic)
    mesh = scale * x, lambda omega: OPTICAL.place(omega / scale), 1e-12 * scale
    at = partial(
        optics.optical, carriers, BAND.transport_transform(), *mesh, scale * x - g, scale * point.t
    )
    return map_in_blocks(jax.checkpoint(at), scale * jnp.maximum(abs(Omega), 1e-7), 16)


@Program
def _transport(stored: Tables, rows: tuple) -> dict[str, Any]:
    return map_in_blocks(lambda row: at_one_point(stored, Point(*row)), rows, calls.BLOCK)


@Program
def _over_frequencies(stored: Tables, rows: tuple, omega: Array, *, spectra: bool) -> Any:
    def at(row: tuple) -> Any:
        if spectra:
            return tuple(-G.imag / np.pi for G in propagators(stored, Point(*row), omega)[:2])
        return optical(stored, Point(*row), omega)

    return lax.map(at, rows)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class LatticeCurves(Conducting):
    """What `scaling.lattice` gives. The coefficients are those of a `Transport`. It is a pytree.

    Attributes:
        temperature: t, in units of the Kondo scale. So is the thermal conductivity.
        errors: For each coefficient. They cover the tables, and NRG itself.
        status: A `Status`: `UNRESOLVED` for a filling that the tables lack, or `TOO_HOT`.
        caution: Whether this is an insulator that is too cold and clean for NRG.
    """

    temperature: Array
    filling: Array
    elastic: Array
    kondo_scale: Array
    conductivity: Array
    resistivity: Array
    thermopower: Array
    thermal_conductivity: Array
    hall: Array
    errors: dict[str, Array]
    status: Array
    caution: Array

    @property
    def notes(self) -> tuple[Note, ...]:
        """What is in doubt, and where."""
        status = self.status if is_traced(self) else np.asarray(self.status)
        texts = {TOO_HOT: status == Status.TOO_HOT, UNSURE: self.caution}
        lines = remarks({UNKNOWN: status == Status.UNRESOLVED}, "filling", self.filling)
        invalid = {calls.INVALID: status == Status.INVALID_INPUT}
        return *lines, *remarks(texts | invalid, "t", self.temperature)

    def _in_kelvin(self, unit: Any) -> Any:
        if isinstance(unit, str):
            raise ValueError("these curves are in units of the Kondo scale: give that, in kelvin")
        return super()._in_kelvin(unit)

    def _at(self, omega: ArrayLike, spectra: bool) -> Any:
        mesh, shape = real_array("omega", omega), self.status.shape
        rows = tuple(
            a.reshape(-1) for a in (self.temperature, self.filling, self.elastic, self.kondo_scale)
        )
        found = _over_frequencies(tables(), rows, mesh.reshape(-1), spectra=spectra)
        known = has_values(self.status).reshape(-1, 1)
        return jax.tree.map(
            lambda a: jnp.where(known, a, jnp.nan).reshape(shape + mesh.shape), found
        )

    def optical_conductivity(self, omega: ArrayLike) -> Array:
        """σ(Ω), with Ω in units of the Kondo scale, along the last axes.

        The peak between the bands is not universal, so it needs a `kondo_scale`.
        """
        return self._at(omega, spectra=False)

    def spectra(self, omega: ArrayLike) -> tuple[Array, Array]:
        """V²·Df/t* and t*·Dc, with ω in units of the Kondo scale. They hold for |ω| ≪ t* and U."""
        return self._at(omega, spectra=True)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        names = "temperature", "filling", *TRANSPORT[1:]
        rows = [(name, brief(getattr(self, name))) for name in names]
        return "Scaling curves: Bethe lattice", rows + self._status_rows()


def lattice(
    t: ArrayLike, filling: ArrayLike = 2.0, elastic: ArrayLike = 0.0, kondo_scale: ArrayLike = 0.0
) -> LatticeCurves:
    """NRG's transport on the Bethe lattice in strong coupling, where it is universal.

    The arguments broadcast, and `jit`, `vmap` and `grad` compose around it. A point that lies
    outside what is known has a `status`, and gives a warning.

    Args:
        t: The temperature over the Kondo scale ZV²/t*, from 0 to 100.
        filling: 2 for the insulator; 1.2 to 1.95, or 2.05 to 2.8, for a metal.
        elastic: A scattering rate of the band, in units of t*.
        kondo_scale: In units of t*. By default it is negligible. It matters to the optics.
    """
    point = calls.broadcast(
        t=in_domain("t", t, TEMPERATURE),
        filling=in_domain("filling", filling, PARAMETERS["filling"]),
        elastic=in_domain("elastic", elastic, ELASTIC),
        kondo_scale=in_domain("kondo_scale", kondo_scale, TEMPERATURE),
    )
    found = LatticeCurves(*point, **calls.at_each_point(_transport, tables(), *point))
    warn(found.notes)
    return found
