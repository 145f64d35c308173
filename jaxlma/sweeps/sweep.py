"""`sweep`: every point of a grid over U, V and the other parameters of the model."""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.typing import ArrayLike
from tqdm.auto import tqdm

from ..extras import optional
from ..files.text import FilePath
from ..lattices.base import Lattice
from ..solver.arguments import real_array, require
from ..solver.point import Task
from ..solver.rays import ROUGH, require_spin_flips
from ..solver.solve import checked_model, checked_settings
from ..solver.spectra import checked_broadening
from ..solver.status import advice, count_by_status
from ..solver.trust import CAUTION
from .cluster import compute_on_cluster
from .compute import compute_locally
from .formats import FORMATS, in_memory
from .lock import has_locks
from .memory import free_memory
from .plan import Chunk, Plan
from .store import Store

if TYPE_CHECKING:
    import xarray

MOST_FREQUENCIES, MOST_TEMPERATURES = 65_536, 4096


def _axis(name: str, values: Any) -> np.ndarray:
    array = np.atleast_1d(real_array(name, values))
    if array.ndim != 1 or not array.size:
        raise ValueError(
            f"{name} must be a number or a list of numbers, but has shape {array.shape}"
        )
    return array


def _require_room(
    plan: Plan, needed: float, free: float, place: str, hint: str, source: str = ""
) -> None:
    if needed > free:
        raise ValueError(
            f"a sweep of {plan.size:,} points needs {needed / 1e9:,.3f} GB of {place}, and "
            f"{free / 1e9:,.3f} GB are free{source}: {hint}"
        )


def _output_path(out: FilePath, plan: Plan) -> Path:
    path = Path(out)
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"the name of the output must end in .nc or .csv: {path}")
    if plan.spectra and path.suffix.lower() == ".csv":
        raise ValueError("spectra do not fit in CSV: write them to a .nc file")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if not has_locks(path.parent):  # HDF5 would refuse to open any file there
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    optional("netCDF4", "sweep")
    return path.resolve()


def _computed(
    plan: Plan, chunks: Sequence[int], client: Any, progress: bool
) -> Iterator[tuple[int, Chunk]]:
    results = (
        compute_locally(plan, chunks)
        if client is None
        else compute_on_cluster(plan, chunks, client)
    )
    done = plan.size - sum(len(plan.span(chunk)) for chunk in chunks)
    with tqdm(
        total=plan.size, initial=done, desc="sweep", unit=" points", disable=not progress
    ) as bar:
        for chunk, arrays in results:
            yield chunk, arrays
            bar.update(len(plan.span(chunk)))


def _to_file(plan: Plan, path: Path, client: Any, progress: bool) -> Any:
    store = Store(path, plan)
    if not store.is_finished():
        saved = sum(part.stat().st_size for part in store.folder.glob("*.npz"))
        needed, free = plan.bytes * (1.1 + store.format.growth), shutil.disk_usage(path.parent).free
        _require_room(plan, needed - saved, free, "disk", "use a coarser grid, or another disk")
        with store.claimed():
            if not store.is_finished():  # another run may have ended since we looked
                missing = [chunk for chunk in range(plan.chunks) if not store.has(chunk)]
                for chunk, arrays in _computed(plan, missing, client, progress):
                    store.save(chunk, arrays)
                store.assemble()
    return store.read()


def sweep(
    U: ArrayLike,
    V: ArrayLike,
    *,
    f_level: ArrayLike | None = None,
    filling: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
    lattice: str | Lattice = "bethe",
    level: str = "lma1",
    impurity: bool = False,
    accuracy: str = "default",
    tol: float | None = None,
    max_iterations: int = 500,
    gradients: bool = False,
    spectra: bool = False,
    omega: ArrayLike | None = None,
    broadening: float = 0.0,
    out: FilePath | None = None,
    client: Any = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Solve every point of the grid U × V, on all local devices. It needs the `sweep` extra.

    The result has every scalar of a `Solution`, less those that symmetry fixes. A failed point is
    NaN, with its `status`.

    Args:
        U: A number or a list.
        V: A number or a list.
        f_level: A number or a list, as a further axis of the grid.
        filling: The same.
        chemical_potential: The same, in place of `filling`.
        temperature: The last axis. It adds the arrays of `transport`, and is that of the spectra.
        lattice: As in `solve`.
        level: As in `solve`.
        impurity: Solve the single impurity instead of the lattice.
        accuracy: As in `solve`.
        tol: As in `solve`.
        max_iterations: As in `solve`.
        gradients: Add the derivatives of Z, kondo_scale, gap and x by each axis, such as `dZ_dU`.
        spectra: Add `Df` and `Dc`, on each point's own mesh unless `omega` is given.
        omega: One mesh for all the spectra. It implies `spectra`.
        broadening: As in `jaxlma.spectra`.
        out: A file to write, ending in .nc or .csv. After an interruption the same call goes on
            from the last finished chunk; if the file is whole, it is read back.
        client: A `dask.distributed.Client`, whose workers then compute the chunks.
        progress: Show a progress bar, and a closing count of the points by status.

    Raises:
        FileExistsError: `out` was made with other settings, or another run is writing it, or it
            cannot be read. It is left as it is.
        ConnectionError: The cluster cannot go on. With `out`, the finished chunks are kept.
    """
    optional("xarray", "sweep")
    task, mesh = Task(level, accuracy, impurity), None if omega is None else _axis("omega", omega)
    settings = jax.tree.map(np.asarray, checked_settings(task, lattice, tol, max_iterations))
    with_spectra, b = spectra or mesh is not None, checked_broadening(broadening)
    model = checked_model(f_level=f_level, filling=filling, chemical_potential=chemical_potential)
    axes = {name: _axis(name, values) for name, values in ({"U": U, "V": V} | model).items()}
    if temperature is not None:
        require_spin_flips(level)
        axes["temperature"] = _axis("temperature", temperature)
        require("temperature", axes["temperature"], "zero or more", lambda T: T >= 0)
        if (count := axes["temperature"].size) > MOST_TEMPERATURES:
            raise ValueError(f"{count:,} temperatures are past the limit of {MOST_TEMPERATURES:,}")
    plan = Plan(axes, task, settings, bool(gradients), with_spectra, mesh, b)
    require("U", axes["U"], "zero or more", lambda U: U >= 0)
    if mesh is not None and mesh.size > MOST_FREQUENCIES:
        raise ValueError(f"omega has {mesh.size:,} points, past the limit of {MOST_FREQUENCIES:,}")

    path = None if out is None else _output_path(out, plan)
    if path is None or path.suffix.lower() == ".csv":  # only NetCDF can be opened lazily
        free, source = free_memory()
        _require_room(
            plan,
            2 * plan.bytes,
            free,
            "memory",
            "write it to a .nc file, or use a coarser grid",
            source,
        )
    if path is None:
        data = in_memory(plan, _computed(plan, range(plan.chunks), client, progress))
    else:
        data = _to_file(plan, path, client, progress)

    if progress:
        status = data["status"].values
        hints = [advice(code, plan.symmetric) for code in np.unique(status) if code]
        if count := int(data["caution"].sum()):
            hints.append(f"caution: at {count:,} of the points {CAUTION}")
        if count := int(data["rough"].sum()) if "rough" in data else 0:
            hints.append(f"at {count:,} of the points: {ROUGH}")
        print(count_by_status(status), *hints, sep="\n  ", file=sys.stderr)
    return data
