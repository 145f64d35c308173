"""From results to the terminal and to files. Nothing here needs JAX."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import optional
from ..files.writing import replacing, to_json

JSON_FORMAT = 1
PICTURES = ".png", ".pdf", ".svg", ".eps", ".jpg"


def check_outputs(args: Namespace, *others: str | None) -> None:
    """Before any work: each output can be written, and replaces no input or other output."""
    pictures = {option: getattr(args, option, None) for option in ("plot", "dispersion")}
    for option, name in pictures.items():
        if name and optional("matplotlib", "plot") and Path(name).suffix.lower() not in PICTURES:
            raise ValueError(f"--{option} needs a name that ends in {', '.join(PICTURES)}: {name}")
    inputs = getattr(args, "dos", None), *getattr(args, "file", ())
    taken = [Path(name).resolve() for name in inputs if name]
    for name in filter(None, (*pictures.values(), *others)):
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(f"{name} is named twice, and would be overwritten")
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write {name}: it is not a regular file")
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"cannot write {name}: its folder is missing or read-only")
        taken.append(path)


def save_picture(axes: Any, path: str | Path) -> None:
    figure = np.ravel(axes)[0].figure
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)
    optional("matplotlib.pyplot", "plot").close(figure)


def print_json(fields: dict[str, Any]) -> None:
    print(to_json(fields, JSON_FORMAT))
