"""The files that `scripts/make_tables.py` writes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent / "tables"
FORMAT_VERSION = 1


def load(name: str) -> dict[str, Any]:
    with np.load(FOLDER / f"{name}.npz") as file:
        if file["format_version"] != FORMAT_VERSION:
            raise ValueError(f"the table {name} is not of this release: install jaxlma again")
        return {key: file[key] for key in file} | {"settings": json.loads(str(file["settings"]))}
