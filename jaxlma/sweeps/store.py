"""The folder of finished chunks that stands beside an output file until the file is whole."""

import csv
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from ..files.writing import replacing
from .formats import FORMATS, lock_advice
from .lock import LOCK, OWNER, BusyError, exclusive, is_held
from .plan import FORMAT_VERSIONS, Chunk, Plan

ADVICE = "choose another name, or move it aside"  # it may be somebody's result
_SCRATCH = r"scratch(-[0-9a-f]+)?"
_DAMAGED = OSError, ValueError, KeyError, EOFError, BadZipFile
_UNREADABLE = OSError, ValueError, RuntimeError, KeyError, AttributeError, csv.Error


class Store:
    """Every file appears by a rename, so after any interruption it is whole or absent."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.plan, self.attrs = path, plan, plan.attrs
        self.format = FORMATS[path.suffix.lower()]
        self.folder = path.with_name(f"{path.name}.parts")
        self.manifest = self.folder / "settings.json"
        # A name of its own, so that even two runs that meet cannot mix their files.
        self.scratch = self.folder / f"scratch-{uuid4().hex[:12]}"

    def _require_ours(self, place: Path, attrs: dict[str, Any]) -> None:
        if "settings_id" not in attrs:
            raise FileExistsError(f"{place} exists and is not a jaxlma sweep: {ADVICE}")
        if str(attrs.get("format_version")) not in map(str, FORMAT_VERSIONS):
            raise FileExistsError(
                f"{place} is in the format of a newer jaxlma: upgrade, or {ADVICE}"
            )
        if attrs["settings_id"] != self.attrs["settings_id"]:
            raise FileExistsError(f"{place} holds a sweep with other settings: {ADVICE}")

    def _why_unreadable(self, error: Exception) -> str:
        try:
            with self.path.open("rb") as file:
                start = file.read(64)
        except OSError as cause:
            return f"cannot be opened: {cause.strerror}; mend that, or choose another name"
        if is_held(self.path):
            return "is held open by another process: close it there, and run again"
        if start.isascii() and start.strip(b"\0") and not start.startswith(self.format.marks):
            return f"exists and is not a jaxlma sweep: {ADVICE}"
        reason = (
            f"{getattr(error, 'strerror', None) or error}{lock_advice(self.path)}"
            if start
            else "it is empty"
        )
        return f"cannot be read, and may be damaged ({reason}): restore it from a copy, or {ADVICE}"

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _UNREADABLE as error:
            raise FileExistsError(f"{self.path} {self._why_unreadable(error)}") from error

    def holds_this_sweep(self) -> bool:
        """Finished or not. A fault in the file is left for the checks below to name."""
        with suppress(*_UNREADABLE, TypeError, AttributeError):
            if self.path.exists():
                saved = self.format.attrs(self.path)
            else:
                saved = json.loads(self.manifest.read_text())
            return saved.get("settings_id") == self.attrs["settings_id"]
        return False

    def is_finished(self) -> bool:
        with self._reading():
            if not self.path.exists():
                return False
            attrs = self.format.attrs(self.path)
        self._require_ours(self.path, attrs)
        return True

    def read(self) -> Any:
        with self._reading():
            return self.format.read(self.path, self.plan)

    def _check_manifest(self) -> None:
        try:
            attrs = dict(json.loads(self.manifest.read_text()))
        except (ValueError, TypeError):
            raise FileExistsError(
                f"{self.manifest} is damaged, so the settings of its chunks are not known: "
                "restore it from a copy, choose another name, or move the folder aside"
            ) from None
        self._require_ours(self.folder, attrs)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against a second run, and remove it once the work is done."""
        self.folder.mkdir(exist_ok=True)
        names = {path.name for path in {*self.folder.iterdir()} - {*self._named(_SCRATCH)}}
        if not self.manifest.exists() and names - {LOCK, OWNER}:
            self._require_ours(self.folder, {})
        try:
            with exclusive(self.folder):
                if self.manifest.exists():
                    self._check_manifest()
                else:
                    with replacing(self.manifest, self.scratch) as temporary:
                        temporary.write_text(json.dumps(self.attrs, indent=1))
                for left in self._named(_SCRATCH):  # by a run that was killed
                    left.unlink(missing_ok=True)
                yield
                # The settings go last: they mark the folder as ours.
                for part in self._named(r"\d+\.npz"):
                    part.unlink()
        except BusyError as who:
            raise FileExistsError(
                f"another run is writing {self.path}{who}: wait, or choose another name"
            ) from None
        with suppress(OSError):  # whatever else somebody has put there stays
            for name in LOCK, OWNER, self.manifest.name:
                (self.folder / name).unlink(missing_ok=True)
            self.folder.rmdir()

    def _named(self, pattern: str) -> list[Path]:
        return [path for path in self.folder.iterdir() if re.fullmatch(pattern, path.name)]

    def _part(self, chunk: int) -> Path:
        return self.folder / f"{chunk}.npz"

    def keep_to_saved_outputs(self) -> None:
        """A sweep that an older release began is finished with the outputs that it had."""
        for path in self.folder.glob("*.npz"):
            with suppress(*_DAMAGED), path.open("rb") as file, np.load(file) as part:
                self.plan = self.plan.keeping(part.files)
                return

    def load(self, chunk: int) -> Chunk:
        with self._part(chunk).open("rb") as file, np.load(file) as part:
            return {name: part[name] for name in self.plan.variables}

    def has(self, chunk: int) -> bool:
        """Reading a part checks its CRC, so one that a crash of the machine damaged is redone."""
        with suppress(*_DAMAGED):
            return bool(self.load(chunk))
        return False

    def save(self, chunk: int, arrays: Chunk) -> None:
        with replacing(self._part(chunk), self.scratch) as temporary, temporary.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSIONS[-1], **arrays)  # type: ignore[arg-type]

    def assemble(self) -> None:
        with replacing(self.path, self.scratch) as temporary:
            chunks = ((chunk, self.load(chunk)) for chunk in range(self.plan.chunks))
            self.format.write(temporary, self.plan, chunks)
            if self.path.exists():
                raise FileExistsError(
                    f"{self.path} appeared during the sweep: move it, and run again"
                )
