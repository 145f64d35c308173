"""A sweep as an `xarray.Dataset`, as NetCDF and as CSV. Files are written a chunk at a time."""

import csv
import errno
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..extras import optional
from .lock import has_locks
from .plan import COORDINATES, FLAG, SPECTRAL, Chunk, Plan

Chunks = Iterable[tuple[int, Chunk]]
LOAD_LIMIT = 2**28  # bytes; a larger file is opened lazily
_CSV_SETTINGS = "model", "level", "lattice", "t_star", "format_version", "settings_id"
_CSV_MARKS = tuple(f"U,V,{name},".encode() for name in ("Z", *COORDINATES))


def _completed(plan: Plan, chunks: Chunks) -> Chunks:
    return ((chunk, plan.completed(plan.points(chunk), arrays)) for chunk, arrays in chunks)


def _dataset(plan: Plan, flat: Chunk) -> Any:
    def entry(name: str) -> tuple:
        dimensions = plan.dimensions(name)
        values = flat[name].reshape(*dimensions.values())
        return (
            tuple(dimensions),
            values.astype(bool) if plan.columns[name].dtype == FLAG else values,
            plan.attrs_of(name),
        )

    coordinates = {name: (name, a, plan.attrs_of(name)) for name, a in plan.coordinates.items()}
    xarray = optional("xarray", "sweep")
    return xarray.Dataset({name: entry(name) for name in plan.columns}, coordinates, plan.attrs)


def in_memory(plan: Plan, chunks: Chunks) -> Any:
    flat = {
        name: np.empty(
            (plan.size, *list(plan.dimensions(name).values())[len(plan.axes) :]), v.dtype
        )
        for name, v in plan.columns.items()
    }
    for chunk, arrays in _completed(plan, chunks):
        span = plan.span(chunk)
        for name, array in arrays.items():
            flat[name][span.start : span.stop] = array
    return _dataset(plan, flat)


def _boxes(span: range, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """A run of points as parts of the grid: the end of a row, whole rows, the start of a row."""
    at = span.start
    while at < span.stop:
        corner, sides, count = np.unravel_index(at, shape), [1] * len(shape), 1
        for k in reversed(range(len(shape))):
            sides[k] = min(shape[k] - int(corner[k]), max((span.stop - at) // count, 1))
            count *= sides[k]
            if sides[k] < shape[k]:
                break
        yield tuple(slice(first, first + side) for first, side in zip(corner, sides, strict=True))
        at += count


def _fill_netcdf(file: Any, plan: Plan, chunks: Chunks) -> None:
    file.setncatts(plan.attrs)
    sizes = {axis: size for name in plan.columns for axis, size in plan.dimensions(name).items()}
    for axis, size in sizes.items():
        file.createDimension(axis, size)
    for name, values in plan.coordinates.items():
        file.createVariable(name, "f8", (name,)).setncatts(plan.attrs_of(name))
        file[name][:] = values
    for name, variable in plan.columns.items():
        file.createVariable(name, variable.dtype, tuple(plan.dimensions(name)), fill_value=False)
        marks = {"dtype": "bool"} if variable.dtype == FLAG else {}  # how xarray knows a Boolean
        file[name].setncatts(plan.attrs_of(name) | marks)

    for chunk, arrays in _completed(plan, chunks):
        done = 0
        for box in _boxes(plan.span(chunk), plan.shape):
            shape = [side.stop - side.start for side in box]
            part = slice(done, done := done + math.prod(shape))
            for name, array in arrays.items():
                file[name][box] = array[part].reshape(*shape, *array.shape[1:])


def lock_advice(path: Path) -> str:
    """`sweep` sets that variable too, but HDF5 reads it only when it is first loaded."""
    advice = "; this file system has no locks, so start Python with HDF5_USE_FILE_LOCKING=FALSE"
    return "" if has_locks(path.parent) else advice


def _write_netcdf(path: Path, plan: Plan, chunks: Chunks) -> None:
    try:
        with optional("netCDF4", "sweep").Dataset(path, "w") as file:
            _fill_netcdf(file, plan, chunks)
    except RuntimeError as error:  # how the library reports a failed write
        raise OSError(errno.EIO, f"{error}; the disk may be full", str(path)) from error
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}{lock_advice(path)}", str(path)) from error


def _netcdf_attrs(path: Path) -> dict[str, Any]:
    with optional("netCDF4", "sweep").Dataset(path) as file:
        return {name: file.getncattr(name) for name in file.ncattrs()}


def _read_netcdf(path: Path, plan: Plan) -> Any:
    xarray = optional("xarray", "sweep")
    data = (xarray.load_dataset if plan.bytes <= LOAD_LIMIT else xarray.open_dataset)(path)
    for name in [name for name in plan.cautions if name not in data]:  # in an older file
        points = dict(zip(plan.axes, np.ix_(*plan.axes.values()), strict=True))
        scalars = {n: data[n].values for n in plan.first_outputs if n not in SPECTRAL}
        flags = plan.completed(points, scalars)[name].astype(bool)
        data[name] = tuple(plan.axes), flags, plan.attrs_of(name)
    return data


def _write_csv(path: Path, plan: Plan, chunks: Chunks) -> None:
    """Plain CSV with no comments, so the settings stand in the last columns of every row."""
    attrs = plan.attrs
    settings = [attrs[name] for name in _CSV_SETTINGS]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*plan.axes, *plan.columns, *_CSV_SETTINGS])
        for chunk, arrays in _completed(plan, chunks):
            columns = *plan.points(chunk).values(), *(arrays[name] for name in plan.columns)
            writer.writerows(
                [*row, *settings] for row in zip(*(c.tolist() for c in columns), strict=True)
            )


def _csv_attrs(path: Path) -> dict[str, Any]:
    with path.open(newline="", encoding="utf-8") as file:
        rows = csv.DictReader(file)
        first = next(rows, {})
        file.seek(0)
        whole = (first_line := file.readline()).endswith("\n") and file.readline().endswith("\n")
    if (first_line or "U,V,Z,").encode().startswith(_CSV_MARKS) and not whole:
        raise ValueError("it ends before its first row does")
    return first


def _read_csv(path: Path, plan: Plan) -> Any:
    plan = plan.keeping(header := list(_csv_attrs(path)))
    # With the format's version, which a row that was cut short has lost.
    names = [*plan.axes, *plan.variables, "format_version"]
    columns = [header.index(name) for name in names]
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=columns, ndmin=2)
    if len(table) != plan.size:
        raise ValueError(f"it has {len(table):,} of its {plan.size:,} rows")
    found = dict(zip(names, table.T, strict=True))
    arrays = {name: found[name].astype(v.dtype) for name, v in plan.variables.items()}
    return _dataset(plan, plan.completed(found, arrays))


class Format(NamedTuple):
    write: Callable[[Path, Plan, Chunks], None]
    attrs: Callable[[Path], dict[str, Any]]
    read: Callable[[Path, Plan], Any]
    marks: tuple[bytes, ...]  # how such a file starts
    growth: float  # its size over that of the bare numbers


FORMATS = {
    ".nc": Format(_write_netcdf, _netcdf_attrs, _read_netcdf, (b"\x89HDF", b"CDF"), 1.1),
    ".csv": Format(_write_csv, _csv_attrs, _read_csv, _CSV_MARKS, 4.5),
}
