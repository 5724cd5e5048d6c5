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
# The odds that rows of one point agree in y may pass a yardstick's by this factor, and by so many
# standard errors. Values of y that are one step apart are about twice as common as equal ones.
_SLACK, _STANDARD_ERRORS, _PER_STEP = 1.25, 2.5, 0.6
_MOST_GROUPS = 8
_SAMPLE = 64  # rows
# When rows are judged, none outweighs this many typical ones.
_HEAVIEST = 5.0
_GOLDEN = (5**0.5 - 1) / 2


class RowCounts(NamedTuple):
    counts: Float[Array, " n"]  # with copies merged into one row; sum to the effective rows
    winsorised: Float[Array, " n"]  # the same, with no row so heavy that a fit could rest on it


class Copies(NamedTuple):
    """Which rows are equal, and how their weights are to be read."""

    first: Int[Array, " n"]  # the first copy of each row
    reading: Int[Array, ""]  # a place in WEIGHT_KINDS; at "auto", copies are merged
    guess: Int[Array, ""]  # the place of a guess that decides the evidence, or 0


def count_rows(data: Data, kind: ArrayLike = 0) -> RowCounts:
    return counts_of(find_copies(data, kind), data.weights)


def find_copies(data: Data, kind: ArrayLike = 0) -> Copies:
    """`kind` is a place in WEIGHT_KINDS.

    Tallies count in full. Survey weights count as Kish's (Σw)²/Σw². Left to guess, copies of a
    row are merged first, since a bootstrap's copies would let noise into the model. Equal rows
    that chance explains are no copies. Where X and y both take few values, whole-number weights
    are tallies if each row is listed once, or once for each batch; otherwise nothing tells what
    they are. Other weights are a survey's.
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
        lambda: _among_equal_points(data, prints, kind),
        lambda: Copies(rows, kind, 0 * kind),
    )


def _among_equal_points(data: Data, prints: tuple[Array, ...], kind: Array) -> Copies:
    y, weights = data.y, data.weights
    n, absent = len(y), weights <= 0
    *keys, order = jax.lax.sort((absent, *prints, y, jnp.arange(n)), num_keys=4)
    changes = [jnp.concatenate([jnp.ones(1, bool), key[1:] != key[:-1]]) for key in keys]
    new_point = changes[0] | changes[1] | changes[2]
    new_row = new_point | changes[3]
    run_start = jax.lax.cummax(jnp.where(new_row, jnp.arange(n), 0))
    relative = weights / weights.max()

    values = jnp.sort(jnp.where(absent, jnp.inf, y))
    new_value = jnp.concatenate([jnp.ones(1, bool), values[1:] != values[:-1]])
    points, n_values, rows = total(jnp.stack([new_point, new_value, new_row]) & ~keys[0])
    step, is_grid = _grid(values)
    is_y_whole = total(~absent & (y % 1 != 0)) == 0
    is_coarse = (n_values < _REPLICATED * rows) | is_grid | is_y_whole
    is_discrete = (points < _REPLICATED * rows) & is_coarse
    # With two values of y, a point that shows both cannot be a bootstrap's copy.
    is_discrete |= (n_values == 2) & (points < _REPLICATED_LABELS * rows)
    # So few points are a design's groups, even if each has a single label or count.
    is_discrete |= (points <= _MOST_GROUPS) & is_y_whole
    n_present = total(~absent)
    by_chance = jax.lax.cond(
        ~is_discrete & is_coarse & (points < rows) & (rows < n_present),
        lambda: _agree_by_chance(data, prints[0], order, step),
        lambda: is_discrete,
    )
    longest = jnp.max(jnp.where(keys[0], 0, jnp.arange(n) - run_start)) + 1
    is_regular = longest * rows == n_present
    are_whole = total(weights % 1) == 0
    matters = total(weights) > _DECISIVE * _kish(relative)
    are_tallies = are_whole & (~matters | (is_discrete & is_regular))
    reading = jnp.where((kind == 0) & by_chance, jnp.where(are_tallies, 1, 2), kind)
    # A small survey may list no row twice by luck. Tallies list most values of y at most points.
    is_full = (points < _REPLICATED * rows) & (2 * rows / points >= n_values)
    are_listed = is_regular & (is_full | (longest > 1))
    is_guess = (kind == 0) & is_discrete & are_whole & matters & ~are_listed
    guess = jnp.where(is_guess, reading, 0)
    first = jnp.zeros_like(order).at[order].set(order[run_start])
    return Copies(first, reading.astype(jnp.int32), guess.astype(jnp.int32))


def _agree_by_chance(data: Data, prints: Array, order: Array, step: Array) -> Array:
    """Whether rows with the same X have the same y no more often than independent ones would.

    Copies raise that rate, but not the yardsticks': how often y is equal at neighbouring points,
    which differ only in the finest column, and how often it is one step apart at the same point.
    `order` lists the rows that are present first, and otherwise at random.
    """
    X, n, absent = data.X, len(data.y), data.weights <= 0
    places = (np.arange(_SAMPLE, dtype=np.float32) / _SAMPLE * total(~absent)).astype(jnp.int32)
    sample = X[order[places]].T
    finest = jnp.argmax(total(sample[:, 1:] != sample[:, :-1]))
    others = prints - _fingerprints(X[:, finest][None], finest)[0]
    shuffled = _scramble(jnp.arange(n, dtype=jnp.uint32))
    absent, others, cells, _, y = jax.lax.sort(
        (absent, others, X[:, finest], shuffled, data.y), num_keys=4
    )
    is_alike, gaps = ~absent[1:] & (others[1:] == others[:-1]), jnp.abs(jnp.diff(y))
    is_same = is_alike & (cells[1:] == cells[:-1])
    pairs = jnp.stack([is_same, is_alike & ~is_same, ~absent[1:] & ~is_same])
    equal, unequal = total(pairs & (gaps == 0)) + 0.5, total(pairs & (gaps > 0)) + 0.5
    stepped = total(is_same & (gaps > 0) & (gaps < 1.001 * step)) + 0.5

    def is_within(excess: Array, *counts: Array) -> Array:
        noise = jnp.sqrt(sum(1 / each for each in counts))
        return jnp.log(excess / _SLACK) < _STANDARD_ERRORS * noise

    # Where few points have neighbours, any others serve.
    k = jnp.where(equal[1] + unequal[1] > (equal[0] + unequal[0]) / 4, 1, 2)
    odds = equal / unequal
    return is_within(odds[0] / odds[k], equal[0], unequal[0], equal[k], unequal[k]) | is_within(
        equal[0] / (_PER_STEP * stepped), equal[0], stepped
    )


def counts_of(copies: Copies, weights: Float[Array, " n"]) -> RowCounts:
    relative, are_tallies = weights / weights.max(), copies.reading == 1
    merged = jnp.zeros_like(weights).at[copies.first].add(relative)
    effective = jnp.where(copies.reading == 2, _kish(relative), _kish(merged))
    counts = merged * (jnp.where(are_tallies, total(weights), effective) / total(merged))

    is_present = counts > 0
    typical = jnp.exp(total(jnp.log(jnp.where(is_present, counts, 1))) / total(is_present))
    capped = jnp.minimum(counts, _HEAVIEST * typical)
    is_uneven = (total(capped < counts) > 0) & ~are_tallies
    winsorised = capped * (jnp.maximum(_kish(capped), effective) / total(capped))
    return RowCounts(counts, jnp.where(is_uneven, winsorised, counts))


def spaced_rows(counts: Float[Array, " n"], size: int) -> Int[Array, " size"]:
    """One row from each of `size` runs of equal weight, at a place that no period can follow."""
    cumulative = jnp.cumsum(counts)
    places = np.arange(size) + 0.01 + 0.98 * (np.arange(size) * _GOLDEN % 1)
    return count_below(cumulative, (places / size).astype(counts.dtype) * cumulative[-1])


def _grid(rising: Array) -> tuple[Array, Array]:
    """The least step between values, and whether most neighbouring ones are that far apart."""
    gaps = jnp.diff(rising)
    is_gap = (gaps > 0) & jnp.isfinite(gaps)
    step = jnp.min(jnp.where(is_gap, gaps, jnp.inf), initial=jnp.inf)
    return step, total(is_gap & (gaps < 1.001 * step)) > 0.5 * total(is_gap) + 0.5


def _kish(weights: Array) -> Array:
    return total(weights) ** 2 / (weights @ weights)


def _fingerprints(
    columns: Float[Array, "p n"], start: ArrayLike = 0
) -> tuple[UInt32[Array, " n"], ...]:
    """Two hashes of each row, in integer arithmetic so that equal rows agree exactly.

    Each is a sum over the columns, the first of which has the place `start`.
    """
    size = columns.dtype.itemsize
    bits = jax.lax.bitcast_convert_type(columns, jnp.uint64 if size == 8 else jnp.uint32)
    if size == 8:
        bits = (bits ^ (bits >> 32)).astype(jnp.uint32)
    position = jnp.asarray(jnp.arange(columns.shape[0]) + start, jnp.uint32)[:, None]
    first = _scramble(bits + _scramble(position))
    zero = jnp.zeros((), jnp.uint32)
    return jax.lax.reduce(
        (first, _scramble(first)), (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), (0,)
    )


def _scramble(bits: Array) -> Array:
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x7FEB352D)
    return (bits ^ (bits >> 15)) * jnp.uint32(0x846CA68B)
