"""One parameter for each target scale."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..lattices.base import Lattice
from . import optimizer
from .driver import Theory
from .result import SCALE_CAVEAT, Fit

BLOCK = 16  # targets are cut to this, so that any number of them shares one program
TOLERANCE = 1e-7  # in the logarithm of the scale
# Other starts, as logarithms of a factor, nearest first. The scale is not monotonic everywhere,
# and a region with no solution can lie between the start and the answer.
RESTARTS = np.outer(np.geomspace(0.1, 9, 24), [1, -1]).ravel()


@dataclass(frozen=True)
class _Mismatch:
    theory: Theory
    quantity: str
    vary: str

    def __call__(self, point: Array, data: Any) -> tuple[Array, Array]:
        lattice, values, target = data
        solution = self.theory.solve(lattice, **values | {self.vary: jnp.exp(point[0])})
        mismatch = jnp.log(getattr(solution, self.quantity) / target)
        return mismatch[None], jnp.log(solution.kondo_scale)[None]


@partial(jax.jit, static_argnums=0)
def _block(
    mismatch: _Mismatch, lattice: Lattice, limits: tuple[Any, Any], values: Any, target: Array
) -> Any:
    rules = optimizer.Rules(*limits, jnp.ones(1), jnp.asarray(1e-6), jnp.asarray(TOLERANCE**2 / 4))

    def one(values: dict[str, Array], target: Array) -> optimizer.State:
        state = optimizer.start(jnp.log(values[mismatch.vary])[None], 1, 1)
        return optimizer.descend(mismatch, (lattice, values, target), rules, state, 25)

    return jax.vmap(one)(values, target)


def fit_targets(
    theory: Theory,
    lattice: Lattice,
    quantity: str,
    vary: str,
    limits: tuple[np.ndarray, np.ndarray],
    values: dict[str, np.ndarray],
    target: np.ndarray,
    sigma: np.ndarray | None,
) -> Fit:
    """All arrays have one shape."""
    mismatch, shape = _Mismatch(theory, quantity, vary), target.shape

    def run(index: np.ndarray, shift: np.ndarray) -> optimizer.State:
        starts = {name: array.ravel()[index] for name, array in values.items()}
        starts[vary] = starts[vary] * np.exp(shift)
        padded = jax.tree.map(
            lambda a: np.pad(a, (0, -a.size % BLOCK), "edge"), (starts, target.ravel()[index])
        )
        blocks = [
            _block(
                mismatch, lattice, limits, *jax.tree.map(lambda a, k=k: a[k : k + BLOCK], padded)
            )
            for k in range(0, index.size, BLOCK)
        ]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: index.size], *blocks)

    state = run(np.arange(target.size), np.zeros(target.size))
    for k in np.flatnonzero(~(state.loss <= TOLERANCE**2)):
        for shifts in RESTARTS.reshape(-1, BLOCK):
            tries = run(np.full(BLOCK, k), shifts)
            best = np.argmin(np.maximum(np.nan_to_num(tries.loss, nan=np.inf), TOLERANCE**2))
            if not state.loss[k] <= tries.loss[best] and np.isfinite(tries.loss[best]):
                for kept, tried in zip(state, tries, strict=True):
                    kept[k] = tried[best]  # type: ignore[index]
            if state.loss[k] <= TOLERANCE**2:
                break

    def shaped(array: Any) -> Any:
        return np.reshape(array, shape)[()]

    met, residuals = shaped(state.loss <= TOLERANCE**2), -shaped(state.residuals)
    found, scale = (
        np.where(met, np.exp(shaped(a)), np.nan)[()] for a in (state.point, state.extra)
    )
    relative = 0.0 if sigma is None else sigma / target
    with np.errstate(all="ignore"):
        log_error = relative / abs(shaped(state.jacobian))
    history = np.asarray(state.history)[:, : state.steps.max()]
    return Fit(
        params={name: shaped(a) for name, a in values.items()} | {vary: found},
        errors={vary: found * log_error},
        correlations=np.ones((*shape, 1, 1)),
        kondo_scale=scale,
        kondo_scale_error=scale * log_error * abs(shaped(state.extra_jacobian)),
        chi2=shaped(state.loss) / (1.0 if sigma is None else relative**2),
        dof=0,
        residuals=residuals,
        loss_history=np.fmin.accumulate(history, axis=1).reshape(*shape, -1),
        converged=met if shape else bool(met),
        message=_message(np.ravel(met), target.ravel(), np.ravel(residuals), quantity, vary),
        x=found,
        data=target,
        sigma=sigma,
        model=target * np.exp(-residuals),
        kind="target",
        labels=(vary, quantity),
        notes=(SCALE_CAVEAT,),
    )


def _message(met: Any, target: Any, residuals: Any, quantity: str, vary: str) -> str:
    if met.all():
        return "converged"
    k = np.argmin(met)
    count = f"{(~met).sum()} of {met.size} targets failed; the first is " * (met.size > 1)
    nearest = target[k] * np.exp(-residuals[k])
    closest = f" (the nearest found is {nearest:.3g})" * bool(np.isfinite(nearest) and nearest > 0)
    return (
        f"{count}unreachable: no {vary} gives {quantity} = {target[k]:g}{closest}; "
        "check the unit and any bounds, or vary another parameter"
    )
