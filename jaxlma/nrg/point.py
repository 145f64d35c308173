"""`nrg.solve`: from the user's model to a `Result`."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from tqdm.auto import tqdm

from ..ground_state.problem import Status
from ..lattices.base import Lattice, fermi_energy
from ..numerics.tracing import is_traced, under_jit
from ..solver.arguments import positive_number, require, single_number
from ..solver.point import Task, with_default_control
from ..solver.settings import choose, energy_unit
from ..solver.solve import checked_model, checked_settings, run
from ..solver.status import SolveError
from ..theory.closed_forms import gap_edges
from ..theory.counting import luttinger_share
from . import loop
from .impurity import Effort
from .loop import Model, State
from .mesh import Mesh
from .result import Result


class Accuracy(NamedTuple):
    effort: Effort
    tol: float


ROUGH = Accuracy(Effort(100, 2), 2e-2)  # converges cheaply first
ACCURACIES = {
    "coarse": Accuracy(Effort(200, 2), 5e-3),
    "default": Accuracy(Effort(450, 4), 2e-3),
    "fine": Accuracy(Effort(900, 8), 1e-3),
}
ENERGIES = "kondo_scale", "gap", "chemical_potential", "renormalised_level"
_feenberg = jax.jit(Lattice.feenberg)


def _lma_start(band: Lattice, impurity: bool, U: float, V: float, given: dict) -> tuple | None:
    """The chemical potential, ε*, Z and dn/dμ. The LMA has all but Z nearly right."""
    task = Task("lma1", "default", impurity)
    settings = checked_settings(task, band, None, 500)
    found = run(task, U, V, settings, throw=False, **given)
    if not found.converged:
        return None
    slope = 2 * band.dos(found.chemical_potential)
    if "filling" in given and given["filling"] != 2:
        step = 0.01 * np.sign(given["filling"] - 2) * (1 if abs(given["filling"] - 2) < 1 else -1)
        near = run(
            task, U, V, settings, throw=False, **given | {"filling": given["filling"] + step}
        )
        slope = np.fmax(slope, step / (near.chemical_potential - found.chemical_potential))
    guess: Any = (
        found.chemical_potential,
        found.renormalised_level,
        min(2 * found.Z, 0.9),
        max(slope, 0.3),
    )
    return tuple(map(float, guess))


def _set_up(
    band: Lattice, impurity: bool, U: float, V: float, given: dict
) -> tuple[Mesh, Model, State]:
    """All in units of the bandwidth. The start is the model of free quasiparticles."""
    filling, mu = given.get("filling"), given.get("chemical_potential", 0.0)
    f_level, fermi = given.get("f_level", -U / 2), 0.0
    symmetric = bool(band.symmetric) and f_level == -U / 2 and mu == 0 and filling in (None, 2)
    if filling not in (None, 2):
        fermi = float(fermi_energy(band, jax.numpy.asarray(luttinger_share(filling))))
    Z = float(
        np.clip(2 * np.exp(-U / (10 * V**2 * max(float(band.dos(mu)), 0.1))), loop.LOWEST, 0.8)
    )
    star, slope = 0.0, 1.5
    if not symmetric:
        if start := _lma_start(band, impurity, U, V, given):
            mu, star, lma_Z, slope = start
            Z = max(Z, lma_Z)
        elif filling is not None:  # the mean field of a half-filled level, within the band
            mu = (
                float(np.clip(f_level + U / 2, -0.5, 0.5))
                if filling == 2
                else fermi + np.sign(filling - 2) * 0.7
            )
            star = 0.0 if filling == 2 else V**2 / (fermi - mu)

    edges = np.clip(band.edges, *(band.centre + np.array([-4, 4])))
    model = Model(
        U, V**2, f_level, lambda z: np.asarray(_feenberg(band, z)), edges, impurity, symmetric,
        None if symmetric else filling, fermi, slope,
    )  # fmt: skip
    largest = U + V + abs(f_level - mu) + abs(edges - mu).max()
    mesh = Mesh(max(1e-7 * loop.low_scale(model, Z), 1e-15), 6 * largest)
    sigma = star + (1 - 1 / Z) * mesh.omega - 1e-100j
    return mesh, model, State(mu, Z, sigma)


def _scalars(mesh: Mesh, model: Model, band: Lattice, state: State) -> dict[str, float]:
    sigma, mu = state.sigma, state.mu
    Z, star = 1 / (1 - sigma.slope.mean()), loop.renormalised_level(model, mu, sigma)
    lower, upper = map(float, gap_edges(band, Z * model.V2, Z * star, jax.numpy.asarray(mu)))
    gapped = lower < 0 < upper and model.filling in (None, 2) and not model.impurity
    nf, nc = (
        sigma.nf.mean(),
        1.0 if model.symmetric else loop.conduction_electrons(mesh, model, mu, sigma),
    )
    return {
        "Z": Z,
        "kondo_scale": Z * model.V2 / float(band.t_star),
        "gap": (upper - lower) / 2 * gapped,
        "nf": nf,
        "nc": nc,
        "filling": nf + nc,
        "chemical_potential": mu,
        "renormalised_level": star,
    }


def _errors(
    mesh: Mesh, model: Model, band: Lattice, state: State, effort: Effort
) -> dict[str, float]:
    sigma, values = state.sigma, _scalars(mesh, model, band, state)
    fewer = loop.solve_bath(mesh, model, state, effort._replace(multiplets=effort.multiplets // 2))
    other = _scalars(mesh, model, band, state._replace(sigma=fewer))
    errors = {name: abs(other[name] - value) for name, value in values.items()}

    def scatter(by_shift: np.ndarray) -> float:
        return float(np.std(by_shift, ddof=1) / np.sqrt(by_shift.size))

    drift = 0.0 if model.impurity else np.hypot(state.change, state.residual)
    relative = np.hypot(values["Z"] * scatter(sigma.slope), drift)
    count = scatter(sigma.nf)
    if not (model.impurity or model.symmetric):  # how far Luttinger's theorem is from holding
        star = sigma.at_zero.mean()
        luttinger = 2 * float(band.cumulative(state.mu + model.V2 / star)) + 2 * (star < 0)
        count = np.hypot(count, luttinger - values["filling"])
    more = {name: relative * values[name] for name in ("Z", "kondo_scale", "gap")}
    more |= dict.fromkeys(("nf", "nc", "filling"), count)
    more["chemical_potential"] = count / model.compressibility * (model.filling is not None)
    more["renormalised_level"] = np.hypot(
        scatter(sigma.at_zero), loop.shift_of(model, state.mu, sigma)
    )
    return {name: float(np.hypot(errors[name], more[name])) for name in values}


def _spectra(mesh: Mesh, model: Model, state: State, unit: float) -> dict[str, np.ndarray]:
    """On a finer mesh, for the edges. A satellite too narrow for that is widened to fit it."""
    nodes = np.arange(mesh.positive.size - 0.9, step=0.125)
    positive = np.interp(nodes, np.arange(mesh.positive.size), mesh.positive)
    omega = np.concatenate([-positive[::-1], positive])
    sigma = np.interp(omega, mesh.omega, state.sigma.smooth) + loop.shift_of(
        model, state.mu, state.sigma
    )
    z = omega + 4e-3j * abs(omega) * np.minimum(abs(omega), 1.0) ** 2
    Gf, Gc, inverse = loop.propagators(model, state.mu, z, sigma)
    densities = {"Df": -Gf.imag / (np.pi * unit), "Dc": -Gc.imag / (np.pi * unit)}
    return densities | {
        "omega": omega * unit,
        "sigma": sigma * unit,
        "hybridization": unit / inverse,
    }


def solve(
    U: ArrayLike,
    V: ArrayLike,
    *,
    f_level: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    lattice: str | Lattice = "bethe",
    impurity: bool = False,
    accuracy: str = "default",
    max_iterations: int = 40,
    progress: bool = True,
    throw: bool = True,
) -> Result:
    """Solve one point at T = 0 with the numerical renormalisation group, as a check on the LMA.

    It takes seconds, and runs in NumPy: it cannot be traced or differentiated. The arguments of the
    model are single numbers, and mean what they do in `jaxlma.solve`.

    Args:
        impurity: Solve the single impurity instead of the lattice.
        accuracy: "coarse", "default" or "fine", which keep 200, 450 and 900 multiplets.
        max_iterations: The most impurity problems to solve.
        progress: Show a progress bar.
        throw: Raise if the point fails. If false, its results are NaN and `status` says why.
    """
    model_arguments = {
        "f_level": f_level,
        "filling": filling,
        "chemical_potential": chemical_potential,
    }
    if is_traced(U, V, model_arguments, lattice) or under_jit():
        raise ValueError(
            "nrg.solve runs in NumPy, so it cannot be under jit, vmap or grad: call it outside, "
            "or use jaxlma.solve"
        )
    effort, tol = choose("accuracy", accuracy, ACCURACIES)
    task = Task("lma1", "default", impurity)
    band, _, limit = checked_settings(task, lattice, None, max_iterations)
    require("U", interaction := single_number("U", U), "zero or more", lambda U: U >= 0)
    coupling = float(positive_number("|V|", abs(single_number("V", V))))
    given: Any = with_default_control(task, band, checked_model(**model_arguments))
    unit = float(energy_unit(band))
    given = {
        k: float(single_number(k, v)) / (1 if k == "filling" else unit) for k, v in given.items()
    }

    reduced = band.scaled(1 / unit)
    mesh, model, state = _set_up(
        reduced, impurity, float(interaction) / unit, coupling / unit, given
    )
    with tqdm(desc="nrg", unit=" passes", disable=not progress, leave=False) as bar:
        passes = loop.Counter(bar)
        if limit > 1:
            _, state = loop.iterate(mesh, model, state, *ROUGH, min(limit // 2, 20), passes)
        state, _ = loop.iterate(
            mesh, model, state, effort, tol, max(limit - passes.count, 1), passes
        )
        resolved = loop.low_scale(model, state.Z) >= loop.LOWEST
        status = Status.CONVERGED if state.residual < tol else Status.NOT_CONVERGED
        status = status if resolved else Status.UNRESOLVED
        errors = _errors(mesh, model, reduced, state, effort) if not status else {}

    good = np.nan if status else 1.0
    values = _scalars(mesh, model, reduced, state)
    units = {name: good * (unit if name in ENERGIES else 1.0) for name in values}
    spectra = _spectra(mesh, model, state, unit)
    fields: Any = {name: float(value * units[name]) for name, value in values.items()}
    fields |= {name: a if name == "omega" else a * good for name, a in spectra.items()}
    result = Result(
        U=float(interaction), V=coupling, f_level=model.f_level * unit, **fields,
        errors={name: errors.get(name, np.nan) * units[name] for name in values}, status=status,
        iterations=passes.count, residual=float(state.residual), lattice=band, impurity=impurity,
    )  # fmt: skip
    if throw and status:
        raise SolveError(f"NRG at U = {result.U:g}, V = {result.V:g}: {result.message}")
    return result
