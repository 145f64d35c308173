"""What every request on the real axis shares: its checks, its warnings, and its masks."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ..common.arguments import in_domain, remasked
from ..common.results import remarks, warn
from ..common.status import SolveError, Status, has_values
from ..model import TEMPERATURE
from ..notes import Note
from ..numerics.loops import rearranged
from ..numerics.slopes import is_our_own
from ..numerics.tracing import is_traced, known
from .advice import advice
from .own_levels import require_unchanged
from .solution import Solution
from .theory.levels import Level
from .trust import ROUGH, WEAK_CAUTION, cold_caution, is_cold, is_weak

MOST_TEMPERATURES = 1_000_000


def require_solution(caller: str, solution: Any) -> None:
    if not isinstance(solution, Solution):
        of_nrg = hasattr(solution, "errors") and hasattr(solution, "Df")
        what = (
            "that of NRG, whose results are its attributes"
            if of_nrg
            else f"a {type(solution).__name__}"
        )
        raise ValueError(f"{caller} takes the result of solve, not {what}")
    require_unchanged(solution.level)


def require_spin_flips(level: str | Level) -> None:
    if isinstance(level, Level) and level.self_energy:
        raise ValueError(
            f"level {level.name!r} has a self-energy of its own, which is known only at T = 0: "
            "temperature and transport need the LMA's, with any spin_flips"
        )
    if level == "mean-field":
        raise ValueError(
            "level 'mean-field' has no spin flips, through which alone the temperature acts: "
            "use '1-loop', 'lma1' or 'lma2'"
        )


def checked_temperature(caller: str, solution: Any, temperature: Any) -> Any:
    require_solution(caller, solution)
    T = in_domain("temperature", temperature, TEMPERATURE)
    if T.size > MOST_TEMPERATURES:
        raise ValueError(f"{T.size:,} temperatures are past the limit of {MOST_TEMPERATURES:,}")
    require_spin_flips(solution.level)
    try:
        np.broadcast_shapes(solution.Z.shape, T.shape)
    except ValueError:
        raise ValueError(
            f"the shapes of the solution {solution.Z.shape} and the temperature {T.shape} do not "
            "broadcast; for every pair, pass temperature[:, None]"
        ) from None
    return T


def without_field(solution: Solution) -> Solution:
    gone: Any = dict.fromkeys(("field", "band_g", "field_cautions", "_in_field"))
    return replace(solution, **gone, _held="")


def at_zero_field(solution: Solution, refusal: str) -> Solution:
    """For a request that the LMA can meet only with no field."""
    if solution.field is not None and ((h := known(solution.field)) is None or h.any()):
        raise ValueError(refusal)
    return without_field(solution)


def delivered(
    out: dict[str, Any], mask: Any, omega_mask: Any = False, axes: tuple = (), T: Any = None
) -> dict[str, Any]:
    """As JAX's arrays; or with the caller's masks on the temperature and on the last `axes`."""
    if T is not None:
        shape = out["status"].shape
        out = out | {
            "temperature": rearranged(lambda a: a.__array_namespace__().broadcast_to(a, shape), T)
        }
    if mask is not False:
        mask = mask.reshape(mask.shape + (1,) * len(axes))
    if mask is False and omega_mask is False:
        return out if is_traced(out) else jax.device_put(out)
    return {name: remasked(a, mask | omega_mask) for name, a in out.items()}


def band_scale(solution: Solution) -> Any:
    """t*, with as many axes as the results. Those that `vmap` has added lead."""
    t_star = solution.lattice.t_star
    return t_star.reshape(t_star.shape + (1,) * (solution.Z.ndim - t_star.ndim))


def doubts(solution: Solution, T: Any, status: Any, rough: Any) -> list[Note]:
    """What is wrong with the values of a conductivity, though they converged."""
    point = {name: known(getattr(solution, name)) for name in ("U", "V", "x", "kondo_scale")}
    T, good = known(T), has_values(np.asarray(status))
    limits = {
        cold_caution(solution.impurity): is_cold(T, point["U"], point["kondo_scale"]),
        WEAK_CAUTION: is_weak(T, point, known(band_scale(solution))),
    }
    cautions = {note.after("caution: "): where & good for note, where in limits.items()}
    return remarks({ROUGH: rough} | cautions, "T", T)


def report(
    what: str, solution: Solution, T: Any, status: Any, throw: bool, rough: Any = None
) -> None:
    """Raise for a new failure, and warn of doubts. Only a conductivity has a `rough`."""
    place = {"U": solution.U, "V": solution.V} | ({} if T is None else {"T": T})
    place = jax.lax.stop_gradient(place) if is_traced(place) else place
    ours = is_traced(solution) and is_our_own()  # a fit or a sweep, which reports itself
    if ours or is_traced(status, solution.status, place):
        return
    status = np.where(np.asarray(solution.status), Status.INVALID_INPUT, status)
    if throw and (failed := status == Status.NOT_CONVERGED).any():
        first = np.unravel_index(np.argmax(failed), failed.shape)
        at = ", ".join(
            f"{n} = {np.broadcast_to(a, failed.shape)[first]:g}" for n, a in place.items()
        )
        count = f" ({failed.sum():,} in all)" if failed.size > 1 else ""
        remedy = "a larger broadening" if T is None else "another accuracy"
        raise SolveError(f"{what} did not converge at {at}{count}: try {remedy}")
    codes, T = (Status.TOO_HOT, Status.UNRESOLVED), place.get("T")
    lines = remarks({Note(c.code, advice(c, True, True)): status == c for c in codes}, "T", T)
    warn(lines + ([] if rough is None else doubts(solution, T, status, rough)), stacklevel=4)
