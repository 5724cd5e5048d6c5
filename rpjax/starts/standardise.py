"""From the data as given to robust standard units."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.basis import find_basis
from rpjax.model.data import Data
from rpjax.model.family import AbstractFamily
from rpjax.model.groups import Groups, means, once, without
from rpjax.model.robust import cluster_summary
from rpjax.model.rows import Copies, counts_of, find_copies, spaced_rows
from rpjax.runtime.arrays import epsilon, total, transposed
from rpjax.runtime.chunks import Cut, by_chunks
from rpjax.runtime.kernels import stored
from rpjax.runtime.programs import program
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.problem import make_problem
from rpjax.starts.standard_table import StandardTable, Units

# A summary only tells which cells are far out. A sample has about this many cells, and rows.
_SUMMARY_CELLS, _SUMMARY_ROWS = 2**20, (256, 4096)
_SHORT = 4096  # rows


class _Columns(NamedTuple):
    centre: Array
    spread: Array
    factor: Array
    tied: Array
    outlyingness: Array
    middle: Array
    groups: Groups | None


@program()
def standardise(
    family: AbstractFamily, data: Data, has_intercept: ArrayLike, weight_kind: ArrayLike = 0
) -> StandardTable:
    """Columns that are constant, or spare in their group, or of infinite penalty, become zero."""
    X, y, weights, factor, _, groups, offset = data
    copies = find_copies(data, weight_kind)
    counts, winsorised = counts_of(copies, weights)
    # Past 1/ε spreads a value is only "huge", and clipping it keeps every square finite.
    huge, present = 1 / epsilon(y), weights > 0

    middle, spread, tied = _summary(X, winsorised)
    centre = middle * has_intercept
    # With no intercept a constant column is a real predictor, and its size is its spread.
    spread = jnp.where(spread > 0, spread, jnp.abs(middle - centre))
    spread = jnp.where((spread != 0) & jnp.isfinite(factor), spread, jnp.inf)

    def of_columns(cut: Cut) -> tuple[Array, tuple[()]]:
        cells = jnp.clip((cut(X, 1) - cut(centre)) / cut(spread), -huge, huge)
        cells = jnp.where(present[:, None], cells, 0)
        return (stored(cells) if is_short else cells).T, ()

    # A chunk of short columns is transposed within the cache. Wide ones read a tall X in long runs.
    is_short = len(y) <= _SHORT
    z, _ = by_chunks(of_columns, len(factor), len(y), widening=1 if is_short else 8)
    if groups is not None:
        # Whichever level is the baseline, a factor's dummies are all judged alike.
        is_dummy, _ = by_chunks(lambda cut: (_is_two_valued(cut(z), present), ()), *z.shape)
        tied |= (groups.slot >= 0) & is_dummy
    n_broken, farthest = sums_and_maxima(
        ((~jnp.isfinite(X)).astype(z.dtype),), (jnp.where(tied, 0, jnp.abs(X - middle) / spread),)
    )
    farthest = jnp.where(present, jnp.minimum(farthest, huge), 0)
    middle = (middle - centre) / spread
    if groups is not None:
        z, spread = _without_spare_columns(groups, z, spread, farthest, counts, has_intercept)
    is_open = jnp.isfinite(spread)
    groups = without(groups, ~is_open)
    factor = means(groups, jnp.where(is_open, factor, 1))
    is_broken = (n_broken > 0) | ~jnp.isfinite(y + data.eta(weights))
    is_finite = (total(is_broken & (weights != 0)) == 0) & (total(counts) > 0)

    # About what the largest of p normal values reaches in one row of a thousand.
    cutoff = jnp.sqrt(2 * jnp.log(1000 * jnp.maximum(total(is_open & ~tied), 1))).astype(y.dtype)
    by_x = _Columns(centre, spread, factor, tied & is_open, farthest / cutoff, middle, groups)
    return _with_response(family, z, by_x, (y, offset, weights), has_intercept, copies, is_finite)


def _summary(X: Float[Array, "n p"], counts: Array) -> tuple[Array, Array, Array]:
    """`cluster_summary`, which on a large table needs only a sample, and each column's range."""
    n, p = X.shape
    size = int(np.clip(_SUMMARY_CELLS // p, *_SUMMARY_ROWS))
    if n <= 2 * size:
        return by_chunks(lambda cut: (cluster_summary(transposed(cut(X, 1)), counts), ()), p, n)[0]
    middle, spread, tied = _summary(X[spaced_rows(counts, size)], jnp.ones(size, counts.dtype))

    def of_rows(cut: Cut) -> tuple[tuple[()], Array]:
        offsets = jnp.abs(0.5 * cut(X) - 0.5 * middle)
        return (), jnp.where(cut(counts)[:, None] > 0, offsets, 0).max(axis=0)

    _, reach = by_chunks(of_rows, n, p)
    is_missed = (spread == 0) & (reach > 0)
    return middle, jnp.where(is_missed, reach, spread), tied | is_missed


def _is_two_valued(z: Float[Array, "m n"], present: Array) -> Bool[Array, " m"]:
    low, minus_high = (jnp.where(present, x, jnp.inf).min(axis=1, keepdims=True) for x in (z, -z))
    return ((z == low) | (z == -minus_high) | ~present).all(axis=1)


def _without_spare_columns(
    groups: Groups, z: Array, spread: Array, farthest: Array, counts: Array, has_intercept: Any
) -> tuple[Array, Array]:
    """Such as the last of a full set of dummies, which thereby becomes the baseline."""
    # One huge row must not make a group's columns look alike.
    shares = counts / jnp.maximum(farthest, 1) ** 2
    is_spare = find_basis(groups, z, shares / total(shares), has_intercept).is_spare
    return jnp.where(is_spare[:, None], 0, z), jnp.where(is_spare, jnp.inf, spread)


def on_rows(table: StandardTable, y: Array, offset: Array | None, weights: Array) -> StandardTable:
    """The table under other weights. It shares the columns, but no other row's y reaches it."""
    result = _on_rows(table, (y, offset, weights))
    return result._replace(problem=result.problem._replace(columns=table.problem.columns))


@program()
def _on_rows(table: StandardTable, rows: tuple[Any, ...]) -> StandardTable:
    problem, units = table.problem, table.units
    by_x = _Columns(
        units.x_centre,
        units.x_spread,
        problem.factor,
        table.tied,
        table.outlyingness,
        table.x_middle,
        problem.groups,
    )
    return _with_response(
        problem.family, None, by_x, rows, problem.has_intercept, table.copies, table.is_finite
    )


def _with_response(
    family: AbstractFamily,
    z: Any,
    by_x: _Columns,
    rows: tuple[Any, ...],
    has_intercept: ArrayLike,
    copies: Copies,
    is_finite: Array,
) -> StandardTable:
    y, offset, weights = rows
    counts, winsorised = counts_of(copies, weights)
    n_candidates = total(once(by_x.groups, jnp.isfinite(by_x.spread) & (by_x.factor > 0)))
    response = family.standardise(y, offset, counts + weights > 0, winsorised, has_intercept)
    family = family.regularised(total(counts))
    problem = make_problem(
        family, z, response.y, counts, by_x.factor, has_intercept, response.offset
    )
    return StandardTable(
        problem._replace(groups=by_x.groups, min_scale=response.floor),
        family.prior(response, counts, by_x.outlyingness > 1, n_candidates, has_intercept),
        Units(by_x.centre, by_x.spread, response.centre, response.spread),
        by_x.tied,
        by_x.outlyingness,
        by_x.middle,
        response.middle,
        is_finite,
        winsorised,
        copies,
        jnp.zeros(len(y), bool),
    )
