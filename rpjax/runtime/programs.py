"""Functions that are traced once for each kind of arguments, and kept between processes."""

import dataclasses
import functools
import gc
import math
import threading
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rpjax.runtime.compiling import Effort, compiler_options, is_small
from rpjax.runtime.executable import Blueprint, Executable
from rpjax.runtime.mappings import MOST_IN_USE, share_in_use
from rpjax.runtime.tracing import for_numpy, full_precision, is_for_numpy, is_traced

_programs: "weakref.WeakSet[Program]" = weakref.WeakSet()


class Program:
    """`jax.jit` at full precision, whose first `n_static` arguments are static.

    Compiler options are allowed only on an outermost call, so a traced call goes without. Only
    code for the first CPU is kept on disk.
    """

    def __init__(self, function: Callable[..., Any], n_static: int, effort: Effort) -> None:
        self._function, self._n_static, self._effort = function, n_static, effort
        self._lock = threading.Lock()
        self._name = f"{function.__module__}.{function.__name__}"
        self.forget()
        functools.update_wrapper(self, function)
        _programs.add(self)

    def __call__(self, *args: Any) -> Any:
        statics, operands = args[: self._n_static], args[self._n_static :]
        leaves, structure = jax.tree.flatten(operands)
        if is_traced(leaves):
            return (self._for_numpy if is_for_numpy() else self._nested)(*args)
        if not _is_plain(leaves, statics):
            return self._outermost(is_small(leaves))(*args)
        return self._executable(statics, leaves, structure)(operands, leaves)

    def forget(self) -> None:
        """Begin with no code. JAX keeps a function's traces and code only while it lives."""
        jit, exact = (
            functools.partial(jax.jit, static_argnums=range(self._n_static)),
            full_precision(self._function),
        )
        self._nested, self._for_numpy = jit(exact), jit(for_numpy(exact))
        self._outermost = functools.cache(
            lambda small: jit(exact, compiler_options=compiler_options(small, self._effort))
        )
        self._executables: dict[Any, Executable] = {}

    def executable(self, *args: Any) -> Executable:
        """For arrays, or for their shapes and types."""
        return self._executable(args[: self._n_static], *jax.tree.flatten(args[self._n_static :]))

    def _executable(
        self, statics: tuple[Any, ...], leaves: list[Any], structure: Any
    ) -> Executable:
        types = tuple(map(_type_of, leaves))
        config: Any = jax.config
        settings = (
            config.jax_enable_x64,
            config.jax_default_prng_impl,
            config.jax_threefry_partitionable,
        )
        key = (statics, structure, types, settings)
        if (known := self._executables.get(key)) is not None:
            return known

        shapes = [jax.ShapeDtypeStruct(*each[:2], weak_type=each[2]) for each in types]
        args = (*statics, *jax.tree.unflatten(structure, shapes))
        is_kept = self._name.startswith("rpjax.") and _is_ours(key[:2]) and _is_plain([], ())
        blueprint = Blueprint(
            self._name.rpartition(".")[2].strip("_"),
            repr((self._name, key)) if is_kept else None,
            max((math.prod(each.shape) for each in shapes), default=0),
            _home(),
            lambda: self._for_numpy.trace(*args),
            lambda: self._outermost(is_small(shapes)).lower(*args),
        )
        with self._lock:
            if (known := self._executables.get(key)) is None:
                make_room()
                known = self._executables[key] = Executable(blueprint)
            return known


def program(n_static: int = 0, *, effort: Effort = "most") -> Callable[..., Program]:
    return lambda function: Program(function, n_static, effort)


def make_room(most: float = MOST_IN_USE) -> None:
    """Past the share `most` of the mappings, drop rpjax's own code. It comes back if needed."""
    if share_in_use() > most:
        for each in list(_programs):
            each.forget()
        gc.collect()


def _type_of(leaf: Any) -> tuple[Any, ...]:
    """Its shape, its dtype, and whether that is weak. `jax.typeof` is slow for NumPy's arrays."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), False
    kind = getattr(leaf, "aval", None) or jax.typeof(leaf)
    return kind.shape, kind.dtype, kind.weak_type


@functools.cache
def _home() -> Any:
    return jax.local_devices()[0]


@functools.cache
def _home_sharding() -> Any:
    return jax.device_put(np.float32(0), _home()).sharding


def _is_plain(leaves: list[Any], statics: tuple[Any, ...]) -> bool:
    """Whether the call is for the first CPU alone, with none of JAX's debugging."""
    config: Any = jax.config
    home = _home()
    if home.platform != "cpu" or config.jax_default_device not in (None, home, "cpu"):
        return False
    if config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs:
        return False
    if any(
        isinstance(part, jax.Device) for each in statics if type(each) is tuple for part in each
    ):
        return False
    alone = _home_sharding()
    shardings = {id(each): each for leaf in leaves if (each := getattr(leaf, "sharding", None))}
    return all(each == alone for each in shardings.values())


def _is_ours(value: Any) -> bool:
    """Whether its repr says all that it does. A user's function or class could do anything."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        kind, static = value.node_data() or (tuple, None)
        return _is_our_type(kind) and _is_ours(static) and all(map(_is_ours, value.children()))
    if not _is_our_type(type(value)):
        return False
    if dataclasses.is_dataclass(value):
        return all(map(_is_ours, vars(value).values()))
    if isinstance(value, tuple | list):
        return all(map(_is_ours, value))
    return value is None or isinstance(value, str | int | float)


def _is_our_type(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("rpjax", "builtins")
