"""What the shape of a resistivity says about the sample, before any fit."""

import numpy as np

STRETCHES = 20  # in ln T. Their medians do not depend on where the points are dense
STEEP = 1.2  # the -d ln ρ/d ln T that only an insulator reaches; an impurity stays below 0.7


def _place(T: np.ndarray) -> np.ndarray:
    return np.log(T / T.min()) / max(np.log(T.max() / T.min()), 1e-9)


def _medians(T: np.ndarray, rho: np.ndarray) -> np.ndarray:
    stretch = np.floor(STRETCHES * _place(T))
    return np.array([[np.median(a[stretch == k]) for k in np.unique(stretch)] for a in (T, rho)])


def is_insulating(T: np.ndarray, rho: np.ndarray) -> bool:
    """Whether the coldest points lie near the highest resistivity, and well above the hottest."""
    place = _place(T)
    cold = max(np.median(rho[place <= end]) for end in (0.1, 0.04))  # the rise may be steep
    hot = np.median(rho[place >= 0.9 * place.max()])
    return bool(cold > 1.5 * hot and cold > 0.5 * _medians(T, rho)[1].max())


def candidates(T: np.ndarray, rho: np.ndarray) -> list[str]:
    """Of "insulator", "metal" and "impurity": those that may give this curve.

    A metal above its maximum, a warm insulator and a Kondo upturn all rise gently into the cold.
    """
    if T.size < 2 or not T.min() > 0:
        return ["metal"]
    at, own = _medians(T, rho)
    logs, span = np.log([at, np.maximum(own, 1e-9 * abs(own).max() + 1e-300)]), min(3, at.size - 1)
    rise, run = (a[span:] - a[: a.size - span] for a in logs[::-1])
    if span and is_insulating(T, rho) and (-rise > STEEP * run).any():
        return ["insulator"]
    # The deepest fall of ρ as T rises, and how far the coldest point lies below its start.
    highest = np.maximum.accumulate(own)
    fall, peak = (highest - own).max(), highest[np.argmax(highest - own)]
    noise = np.median(abs(np.diff(rho[np.argsort(T)], 2))) / 1.65 if T.size > 2 else 0.0
    if not fall > 2 * noise or peak - own[0] > max(0.1 * fall, 3 * noise):
        return ["metal"]
    return ["insulator", "metal", "impurity"]
