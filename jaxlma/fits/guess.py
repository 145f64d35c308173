"""Starting values for a spectrum, read from the data with the quasiparticle form."""

from collections.abc import Mapping
from itertools import product

import jax
import numpy as np

from ..lattices.base import Lattice
from .signal import Kernel, smear

MOST_POINTS = 400
_FANO = np.tan(np.linspace(-1.5, 1.5, 21))


def _shapes(lattice: Lattice, impurity: bool, reduced: np.ndarray) -> np.ndarray:
    """The three channels of the conductance against ω/scale, in the scaling limit."""
    rho, t_star = float(lattice.dos(0.0)), float(lattice.t_star)
    if impurity:  # Frota's shape, which is closer to the slow tails than a Lorentzian is
        G = -1j / np.sqrt(1 - 2j * reduced / (np.pi * rho * t_star))
        return np.stack([1 + G.imag, G.real, -G.imag])
    Dc = np.asarray(lattice.dos(t_star / reduced)) / rho
    ratio = np.pi * rho * t_star / reduced
    return np.stack([Dc, ratio * Dc, ratio**2 * Dc])


def guess_from_data(
    omega: np.ndarray,
    signal: np.ndarray,
    weights: np.ndarray,
    observable: str,
    lattice: Lattice,
    impurity: bool,
    kernel: Kernel | None,
    given: Mapping[str, float],
) -> tuple[float, dict[str, float]]:
    """The best Kondo scale, shift and q on a coarse grid, with the linear parameters solved for."""
    keep = np.argsort(omega)[:: -(-omega.size // MOST_POINTS)]
    omega, signal, weights = omega[keep], signal[keep], weights[keep]
    half = np.geomspace(1e-3, 1e9, 2000)
    reduced = np.concatenate([-half[::-1], half])
    shapes = _shapes(lattice, impurity, reduced)
    finest = np.diff(np.unique(omega)).min(initial=abs(omega).max())
    scales = np.geomspace(max(finest / 10, 1e-9 * np.ptp(omega)), abs(omega).max(), 120)

    trend = np.polynomial.Polynomial.fit(omega, signal, 1)(omega)
    extremes = omega[[np.argmax(signal - trend), np.argmin(signal - trend)]]
    shifts = [given["shift"]] if "shift" in given else [0.0, *extremes, extremes.mean()]
    q = {"f": [1e9], "c": [0.0]}.get(observable, [given["q"]] if "q" in given else _FANO)
    mixing = np.array([[1, 2 * v, v * v] for v in q]) / (1 + np.square(q))[:, None]
    background, _ = np.linalg.qr(np.column_stack([weights, weights * omega]))
    smeared = jax.jit(jax.vmap(smear, (None, 0, None, None)))

    def residual(values: np.ndarray) -> np.ndarray:
        return values * weights - (values * weights) @ background @ background.T

    best, target = (-1.0, scales[0], 0.0, 0.0), residual(signal)
    for scale, shift in product(scales, shifts):
        if kernel is None:
            curves = np.array([np.interp(omega - shift, scale * reduced, s) for s in shapes])
        else:
            curves = np.asarray(smeared(scale * reduced, shapes, kernel, omega - shift))
        trials = residual(mixing @ curves)
        match = trials @ target / (np.linalg.norm(trials, axis=1) + 1e-9 * np.linalg.norm(weights))
        best = max(best, (match.max(), scale, shift, q[np.argmax(match)]))
    return float(best[1]), {"shift": float(best[2]), "q": float(best[3])}


def couplings(scale: float, lattice: Lattice, given: Mapping[str, float]) -> dict[str, float]:
    """A U and a V that give roughly this scale, and lie where a solution exists."""
    t_star, rho = float(lattice.t_star), float(lattice.dos(0.0))
    if scale > 0.03 * t_star and "U" not in given and "V" not in given:
        V = np.sqrt(1.2 * scale * t_star)
        return {"U": min(2 * V**2 / t_star, 2 * V), "V": V}
    ratio = 8 * rho * np.clip(np.log(0.15 * t_star / scale), 3.0, 18.0)
    U = given.get("U", ratio * given["V"] ** 2 if "V" in given else 4 * t_star)
    return {"U": U, "V": given.get("V", np.sqrt(U / ratio))}
