"""Densities of states: plain columns, Quantum ESPRESSO's dos.x, and VASP's DOSCAR."""

import re
from collections.abc import Sequence

import numpy as np

from ..lattices.base import Lattice
from ..lattices.table import tabulated
from ..numerics.arguments import real_array
from .columns import Columns, parse_columns, to_number
from .text import FilePath, fault, read_lines

_VALUE = r"[+-]?\d+(?:[.,]\d*)?(?:[eEdD][+-]?\d+)?"
_FERMI = re.compile(
    rf"\b(?:e_?fermi|e_?f|fermi[ _](?:energy|level))\s*(?:\(\w+\))?\s*[=:]"
    rf"\s*({_VALUE})(\s+{_VALUE})?",
    re.I,
)
_DOSCAR_HEADER = 6


def _doscar(path: FilePath, lines: list[str]) -> tuple[Columns, float] | None:
    """The total density and the Fermi energy, if these are the lines of a DOSCAR."""
    skipped = next((k for k, line in enumerate(lines) if line.strip()), 0)
    head = lines[skipped : skipped + _DOSCAR_HEADER]
    if len(head) < 4 or head[3].strip() != "CAR":
        return None
    line = skipped + _DOSCAR_HEADER
    fields = head[-1].split()
    if len(head) < _DOSCAR_HEADER or len(fields) != 5 or not fields[2].isdigit():
        raise fault(path, line, "a DOSCAR gives EMAX, EMIN, NEDOS, EFERMI and 1.0 here")
    count = int(fields[2])
    table = parse_columns(
        path, lines[line : line + count] + [""] * (len(lines) > line + count), line + 1
    )
    if len(table.values) != count:
        problem = f"the file is truncated: it has {len(table.values)} of its {count} rows"
        raise fault(path, table.lines[-1], problem)
    return table, to_number(path, line, fields[3])


def _stated_fermi_energy(table: Columns, needed: bool) -> float:
    matches = list(_FERMI.finditer(table.preamble))
    values = {to_number(table.path, 1, v.strip()) for m in matches for v in m.groups() if v}
    if len(values) > 1 or (needed and not values):
        problem = "states more than one Fermi energy" if values else "states no Fermi energy"
        raise fault(table.path, 1, f"the header {problem}; give fermi_energy (--fermi-energy)")
    return values.pop() if values else 0.0


def _default_columns(table: Columns, layouts: dict[int, list[int]]) -> list[int]:
    count = table.values.shape[1]
    if count in layouts:
        return layouts[count]
    energy = table.named(r"^(e|energy|omega|eps\w*)\b")
    density = table.named(r"^(dos|rho|density)(\W|$)")
    if len(energy) == len(density) == 1:
        return energy + density
    if count == 2:
        return [0, 1]
    advice = "say which are energy and density with columns (--dos-columns)"
    problem = (
        "a density of states needs two columns" if count < 2 else f"{table.describe()}; {advice}"
    )
    raise fault(table.path, table.lines[0], problem)


def read_dos(
    path: FilePath,
    *,
    columns: Sequence[int | str] | None = None,
    fermi_energy: float | None = None,
    symmetrize: bool = False,
    t_star: float | None = None,
) -> Lattice:
    """A band from a file: plain columns or CSV, Quantum ESPRESSO's `dos.x` output, or a DOSCAR.

    The format is told from the content. Spins are summed. Energies keep the file's unit.

    Args:
        path: The file, of 32 MiB at most. Of a DOSCAR only the total density counts.
        columns: The energy column, then one or more density columns to be summed. Give names, or
            places counted from zero.
        fermi_energy: Subtracted from the energies. By default, the one that the file states; a
            plain file that states none is measured from the Fermi level already.
        symmetrize: See `tabulated`.
        t_star: See `tabulated`.
    """
    if vasp := _doscar(path, read_lines(path, only_start=True)):
        (table, fermi), layouts = vasp, {3: [0, 1], 5: [0, 1, 2]}
    else:
        table = parse_columns(path, read_lines(path))
        espresso = bool(re.search(r"E \(eV\)\s+dos(up)?\(E\).*Int dos\(E\)", table.preamble))
        layouts = {3: [0, 1], 4: [0, 1, 2]} if espresso else {}
        fermi = _stated_fermi_energy(table, espresso) if fermi_energy is None else 0.0
    fermi = fermi if fermi_energy is None else float(real_array("fermi_energy", fermi_energy))

    chosen = (
        _default_columns(table, layouts)
        if columns is None
        else [table.index(c) for c in np.array(columns, object, ndmin=1)]
    )
    if len(set(chosen)) < max(len(chosen), 2):
        raise ValueError("columns must name the energy and at least one density, each once")
    energy, *densities = table.values[:, chosen].T
    for density in densities:
        table.require(density >= 0, density, "the density of states {} is negative")
    steps = np.diff(energy) * np.sign(
        np.median(np.sign(np.diff(energy))) + 0.1 if len(energy) > 1 else 1
    )
    table.require(np.append(True, steps > 0), energy, "the energy {} is repeated or out of order")
    try:
        return tabulated(energy - fermi, sum(densities), symmetrize=symmetrize, t_star=t_star)
    except ValueError as error:
        raise fault(path, None, str(error)) from None
