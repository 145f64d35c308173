"""The folder of finished chunks that stands beside an output file until the file is whole."""

import csv
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..extras import optional
from ..files.output import replacing
from .formats import FORMATS
from .plan import FORMAT_VERSION, Chunk, Plan


class Store:
    """Every file appears by a rename, so after any interruption it is whole or absent."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.plan, self.attrs = path, plan, plan.attrs
        self.format = FORMATS[path.suffix.lower()]
        self.folder = path.with_name(f"{path.name}.parts")
        self.manifest, self.scratch = self.folder / "settings.json", self.folder / "scratch"

    def _require_ours(self, place: Path, attrs: dict[str, Any]) -> None:
        advice = "choose another name, or remove it"
        if "settings_id" not in attrs:
            raise FileExistsError(f"{place} exists and is not a jaxlma sweep: {advice}")
        if str(attrs.get("format_version")) != str(FORMAT_VERSION):
            raise FileExistsError(
                f"{place} is in the format of a newer jaxlma: upgrade, or {advice}"
            )
        if attrs["settings_id"] != self.attrs["settings_id"]:
            raise FileExistsError(f"{place} holds a sweep with other settings: {advice}")

    def is_finished(self) -> bool:
        if not self.path.exists():
            return False
        attrs = {}
        with suppress(OSError, ValueError, csv.Error):
            attrs = self.format.attrs(self.path)
        self._require_ours(self.path, attrs)
        return True

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against a second run. The system frees the lock if we are killed."""
        filelock = optional("filelock", "sweep")
        self.folder.mkdir(exist_ok=True)
        if not self.manifest.exists() and {p.name for p in self.folder.iterdir()} - {
            "lock",
            "scratch",
        }:
            self._require_ours(self.folder, {})
        lock = filelock.FileLock(self.folder / "lock", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise FileExistsError(
                f"another run is writing {self.path}: wait, or choose another name"
            ) from None
        try:
            if self.manifest.exists():
                self._require_ours(self.folder, json.loads(self.manifest.read_text()))
            else:
                with replacing(self.manifest, self.scratch) as temporary:
                    temporary.write_text(json.dumps(self.attrs, indent=1))
            yield
            for part in self.folder.glob(
                "*.npz"
            ):  # the settings go last: they mark the folder as ours
                part.unlink()
        finally:
            lock.release()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _part(self, chunk: int) -> Path:
        return self.folder / f"{chunk}.npz"

    def load(self, chunk: int) -> Chunk:
        with self._part(chunk).open("rb") as file, np.load(file) as part:
            return {name: part[name] for name in self.plan.variables}

    def has(self, chunk: int) -> bool:
        """Reading a part checks its CRC, so one that a crash of the machine damaged is redone."""
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
            return bool(self.load(chunk))
        return False

    def save(self, chunk: int, arrays: Chunk) -> None:
        with replacing(self._part(chunk), self.scratch) as temporary, temporary.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]

    def assemble(self) -> None:
        with replacing(self.path, self.scratch) as temporary:
            chunks = ((chunk, self.load(chunk)) for chunk in range(self.plan.chunks))
            self.format.write(temporary, self.plan, chunks)
            if self.path.exists():
                raise FileExistsError(
                    f"{self.path} appeared during the sweep: move it, and run again"
                )
