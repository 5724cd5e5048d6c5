"""The pool of a local search: the columns most like its residuals, and the models among them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.basis import find_basis
from rpjax.model.description import naming_cost
from rpjax.model.groups import (
    as_one_column,
    norms,
    sizes,
    uncut,
    whole,
)
from rpjax.runtime.arrays import largest, total
from rpjax.runtime.kernels import stored
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.runtime.tracing import branch
from rpjax.solver.block import Block
from rpjax.starts.elimination import NestedModels, eliminate
from rpjax.starts.standard_table import StandardTable

# A pool wider than this share of a guess's rows would fit them whatever they are.
POOL_SHARE = 0.6

Relevance = Callable[[Array, Array], Array]


def pool_size(capacity: int, p: int) -> int:
    return min(p, capacity + max(12, capacity // 2))


def naming_costs(table: StandardTable, capacity: int) -> Array:
    """For each size of model that a pool holds. Its log gammas are slow to compile."""
    size = pool_size(capacity, len(table.tied))
    return stored(naming_cost(table.prior, jnp.arange(size + 1, dtype=table.winsorised.dtype)))


def _is_lone(table: StandardTable) -> Array:
    """One row agrees with no other: a dummy of its own would only hide whether it is an error."""
    problem, rows = table.problem, jnp.maximum(table.winsorised, table.winsorised > 0)
    (n_off,) = sums_and_maxima((jnp.where(problem.columns != table.x_middle[:, None], rows, 0),))
    return table.tied & (n_off < 1.5) & (sizes(problem.groups, n_off) == 1)


def relevance_in(table: StandardTable, *, many_guesses: bool) -> Relevance:
    """From row weights and residuals to each column's squared correlation with them.

    The columns of a group share that of a single column which would be as surprising.
    """
    problem, groups = table.problem, table.problem.groups
    # Ranking needs little precision. Many guesses repay two copies of X in float32 by sharing
    # each pass over them.
    single = jnp.clip(problem.columns, -1e12, 1e12).astype(jnp.float32)
    squares = single**2
    # Only a table with dummies pays for this pass over X.
    is_lone = branch(table.tied.any(), lambda: _is_lone(table), table.tied)

    def by_column(counts: Array, residuals: Array) -> tuple[Array, Array]:
        shares = counts / total(counts)
        kept = jnp.where(shares > 0, residuals, 0)
        kept -= problem.has_intercept * (shares @ kept)
        score = shares * kept * jax.lax.rsqrt(shares @ kept**2 + jnp.finfo(kept.dtype).tiny)
        if not many_guesses:
            _, spread = problem.moments(shares)
            covariance = problem.score(score)
            return jnp.where((spread > 0) & ~is_lone, (covariance / spread) ** 2, -1), covariance
        mean, covariance = (single @ jnp.stack([shares, score], axis=1).astype(jnp.float32)).T
        second = squares @ shares.astype(jnp.float32)
        variance = second - problem.has_intercept.astype(jnp.float32) * mean**2
        varies = (variance > 1e-5 * second) & ~is_lone
        return jnp.where(varies, covariance**2 / variance, -1), covariance

    if groups is None:
        return lambda counts, residuals: by_column(counts, residuals)[0]
    # One basis serves every guess: it only ranks the groups.
    basis = find_basis(groups, problem.columns, table.ordinary_shares(), problem.has_intercept)

    def by_group(counts: Array, residuals: Array) -> Array:
        singles, covariance = by_column(counts, residuals)
        roots = norms(groups, basis.scores(covariance))
        roots = jnp.clip(as_one_column(groups, roots, jax.lax.rsqrt(total(counts))), 0, 1)
        size = sizes(groups, roots)
        # A group that cannot be pooled whole must not take the others' places.
        can_enter = (size < POOL_SHARE * total(counts) - 1) & whole(groups, singles >= 0)
        return jnp.where(size > 1, jnp.where(can_enter, roots**2, -1), singles).astype(
            singles.dtype
        )

    return by_group


def nested_models(
    table: StandardTable,
    relevance: Relevance,
    naming: Array,
    carried: Block,
    eta: Array,
    counts: Array,
) -> tuple[NestedModels, Array]:
    """Pool the carried columns with those most like the residuals, and eliminate on rows `counts`.

    Also gives the number of columns that were pooled.
    """
    as_least_squares = table.problem.family.search.as_least_squares
    problem, residuals, counts = as_least_squares(table.problem, eta, carried.scale, counts)
    residuals = jnp.where(carried.used.any(), residuals, problem.y)
    size = pool_size(len(carried.columns), problem.columns.shape[0])
    # Correlations are at most 1, so unpenalised columns come first, then the carried ones.
    priority = jnp.where(problem.factor == 0, 4, relevance(counts, residuals))
    is_carried = jnp.zeros_like(priority).at[carried.columns].add(carried.used) > 0
    priority += 2 * whole(problem.groups, is_carried)
    ranks, pool = largest(priority, size)
    used = (ranks >= 0) & ((jnp.arange(size) < POOL_SHARE * total(counts) - 1) | (ranks > 3))
    used = uncut(problem.groups, pool, used)
    n_open = total(table.units.is_open)
    return eliminate(problem, table.prior, naming, pool, used, counts, n_open), total(used)
