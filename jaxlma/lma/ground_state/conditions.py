"""The model without particle-hole symmetry: its unknowns, and the conditions that they meet.

The unknowns are stretched so that a step of a given size means about the same everywhere:

| Place | Stands for |
|---|---|
| 0, 1 | the distances of the two mean-field levels from the Fermi level |
| 2 | ln δ |
| 3 | ε*; or, on a clean lattice of given filling, the chemical potential, which fixes ε* |
| 4 | the chemical potential, where the filling is given and Luttinger's count does not tie them |
| last | how much of a `Continuation` is left |
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...common import quasiparticles
from ...lattices.base import Lattice
from ...lattices.coherent import HostSolver, follow
from ...numerics.fourier import Grid
from ...numerics.hints import kept
from ...numerics.line import Line
from ...numerics.mirrored import Mirrored
from ...numerics.quick import arcsinh, hypot, sinh
from ..theory import counting
from ..theory import equations as eq
from ..theory.closed_forms import mean_field_gap_centre
from ..theory.cycle import Diagrams, Offsets, System, diagrams
from ..theory.levels import Level
from ..theory.spins import Spins
from .host import find_host, quasiparticle_host
from .stage import Stage

WEAK = 2e-3  # U over the width: below it Luttinger's integral, of order U², is too small to fix e


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Request:
    """A point to solve. Energies are in units of the bandwidth."""

    lattice: Lattice
    V2: Array
    U_or_x: Array
    f_level: Array | None  # None for -U/2
    filling_or_potential: Array
    tol: Array
    max_iterations: Array
    level: Level = field(metadata={"static": True})
    grid: Grid = field(metadata={"static": True})
    given_x: bool = field(metadata={"static": True})
    given_filling: bool = field(metadata={"static": True})
    concentration: Array | None = None

    @property
    def f_sites(self) -> Array | float:
        return 1.0 if self.concentration is None else self.concentration

    @property
    def counted(self) -> bool:
        """Whether Luttinger's count ties ε* to the chemical potential."""
        clean = not self.level.impurity and self.concentration is None
        return self.given_filling and clean and self.level.dynamics != "static"

    @property
    def unknowns(self) -> int:
        return 4 + (self.given_filling and not self.counted)

    @property
    def insulating(self) -> Array:
        clean = not self.level.impurity and self.f_sites == 1
        return (self.filling_or_potential == 2) & (self.given_filling and clean)

    @property
    def rough_U(self) -> Array:
        return 2 * self.U_or_x if self.given_x else self.U_or_x

    @property
    def width(self) -> Array:
        """About the width of the f level. Where it pins the Fermi level outside the band, less."""
        fermi_level = self.filling_or_potential - self.lattice.centre
        if self.given_filling:
            middle = self.level_centre(self.rough_U) - self.lattice.centre
            levels = middle + np.array([-0.5, 0.5, np.inf]) * (self.rough_U + 1e-9)
            in_band = self.filling_or_potential - (1 + self.f_sites * np.arange(3.0))
            fermi_level = jnp.minimum(
                jnp.where(abs(in_band) < 1, in_band, in_band * 1e9), levels
            ).max()
        return lax.stop_gradient(1.5 * self.V2 / jnp.sqrt(1 + self.V2) / (1 + fermi_level**2))

    def level_centre(self, U: Array) -> Array:
        """Of the two atomic levels, on the band's axis."""
        return jnp.zeros(()) if self.f_level is None else self.f_level + U / 2


class Continuation(NamedTuple):
    """A line of models that leads to the request, with the atomic levels' centre held still.

    Its control sets the number of electrons. That is the bare band's Fermi energy if the request
    is `counted`, and else the filling or the chemical potential.
    """

    control: Array  # at the request
    control_rate: Array
    log_rate: Array  # of U, or of x
    has_moment: Array
    probe: Array  # x over the width where there is no moment: a hair, to see if one would grow
    blur: Array  # the band is damped by this times what is left, which rounds the path's corners


class Pass(NamedTuple):
    system: System
    x: Array
    log_stability: Array
    diagrams: Diagrams
    levels: Spins
    hosts: Array  # the mean-field host, and that of `levels`
    errors: Array
    drive: Array  # positive if the moment is too small


def stretch(request: Request, x: Array, centre: Array, log_stability: Array) -> Array:
    """The first three unknowns. They hold u, which is like x when large and like x² when small."""
    w = request.width
    u = hypot(x, w) - w
    return arcsinh(jnp.stack([(u - centre) / w, (u + centre) / w, -log_stability / 3]))


def log_stability_at(point: Array) -> Array:
    return -3 * sinh(point[:-1])[2]


def line_of(request: Request, U: Array) -> Line:
    """The grid is placed by the largest energy. It moves with the derivative, as for symmetry."""
    band = request.lattice
    symmetric = U + jnp.sqrt(request.V2) + jnp.where(jnp.isfinite(band.edge), band.edge, 2.0)
    offsets = request.level_centre(request.rough_U) ** 2 + band.centre**2
    offsets += 0.0 if request.given_filling else request.filling_or_potential**2
    return Line(jnp.sqrt(symmetric**2 + offsets), request.grid)


def unpack(request: Request, continuation: Continuation, point: Array) -> tuple[System, Array]:
    """The model at a point, and x."""
    w, left, (below, above, _, *rest) = request.width, point[-1], kept(sinh(point[:-1]))
    u = abs(jnp.where(continuation.has_moment, w * (above + below) / 2, w))
    x = jnp.where(continuation.has_moment, jnp.sqrt(u * (u + 2 * w)), continuation.probe * w)
    control = continuation.control + continuation.control_rate * left
    if request.counted:
        metal = control - jnp.where(request.filling_or_potential < 2, 1.0, -1.0) * jnp.exp(point[3])
        fermi_level = jnp.where(request.insulating, rest[0], metal)
        star = jnp.where(
            request.insulating, 0.0, quasiparticles.luttinger_level(request.V2, control, metal)
        )
    else:
        fermi_level = rest[1] if request.given_filling else control
        star = w * rest[0]
        if request.concentration is not None:  # exactly, as with no concentration
            star = jnp.where(request.insulating, 0.0, star)
    line = line_of(request, request.rough_U * jnp.exp(continuation.log_rate * left))
    offsets = Offsets(
        w * (above - below) / 2, star, Mirrored(fermi_level, continuation.blur * abs(left))
    )
    x, line, offsets = kept((x, line, offsets))
    model = request.V2, request.lattice, line, request.level
    return System(*model, offsets, request.concentration), x


def described(request: Request, continuation: Continuation, point: Array) -> dict[str, Array]:
    """A row of a history, in which U is given."""
    system, x = unpack(request, continuation, point)
    centre, star, fermi_level = system.offsets
    return {
        "stage": jnp.where(continuation.has_moment, Stage.WITH_A_MOMENT, Stage.WITHOUT_A_MOMENT),
        "x": x * continuation.has_moment,
        "stability": jnp.exp(log_stability_at(point))
        if request.level.dynamics == "ladder"
        else jnp.asarray(jnp.nan),
        "U": request.U_or_x * jnp.exp(continuation.log_rate * point[-1]),
        "mean_field_level": centre,
        "renormalised_level": star,
        "chemical_potential": fermi_level.even,
    }


def weak_coupling_term(request: Request, U: Array, level: Array, star: Array) -> Array:
    """Added to Luttinger's integral, it puts the mean field's level at ε* as U vanishes."""
    weak = WEAK**2 * jnp.exp(-((U / request.width / WEAK) ** 2)) * (level - star)
    return weak / hypot(star, request.width)


@partial(jax.jit, static_argnames="solver")
def one_pass(
    request: Request,
    continuation: Continuation,
    point: Array,
    hosts: Array,
    solver: HostSolver = follow,
) -> Pass:
    """The conditions at a point, and the next hosts."""
    (system, x), log_stability = unpack(request, continuation, point), log_stability_at(point)
    (centre, star, fermi_level), dynamics = system.offsets, request.level.dynamics
    growth = jnp.exp(continuation.log_rate * point[-1])
    U_or_x = request.U_or_x * growth

    levels = system.mean_field_levels(x)
    host = mean_field_host = find_host(system, levels, hosts[0], solver)
    delta = -jnp.inf if dynamics == "static" else log_stability
    now = diagrams(system, x, delta, mean_field_host, hosts[1], None if request.given_x else U_or_x)
    instability = now.U * now.static_bubble

    atomic = request.level_centre(now.U / growth) - now.U / 2 - fermi_level.even
    no_moment = point[0] + point[1]
    if dynamics == "static":
        balance = x / U_or_x - 1 if request.given_x else 1 - instability
        drive = instability - 1
        level = eq.renormalised_level(atomic, now.U, now.n_bar, 0.0) - centre
        errors = [jnp.where(continuation.has_moment, balance, no_moment), point[2], level, point[3]]
    else:
        levels, drive = system.levels(now.sigma), now.restoration
        host = find_host(system, levels, hosts[1], solver)
        stable = x / U_or_x - 1 if request.given_x else -jnp.expm1(log_stability) - instability
        free_host = quasiparticle_host(system, guess=lax.stop_gradient(host))
        errors = [
            jnp.where(continuation.has_moment, now.restoration, no_moment),
            point[2] if dynamics == "bubble" else stable,
            eq.renormalised_level(atomic, now.U, now.n_bar, now.at_zero.mean.even) - star,
            counting.luttinger_integral(system, levels, host, free_host)
            + weak_coupling_term(request, now.U, centre, star),
        ]
    if request.unknowns > 4:
        filling = continuation.control + continuation.control_rate * point[-1]
        occupations = counting.occupations(system, levels, host)
        excess = quasiparticles.filling(*occupations, request.concentration) - filling
        # Every Fermi level in a gap holds two electrons, so a second term chooses among them.
        static = dynamics == "static"
        off_centre = mean_field_gap_centre(system, x, fermi_level.even) if static else -point[3]
        errors.append(excess + jnp.where(request.insulating, off_centre, 0.0))
    hosts = jnp.stack([mean_field_host, host])
    return Pass(system, x, log_stability, now, levels, hosts, jnp.stack(errors), drive)
