"""Several reductions of the last axis at once, with no temporary of the input's size."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from rpjax.runtime.arrays import in_order
from rpjax.runtime.compiling import has_newer_emitters
from rpjax.runtime.tracing import is_for_numpy

# In cells. Under a caller's own `jit`, XLA copies the terms of a reduction that has one result.
_LEAST_IN_TURN, _MOST_IN_TURN = 256, 2**20


def sums_and_maxima(
    summed: tuple[Array, ...], maximised: tuple[Array, ...] = ()
) -> tuple[Array, ...]:
    if is_for_numpy():
        axes = (summed[0].ndim - 1,)
        sums = (jax.lax.reduce_sum(x, axes) for x in summed)
        return (*sums, *(jax.lax.reduce_max(x, axes) for x in maximised))
    dtype = summed[0].dtype
    # LLVM vectorises the maximum of integers, but not of floats.
    integer = jnp.dtype(f"int{8 * dtype.itemsize}")
    keys = tuple(in_order(jax.lax.bitcast_convert_type(x, integer)) for x in maximised)
    # The newer emitters do not vectorise a reduction that has several results.
    if _LEAST_IN_TURN < summed[0].size <= _MOST_IN_TURN and has_newer_emitters():
        results = _in_turn(jnp.sum, summed) + _in_turn(jnp.max, keys)
    else:
        results = _in_one_pass(summed, keys, integer)
    count = len(summed)
    maxima = (jax.lax.bitcast_convert_type(in_order(key), dtype) for key in results[count:])
    return (*results[:count], *maxima)


def _in_one_pass(
    summed: tuple[Array, ...], keys: tuple[Array, ...], integer: jnp.dtype
) -> tuple[Array, ...]:
    def combine(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        pairs = enumerate(zip(a, b, strict=True))
        return tuple(x + y if i < len(summed) else jnp.maximum(x, y) for i, (x, y) in pairs)

    zero, least = jnp.zeros((), summed[0].dtype), jnp.full((), jnp.iinfo(integer).min, integer)
    neutral = (zero,) * len(summed) + (least,) * len(keys)
    return tuple(jax.lax.reduce(summed + keys, neutral, combine, (summed[0].ndim - 1,)))


def _in_turn(reduce: Callable[..., Array], terms: tuple[Array, ...]) -> tuple[Array, ...]:
    """As one reduction, whose row is still in the cache when the next term reads it."""
    if len(terms) < 2:
        return tuple(reduce(term, -1) for term in terms)
    places, stacked = jnp.arange(len(terms))[:, None], terms[0][..., None, :]
    for place, term in enumerate(terms[1:], 1):
        stacked = jnp.where(places == place, term[..., None, :], stacked)
    return tuple(jnp.unstack(reduce(stacked, -1), axis=-1))
