"""Fewer kernels. On a small table each costs more to compile and to launch than its arithmetic.

XLA gives every result a kernel of its own, and repeats in it whatever cheap work leads there.
Where more than eight kernels are ready to run, it also wakes a second thread, which takes as long
as fifty of them. So the loops keep their scalars in vectors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from rpjax.runtime.compiling import has_newer_emitters
from rpjax.runtime.tracing import is_for_numpy

T = TypeVar("T")
# XLA fuses nothing into a longer concatenation.
_MOST_STACKED = 8
_TINY_LOOP = 1024  # bytes


class Packed(NamedTuple):
    stacks: list[Array]  # of a pytree's scalars
    arrays: list[Array]  # its other leaves


def stored(tree: T) -> T:
    """Computed once and written to memory, and not again in each kernel that reads it."""
    return tree if is_for_numpy() else jax.tree.map(jax.lax.optimization_barrier, tree)


def stored_in_loop(tree: T, nbytes: int) -> T:
    """For a loop that has no LAPACK call, and touches at least `nbytes` in each round.

    An older XLA makes one kernel of a tiny loop, and then fails on a barrier.
    """
    is_safe = is_for_numpy() or nbytes > _TINY_LOOP or has_newer_emitters()
    return stored(tree) if is_safe else tree


def at_once(tree: T) -> T:
    """With its scalars computed by one kernel."""
    packed = pack(tree)
    return unpack(packed._replace(stacks=stored(packed.stacks)), like=tree)


def while_loop(is_running: Callable[[T], Any], advance: Callable[[T], T], first: T) -> T:
    """`lax.while_loop`, whose scalars are computed `at_once`, and carried as a vector."""

    def following(state: Packed) -> Packed:
        return pack(jax.tree.map(_as_type_of, advance(unpack(state, like=first)), first))

    last = jax.lax.while_loop(
        lambda state: is_running(unpack(state, like=first)), following, pack(first)
    )
    return unpack(last, like=first)


def pack(tree: Any) -> Packed:
    """Its integers must be exact as floats."""
    leaves = jax.tree.leaves(tree)
    if is_for_numpy():
        return Packed([], [_as_type_of(leaf, leaf) for leaf in leaves])
    dtypes = (jax.typeof(leaf).dtype for leaf in leaves)
    dtype = jnp.result_type(jnp.float32, *(each for each in dtypes if each.kind == "f"))
    scalars = [
        jax.lax.broadcast(jax.lax.convert_element_type(leaf, dtype), (1,))
        for leaf in leaves
        if not jnp.shape(leaf)
    ]
    runs = range(0, len(scalars), _MOST_STACKED)
    return Packed(
        [jax.lax.concatenate(scalars[first : first + _MOST_STACKED], 0) for first in runs],
        [leaf for leaf in leaves if jnp.shape(leaf)],
    )


def unpack(packed: Packed, like: T) -> T:
    """The packed arrays may have gained leading axes."""
    arrays = iter(packed.arrays)
    scalars = (
        jax.lax.index_in_dim(stack, place, -1, keepdims=False)
        for stack in packed.stacks
        for place in range(stack.shape[-1])
    )

    def restored(leaf: Any) -> Array:
        return _as_type_of(next(scalars if packed.stacks and not jnp.shape(leaf) else arrays), leaf)

    return jax.tree.map(restored, like)


def _as_type_of(leaf: Any, like: Any) -> Array:
    kind, dtype = jax.typeof(leaf), jax.typeof(like).dtype
    is_ready = isinstance(leaf, Array) and kind.dtype == dtype and not kind.weak_type
    return leaf if is_ready else jax.lax.convert_element_type(leaf, dtype)


def blank_rows(count: int, like: Any) -> Packed:
    """Zeros, in which a loop can keep `count` results."""
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), pack(like))


def with_row(rows: Packed, place: Array, tree: Any) -> Packed:
    def written(many: Array, one: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(
            many, one.astype(many.dtype), place, 0, allow_negative_indices=False
        )

    return jax.tree.map(written, rows, pack(tree))
