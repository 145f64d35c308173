"""The entry point: every failure becomes one line and an exit status."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from ..extras import MissingExtraError
from .parser import build_parser

NO_RESULT, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _set_up_jax(command: str) -> None:
    gc.set_threshold(100_000)  # importing and tracing make many objects, and almost no garbage
    atexit.register(gc.freeze)  # nor is it worth looking for any on the way out
    import jax

    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    if command == "sweep" and not chosen:  # XLA gives small blocks one core per device
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with suppress(RuntimeError):  # raised if JAX is running already
            jax.config.update("jax_num_cpu_devices", min(cores or 1, 16))


def _fail(message: object, status: int) -> int:
    print("jaxlma:", " ".join(str(message).splitlines()), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that has no Greek
    resume = ""
    try:
        args = build_parser().parse_args(argv)
        if args.command == "sweep" and args.out:
            resume = "; the same command goes on from the last finished chunk"
        warnings.formatwarning = lambda message, *_, **__: f"jaxlma: {message}\n"
        os.environ.setdefault("MPLBACKEND", "Agg")
        if args.command == "show":
            return 0 if import_module(".show", __package__).run(args) else NO_RESULT
        _set_up_jax(args.command)
        # A script that reads the error stream expects one line there, and only for a failure.
        waits = sys.stderr.isatty() and not getattr(args, "quiet", False)
        logging.getLogger("jaxlma.waiting").setLevel(logging.NOTSET if waits else logging.ERROR)
        from ..common.status import SolveError

        try:
            return 0 if import_module(f".{args.command}", __package__).run(args) else NO_RESULT
        except SolveError as error:
            return _fail(error, NO_RESULT)
    except (ValueError, FileExistsError, MissingExtraError) as error:
        return _fail(error, BAD_INPUT)
    except OSError as error:
        return _fail(f"{error}{resume}", NO_RESULT)
    except MemoryError:
        return _fail(f"there is too little memory for this{resume}", NO_RESULT)
    except KeyboardInterrupt:
        return _fail(f"interrupted{resume}", INTERRUPTED)
