"""A logarithmic mesh of both signs, which holds the poles, the bath and the self-energy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

STEP = 0.025
RATIO = 10  # of its step, for the imaginary axis


@dataclass(frozen=True)
class Mesh:
    low: float
    high: float

    @cached_property
    def positive(self) -> np.ndarray:
        return np.exp(STEP * np.arange(np.log(self.low) // STEP, np.log(self.high) // STEP + 2))

    @cached_property
    def omega(self) -> np.ndarray:
        return np.concatenate([-self.positive[::-1], self.positive])

    @cached_property
    def heights(self) -> np.ndarray:
        """Nodes y for iy, far enough for an integral of 1/y²."""
        return self.low * np.exp(np.arange(0, np.log(1e6 * self.high / self.low), RATIO * STEP))

    def charge(self, G: np.ndarray) -> float:
        """The electrons of both spins, from G at the heights."""
        return float(1 + 2 / np.pi * RATIO * STEP * np.sum(G.real * self.heights))

    def binned(self, poles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each pole shared between the two nodes around it. `weights` is [function, pole]."""
        size = self.positive.size
        place = np.log(np.maximum(abs(poles) / self.positive[0], 1.0)) / STEP
        place = size - 0.5 + np.copysign(np.minimum(place, size - 1.001) + 0.5, poles)
        left = place.astype(int)
        right = weights * (place - left)
        return np.array([
            np.bincount(left, a, 2 * size) + np.bincount(left + 1, b, 2 * size)
            for a, b in zip(weights - right, right, strict=True)
        ])  # fmt: skip

    def on_ray(self, bins: np.ndarray, slope: float) -> np.ndarray:
        """Σ bins/(z - ω) at z = ω + i·slope·|ω|, which on this mesh is a convolution."""
        size = self.positive.size
        ratios = np.exp(STEP * np.arange(1 - size, size))
        same, opposite = 1 / (1 + 1j * slope - ratios), 1 / (1 + 1j * slope + ratios)

        def right_half(row: np.ndarray) -> np.ndarray:
            near, far = row[size:], row[size - 1 :: -1]
            total = np.correlate(same, near, "valid") + np.correlate(opposite, far, "valid")
            return total[::-1] / self.positive

        return np.array([np.append(-right_half(r[::-1])[::-1].conj(), right_half(r)) for r in bins])

    def averaged(self, on_ray: np.ndarray, slope: float, width: float) -> np.ndarray:
        """From f on a ray, with f(0) = 0: the real axis, with f/ω averaged over a Gaussian in ln ω.

        An average of causal functions is causal, so it keeps the sum rules. It also keeps the slope
        at zero and, with the Gaussian centred as it is here, the term in 1/ω that places the
        satellites.
        """
        reach, size = int(7 * width / STEP), self.positive.size
        offset = STEP * np.arange(-reach, reach + 1) + np.log(1 + 1j * slope)
        weights = np.exp(-((offset - width**2) ** 2) / (2 * width**2) - offset)
        weights *= STEP / (width * np.sqrt(2 * np.pi))

        def right_half(f: np.ndarray) -> np.ndarray:
            below = f[0] * np.exp(STEP * np.arange(-reach, 0))
            return np.convolve(np.r_[below, f, np.full(reach, f[-1])], weights[::-1], "valid")

        left = right_half(on_ray[size - 1 :: -1].conj())[::-1].conj()
        return np.append(left, right_half(on_ray[size:]))


def widened(omega: np.ndarray, U: float) -> np.ndarray:
    """ω with a small width for narrow satellites. It is causal, and so adds no weight."""
    knee = max(1.0, U / 2)
    return omega + 8e-3j * knee * omega / (omega + 1j * knee)
