"""`jax.jit` for the large programs: it compiles them faster, and keeps them between runs."""

import os
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import update_wrapper
from pathlib import Path
from typing import Any

import jax
import numpy as np

from . import cache
from .tracing import is_traced, under_jit

# Our programs are hundreds of small kernels, which LLVM's slower passes do not speed up. An option
# that this XLA lacks is dropped, and one that XLA_FLAGS sets is left to it.
CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 4,
}
MOST_LOADED = 32  # each holds about a thousand of the 65,530 memory mappings that Linux allows
_DAMAGED = "Error reading persistent compilation cache"

_loaded: OrderedDict[tuple, Any] = OrderedDict()
_compiling = threading.RLock()


def _is_ours(value: Any) -> bool:
    """Whether our source fixes its meaning. A user's function can change and keep its name."""
    if isinstance(value, tuple | list):
        return all(map(_is_ours, value))
    if isinstance(value, type) or is_dataclass(value):
        kind = value if isinstance(value, type) else type(value)
        members = () if value is kind else [getattr(value, f.name) for f in fields(value)]
        return kind.__module__.partition(".")[0] in ("jaxlma", "builtins") and _is_ours(members)
    return isinstance(value, str | int | float | None)


def _nodes(tree: Any) -> list:
    return [tree.node_data(), *map(_nodes, tree.children())]


@contextmanager
def _watching_the_cache() -> Iterator[None]:
    """Have JAX store even a small program, and raise at a damaged entry."""
    option = "jax_persistent_cache_min_compile_time_secs"
    before = jax.config.values[option]
    jax.config.update(option, 0.0)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", _DAMAGED)
            warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
            yield
    finally:
        jax.config.update(option, before)


def _compile(lowered: Any) -> Any:
    flags = os.environ.get("XLA_FLAGS", "")
    options = {
        k: v for k, v in CPU_OPTIONS.items() if k not in flags and jax.default_backend() == "cpu"
    }
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if not (unknown := [name for name in options if name in str(error)]):
            raise
        del CPU_OPTIONS[unknown[0]]
        return _compile(lowered)


def _stored(function: Callable[..., Any], shapes: list, place: Path) -> Any:
    name = function.__name__
    if content := cache.read(place, name):
        exported = jax.export.deserialize(content)
    else:
        exported = jax.export.export(jax.jit(function))(*shapes)
        cache.write(place, name, exported.serialize())

    def call(*leaves: Any) -> Any:
        return exported.call(*leaves)

    call.__name__ = name
    lowered = jax.jit(call).lower(*shapes)
    with _watching_the_cache():
        try:
            compiled = _compile(lowered)
        except UserWarning:
            cache.forget_machine_code(place, name)
            warnings.filterwarnings("ignore", _DAMAGED)  # in a folder that we may only read
            compiled = _compile(lowered)
    cache.mark_used(place, name)
    cache.prune(place)
    return compiled


def _shape(leaf: Any) -> tuple:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return array.shape, array.dtype, leaf.sharding if getattr(leaf, "committed", False) else None


class Program:
    """A function whose first argument is static, and which returns dicts and tuples of arrays.

    Under a transform it is an ordinary jitted function.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.jitted = function, jax.jit(function, static_argnums=0)
        update_wrapper(self, function)

    def __call__(self, static: Any, *args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        config = jax.config.values
        if (
            is_traced(leaves)
            or under_jit()
            or config["jax_disable_jit"]
            or config["jax_default_device"]
        ):
            return self.jitted(static, *args)
        key = self, static, tree, tuple(map(_shape, leaves))
        with _compiling:
            compiled = _loaded[key] = _loaded.pop(key, None) or self._load(*key[1:])
            while len(_loaded) > MOST_LOADED:
                _loaded.popitem(last=False)
        return compiled(*leaves)

    def _load(self, static: Any, tree: Any, leaves: tuple) -> Any:
        def flat(*leaves: Any) -> Any:
            return self.function(static, *jax.tree.unflatten(tree, leaves))

        shapes = [jax.ShapeDtypeStruct(shape, dtype, sharding=s) for shape, dtype, s in leaves]
        place, meaning = cache.folder(), (static, _nodes(tree))
        if place is None or not _is_ours(meaning):
            return _compile(jax.jit(flat).lower(*shapes))
        signature = cache.digest(self.function.__module__, meaning, leaves, jax.default_backend())
        flat.__name__ = f"{cache.PREFIX}{self.function.__name__.strip('_')}_{signature}"
        return _stored(flat, shapes, place)

    @property
    def loaded(self) -> int:
        """How many of its compiled forms this process holds."""
        return sum(key[0] is self for key in _loaded)
