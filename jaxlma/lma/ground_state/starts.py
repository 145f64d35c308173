"""Models that are easy to solve, from which a continuation leads to the request."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...common import quasiparticles
from ...common.quasiparticles import hybridization_gap, luttinger_level, luttinger_share
from ...lattices.base import fermi_energy
from ...lattices.coherent import solve_roughly
from ...numerics.fourier import Grid
from ...numerics.line import Line
from ...numerics.quick import arcsinh, hypot, sinh
from ..theory import counting
from ..theory.closed_forms import asymmetric_exponent
from ..theory.cycle import Offsets, System
from .conditions import Continuation, Request, line_of, stretch, unpack
from .host import find_host, quasiparticle_host

# Kondo exponents at which a moment is well formed: one that mostly does, and one to fall back on.
FORMED, WELL_FORMED = 2.2, 5.0
# Fillings, from 2: nearer to 1 or 3 the conduction electrons run out, and nearer to 2 the metal of
# a given chemical potential ends.
FARTHEST, NEAREST = 0.75, 0.15
PROBE, BLUR = 1e-5, 0.1
ROUGH_GRID, BISECTIONS = Grid(0.55, 24, 40.0), 12  # for the count of an alloy at U = 0


class Start(NamedTuple):
    continuation: Continuation
    point: Array
    hosts: Array


def control_of(request: Request) -> Array:
    if not request.counted:
        return request.filling_or_potential
    return fermi_energy(request.lattice, luttinger_share(request.filling_or_potential))


def _start(
    request: Request,
    controls: tuple[Array, Array],
    U: Array,
    has_moment: bool,
    cautious: Array,
    guess: dict,
) -> Start:
    """The start at this U and the second control, from guesses of the unknowns there."""
    control, first = controls
    same = request.rough_U == U
    log_ratio = jnp.where(same, 0.0, jnp.log(U / request.rough_U))
    length = hypot(log_ratio / 3, first - control)
    length = jnp.maximum(length, 0.5 * cautious)
    rates = jnp.stack([first - control, log_ratio]) / jnp.where(length > 0, length, 1.0)
    continuation = Continuation(
        control, rates[0], rates[1], jnp.asarray(has_moment), jnp.asarray(PROBE), BLUR * cautious
    )

    fermi_level, fourth = guess["fermi_level"], arcsinh(guess["star"] / request.width)
    if request.counted:
        fourth = jnp.where(
            request.insulating, arcsinh(fermi_level), jnp.log(abs(first - fermi_level))
        )
    rest = [fourth, arcsinh(fermi_level)][: request.unknowns - 3]
    levels = stretch(request, guess["x"], guess["centre"], guess["log_stability"])
    point = jnp.concatenate([levels, jnp.stack([*rest, length])])
    system, _ = unpack(request, continuation, point)
    host = quasiparticle_host(system, guess["Z"])
    return Start(continuation, point, jnp.stack([system.free_host() if has_moment else host, host]))


def lowest_log_stability(request: Request) -> Array:
    """The spin-flip scale is about δ·U, and a search stops before it leaves the grid."""
    lowest = line_of(request, request.rough_U).z.odd[0]
    return jnp.minimum(jnp.log(30 * lowest / request.rough_U), -10.0)


def _free_alloy(request: Request, c: Array, filling: Array, levels: Callable[[Array], Any]) -> Any:
    """The ε* and the chemical potential with which the alloy at U = 0 has this filling.

    `levels` gives the two as functions of one number, with which the filling rises.
    """
    line = Line(jnp.sqrt(1 + request.V2), ROUGH_GRID)

    def system_at(place: Array) -> System:
        offsets = Offsets(None, *levels(place))
        return System(request.V2, request.lattice, line, request.level, offsets, c)

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        free = counting.free_levels(system := system_at(middle := state[0].mean()))
        host = find_host(system, free, state[1] + 0.01, solve_roughly)
        too_few = quasiparticles.filling(*counting.occupations(system, free, host), c) < filling
        return jnp.where(too_few == np.array([True, False]), middle, state[0]), host

    start = jnp.array([-4.0, 4.0]), system_at(jnp.zeros(())).free_host()
    return levels(lax.fori_loop(0, BISECTIONS, halve, start)[0].mean())


def _kondo_band(request: Request, control: Array) -> tuple[Array, Array, Array]:
    """The control, the chemical potential and ε* of a Kondo lattice that is near the request."""
    band, V2 = request.lattice, request.V2
    if request.given_filling:
        doping = request.filling_or_potential - (1 + request.f_sites)
    else:
        # The f level holds a little less than one electron if its centre is above the Fermi level.
        tilt = request.level_centre(request.rough_U) - control
        lost = 4 * V2 * band.dos(control) * tilt / jnp.maximum(request.rough_U, 11 * V2) ** 2
        lost = lost if request.concentration is None else request.concentration * lost
        doping = 2 * band.cumulative(control) - 1 - lost
    if request.given_filling or request.level.impurity or request.level.dynamics == "static":
        easy = jnp.clip(doping, -FARTHEST, FARTHEST)
    else:
        easy = jnp.sign(doping) * jnp.clip(abs(doping), NEAREST, FARTHEST) * (abs(doping) > 1e-12)
        if (c := request.concentration) is not None:  # the band of holes is a metal of its own
            easy = jnp.where(abs(doping) < 1 - c, jnp.clip(doping, -FARTHEST, FARTHEST), easy)
    shares = jnp.stack([(1 + easy) / 2, luttinger_share(2 + easy)])
    fermi_level, fermi = jax.vmap(fermi_energy, (None, 0))(band, shares)

    if not request.given_filling:
        first = fermi_level = jnp.where((easy == doping) | (easy == 0), control, fermi_level)
    else:
        nearest = fermi if request.counted else (1 + request.f_sites) + easy
        first = jnp.where(easy == doping, control, nearest)
    if request.level.impurity:
        return first, fermi_level, V2 * (band.centre - fermi_level)
    if request.concentration is not None:
        c = jnp.maximum(request.concentration, 0.02)  # so that the count feels the level
        star, _ = _free_alloy(request, c, 1 + c + easy, lambda t: (-V2 * sinh(t), fermi_level))
        return first, fermi_level, jnp.where((abs(easy) < 1e-12) & (c > 0.9), 0.0, star)
    return first, fermi_level, jnp.where(easy == 0, 0.0, luttinger_level(V2, fermi, fermi_level))


def with_moment(request: Request, control: Array, cautious: Array) -> Start:
    """The Kondo regime, at the request's U if that is large enough. The prefactors are rough."""
    (first, fermi_level, star), V2 = _kondo_band(request, control), request.V2
    width = -V2 * request.lattice.hilbert(fermi_level + 0.05j).imag
    tilt = request.level_centre(request.rough_U) - fermi_level

    near = least = jnp.where(cautious, WELL_FORMED, FORMED) * jnp.maximum(width, V2) / jnp.pi
    for _ in range(4):  # the distance of the nearer atomic level that gives this exponent
        near = least * (1 + jnp.sqrt(near / (near + 2 * abs(tilt)))) ** 2
    U = jnp.maximum(request.rough_U, 2 * (near + abs(tilt)))
    below, above = U / 2 - tilt, U / 2 + tilt

    log_stability = -asymmetric_exponent(below, above, width) - jnp.log(U + 2)
    log_stability = jnp.maximum(log_stability, lowest_log_stability(request))
    guess = {
        "x": U / 2 - (0.0 if request.given_x else V2 / (1 + U / 2)),
        "centre": U / 2 * (above**0.5 - below**0.5) / (above**0.5 + below**0.5),
        "log_stability": log_stability,
        "star": star,
        "fermi_level": fermi_level,
        "Z": jnp.minimum(jnp.exp(log_stability) * U / (5 * V2), 0.5),
    }
    if request.level.dynamics == "static":
        guess |= {"centre": tilt, "log_stability": 0 * U, "star": 0 * U}
    return _start(request, (control, first), U, True, cautious, guess)


def without_moment(request: Request, control: Array, cautious: Array) -> Start:
    """Weak coupling, from the solution at U = 0."""
    V2, level, fermi_level = request.V2, request.level_centre(request.rough_U), control
    if request.given_filling and (c := request.concentration) is not None:
        _, fermi_level = _free_alloy(request, c, control, lambda t: (level - sinh(t), sinh(t)))
        fermi_level = jnp.where(request.insulating, level, fermi_level)
    elif request.given_filling:
        n = request.filling_or_potential
        side = jnp.where(request.filling_or_potential < 2, 1.0, -1.0)
        fermi = control if request.counted else fermi_energy(request.lattice, luttinger_share(n))
        fermi_level = jnp.where(
            n == 2, level, fermi - side * hybridization_gap(V2, side * (level - fermi))
        )
    weak = jnp.where(cautious, 0.03, 0.3) * V2 / ((1 + abs(fermi_level)) ** 2 + V2**0.5)
    U = jnp.minimum(request.U_or_x, weak)
    guess = {"x": 0 * U, "log_stability": 0 * U, "fermi_level": fermi_level, "Z": 1.0}
    guess |= {"centre": level - fermi_level, "star": level - fermi_level}
    return _start(request, (control, control), U, False, cautious, guess)
