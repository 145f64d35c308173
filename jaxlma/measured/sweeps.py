"""Which rows form one curve: one of T, the field and the energy moves, and the rest is still."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

REMANENCE = 5e-3  # in tesla: that of a superconducting magnet stays below this
DRIFT = 0.03  # of a temperature that is held
TURN = 0.1  # of its range: a sweep has turned back once it has gone back this far


class Sweep(NamedTuple):
    axis: str  # "temperature", "field" or "energy"
    rows: np.ndarray


def steady_scale(name: str, values: np.ndarray) -> np.ndarray:
    """Such that the readings of one set point lie within about 1 of each other."""
    if name == "temperature":
        return np.log(np.maximum(values, 1e-300)) / DRIFT
    still = min(REMANENCE, max(2e-4, 0.01 * abs(values).max(initial=0.0)))
    return np.arcsinh(0.01 * values / still) / 0.01


def levels(name: str, values: np.ndarray) -> np.ndarray:
    """A number for each row, shared by the rows that no gap in the values separates."""
    scaled = steady_scale(name, values)
    ordered = np.sort(scaled)
    return np.searchsorted(ordered[1:][np.diff(ordered) > 1], scaled, side="right")


def groups(labels: np.ndarray) -> list[np.ndarray]:
    """The rows of each label, in the order of their first rows."""
    order = np.argsort(labels, kind="stable")
    found = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return sorted(found, key=lambda rows: rows[:1].sum())


def set_points(name: str, values: np.ndarray | None) -> float:
    """How many there are; infinite if the values are swept."""
    if values is None:
        return 1
    labels, scaled = levels(name, values), steady_scale(name, values)
    if (count := labels.max() + 1) > max(values.size / 3, 1):
        return np.inf
    spreads = (np.ptp(np.quantile(scaled[rows], [0.05, 0.95])) for rows in groups(labels))
    return count if max(spreads) < 3 else np.inf


def _monotonic(rows: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Cut where the values turn back, or jump back to start again."""
    x, cuts, peak, sign = values[rows].tolist(), list[int](), 0, 0
    far = TURN * (max(x) - min(x))
    for k, value in enumerate(x):
        if sign * (value - x[peak]) > 0:
            peak = k
        elif abs(value - x[peak]) > far:
            if sign and (not cuts or peak + 1 > cuts[-1] + 1):
                cuts.append(peak + 1)
            peak, sign = k, 1 if value > x[peak] else -1
    # Rows in no order are one cloud of points.
    return [rows] if len(cuts) > len(x) / 5 else np.split(rows, [c for c in cuts if c < len(x) - 1])


def _in_turn(rows: np.ndarray, T: np.ndarray, B: np.ndarray) -> list[Sweep]:
    """Where both are swept: runs of one field in which T moves, and sweeps of the field between."""
    log_T, field = steady_scale("temperature", T[rows]), B[rows]
    steps = abs(np.diff(field)) > 5e-5 + 1e-4 * abs(field).max()
    starts = np.flatnonzero(np.append(True, steps))
    sizes = np.diff(np.append(starts, rows.size))
    spans = np.maximum.reduceat(log_T, starts) - np.minimum.reduceat(log_T, starts)
    warming = np.repeat((spans > 3) & (sizes > 3), sizes)
    ends = np.diff(warming) | np.where(warming[1:], steps, abs(np.diff(log_T)) > 3)
    edges = [0, *np.flatnonzero(ends) + 1, rows.size]
    if len(edges) > rows.size / 3 + 2:
        return [Sweep("temperature", rows)]
    return [Sweep("temperature" if warming[a] else "field", rows[a:b]) for a, b in pairwise(edges)]


def _at_set_points(rows: np.ndarray, axes: dict[str, np.ndarray]) -> list[Sweep]:
    """One axis is swept, at each set point of the others."""
    counts = {n: np.inf if n == "energy" else set_points(n, a[rows]) for n, a in axes.items()}
    axis = "energy" if "energy" in axes else max(counts, key=counts.__getitem__)
    labels = np.zeros(rows.size, int)
    for name in (name for name in axes if name != axis and counts[name] < np.inf):
        labels = labels * rows.size + levels(name, axes[name][rows])
    found = [Sweep(axis, rows[own]) for own in groups(labels)]
    if axis == "energy" or len(axes) == 1:
        return found
    scaled = steady_scale(axis, axes[axis])
    # A set point that holds a few rows, beside others that hold a sweep, is a step of a sweep.
    longest = max(own.size for _, own in found)
    still = sum(np.ptp(scaled[own]) < 3 or own.size < longest / 10 for _, own in found)
    mixed = still > 2 or min(counts.values()) == np.inf
    return _in_turn(rows, axes["temperature"], axes["field"]) if mixed else found


def find_sweeps(curve: np.ndarray, axes: dict[str, np.ndarray]) -> list[Sweep]:
    """`curve` tells apart the columns that the rows came from. `axes` has those that are known."""
    found = [sweep for rows in groups(curve) for sweep in _at_set_points(rows, axes)]
    scaled = {n: steady_scale(n, a) if n == "temperature" else a for n, a in axes.items()}
    return [Sweep(axis, own) for axis, rows in found for own in _monotonic(rows, scaled[axis])]
