"""Public names that load on first use, so that nothing waits for JAX before it needs it."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str) -> tuple[list[str], Callable[[str], object]]:
    """The names that a package imports under TYPE_CHECKING, and its `__getattr__` for them."""
    module: Any = sys.modules[package]
    tree = ast.parse(module.__spec__.loader.get_source(package))
    homes = {
        node.names[0].name: ("." * node.level, node.module)
        for block in tree.body
        if isinstance(block, ast.If)
        for node in block.body
        if isinstance(node, ast.ImportFrom) and node.level
    }

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        dots, file = homes[name]
        home = import_module(dots + (file or name), package)
        setattr(module, name, getattr(home, name) if file else home)
        return getattr(module, name)

    return sorted(homes), load
