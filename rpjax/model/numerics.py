"""Small numerical helpers shared by every layer."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

P = ParamSpec("P")
T = TypeVar("T")


def epsilon(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps)


def tiny(x: Array) -> float:
    """A positive floor whose square is still a normal number."""
    return float(jnp.finfo(x.dtype).tiny) ** 0.45


def total(x: Array) -> Array:
    """Sum over the last axis. A count comes in float32, which does not widen what it meets."""
    if jnp.issubdtype(x.dtype, jnp.floating):
        return x @ jnp.ones(x.shape[-1], x.dtype)
    return x.sum(axis=-1, dtype=jnp.int32).astype(jnp.float32)


def diagonal(matrix: Array) -> Array:
    """As a slice, which fuses with its neighbours. `jnp.diagonal` takes two kernels."""
    return jax.lax.slice_in_dim(matrix.reshape(-1), 0, None, len(matrix) + 1)


def largest(x: Array, count: int) -> tuple[Array, Array]:
    """`top_k` in float32, the only precision that has a fast CPU kernel."""
    values, index = jax.lax.top_k(x.astype(jnp.float32), count)
    return values, index


def choose(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def flatten_grid(tree: T, shape: tuple[int, ...]) -> T:
    """Merge the leading axes `shape` of every leaf into one."""
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[len(shape) :]), tree)


def map_grid(function: Callable[[Any], T], tree: Any, shape: tuple[int, ...]) -> T:
    """`lax.map` over the leading axes `shape`: in turn, so that one point's memory suffices."""
    results = jax.lax.map(function, flatten_grid(tree, shape))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)


def concrete(x: Any) -> np.ndarray | None:
    """The value of `x`, or None under a transformation that hides it."""
    try:
        return np.asarray(jax.device_get(x))
    except jax.errors.TracerArrayConversionError:
        return None


def full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Trace with exact float32 products: GPUs and TPUs round them to fewer bits by default."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapped
