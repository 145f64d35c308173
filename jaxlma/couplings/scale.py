"""`fit_kondo_scale`: check the request, and hand it to the fit of targets or of a series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from ..common.arguments import checked_model, choose, positive_number, real_array, require, unmasked
from ..fits.parameters import Bounds, numbers, with_bounds
from ..fits.result import Fit
from ..lattices.base import Lattice
from ..lma.settings import checked_setup
from ..lma.theory.levels import Level
from ..model import FITTABLE, given_parameters, takes
from ..theories.catalogue import NAMES
from ..theories.lma_couplings import MODEL
from .by_nrg import corrected
from .forward import SCALES, log_scales, with_the_lmas_notes
from .series import SeriesModel, fit_series, model_columns
from .target import fit_targets


@takes(FITTABLE)
def fit_kondo_scale(
    target: ArrayLike,
    *,
    U: ArrayLike | None = None,
    V: ArrayLike | None = None,
    bandwidth: ArrayLike | None = None,
    vary: str = "V",
    quantity: str = "kondo_scale",
    sigma: ArrayLike | None = None,
    control: ArrayLike | None = None,
    model: SeriesModel | None = None,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    theory: str = "lma",
    lattice: str | Lattice = "bethe",
    level: str | Level = "lma1",
    impurity: bool = False,
    accuracy: str = "default",
    progress: bool = False,
    **parameters: ArrayLike | None,
) -> Fit:
    """Find the value of one parameter that gives a Kondo scale, or fit a series of scales.

    Without `control`, each target is met separately, and all arrays broadcast. A target that
    cannot be reached gives NaN, with `converged` false and a `message`. So does one that is
    masked; in a series, a masked point is left out.

    Args:
        target: The measured scale or scales, in the unit of U and V.
        U: The interaction; only the start, if it varies.
        V: The hybridization; only the start, if it varies.
        bandwidth: t*, by default that of `lattice`; only the start, if it varies.
        vary: "U", "V", "bandwidth", or another parameter of `solve`.
        quantity: What was measured: "kondo_scale" or "gap".
        sigma: The uncertainty of each scale.
        control: For a series, the pressure or other control at each scale.
        model: For a series, `model(params, control)` returns (U, V), or (U, V, bandwidth), or a
            dictionary of U, V and any others that can vary. It takes a dictionary and an array,
            and is written with `jax.numpy`.
        start: For a series, the starting value of each parameter to be fitted.
        fixed: For a series, the values of the others.
        bounds: A pair (low, high) for any parameter. Either end may be None.
        theory: "lma"; or "nrg", which solves each point with NRG a few times, in seconds each.
        lattice: As in `solve`.
        level: As in `solve`.
        impurity: Fit the single impurity instead of the lattice.
        accuracy: As in `solve`.
        progress: Show a progress bar for a series.
        **parameters: As in `solve`; only the start, for the one that varies.
    """
    arguments = {n: a for n, a in locals().items() if n not in ("target", "sigma", "theory")}
    setup, others = (
        checked_setup(lattice, level, accuracy, impurity),
        given_parameters(parameters, FITTABLE),
    )
    band = setup.lattice
    choose("quantity", quantity, dict.fromkeys(SCALES))
    if quantity == "gap" and (impurity or not np.isfinite(band.edge)):
        raise ValueError("an impurity, or a band with no edge, has no gap: fit the kondo_scale")
    checked = checked_model({name: unmasked(a)[0] for name, a in others.items()}).given
    if quantity == "gap" and np.any(checked.get("filling", 2.0) != 2):
        raise ValueError("a metal has no gap: fit the kondo_scale, or give filling=2")
    choose("theory", theory, NAMES)
    if theory == "nrg":
        arguments |= arguments.pop("parameters")

        def lma(target: Any, sigma: Any) -> Fit:
            return fit_kondo_scale(target, sigma=sigma, **arguments)

        def columns_of(fit: Fit) -> dict[str, Any]:
            if model is None:
                return fit.params
            held = others | ({} if bandwidth is None else {"bandwidth": bandwidth})
            return model_columns(model, fit.params, fit.x, held)  # type: ignore[arg-type]

        return corrected(lma, columns_of, setup, target, sigma, quantity, progress)
    uncertainty = {} if sigma is None else {"sigma": sigma}

    if any(given is not None for given in (control, model, start, fixed)):
        if control is None or not callable(model) or not start or U is not None or V is not None:
            raise ValueError(
                "a series takes control, model and start; its U and V come from the model"
            )
        if bandwidth is not None:
            band = band.scaled(positive_number("bandwidth", bandwidth) / band.t_star)
        columns = {"target": target, "control": control} | uncertainty
        setup, held = replace(setup, lattice=band), numbers("the model", others)
        return fit_series(setup, quantity, model, held, columns, start, fixed, bounds, progress)

    names = vary if isinstance(vary, tuple | list) else [vary]
    varied = with_bounds({n: choose("parameter to vary", n, MODEL) for n in names}, {}, {}, bounds)
    varied.require_enough(1)
    vary = names[0]
    t_star = np.asarray(band.t_star)
    given = {"U": U, "V": V, "bandwidth": t_star if bandwidth is None else bandwidth}
    given |= others
    if vary not in given:
        raise ValueError(f"give a starting value of {vary}: more than one may meet the target")
    if given[vary] is None:
        given[vary] = (6.0 if vary == "U" else 0.45) * real_array("bandwidth", given["bandwidth"])
    for name, value in given.items():
        if value is None:
            raise ValueError(f"{name} must be given, since only {vary} varies")
    filled = {name: unmasked(a) for name, a in ({"target": target} | given | uncertainty).items()}
    arrays = {name: real_array(name, a) for name, (a, _) in filled.items()}
    arrays["V"] = abs(arrays["V"])
    for name in [name for name in arrays if name not in others]:
        may_vanish = name == "U" != vary
        require(
            name, arrays[name], "positive", lambda a, zero=may_vanish: a >= 0 if zero else a > 0
        )
    try:
        values = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items())
        raise ValueError(f"arrays of unequal length do not broadcast: {shapes}") from None
    scales = values.pop("target")
    masked = np.any([np.broadcast_to(mask, scales.shape) for _, mask in filled.values()], axis=0)
    varied.require_enough(scales.size)
    errors = values.pop("sigma", None)
    fit = fit_targets(setup, quantity, vary, varied.limits, values, scales, errors, masked)
    rows = np.column_stack([np.ravel(a) for a in fit.params.values()])
    return with_the_lmas_notes(fit, setup, log_scales(setup, tuple(fit.params), rows)[2].get)
