"""How much evidence the rows hold: copies of a row add weight, but no information."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from rpjax.model.data import Data
from rpjax.runtime.arrays import count_below, total

WEIGHT_KINDS = ("auto", "tally", "survey")
# X or y takes few values if it has fewer than this many for each distinct row.
_REPLICATED, _REPLICATED_LABELS = 0.75, 0.98
# The kind of the weights matters if tallies would hold this many times the evidence.
_DECISIVE = 1.5
# When rows are judged, none outweighs this many typical ones.
_HEAVIEST = 5.0
_GOLDEN = (5**0.5 - 1) / 2


class RowCounts(NamedTuple):
    counts: Float[Array, " n"]  # with copies merged into one row; sum to the effective rows
    tempered: Float[Array, " n"]  # the same, with no row so heavy that a fit could rest on it


class Copies(NamedTuple):
    """Which rows are equal, and how their weights are to be read."""

    first: Int[Array, " n"]  # the first copy of each row
    reading: Int[Array, ""]  # a place in WEIGHT_KINDS; at "auto", copies are merged
    guess: Int[Array, ""]  # the place of a guess that mattered, or 0


def count_rows(data: Data, kind: ArrayLike = 0) -> RowCounts:
    return counts_of(find_copies(data, kind), data.weights)


def find_copies(data: Data, kind: ArrayLike = 0) -> Copies:
    """`kind` is a place in WEIGHT_KINDS.

    Tallies count in full. Survey weights count as Kish's (Σw)²/Σw². Left to guess, copies of a
    row are merged first, since a bootstrap's copies would let noise into the model. Only where
    both X and y take few values do equal rows arise by chance, and count; whole-number weights
    are then tallies, unless they are large and the table lists equal rows apart. Other weights
    are then a survey's.
    """
    y, weights, kind = data.y, data.weights, jnp.asarray(kind, jnp.int32)
    prints = _fingerprints(data.X.T)
    if data.offset is not None:
        pairs = zip(prints, _fingerprints(data.offset[None]), strict=True)
        prints = tuple(of_x + _scramble(of_offset) for of_x, of_offset in pairs)
    # Sorting by several keys is ten times slower than by one, and many tables have no equal rows.
    rows = jnp.arange(len(y))
    wide = jax.dtypes.canonicalize_dtype(jnp.uint64)
    keys = prints[0].astype(wide) << (8 * wide.itemsize - 32) ^ prints[1]
    keys = jax.lax.sort(jnp.where(weights > 0, keys, rows.astype(wide)), is_stable=False)
    return jax.lax.cond(
        total(keys[1:] == keys[:-1]) > 0,
        lambda: _among_equal_points(prints, y, weights, kind),
        lambda: Copies(rows, kind, 0 * kind),
    )


def _among_equal_points(prints: tuple[Array, ...], y: Array, weights: Array, kind: Array) -> Copies:
    n, absent = len(y), weights <= 0
    *keys, order = jax.lax.sort((absent, *prints, y, jnp.arange(n)), num_keys=4)
    changes = [jnp.concatenate([jnp.ones(1, bool), key[1:] != key[:-1]]) for key in keys]
    new_point = changes[0] | changes[1] | changes[2]
    new_row = new_point | changes[3]
    first_copy = order[jax.lax.cummax(jnp.where(new_row, jnp.arange(n), 0))]
    relative = weights / weights.max()

    values = jnp.sort(jnp.where(absent, jnp.inf, y))
    new_value = jnp.concatenate([jnp.ones(1, bool), values[1:] != values[:-1]])
    points, n_values, rows = total(jnp.stack([new_point, new_value, new_row]) & ~keys[0])
    is_coarse = (n_values < _REPLICATED * rows) | _fills_a_grid(values)
    is_discrete = (points < _REPLICATED * rows) & is_coarse
    # With two values of y, a point that shows both cannot be a bootstrap's copy.
    is_discrete |= (n_values == 2) & (points < _REPLICATED_LABELS * rows)
    has_copies = rows < total(~absent)
    as_tallies, as_survey = total(weights), _kish(relative)
    could_tally = is_discrete & (total(weights % 1) == 0)
    matters = could_tally & (as_tallies > _DECISIVE * as_survey) & (kind == 0)
    are_tallies = jnp.where(kind == 0, could_tally & ~(matters & has_copies), kind == 1)
    guess = jnp.where(matters, jnp.where(are_tallies, 1, 2), 0).astype(jnp.int32)
    is_survey = is_discrete & ~could_tally & (kind == 0)
    reading = jnp.where(are_tallies, 1, jnp.where(is_survey, 2, kind)).astype(jnp.int32)
    return Copies(jnp.zeros_like(order).at[order].set(first_copy), reading, guess)


def counts_of(copies: Copies, weights: Float[Array, " n"]) -> RowCounts:
    relative, are_tallies = weights / weights.max(), copies.reading == 1
    merged = jnp.zeros_like(weights).at[copies.first].add(relative)
    effective = jnp.where(copies.reading == 2, _kish(relative), _kish(merged))
    counts = merged * (jnp.where(are_tallies, total(weights), effective) / total(merged))

    is_present = counts > 0
    typical = jnp.exp(total(jnp.log(jnp.where(is_present, counts, 1))) / total(is_present))
    capped = jnp.minimum(counts, _HEAVIEST * typical)
    is_uneven = (total(capped < counts) > 0) & ~are_tallies
    tempered = capped * (jnp.maximum(_kish(capped), effective) / total(capped))
    return RowCounts(counts, jnp.where(is_uneven, tempered, counts))


def spaced_rows(counts: Float[Array, " n"], size: int) -> Int[Array, " size"]:
    """One row from each of `size` runs of equal weight, at a place that no period can follow."""
    cumulative = jnp.cumsum(counts)
    places = np.arange(size) + 0.01 + 0.98 * (np.arange(size) * _GOLDEN % 1)
    return count_below(cumulative, (places / size).astype(counts.dtype) * cumulative[-1])


def _fills_a_grid(rising: Array) -> Array:
    """Whether most neighbouring values are one step apart."""
    gaps = jnp.diff(rising)
    is_gap = (gaps > 0) & jnp.isfinite(gaps)
    step = jnp.min(jnp.where(is_gap, gaps, jnp.inf), initial=jnp.inf)
    return total(is_gap & (gaps < 1.001 * step)) > 0.5 * total(is_gap) + 0.5


def _kish(weights: Array) -> Array:
    return total(weights) ** 2 / (weights @ weights)


def _fingerprints(columns: Float[Array, "p n"]) -> tuple[UInt32[Array, " n"], ...]:
    """Two hashes of each row, in integer arithmetic so that equal rows agree exactly."""
    size = columns.dtype.itemsize
    bits = jax.lax.bitcast_convert_type(columns, jnp.uint64 if size == 8 else jnp.uint32)
    if size == 8:
        bits = (bits ^ (bits >> 32)).astype(jnp.uint32)
    position = jnp.arange(columns.shape[0], dtype=jnp.uint32)[:, None]
    first = _scramble(bits + _scramble(position))
    zero = jnp.zeros((), jnp.uint32)
    return jax.lax.reduce(
        (first, _scramble(first)), (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), (0,)
    )


def _scramble(bits: Array) -> Array:
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x7FEB352D)
    return (bits ^ (bits >> 15)) * jnp.uint32(0x846CA68B)
