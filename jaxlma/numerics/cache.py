"""The folder of stored programs. It heals itself and stays small; a fault in it only costs time.

For each program it holds what `jax.export` made of it, which saves tracing, and JAX's own entry
for the machine code, which saves compiling. The names of both contain PREFIX.
"""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib

PREFIX = "jaxlma_"
DEFAULT_LIMIT_MB = 500


def folder() -> Path | None:
    """JAX's compilation cache, if there is one and it is local."""
    name = jax.config.values["jax_compilation_cache_dir"]
    usable = name and "://" not in name and jax.config.values["jax_enable_compilation_cache"]
    return Path(name) if usable else None


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@cache
def source_digest() -> str:
    """Of all our source, since an editable install changes under one version number."""
    package = Path(__file__).parent.parent
    total = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        total.update(path.relative_to(package).as_posix().encode())
        total.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:20]


def _export_path(place: Path, name: str) -> Path:
    return place / f"{name}-{digest(source_digest(), jax.__version__, jaxlib.__version__)}.export"


def read(place: Path, name: str) -> bytearray | None:
    """None if the entry is absent, or does not match its checksum."""
    with suppress(OSError):
        content = _export_path(place, name).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return bytearray(content[32:])
    return None


def write(place: Path, name: str, content: bytes | bytearray) -> None:
    path = _export_path(place, name)
    temporary = path.with_suffix(f".{os.getpid()}.tmp")
    with suppress(OSError):
        place.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def forget_machine_code(place: Path, name: str) -> None:
    """JAX never writes over an entry, so a damaged one has to go."""
    for path in place.glob(f"jit_{name}-*"):
        with suppress(OSError):
            path.unlink()


def mark_used(place: Path, name: str) -> None:
    for path in _export_path(place, name), *place.glob(f"jit_{name}-*"):
        with suppress(OSError):
            os.utime(path)


def _limit() -> float:
    text = os.environ.get("JAXLMA_CACHE_LIMIT_MB") or DEFAULT_LIMIT_MB
    with suppress(ValueError):
        if float(text) >= 0:
            return 1e6 * float(text)
    raise ValueError(f"JAXLMA_CACHE_LIMIT_MB must be a number of megabytes, not {text!r}")


def prune(place: Path) -> None:
    """Remove the entries that were used longest ago. In a shared folder, only ours count."""
    ours = {*place.glob(f"{PREFIX}*"), *place.glob(f"jit_{PREFIX}*-cache")}
    entries = []
    for path in ours | set(place.glob("jit_*-cache") if place.name == "jaxlma" else ()):
        with suppress(OSError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    excess = sum(size for _, size, _ in entries) - _limit()
    for _, size, path in sorted(entries):
        if excess > 0:
            with suppress(OSError):
                path.unlink()
        excess -= size
