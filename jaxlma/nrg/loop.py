"""The self-consistency of the bath and of the chemical potential, in units of the bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .bath import cumulative_weight, hybridization
from .impurity import Effort, Impurity, SelfEnergy, self_energy
from .mesh import Mesh

FLOOR = 2e-3  # of the low scale
LOWEST = 1e-10  # the least low scale that a chain in double precision resolves
MEMORY = 4


class Model(NamedTuple):
    U: float
    V2: float
    f_level: float
    feenberg: Callable[[np.ndarray], np.ndarray]
    edges: np.ndarray  # finite
    impurity: bool
    symmetric: bool
    filling: float | None  # if it is given
    fermi_energy: float  # of the bare band at that filling, by Luttinger's count
    compressibility: float  # a rough dn/dμ


class State(NamedTuple):
    mu: float
    Z: float
    trial: np.ndarray  # the Σ on the real axis that the bath is made from
    sigma: Any = None  # the `SelfEnergy` in that bath
    floor: float = 0.0
    residual: float = np.inf
    change: float = 0.0  # of ln Z in the last pass


@dataclass
class Counter:
    """Of the passes, which it shows on a progress bar."""

    bar: Any
    count: int = 0

    def add(self, state: State) -> None:
        self.count += 1
        self.bar.set_postfix_str(f"Z = {state.Z:.4g}, residual {state.residual:.0e}", refresh=False)
        self.bar.update()


def low_scale(model: Model, Z: float) -> float:
    return Z * model.V2 / max(1.0, model.V2**0.5)


def renormalised_level(model: Model, mu: float, sigma: SelfEnergy) -> float:
    """ε*. On a lattice of given filling it is Luttinger's, which keeps the Fermi surface still."""
    if model.filling is None or model.impurity:
        return float(sigma.at_zero.mean())
    return 0.0 if model.filling == 2 else model.V2 / (model.fermi_energy - mu)


def propagators(
    model: Model, mu: float, z: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Gf, Gc and 1/Δ."""
    gamma = z + mu - model.V2 / (z - sigma)
    S = model.feenberg(z + mu if model.impurity else gamma)
    inverse = (z + mu - S) / model.V2
    return 1 / (z - sigma - 1 / inverse), 1 / (gamma - S), inverse


def bath_of(mesh: Mesh, model: Model, mu: float, sigma: np.ndarray) -> np.ndarray:
    """Its cumulative weight."""
    sigma = sigma.real + 1j * np.minimum(sigma.imag, -1e-100)
    W = cumulative_weight(mesh, propagators(model, mu, mesh.omega + 0j, sigma)[2])
    return np.tile(W.mean(axis=0), (2, 1)) if model.symmetric else W


def shift_of(model: Model, mu: float, sigma: SelfEnergy) -> float:
    return renormalised_level(model, mu, sigma) - float(sigma.at_zero.mean())


def conduction_electrons(mesh: Mesh, model: Model, mu: float, sigma: SelfEnergy) -> float:
    moved = sigma.imaginary + shift_of(model, mu, sigma)
    return mesh.charge(propagators(model, mu, 1j * mesh.heights, moved)[1])


def solve_bath(mesh: Mesh, model: Model, state: State, effort: Effort) -> SelfEnergy:
    top, level = abs(model.edges - state.mu).max(), model.f_level - state.mu
    impurity = Impurity(
        model.U,
        level,
        bath_of(mesh, model, state.mu, state.trial),
        top,
        state.floor,
        model.symmetric,
    )
    return self_energy(mesh, impurity, effort)


def _next(mesh: Mesh, model: Model, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The Σ and the chemical potential that the pass asks for, and how far off it was.

    That is judged by Δ on the imaginary axis, where a pole that moves in the gap changes little.
    """
    mu, sigma, step = state.mu, state.sigma, 0.0
    if model.filling is not None:
        excess = sigma.nf.mean() + conduction_electrons(mesh, model, mu, sigma) - model.filling
        step = np.clip(-excess / model.compressibility, -0.1, 0.1)
    trial = sigma.sharp + shift_of(model, mu + step, sigma)
    z = 1j * np.geomspace(100 * state.floor, 3.0, 24)
    old, new = (
        hybridization(mesh, bath_of(mesh, model, *pair), z)
        for pair in ((mu, state.trial), (mu + step, trial))
    )
    change = 2 * np.log(new / old) / np.sqrt(z.size)
    return np.append(trial, mu + step), np.r_[
        change.real, change.imag, step * model.compressibility
    ]


def iterate(
    mesh: Mesh, model: Model, state: State, effort: Effort, tol: float, limit: int, passes: Counter
) -> tuple[State, State]:
    """With Anderson mixing. Returns the last pass, and the start of the next."""
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(limit):
        wanted = FLOOR * low_scale(model, state.Z)
        if not 0.4 < state.floor / wanted < 2.5:  # a new chain is a new map, so its history is void
            state, history = state._replace(floor=max(wanted, FLOOR * LOWEST)), []
        sigma = solve_bath(mesh, model, state, effort)
        Z = float(np.clip(1 / abs(1 - sigma.slope.mean()), 1e-30, 1.0))
        last = state._replace(sigma=sigma, Z=Z, change=abs(np.log(Z / state.Z)))
        output, residual = _next(mesh, model, last)
        long_enough = state.floor < 5 * FLOOR * low_scale(model, Z)
        last = last._replace(residual=float(np.linalg.norm(residual)) if long_enough else np.inf)
        passes.add(last)

        history = [*history[-MEMORY:], (output, residual)]
        if len(history) > 1 and last.residual < 0.3:
            outputs, changes = (np.diff(part, axis=0) for part in zip(*history, strict=True))
            output = output - np.linalg.lstsq(changes.T, residual, 1e-2)[0] @ outputs
        state = State(output[-1].real, Z, output[:-1], floor=state.floor)
        if last.residual < tol or low_scale(model, Z) < LOWEST:
            break
    return last, state
