"""One run at a time in a folder, also where the file system has no locks."""

import errno
import json
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..extras import optional

LOCK, OWNER = "lock", "owner"
NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP
BEAT, SILENCE = 2.0, 20.0  # seconds: between an owner's signs of life, and to wait for one
LONG_AGO = 3600.0  # more than the clocks of two nodes differ by


class BusyError(Exception):
    """Another run holds the folder. The text says which, if that is known."""


def _try_lock(file: Any) -> int:
    """The error number of a shared lock on an open file, or zero."""
    with suppress(ImportError):  # Windows has no flock, and its own locks always work
        import fcntl

        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno or 0
    return 0


def has_locks(folder: Path) -> bool:
    """Asked here, since filelock takes ENOLCK for a held lock or a fault, by its version."""
    with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        return _try_lock(file) not in NO_LOCKS
    return True


def is_held(path: Path) -> bool:
    """HDF5 locks a file for as long as it is open for writing."""
    with suppress(OSError), path.open("rb") as file:
        return _try_lock(file) in (errno.EAGAIN, errno.EACCES)
    return False


def _started(pid: int) -> float | None:
    """When a living process began. Its number alone may have been given out again."""
    psutil = optional("psutil", "sweep")
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time()
    return None


def _content(path: Path) -> str | None:
    with suppress(FileNotFoundError):
        return path.read_text(errors="replace")
    return None


def _clear_dead_owner(path: Path) -> None:
    if (content := _content(path)) is None:
        return
    try:
        host, pid, started, _ = json.loads(content)
    except (ValueError, TypeError):
        host, pid, started = "another node", "?", 0.0
    if host == socket.gethostname():
        alive = abs((_started(pid) or 0.0) - started) < 2
    else:
        alive, patience = False, SILENCE * (time.time() - path.stat().st_mtime < LONG_AGO)
        if patience:
            print(f"Watching {patience:.0f} s for a sign of the run on {host}", file=sys.stderr)
        deadline = time.monotonic() + patience
        while not alive and time.monotonic() < deadline:
            time.sleep(BEAT / 4)
            alive = _content(path) not in (content, None)
    if alive:
        raise BusyError(f" (process {pid} on {host})")
    path.unlink(missing_ok=True)


@contextmanager
def _owned(path: Path) -> Iterator[None]:
    """A file that names this process, and changes for as long as it lives."""
    me, done = [socket.gethostname(), os.getpid(), _started(os.getpid())], threading.Event()
    try:
        with path.open("x") as file:
            json.dump([*me, 0], file)
    except FileExistsError:
        raise BusyError("") from None

    def beat() -> None:
        while not done.wait(BEAT):
            with suppress(OSError), path.open("r+") as file:
                json.dump([*me, int(time.time())], file)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        path.unlink(missing_ok=True)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Raises BusyError if another run is alive there. One that was killed holds nothing."""
    filelock = optional("filelock", "sweep")
    with ExitStack() as held:
        try:
            locked = has_locks(folder) and held.enter_context(
                filelock.FileLock(folder / LOCK, timeout=0)
            )
        except filelock.Timeout:
            raise BusyError("") from None
        _clear_dead_owner(folder / OWNER)  # another node may have mounted it without locks
        if not locked:
            held.enter_context(_owned(folder / OWNER))
        yield
