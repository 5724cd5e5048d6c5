"""A local search: from a guess at the clean rows to a sparse fit.

Each round adds the columns that best explain the residuals, drops those that do not pay, and
lets the solver judge the rows again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.basis import find_basis
from rpjax.model.description import coefficient_cost, group_cost, naming_cost
from rpjax.model.groups import (
    among,
    as_one_column,
    norms,
    once,
    sizes,
    together,
    uncut,
    whole,
)
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Status
from rpjax.runtime.arrays import choose, largest, tiny, total
from rpjax.solver.block import Block, refit
from rpjax.solver.problem import Limits, Problem
from rpjax.starts.elimination import NestedModels, eliminate
from rpjax.starts.standardise import Standardised


class Round(NamedTuple):
    confined: float  # 1 while the search keeps to its guess at the rows
    surplus: float  # columns carried beyond the best model, as a share of the pool
    least_size: float  # rows are judged by at least this many columns, whether they pay or not
    alpha: float
    shrink: float  # of the scale, so that the solver finds the tight majority
    steps: float
    softness: float  # the α of the weights with which the next round ranks columns
    growth: float = 0  # if not 0, the size is the last round's plus this, whatever pays


_RELEASE = (Round(0, 0, 0, 0.5, 0.7, 2, 0), Round(0, 0, 0, 0.3, 1, 3, 0))
# Keeps rows and spare columns: finds many effects, none of which pays until the others are in.
PATIENT = (*(Round(1, extra, 0, 0.2, 1, 1, 0) for extra in (0.25, 0.35, 0.35, 0.3)), *_RELEASE)
# Rejects rows early: finds a model that outliers hide from least squares altogether.
BOLD = (*(Round(1, 0.1, size, 1, 0.6, 3, 0.5) for size in (3, 5, 6, 6)), *_RELEASE)
# Keeps to the rows and columns of a fit that is nearly right.
FROM_FIT = (Round(1, 0.1, 0, 0.3, 1, 3, 0), Round(1, 0.1, 0, 0.3, 1, 3, 0), *_RELEASE)
# Labels have no scale to shrink, and need a large α. A working response only roughly shows which
# columns pay, so the second style tries each size near the best.
LABELS = (
    tuple(
        Round(confined, 0.1, size, 1, 1, 4, 0)
        for confined, size in zip((1, 1, 1, 1, 0, 0), (3, 6, 8, 6, 0, 0), strict=True)
    ),
    tuple(Round(0, 0.1, 0, 1, 1, 5, 0, growth) for growth in (-1, 2, 1, 1, -2, -1)),
)

# A pool wider than this share of a guess's rows would fit them whatever they are.
_POOL_SHARE = 0.6
_LONGEST_WORKING = 3.0

Relevance = Callable[[Array, Array], Array]


class Candidate(NamedTuple):
    block: Block
    length: Float[Array, ""]
    residuals: Float[Array, " n"]
    inlier: Float[Array, " n"]


class _Progress(NamedTuple):
    best: Candidate
    carried: Block
    residuals: Float[Array, " n"]  # of the carried columns
    inlier: Float[Array, " n"]
    size: Array  # of the last round's model


def pool_size(capacity: int, p: int) -> int:
    return min(p, capacity + max(12, capacity // 2))


def relevance_in(table: Standardised, *, many_guesses: bool) -> Relevance:
    """From row weights and residuals to each column's squared correlation with them.

    The columns of a group share that of a single column which would be as surprising.
    """
    problem, groups = table.problem, table.problem.groups
    # Ranking needs little precision. Many guesses repay two copies of X in float32 by sharing
    # each pass over them.
    single = jnp.clip(problem.columns, -1e12, 1e12).astype(jnp.float32)
    squares = single**2

    def by_column(counts: Array, residuals: Array) -> tuple[Array, Array]:
        shares = counts / total(counts)
        kept = jnp.where(shares > 0, residuals, 0)
        kept -= problem.has_intercept * (shares @ kept)
        score = shares * kept * jax.lax.rsqrt(shares @ kept**2 + jnp.finfo(kept.dtype).tiny)
        if not many_guesses:
            _, spread = problem.moments(shares)
            covariance = problem.score(score)
            return jnp.where(spread > 0, (covariance / spread) ** 2, -1), covariance
        mean, covariance = jnp.stack([shares, score]).astype(jnp.float32) @ single.T
        second = squares @ shares.astype(jnp.float32)
        variance = second - problem.has_intercept.astype(jnp.float32) * mean**2
        return jnp.where(variance > 1e-5 * second, covariance**2 / variance, -1), covariance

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
        can_enter = (size < _POOL_SHARE * total(counts) - 1) & whole(groups, singles >= 0)
        return jnp.where(size > 1, jnp.where(can_enter, roots**2, -1), singles).astype(
            singles.dtype
        )

    return by_group


def nested_models(
    table: Standardised, relevance: Relevance, carried: Block, residuals: Array, counts: Array
) -> tuple[NestedModels, Array]:
    """Pool the carried columns with those most like the residuals, and eliminate on rows `counts`.

    Also gives the number of columns that were pooled.
    """
    problem = table.problem
    if not problem.family.has_scale:
        problem, residuals, counts = _as_least_squares(problem, residuals, counts)
    size = pool_size(len(carried.columns), problem.columns.shape[0])
    # Correlations are at most 1, so unpenalised columns come first, then the carried ones.
    priority = jnp.where(problem.factor == 0, 4, relevance(counts, residuals))
    is_carried = jnp.zeros_like(priority).at[carried.columns].add(carried.used) > 0
    priority += 2 * whole(problem.groups, is_carried)
    ranks, pool = largest(priority, size)
    used = (ranks >= 0) & ((jnp.arange(size) < _POOL_SHARE * total(counts) - 1) | (ranks > 3))
    used = uncut(problem.groups, pool, used)
    naming = naming_cost(table.prior, jnp.arange(size + 1, dtype=counts.dtype))
    return eliminate(problem, table.prior, naming, pool, used, counts), total(used)


def _as_least_squares(
    problem: Problem, residuals: Array, counts: Array
) -> tuple[Problem, Array, Array]:
    """The working response of a step from these residuals, and counts that match its evidence."""
    family, alpha = problem.family, problem.family.default_alpha
    pulls, curvatures, _ = family.slopes(problem.y, residuals, alpha)
    curvatures = jnp.maximum(curvatures, jnp.abs(pulls) / _LONGEST_WORKING) + tiny(pulls)
    counts *= (weights := family.weights(problem.y, residuals, 1.0, alpha) * curvatures)
    working = pulls / curvatures
    counts *= counts @ working**2 / (counts @ (weights * working**2) + tiny(pulls))
    y = jnp.where(counts > 0, problem.y - residuals + working, 0)
    return problem._replace(y=y), working, counts


def _grown(nested: NestedModels, last: Array, growth: float, otherwise: Array) -> Array:
    """The valid size that lies `growth` valid ones from the `last`."""
    places = jnp.cumsum(jnp.isfinite(nested.lengths))
    wanted = jnp.clip(places[last.astype(jnp.int32)] + growth, 1, places[-1])
    return jnp.where(growth == 0, otherwise, jnp.argmax(places >= wanted))


def description_length(table: Standardised, block: Block, cost: Array, scale: Array) -> Array:
    """The residuals' `cost`, plus that of the block's penalised columns."""
    problem, prior = table.problem, table.prior
    is_chosen = block.used & (problem.factor[block.columns] > 0)
    groups = among(problem.groups, block.columns, block.used)
    if groups is not None:
        shares, cells = table.ordinary_shares(), problem.columns[block.columns]
        cells -= problem.has_intercept * (cells @ shares)[:, None]
        variances = ((together(groups) * block.coef * is_chosen) @ cells) ** 2 @ shares
        cost += group_cost(prior, sizes(groups, variances), variances, scale)
    names = total(once(groups, is_chosen)).astype(cost.dtype)
    return cost + naming_cost(prior, names) + coefficient_cost(prior, names, scale)


def local_search(
    table: Standardised,
    relevance: Relevance,
    rounds: Float[Array, "rounds fields"],
    best: Candidate,
    subset: Array,
) -> Candidate:
    """The better of `best` and what the rounds find, beginning with its columns."""
    problem, prior = table.problem, table.prior
    capacity = len(best.block.columns)

    def one_round(progress: _Progress, fields: Array) -> tuple[_Progress, None]:
        plan = Round(*fields)
        confined = prior.counts * jnp.where(plan.confined > 0, subset, 1)
        counts = confined * progress.inlier
        nested, n_pooled = nested_models(
            table, relevance, progress.carried, progress.residuals, counts
        )
        best_size = jnp.argmin(nested.lengths[: capacity + 1])

        least = jnp.minimum(plan.least_size, 0.5 * n_pooled).astype(jnp.int32)
        size = jnp.maximum(best_size, least)
        if not problem.family.has_scale:
            best_size = size = _grown(nested, progress.size, plan.growth, size)
        block = nested.block(size, capacity)
        outcome = refit(
            problem._replace(shares=confined / total(confined)),
            block._replace(scale=plan.shrink * block.scale),
            jnp.asarray(plan.alpha),
            Limits(1e-3, plan.steps),
        )
        block = outcome.block
        cost, scale, inlier = prior.residual_cost(outcome.residuals, block.scale)
        length = description_length(table, block, cost, scale)
        has_failed = (outcome.status == Status.COLLAPSED.value) | ~jnp.isfinite(length)
        found = Candidate(block, jnp.where(has_failed, jnp.inf, length), outcome.residuals, inlier)

        extra = jnp.round(plan.surplus * jnp.minimum(_POOL_SHARE * total(counts), 32))
        carried = nested.block(jnp.clip(best_size + extra, 0, capacity).astype(jnp.int32), capacity)
        residuals = problem.y - carried.intercept - carried.coef @ problem.take(carried.columns)
        if not problem.family.has_scale:
            # One step from least squares gives no fit that the next could be taken from.
            residuals = outcome.residuals
        softened = found.inlier * row_weights(outcome.residuals, block.scale, plan.softness)
        better = choose(found.length < progress.best.length, found, progress.best)
        return _Progress(
            better,
            carried,
            residuals,
            jnp.where(has_failed, progress.inlier, softened),
            total(block.used),
        ), None

    first = _Progress(
        best, best.block, best.residuals, jnp.ones_like(best.inlier), total(best.block.used)
    )
    return jax.lax.scan(one_round, first, rounds)[0].best
