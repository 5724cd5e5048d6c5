"""Small array operations, in the forms that XLA compiles and runs fastest."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")
_SHORTEST_PIECE, _LONGEST_PIECE, _NARROW = 128, 512, 40
_SPARSE, _LARGE = 64, 500_000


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


def weighted_gram(rows: Array, weights: Array) -> Array:
    """rows·diag(weights)·rowsᵀ.

    Long rows go a piece at a time, which stays in the cache, and their padding is left out.
    """
    k, n = rows.shape
    length = min(n // 8, _LONGEST_PIECE)
    is_worthwhile = n > 8 * _LONGEST_PIECE or (length >= _SHORTEST_PIECE and k <= _NARROW)
    if not is_worthwhile or n % length:
        return (rows * weights) @ rows.T

    def add(piece: Array, gram: Array) -> Array:
        cells, own = (
            jax.lax.dynamic_slice_in_dim(
                x, piece * length, length, x.ndim - 1, allow_negative_indices=False
            )
            for x in (rows, weights)
        )
        return gram + (cells * own) @ cells.T

    pieces = jnp.where(weights != 0, jnp.arange(n, dtype=jnp.int32) // length + 1, 0).max()
    first = jnp.zeros((k, k), rows.dtype)
    return jax.lax.fori_loop(jnp.int32(0), most_of_batch(pieces), add, first)


# A loop whose length differs between lanes would select its whole state in every round.
most_of_batch = jax.custom_batching.custom_vmap(lambda count: count)
most_of_batch.def_vmap(lambda size, is_batched, counts: (most_of_batch(counts.max()), False))


def combination(coef: Array, rows: Array) -> Array:
    """`coef @ rows`. Of a large matrix, a sparse `coef` reads only the rows that it needs."""
    is_large = len(coef) >= 8 * _SPARSE and rows.size >= _LARGE
    return _sparse_combination(coef, rows) if is_large else coef @ rows


@jax.custom_batching.custom_vmap
def _sparse_combination(coef: Array, rows: Array) -> Array:
    def from_support() -> Array:
        _, index = largest(coef != 0, _SPARSE)
        return coef[index] @ rows[index]

    return jax.lax.cond(total(coef != 0) <= _SPARSE, from_support, lambda: coef @ rows)


@_sparse_combination.def_vmap
def _combinations(
    size: int, is_batched: list[bool], coef: Array, rows: Array
) -> tuple[Array, bool]:
    """A batched `cond` would copy the matrix for each lane."""
    return jax.vmap(jnp.matmul, [0 if each else None for each in is_batched])(coef, rows), True


def transposed(matrix: Array) -> Array:
    """Moved in memory once. XLA would otherwise read across the rows wherever it is used."""
    flat = jax.lax.optimization_barrier(matrix.T.reshape(-1))
    return flat.reshape(matrix.shape[::-1])


def diagonal(matrix: Array) -> Array:
    """As a slice, which fuses with its neighbours. `jnp.diagonal` takes two kernels."""
    return jax.lax.slice_in_dim(matrix.reshape(-1), 0, None, len(matrix) + 1)


def largest(x: Array, count: int) -> tuple[Array, Array]:
    """`top_k` in float32, the only precision that has a fast CPU kernel."""
    values, index = jax.lax.top_k(x.astype(jnp.float32), count)
    # An unsigned index needs no kernel that wraps negative ones around.
    return values, index.astype(jnp.uint32)


def in_order(bits: Array) -> Array:
    """From the bits of floats to integers in the same order, and back."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def rough_order(x: Array) -> Array:
    """`argsort`, blind to the last log₂ n bits. XLA sorts lone integers five times as fast."""
    integer, mask = jnp.dtype(f"int{8 * x.dtype.itemsize}"), 2 ** (len(x) - 1).bit_length() - 1
    keys = in_order(jax.lax.bitcast_convert_type(x, integer)) & ~mask
    return jax.lax.sort(keys | np.arange(len(x), dtype=integer), is_stable=False) & mask


def count_below(rising: Array, values: Array) -> Array:
    """`jnp.searchsorted`, whose form in a jaxpr changes between releases of JAX."""
    n, steps = len(rising), 2 ** np.arange(len(rising).bit_length(), dtype=np.int32)

    def advance(counts: Array, step: Any) -> tuple[Array, None]:
        more = jnp.minimum(counts + step, n)
        return jnp.where(rising[more - 1] < values, more, counts), None

    return jax.lax.scan(advance, jnp.zeros(values.shape, jnp.int32), steps, reverse=True)[0]


def choose(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def flatten_grid(tree: T, shape: tuple[int, ...]) -> T:
    """Merge the leading axes `shape` of every leaf into one."""
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[len(shape) :]), tree)


def map_first(function: Callable[[Array], T], rows: Array, count: Array) -> T:
    """`lax.map` over the first `count` rows. The others repeat the last of those results."""
    # Traced once, for its shapes and for the loop.
    function, places = jax.jit(function), jnp.arange(len(rows))

    def add(place: Array, results: T) -> T:
        repeated = jax.vmap(choose, (0, None, 0))
        return repeated(places >= place, function(rows[place]), results)

    shapes = jax.eval_shape(function, rows[0])
    blank = jax.tree.map(lambda x: jnp.zeros((len(rows), *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, count, add, blank)


def map_grid(function: Callable[[Any], T], tree: Any, shape: tuple[int, ...]) -> T:
    """`lax.map` over the leading axes `shape`: in turn, so that one point's memory suffices."""
    results = jax.lax.map(function, flatten_grid(tree, shape))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)
