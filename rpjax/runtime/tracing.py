"""What a value may be under `jit`, `vmap` and `grad`."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.runtime.forking import claim_process

P = ParamSpec("P")
T = TypeVar("T")

_zero = jax.jit(lambda: jnp.zeros(()))
_for_numpy = contextvars.ContextVar("for_numpy", default=False)
is_for_numpy = _for_numpy.get


def is_traced(*values: Any) -> bool:
    """Whether a transformation is hiding these values, or staging all work out."""
    claim_process()
    kinds = set(map(type, jax.tree.leaves((values, _zero()))))
    return any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def concrete(x: Any) -> np.ndarray | None:
    """The value of `x`, or None under a transformation that hides it."""
    claim_process()
    try:
        return np.asarray(on_host(x))
    except jax.errors.TracerArrayConversionError:
        return None


def on_host(tree: T) -> T:
    """`jax.device_get`, at a fraction of its cost for each array."""
    with jax.transfer_guard_device_to_host("allow"):
        return jax.tree.map(lambda x: x if isinstance(x, jax.core.Tracer) else np.asarray(x), tree)


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """Our code broadcasts and mixes types as NumPy does, however strict the user is with theirs."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Trace with exact float32 products: GPUs and TPUs round them to fewer bits by default."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"), usual_promotion():
            return function(*args, **kwargs)

    return wrapped


def for_numpy(function: Callable[P, T]) -> Callable[P, T]:
    """Trace without the detours that serve XLA alone. They change no result beyond rounding."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        token = _for_numpy.set(True)
        try:
            return function(*args, **kwargs)
        finally:
            _for_numpy.reset(token)

    return wrapped


def branch(condition: Any, if_true: Callable[[], T], otherwise: T) -> T:
    """`lax.cond`, but where the condition is known, a branch not taken is never compiled."""
    if (known := concrete(condition)) is None:
        return jax.lax.cond(condition, if_true, lambda: otherwise)
    return if_true() if known else otherwise
