"""From where a search has ended to a `Fit`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .. import units
from ..common.measurement import Values
from ..notes import Note
from ..theories.base import Findings, Review
from . import theory_errors
from .alternatives import ALIKE
from .evaluation import in_order
from .joint import Solved
from .noise import judge
from .optimizer import Descent, Outcome
from .part import Part
from .result import Aliased, Fit, Parts
from .search import Minimum
from .statistics import MISFIT, rests_on_a_misfit, summarise, verdict_in_words
from .terms import lead, variance

DISAGREE = Note("different scales", "converged, but the curves want different scales")
# Two scales differ if they lie this many errors apart, and by more than the solver's own share.
APART, ROUNDING = 3.0, 0.02
EXCUSED = 0.5  # the share of the theory's error that a fit may be unable to absorb
MOST_EXCUSED = 0.015  # and that as a share of the data's range
FINE = False, ""  # a verdict


def _added_terms(part: Part) -> list[Note]:
    added = part.observable.added
    return [
        Note("added term", f"The data needs the term {name}, so it was added.") for name in added
    ]


def _worst_place(part: Part, share: np.ndarray, unit: str | None) -> Note:
    order = np.argsort(part.order, kind="stable")
    smooth = np.convolve(share[order], np.ones(min(3, share.size)), "same")
    place = f"{part.data.x[order[np.argmax(abs(smooth))]]:.3g} {unit or ''}".strip()
    text = (
        f"The model misses most near {place}. If that is another feature, leave it out (--window)."
    )
    return Note("worst place", text)


class Inspection:
    """A minimum, with what its theory says of each curve."""

    def __init__(self, found: Minimum) -> None:
        self.found, self.problem, self.values = found, found.problem, found.values
        (_, self.scales), _, rough = found.search.evaluate.respond(self.values)
        self.reviews, self.rough = list[Review](), list[bool]()
        for part, flags in zip(self.problem.parts, rough, strict=True):
            own, name = part.own(self.values), part.data.response
            theory, (at, flags) = self.problem.theory.of(name), part.observable.reviewed(flags)
            at = replace(at, terms={term: own[term] for term in theory.terms if term in own})
            self.reviews.append(theory.review(own, name, at, flags))
            self.rough.append(bool(np.any(flags)))
        self.shares = self.problem.shares(found.best.residuals)
        self.doubts = theory_errors.doubts(found, self.reviews)

    def verdicts(self) -> list[tuple[bool, str]]:
        """For each data set. A miss within the theory's own error is no fault of the model."""
        doubts: Sequence[Any] = self.doubts or [np.zeros(1)] * len(self.shares)
        return [
            FINE
            if part.misfit(share) < self.problem.theory.of(part.data.response).tolerated
            or np.mean(share**2)
            < min(np.median(np.square(EXCUSED * doubt)), (MOST_EXCUSED * part.extent) ** 2)
            else judge(part.order, share, absolute=part.data.absolute, extent=part.extent)
            for part, share, doubt in zip(self.problem.parts, self.shares, doubts, strict=True)
        ]

    def _why_twins_are_hidden(self, misfit: bool) -> Note | None:
        theory, parts, names = (
            self.problem.theory,
            self.problem.parts,
            self.problem.parameters.names,
        )
        if not theory.twins or not {*theory.twins} <= {*names}:
            return None
        reach = max(abs(part.data.x).max() for part in parts)
        scalable = all(f"{part.prefix}amplitude" in names for part in parts)
        if scalable and (
            note := theory.hides_twins(self.values, self.scales["kondo_scale"], reach)
        ):
            return note
        order = np.concatenate(
            [k + p.order / (3 * abs(p.order).max()) for k, p in enumerate(parts)]
        )
        signal, first = (
            np.concatenate([part.signal for part in parts]),
            names.index(theory.twins[0]),
        )
        rests = not misfit and rests_on_a_misfit(self.found.best, first, order, signal)
        return theory.missed_feature if rests else None

    def statistics(self, verdict: tuple[bool, str] = FINE, least_error: float = 0.0) -> Values:
        """`least_error` is that of the Kondo scale. Every scale that is tied to it follows."""
        parts, hidden = self.problem.parts, self._why_twins_are_hidden(verdict[0])

        known_noise = len(parts) > 1 or self.problem.theory.needs_all_the_data

        def with_modes(modes: np.ndarray | None) -> Values:
            return summarise(
                self.problem, self.found.best, verdict=verdict, modes=modes,
                absolute=known_noise or parts[0].data.absolute, scales=slice(1),
                weighed=not all(part.data.absolute for part in parts),
                hidden=self.problem.theory.twins if hidden else (),
            )  # fmt: skip

        modes = None if self.doubts is None else theory_errors.modes(self.found, self.doubts)
        fields = with_modes(modes)
        if modes is not None and (lack := least_error**2 - fields["kondo_scale_error"][0] ** 2) > 0:
            share = lack**0.5 / fields["kondo_scale"][0]
            fields = with_modes(theory_errors.widened(self.found, modes, share))
        pairs = zip(
            fields["kondo_scale"].tolist(), fields["kondo_scale_error"].tolist(), strict=True
        )
        scales = dict(zip(in_order(self.scales), pairs, strict=True))
        fields["kondo_scale"], fields["kondo_scale_error"] = scales["kondo_scale"]
        fields["scales"] = {
            n: scales[n] for n in ("kondo_scale", *self.problem.theory.scales, *scales)
        }
        return fields | {"notes": (*([hidden] if hidden else []), *fields["notes"])}

    def _close(self, apart: float) -> list[Descent]:
        """The minima that fit about as well, with a scale this far off in its logarithm."""
        best = self.found.best
        if self.problem.theory.levels(self.values) is not None:  # they differ in more than a scale
            pairs = ((self.problem, best), *((self.problem, end) for end in self.found.ends))
            return [other[1] for other in pairs[1:] if lead(pairs[0], other) < ALIKE]
        return [
            end
            for end in self.found.ends
            if end.outcome == Outcome.CONVERGED
            and end.loss < best.loss * (1 + 4 / best.residuals.size)
            and abs(end.extra[0] - best.extra[0]) > max(apart, 0.05)
        ]

    @property
    def minima(self) -> tuple[Values, ...]:
        return tuple(self.problem.parameters.values(end.point) for end in self._close(0.0))

    def schemes(self) -> tuple[Values, ...]:
        """The best minimum, and each other one that fits about as well."""
        theory, found = self.problem.theory, []
        if theory.levels(self.values) is None:
            return ()
        for end in self.found.best, *self._close(0.0):
            values = {n: float(a) for n, a in self.problem.parameters.values(end.point).items()}
            scales = dict(zip(in_order(self.scales), np.exp(end.extra).tolist(), strict=True))
            own = {"levels": theory.levels(values), "chi2": float(end.loss), "scales": scales}
            found.append({"params": values} | own)
        return tuple(found)

    def _of_the_schemes(self) -> list[Note]:
        theory, notes, best = self.problem.theory, [], self.found.best
        for other in self.schemes()[1:]:
            own = ", ".join(
                f"{n} = {other['params'][n]:.3g}"
                for n in theory.parameters
                if n in self.problem.free and n in other["params"]
            )
            text = (
                f"Another scheme fits about as well (χ² {other['chi2'] - best.loss:+.1f}): "
                f"{theory.in_words(other['params'])}; {own}."
            )
            notes.append(Note("other scheme", text))
        if (image := theory.mirrored(self.values)) and image.keys() <= self.problem.free.keys():
            turned = self.found.search.evaluate(
                self.problem.parameters.point(self.values | image), ()
            )
            if np.sum(np.square(turned.residuals)) < best.loss + 4 * variance(self.problem, best):
                together = ", taken together" if len(image) > 1 else ""
                text = (
                    f"The data cannot tell the sign of {' and '.join(image)}{together}. That needs "
                    "a strong field across the main axis."
                )
                notes.append(Note("sign", text))
        return notes

    def other_minima(self, error: float) -> list[Note]:
        if self.schemes():
            return self._of_the_schemes()
        return [
            Note(
                "other minimum",
                f"Another minimum, with a Kondo scale of {np.exp(end.extra[0]):.3g}, fits about as "
                f"well (χ² = {end.loss:.6g}).",
            )
            for end in self._close(3 * error / np.exp(self.found.best.extra[0]))
        ]

    def with_curve(self, fields: Values, k: int, unit: str | None) -> Fit:
        """The fit of the data set in this place."""
        part, review, theory = self.problem.parts[k], self.reviews[k], self.problem.theory
        observable, data, residuals = part.observable, part.data, -self.shares[k] / part.weights
        values, error = part.own(self.values), fields["errors"].get("amplitude", 0.0)
        own = [*observable.notes(values), *_added_terms(part)]
        if fields["message"] is MISFIT:
            own.append(_worst_place(part, self.shares[k], unit))
        if fields["converged"]:
            own += theory.of(data.response).of_the_amount(values, data, error)
        notes = *review.notes, *data.notes, *observable.assumed, *own, *fields["notes"]
        kelvin, scale, factors = None, fields["kondo_scale"], review.fitted_over_true
        if (at := data.at).energy is not None:
            hottest = np.maximum(at.temperature, 0.0 if at.probe is None else at.probe)
            kelvin = np.round(hottest / at.kelvin, 10)
        series = {} if at.concentration is None else {"concentration": at.concentration}
        fields = fields | {"notes": notes, "params": fields["params"] | series}
        return Fit(
            **fields,
            residuals=residuals,
            x=data.x,
            data=data.values,
            sigma=1 / data.weights if data.absolute else None,
            model=data.values * np.exp(-residuals)
            if observable.logarithmic
            else data.values - residuals,
            kind=observable.kind,
            labels=(f"{observable.labels[0]} ({unit or 'unit of $t_*$'})", observable.labels[1]),
            unit=unit,
            temperature=kelvin,
            logarithmic=observable.logarithmic,
            field=at.field,
            rough=self.rough[k],
            misfit=part.misfit(self.shares[k]),
            caution=any(note.caution for note in notes),
            scale_range=factors and (scale / factors[1], scale / factors[0]),
            theory=theory.name,
            lattice=theory.lattice,
            level=theory.level and str(theory.level),
            impurity=theory.impurity,
        )

    def with_the_theory(self, fit: Fit, first: Sequence[Note]) -> Fit:
        """With the notes that come `first`, and those of the theory on the whole fit."""
        theory, notes = self.problem.theory, [*first, *fit.notes]
        scale = fit.kondo_scale, fit.kondo_scale_error
        notes += theory.notes(Findings(self.values, fit.errors, *scale, fit.message, notes))
        kelvin = units.factor(fit.unit or "K", "K")
        if not theory.has_a_scale:
            fit = replace(fit, kondo_scale=0.0, kondo_scale_error=0.0)
        shown = [name for name, a in theory.scales.items() if a.is_a_temperature and fit.unit]
        return replace(
            fit, notes=tuple(notes), caution=any(note.caution for note in notes),
            kondo_temperatures={name: kelvin * fit.scales[name][0] for name in shown},
            _minima=self.minima, levels=theory.levels(self.values), schemes=self.schemes(),
            scale_ratio=fit.scales.get("scale_ratio"),
            _scale_labels={name: scale.label for name, scale in theory.scales.items()},
        )  # fmt: skip


def _in_unit(unit: str | None) -> list[Note]:
    return [Note("unit", f"Energies are in {unit}.")] if unit else []


def _of_one(seen: Inspection, notes: Sequence[Note], unit: str | None, least_error: float) -> Fit:
    fields = seen.statistics(seen.verdicts()[0], least_error)
    others = seen.other_minima(fields["kondo_scale_error"])
    fields["notes"] = *others, *_in_unit(unit), *fields["notes"]
    fit = seen.with_the_theory(seen.with_curve(fields, 0, unit), notes)
    return replace(fit, parts=Parts([replace(fit, alone=(fit.kondo_scale, fit.kondo_scale_error))]))


def _scale_alone(found: Minimum) -> tuple[float, float]:
    """The scale that one data set wants, and an error that grows with its misfit."""
    fields, growth = Inspection(found).statistics(), 1.0
    if found.problem.parts[0].data.absolute:
        growth = max(fields["chi2"] / max(fields["dof"], 1), 1) ** 0.5
    return fields["kondo_scale"], fields["kondo_scale_error"] * growth


def _as_seen_by(fields: Values, part: Part, share: np.ndarray, verdict: tuple[bool, str]) -> Values:
    """The fields of the whole fit, cut down to one data set, with its own χ² and verdict."""
    places = part.own({name: k for k, name in enumerate(fields["errors"])})
    block = np.ix_([*places.values()], [*places.values()])
    message, notes = verdict_in_words(verdict) if fields["converged"] else (fields["message"], [])
    return fields | {
        **{name: part.own(fields[name]) for name in ("params", "errors")},
        **{name: fields[name][block] for name in ("correlations", "covariance")},
        "undetermined": tuple(part.own(dict.fromkeys(fields["undetermined"]))),
        "chi2": float(share @ share),
        "dof": share.size - len(places),
        "message": message,
        "notes": notes,
        "name": part.prefix[:-1],
    }


def _disagreement(parts: list[Fit], alone: list[Minimum]) -> list[Note]:
    """Only the scales of one theory are compared."""
    wanted: list[Any] = [part.alone for part in parts]
    theories = [found.problem.theory for found in alone]
    if not any(
        abs(np.log(a / b)) > max(APART * np.hypot(da / a, db / b), ROUNDING)
        for (one, (a, da)), (other, (b, db)) in combinations(zip(theories, wanted, strict=True), 2)
        if one is other
    ):
        return []
    each = (f"{p.name} gives {a:.4g} ± {da:.2g}" for p, (a, da) in zip(parts, wanted, strict=True))
    cause = " The theory's own error may be the cause." if any(p.scale_range for p in parts) else ""
    text = f"The curves want different scales: alone, {'; '.join(each)}."
    return [Note(DISAGREE.code, f"{text} Do not quote the joint scale.{cause}")]


def _notes_of(parts: list[Fit]) -> list[Note]:
    """One that all of them have stands once. Any other carries the name of its data set."""
    common = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    return common + [n.after(f"{p.name}: ") for p in parts for n in p.notes if n not in common]


def _of_several(seen: Inspection, alone: list[Minimum], notes: Sequence[Note], unit: Any) -> Fit:
    fields, problem, parts = seen.statistics(), seen.problem, []
    for k, verdict in enumerate(seen.verdicts()):
        own = _as_seen_by(fields, problem.parts[k], seen.shares[k], verdict)
        parts.append(
            replace(seen.with_curve(own, k, unit), alone=_scale_alone(alone[k]) if alone else None)
        )
    disagreement = _disagreement(parts, alone) if alone else []
    said = [*_notes_of(parts), *seen.other_minima(fields["kondo_scale_error"]), *_in_unit(unit)]
    if not all(part.data.absolute for part in problem.parts):
        text = "A curve with no uncertainties is weighed by its scatter about its own best fit."
        said.append(Note("weights", text))
    if fields["converged"] and (disagreement or any(p.message is MISFIT for p in parts)):
        fields["message"] = DISAGREE if disagreement else MISFIT
    for name in "x", "data", "model", "residuals":
        fields[name] = np.concatenate([getattr(part, name) for part in parts])
    # A term of the sample answers to the name of each data set too.
    aliases = {part.prefix + term: term for part in problem.parts for term in problem.theory.terms}
    aliases = {alias: term for alias, term in aliases.items() if alias not in fields["params"]}
    fields |= {name: Aliased(fields[name], aliases) for name in ("params", "errors")}
    ranges = np.array([part.scale_range for part in parts if part.scale_range])
    fields["notes"] = *said, *fields["notes"]
    fit = Fit(
        **fields,
        **{name: getattr(parts[0], name) for name in ("theory", "lattice", "level", "impurity")},
        sigma=None,
        kind=parts[0].kind if len({part.kind for part in parts}) == 1 else "joint",
        labels=("x", "data"),
        unit=unit,
        rough=any(part.rough for part in parts),
        misfit=float(np.mean([part.misfit**2 for part in parts]) ** 0.5),
        scale_range=(float(ranges.min()), float(ranges.max())) if ranges.size else None,
        parts=Parts(parts),
        consistent=not disagreement,
    )
    return seen.with_the_theory(fit, [*disagreement, *notes])


def reported(end: Solved, notes: Sequence[Note], unit: str | None, least_error: float = 0.0) -> Fit:
    """`notes` say how the model was chosen. `least_error` is that of the Kondo scale."""
    seen = Inspection(end.together)
    if seen.problem.parts[1:]:
        return _of_several(seen, end.alone, notes, unit)
    return _of_one(seen, notes, unit, least_error)
