"""Optional dependencies, loaded when they are first needed."""

from importlib import import_module
from types import ModuleType


class MissingExtraError(ImportError):
    """A package that belongs to an optional extra is not installed."""


def optional(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, from the '{extra}' extra: "
            f'in a clone of jaxlma, run pip install ".[{extra}]"'
        ) from error
