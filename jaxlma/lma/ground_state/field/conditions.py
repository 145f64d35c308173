"""The unknowns in a field, and the conditions that they meet.

They are stretched so that a step of a given size means about the same everywhere:

| Place | Stands for |
|---|---|
| 0, 1 | x, of each orientation |
| 2, 3 | e, of each orientation |
| 4, 5 | ln δ, of each orientation |
| 6, 7 | ε*, of each spin |
| 8 | m, the weight of the moment that points up, less that of the other |
| 9 | the chemical potential |
| 10 | the field |

Ten conditions leave a line of solutions. Two `events` end it: the field that was asked for, and the
opening or the closing of a gap.

In the insulator's gap, a field that acts alike on both bands only shifts each spin's frequencies:
Gσ(z; h) = G(z + σh; 0). That is exact. So there the unknowns are those of the shifted frame, in
which only (g - 1)·h is left, on the band.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....common import quasiparticles
from ....common.quasiparticles import gap_edges
from ....lattices.base import Lattice
from ....lattices.coherent import HostSolver, follow, known_root
from ....numerics.hints import kept
from ....numerics.quick import arcsinh, sinh
from ...theory import counting
from ...theory import field as theory
from ...theory.cycle import System
from ...theory.field import SIGN, Magnetised, Orientation, for_each_spin
from ...theory.spins import Spins
from ..conditions import Request, line_of, weak_coupling_term
from ..host import find_host
from ..stage import Stage

STABILITIES, WEIGHT, FIELD = slice(4, 6), 8, 10  # places in a point
SIZE, ZEEMAN = 11, 6  # of a point; and the place of that condition among the errors
SOFT_EDGE = 2.5  # standard deviations of a band that has no edge, which stand in for one


class FieldProblem(NamedTuple):
    """Energies are in units of the bandwidth."""

    request: Request
    h: Array  # zero or more
    band_g: Array
    Z: Array  # at zero field
    scale: Array  # about the Kondo scale
    has_moment: Array
    insulating: Array
    lower_band: Array  # whether that is where a metal's Fermi level lies at zero field
    margin: Array  # of `openness`, for a metal whose Fermi level lies past a soft edge

    def in_the_gap(self, far: Array) -> Array:
        return self.insulating & ~far

    def system(self) -> System:
        request, reach = self.request, lax.stop_gradient(self.h * (1 + abs(self.band_g)))
        line = kept(line_of(request, request.U_or_x + reach))
        return System(request.V2, request.lattice, line, request.level)


class Pass(NamedTuple):
    system: System
    state: Magnetised
    field: Array
    orientations: Orientation
    levels: Spins  # of each spin
    hosts: Array  # [the mean field's or that of `levels`, spin, node]
    errors: Array  # the conditions, and then the events
    drive: Array


def edges(lattice: Lattice) -> Array:
    """The bottom and the top of the band."""
    soft = lattice.centre - SIGN * SOFT_EDGE * jnp.sqrt(lattice.second_moment)
    return jnp.where(jnp.isfinite(lattice.edge), jnp.stack(lattice.edges), soft)


def openness(request: Request, star: Array, fermi_level: Array) -> Array:
    """Positive for a spin that has a Fermi surface, and negative for one that is gapped."""
    bottom, top = edges(request.lattice)
    return jnp.maximum(star * (top - fermi_level), star * (bottom - fermi_level)) / request.V2 - 1


def _units(request: Request) -> tuple[Array, Array]:
    """Of the mean-field levels, and of ε*."""
    return lax.stop_gradient(0.1 * request.U_or_x) + request.width, request.width


def packed(problem: FieldProblem, state: Magnetised, h: Array) -> Array:
    level, width = _units(problem.request)
    levels = arcsinh(jnp.concatenate([state.x, state.centre]) / level)
    rest = state.polarisation[0], 2 * state.fermi_level.mean(), arcsinh(h / problem.scale) / 2
    stars = arcsinh(state.star / width)
    return jnp.concatenate([levels, -state.log_stability / 3, stars, jnp.stack(rest)])


def unpacked(problem: FieldProblem, far: Array, point: Array) -> tuple[Magnetised, Array]:
    """The state, and the field."""
    level, width = _units(problem.request)
    unstretched = kept(sinh(point * np.where(np.arange(SIZE) == FIELD, 2, 1)))
    (x, centre), h = level * unstretched[:4].reshape(2, 2), problem.scale * unstretched[FIELD]
    fermi_level = point[9] / 2 + SIGN * (problem.band_g - problem.in_the_gap(far)) * h
    star, polarisation = width * unstretched[6:8], SIGN * point[WEIGHT]
    state = x, centre, -3 * point[STABILITIES], star, fermi_level, polarisation
    return Magnetised(*kept(jnp.stack(state))), h


def described(problem: FieldProblem, far: Array, point: Array) -> dict[str, Array]:
    """A row of a history."""
    state, h = unpacked(problem, far, point)
    return {
        "stage": jnp.where(far, Stage.PAST_THE_PLATEAU, Stage.BEFORE_THE_PLATEAU),
        "x": state.x.mean(),
        "stability": jnp.exp(state.log_stability).mean(),
        "U": problem.request.U_or_x,
        "mean_field_level": state.centre.mean(),
        "renormalised_level": state.star.mean(),
        "chemical_potential": state.fermi_level.mean(),
        "polarisation": state.polarisation[0],
        "field": h,
    }


def gap_left(problem: FieldProblem, state: Magnetised, h: Array) -> tuple[Array, Array]:
    """The top of spin down's lower band, and the bottom of spin up's upper band."""
    request, Z = problem.request, problem.Z
    lower, upper = gap_edges(
        edges(request.lattice), Z * request.V2, Z * state.star, state.fermi_level
    )
    return lower[1] + h, upper[0] - h


def _lesser(pair: Array) -> Array:
    """The derivative of `min` looks for the entry that equals its result. XLA may work that entry
    out twice, with other rounding; then none is found, and the derivative is NaN.
    """
    return jnp.where(pair[0] < pair[1], pair[0], pair[1])


def events(problem: FieldProblem, far: Array, point: Array) -> Array:
    """The field that is left; and how far the branch's end is, where a gap opens or closes."""
    (state, h), request = unpacked(problem, far, point), problem.request
    lower, upper = gap_left(problem, state, h)
    gap = (upper - lower) / 2 if request.given_filling else jnp.minimum(upper, -lower)
    opened = _lesser(openness(request, state.star, state.fermi_level)) - problem.margin
    # With no moment the near branch holds on the plateau too, until the gapped spin leaves it.
    other_band = edges(request.lattice)[1 - problem.lower_band] - state.fermi_level
    edge = jnp.where(
        far | problem.has_moment, opened, 1 + _lesser(-state.star * other_band) / request.V2
    )
    edge = jnp.where(problem.in_the_gap(far), gap / problem.scale, edge)
    return jnp.stack([arcsinh(problem.h / problem.scale) / 2 - point[FIELD], edge])


def _field_of_the_host(
    system: System, U: Array, h: Array, state: Magnetised, hosts: Array, steering: bool
) -> Array:
    def Delta(shift: Array) -> Array:
        def of_one(system: System, levels: Spins, s: Array) -> Array:
            return system.hybridization(find_host(system, levels, s, known_root))  # type: ignore[return-value]

        moved = state.shifted(shift)
        return for_each_spin(of_one, system, moved, moved.mean_field_levels, hosts)

    value, slope = jax.jvp(Delta, (jnp.zeros(()),), (jnp.ones(()),))
    # A Jacobian that only steers can do without the change of so small a term.
    both = value, lax.stop_gradient(slope) if steering else slope
    return theory.field_of_the_host(system.line, U, h, theory.media(system, state, hosts), *both)


def _luttinger(system: System, levels: Spins, s: Array) -> Array:
    return counting.luttinger_integral(system, levels, s, system.noninteracting_host())


def _two_electrons(request: Request, state: Magnetised, far: Array) -> Array:
    """In the gap, ε* is centred. Past it, spin up has as many electrons as spin down has holes.

    Their numbers grow as a power 3/2 from the band's edges, so their roots are compared.
    """
    excess = quasiparticles.luttinger_excess(
        request.lattice, request.V2, state.star, state.fermi_level
    )
    carries = SIGN * excess > 0
    roots = jnp.where(carries, SIGN * excess, 1.0) ** (2 / 3)
    depth = -abs(openness(request, state.star, state.fermi_level))
    gapped = ~far | (SIGN @ excess >= 2)  # a full polarisation has a gap again
    return jnp.where(
        gapped, -state.star.sum() / request.V2, SIGN @ jnp.where(carries, roots, depth)
    )


def _count(
    problem: FieldProblem, far: Array, system: System, state: Magnetised, *found: Array
) -> Array:
    """The condition that fixes the chemical potential."""
    request = problem.request
    if not request.given_filling:
        return state.fermi_level.mean() - request.filling_or_potential
    nf, nc = for_each_spin(counting.occupations, system, state, *found)
    excess = jnp.mean(nf + nc) - request.filling_or_potential
    return jnp.where(problem.insulating, _two_electrons(request, state, far), excess)


@partial(jax.jit, static_argnames=("steering", "solver"))
def one_pass(
    problem: FieldProblem,
    far: Array,
    point: Array,
    hosts: Array,
    steering: bool = False,
    solver: HostSolver = follow,
) -> Pass:
    """The conditions at a point, and the next hosts."""
    request, (state, field) = problem.request, unpacked(problem, far, point)
    U, has_moment, system = request.U_or_x, problem.has_moment, problem.system()
    h = jnp.where(problem.in_the_gap(far), 0.0, field)

    def hosts_of(levels: Spins, guess: Array) -> Array:
        return for_each_spin(partial(find_host, solver=solver), system, state, levels, guess)

    mean_field_hosts = hosts_of(state.mean_field_levels, hosts[0])
    found = theory.orientations(system, U, state, mean_field_hosts, hosts[1])
    levels = for_each_spin(System.levels, system, state, theory.regrouped(found.sigma))
    new = hosts_of(levels, hosts[1])

    stable = -jnp.expm1(state.log_stability) - U * found.static_bubble
    atomic = request.level_centre(U) - U / 2 - state.fermi_level.mean() - SIGN * h
    restored = theory.of_each_spin(found.levels) + (atomic - state.star)[None]
    luttinger = for_each_spin(_luttinger, system, state, levels, new)
    luttinger += weak_coupling_term(request, U, state.centre - state.x, state.star)
    # The field raises one orientation's spin-flip energy by 2h̃, and lowers the other's by as much.
    rate = theory.energy_per_stability(found, state, has_moment)
    felt = rate * (SIGN @ jnp.exp(state.log_stability)) / 4
    needed = felt - _field_of_the_host(system, U, h, state, mean_field_hosts, steering)
    zeeman = arcsinh(needed / problem.scale) - arcsinh(h / problem.scale)

    # With no moment the second orientation is the first, with x turned round.
    alike = point[4] - point[5], point[0] + point[1], point[2] - point[3], point[WEIGHT]
    second = jnp.where(has_moment, jnp.stack([stable[1], *restored[1], zeeman]), jnp.stack(alike))
    count = _count(problem, far, system, state, levels, new)  # type: ignore[arg-type]
    errors = stable[:1], restored[0], second, luttinger, count[None], events(problem, far, point)
    both = jnp.stack([mean_field_hosts, new])
    return Pass(system, state, field, found, levels, both, jnp.concatenate(errors), jnp.zeros(()))
