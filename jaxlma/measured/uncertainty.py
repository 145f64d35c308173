"""Which column an uncertainty belongs to, and its size in that column's unit."""

import numpy as np

from .header import instrument
from .headings import Heading
from .lab_units import ARBITRARY, PERCENT, is_like
from .quantities import OBSERVABLES, SIGNAL
from .table import Table


def _is_relative(error: Heading) -> bool:
    return is_like(error.unit, "%") or (error.unit is ARBITRARY and error.says(r"\brel"))


def _fits(error: Heading, owner: Heading, neighbour: bool) -> bool:
    if error.channel not in (None, owner.channel):
        return False
    if error.conditions and owner.conditions and error.conditions != owner.conditions:
        return False
    if error.quantity and (error.named or owner.quantity) and error.quantity is not owner.quantity:
        # A lock-in's signal is in amperes or volts, as any raw signal is.
        return error.quantity is SIGNAL and error.unit == owner.unit and not error.named
    if error.quantity or error.words.isdigit() or error.words in ("", "y", "abs", "stat", "total"):
        return True
    spoken = f" {owner.text.lower()}".replace("_", " ")
    return f" {error.words.split()[0]}" in spoken or (neighbour and error.says("^sigma"))


def _owner(table: Table, column: int, error: Heading) -> int | None:
    """The column with the same words, or else the nearest on its left."""
    headings = table.headings
    others = [k for k in range(len(table)) if k != column and not headings[k].is_error]
    found = [k for k in others if _fits(error, headings[k], k == column - 1)]
    told = bool(error.words or error.quantity)

    def rank(k: int) -> tuple:
        same = told and error.words == headings[k].words
        return (
            not same,
            error.conditions != headings[k].conditions and told,
            k > column,
            abs(k - column),
        )

    return min(found, key=rank, default=None)


def _is_one(table: Table, column: int, error: Heading, owner: int | None) -> bool:
    """Whether a name such as sigma or dR is an uncertainty here, and not a quantity."""
    heading = table.headings[column]
    if owner is None or (heading.gives in OBSERVABLES and is_like(heading.unit, "S/m", "S")):
        return False
    other = table.headings[owner]
    if error.named:
        own, values = table.known(column), abs(table.known(owner))
        return bool(
            own.size and values.size and own.min() >= 0 and np.median(own) < np.median(values) / 2
        )
    if heading.conditions or owner == min(table.columns.numeric) or owner > column:
        return False
    is_axis = other.gives and other.gives not in OBSERVABLES and other.says("[a-z]{4}|^.$|\\(")
    is_axis = is_axis and not other.says("^t.?k")  # a Kondo temperature, in a series of scales
    return (
        not is_axis
        and (not other.says("sigma|σ|conductivity") or not error.words)
        and heading.says("sigma|σ")
    )


def error_columns(table: Table) -> dict[int, int | None]:
    """Each column of uncertainties, with the column that it belongs to."""
    found = {}
    for k in table.columns.numeric:
        heading = table.headings[k]
        if heading.is_error:
            found[k] = _owner(table, k, heading)
        elif heading.as_error:
            owner = _owner(table, k, heading.as_error)
            if _is_one(table, k, heading.as_error, owner):
                found[k] = owner
    return found


def error_of(table: Table, column: int, errors: dict[int, int | None]) -> int | None:
    own = [k for k, owner in errors.items() if owner == column]
    if instrument(table.columns.preamble):
        # A "Std. Dev." is the noise of a reading. It holds the drift of T, and is often zero.
        for k in (k for k in own if table.headings[k].says("dev")):
            table.notes.append(
                f"{table.label(k)} is the noise of one reading, and is left out (--columns)."
            )
        own = [k for k in own if table.headings[k].named and not table.headings[k].says("dev")]
        own = [k for k in own if (table.readings(k) > 0)[np.isfinite(table.readings(column))].all()]
    if len(own) > 1:
        raise table.fault(
            f"columns {table.listed(own)} could each be the uncertainty of {table.label(column)}: "
            "say which are x, y and, if any, the uncertainty with --columns"
        )
    return own[0] if own else None


def in_own_unit(
    table: Table, column: int, owner: int, errors: np.ndarray, values: np.ndarray
) -> np.ndarray:
    heading, other = table.headings[column], table.headings[owner]
    error = heading if heading.is_error else heading.as_error or heading
    if _is_relative(error) and error.unit != other.unit:
        return errors * abs(values) * (error.unit or PERCENT).size
    if not error.unit_text or error.unit_text == other.unit_text:
        return errors
    if error.unit and other.unit and error.unit.dimension == other.unit.dimension:
        return errors * error.unit.size / other.unit.size
    if not other.unit_text and error.quantity in (None, other.quantity):
        table.notes.append(f"{table.label(owner)} is taken to be in the unit of its uncertainty.")
        return errors
    raise table.fault(
        f"the unit of the uncertainty {table.label(column)} cannot be converted to that of "
        f"{table.label(owner)}; leave it out with --columns X,Y"
    )
