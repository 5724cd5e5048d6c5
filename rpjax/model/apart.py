"""Where a wide gap parts a minority of the rows from the others.

A long tail has gaps of its own. If the logarithms of its distances from the median spread by γ,
all k rows past a gap clear the ratio r with the chance r^(−k/γ), as in Hill's estimator.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.scale import MAD_TO_SD
from rpjax.runtime.arrays import rough_order, tiny, total

_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_SURPRISE, _LEAST_GAMMA = 4.0, 0.25  # nats
_WIDER = 1.5  # than any gap among the rows inside it, such as a grid's step


class _Sides(NamedTuple):
    """The rows in order away from the median: downward, and upward."""

    median: Array
    offsets: Float[Array, "2 n"]
    counts: Float[Array, "2 n"]
    beyond: Float[Array, "2 n-1"]  # the counts past each gap
    opposite: Float[Array, "2 1"]  # the other side's spread


def gap_fences(
    values: Float[Array, "m n"],
    counts: Float[Array, " n"],
    least: Float[ArrayLike, " m"],
    most: Float[ArrayLike, "2 m"],
) -> Float[Array, "2 m"]:
    """A point in the clearest gap below each median, and above it. Infinite if there is none.

    It is at `least` so many standard deviations of the rows inside it, and at `most` that share of
    the rows lies beyond it. A NaN is on neither side.
    """
    none = np.array([-np.inf, np.inf], values.dtype)

    def of_one(row: tuple[Array, Array, Array]) -> Array:
        own, least, most = row

        def fences() -> Array:
            sides = _sides(own, counts)
            return jax.lax.cond(
                _may_part(sides, least), lambda: _fences(sides, least, most), lambda: none
            )

        # Many are padding, or columns that the caller has blanked.
        return jax.lax.cond((jnp.abs(own) > 0).any(), fences, lambda: none)

    rows = (values, jnp.asarray(least), jnp.asarray(most).T * total(counts))
    return jax.lax.map(of_one, rows).T


def _sides(values: Float[Array, " n"], counts: Array) -> _Sides:
    counts = jnp.where(jnp.isnan(values), 0, counts)
    order = rough_order(values := jnp.where(counts > 0, values, jnp.inf))
    rising, counts = (each.at[order].get(mode="promise_in_bounds") for each in (values, counts))
    passed, n = jnp.cumsum(counts), total(counts)
    is_past = passed >= _QUARTILES.astype(n.dtype)[:, None] * n
    lower, median, upper = jnp.where(is_past, rising, jnp.inf).min(axis=1)
    offsets = jnp.minimum(rising, jnp.where(counts > 0, rising, -jnp.inf).max()) - median
    return _Sides(
        median,
        jnp.stack([-offsets[::-1], offsets]),
        jnp.stack([counts[::-1], counts]),
        jnp.stack([passed[-2::-1], n - passed[:-1]]),
        MAD_TO_SD * jnp.stack([upper - median, median - lower])[:, None],
    )


def _may_part(sides: _Sides, least: Array) -> Array:
    """Bounds on what `_fences` asks of a gap, at a fraction of its cost."""
    inner, gaps = sides.offsets[:, :-1], jnp.diff(sides.offsets)
    is_surprising = sides.beyond * gaps > _LEAST_SURPRISE * _LEAST_GAMMA * inner
    return (is_surprising & (inner > 0) & (gaps > least * sides.opposite)).any()


def _fences(sides: _Sides, least: Array, most: Array) -> Array:
    median, offsets, counts, beyond, opposite = sides
    distances, own = jnp.maximum(offsets, 0), jnp.where(offsets >= 0, counts, 0)
    size, squares = jnp.cumsum(jnp.stack([own, own * distances**2]), axis=2)
    inner, gaps = distances[:, :-1], jnp.diff(distances)
    widest = jnp.pad(jax.lax.cummax(gaps, axis=1)[:, :-1], ((0, 0), (1, 0)))
    # Few rows lie between the median and a large minority, so the other side speaks too.
    spread = jnp.maximum(jnp.sqrt(squares / (size + tiny(size)))[:, :-1], opposite)
    is_wide = gaps > jnp.maximum(_WIDER * widest, least * spread)
    is_wide &= (inner > 0) & (beyond <= most[:, None])
    gamma = _gamma(distances, counts)
    is_wide &= beyond * gamma < 0.5 * total(counts[0])  # or they are the tail itself
    surprise = jnp.where(is_wide, beyond * jnp.log1p(gaps / (inner + tiny(gaps))) / gamma, 0)
    is_clearest = (surprise == surprise.max(axis=1, keepdims=True)) & (surprise > _LEAST_SURPRISE)
    low, high = jnp.where(is_clearest, inner + 0.5 * gaps, jnp.inf).min(axis=1)
    return jnp.stack([median - low, median + high])


def _gamma(rising: Float[Array, "2 n"], counts: Array) -> Float[Array, "2 n-1"]:
    """Of the rows past each gap, from their median, so that one wild value hides no clump."""
    places = np.arange(rising.shape[-1], dtype=np.int32)
    last = jnp.where(counts > 0, places, 0).max(axis=1, keepdims=True)
    middle = jnp.take_along_axis(rising, (places[1:] + last) // 2, axis=1, mode="clip")
    ratios = jnp.maximum(middle / (rising[:, 1:] + tiny(rising)), 1)
    return jnp.maximum(jnp.log(ratios) / math.log(2), _LEAST_GAMMA)


def is_beyond(fences: Float[Array, "2 m"], values: Float[Array, "m n"]) -> Bool[Array, "m n"]:
    return (values < fences[0, :, None]) | (values > fences[1, :, None])
