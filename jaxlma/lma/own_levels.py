"""Checks on the functions that a user gives to a `Level`."""

import hashlib
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.fourier import Grid
from ..numerics.line import Line
from ..numerics.mirrored import Mirrored
from ..numerics.tracing import is_traced
from .theory.levels import Level, Lines, varied

TRIAL_GRID = Grid(0.55, 24, 40.0)


def _require_function(name: str, value: Any, wanted: str) -> None:
    if not isinstance(value, Mirrored):
        raise ValueError(f"{name} must return {wanted}, not a {type(value).__name__}")
    parts = jax.tree.leaves(value)
    if any(map(jnp.iscomplexobj, parts)):
        raise ValueError(f"{name} must use real constants alone, or its spectra would not be real")
    if {jnp.shape(part) for part in parts} - {()} != {(TRIAL_GRID.size,)}:
        raise ValueError(f"{name} must return {wanted}, with one value at each frequency")


def _tried(level: Level, numbers: Array, values: Array) -> list:
    U, x, stability, static, unit = numbers
    change, same, other, flips = (Mirrored(*pair) for pair in values)
    lines = Lines(U, x, stability, static, change, same, other, None, Line(unit, TRIAL_GRID))
    found = []
    if level.spin_flips:
        found.append(level.spin_flips(lines))
        _require_function("spin_flips", found[0], "a function of frequency")
    if level.self_energy:
        terms, wanted = (
            level.self_energy(replace(lines, spin_flips=flips)),
            "a list of pairs (f, g)",
        )
        listed = isinstance(terms, list | tuple) and len(terms) > 0
        if not (listed and all(isinstance(t, list | tuple) and len(t) == 2 for t in terms)):
            raise ValueError(f"self_energy must return {wanted}, such as [(d.spin_flips, d.other)]")
        for factor in (factor for term in terms for factor in term):
            _require_function("self_energy", factor, f"{wanted} of functions of frequency")
            found.append(factor)
    return found


def checked_level(level: Level) -> Level:
    """With a digest of what its functions compute.

    So one that reads a global variable is compiled anew once that has changed.
    """
    if not level.has_own_diagrams:
        return level
    shapes = np.ones(5), np.ones((4, 2, TRIAL_GRID.size))
    traced = jax.make_jaxpr(lambda *arrays: _tried(level, *arrays))(*shapes)
    if is_traced(traced.consts):
        raise ValueError(
            "a level's functions cannot use a value that jit, vmap or grad is tracing: "
            "make one Level for each value"
        )
    text = str(traced).encode() + b"".join(np.asarray(a).tobytes() for a in traced.consts)
    return varied(level, digest=hashlib.sha256(text).hexdigest())


def require_unchanged(level: str | Level) -> None:
    """For a later stage, which must use the diagrams that gave the solution."""
    if isinstance(level, Level) and hasattr(level, "digest") and checked_level(level) != level:
        raise ValueError(
            f"the functions of level {level.name!r} have changed since this solution: solve again"
        )
