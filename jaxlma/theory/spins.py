"""A function for each spin, on a site whose moment points up."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..numerics.mirrored import Mirrored


class Spins(NamedTuple):
    """With particle-hole symmetry f↓(z) = -f↑(-z), so spin down is neither stored nor computed."""

    up: Mirrored
    stored_down: Mirrored | None

    @property
    def symmetric(self) -> bool:
        return self.stored_down is None

    @property
    def down(self) -> Mirrored:
        return -self.up.mirror if self.stored_down is None else self.stored_down

    @property
    def flipped(self) -> Spins:
        """σ ↦ f₋σ."""
        return Spins(self.down, None if self.symmetric else self.up)

    @property
    def mean(self) -> Mirrored:
        """(f↑ + f↓)/2."""
        return self.up.odd_part if self.symmetric else (self.up + self.down) * 0.5

    @property
    def half_difference(self) -> Mirrored:
        """(f↑ - f↓)/2."""
        return Mirrored(self.up.even, None) if self.symmetric else (self.up - self.down) * 0.5

    def map(self, function: Callable[..., Mirrored], *others: Spins) -> Spins:
        """`function` of each spin's values."""
        up = function(self.up, *(other.up for other in others))
        if self.symmetric:
            return Spins(up, None)
        return Spins(up, function(self.down, *(other.down for other in others)))
