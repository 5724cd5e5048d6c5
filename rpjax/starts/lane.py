"""One lane of the search: from a guess at the clean rows to a sparse fit.

Each round adds the columns that best explain the residuals, drops those that do not pay, and
lets the solver judge the rows again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.description import coefficient_cost, naming_cost, residual_cost
from rpjax.model.loss import row_weights
from rpjax.model.numerics import choose, largest, total
from rpjax.model.results import Status
from rpjax.solver.block import Block, refit
from rpjax.solver.problem import Limits, Problem
from rpjax.starts.elimination import eliminate
from rpjax.starts.table import Table


class Round(NamedTuple):
    confined: float  # 1 while the lane keeps to its guess at the rows
    surplus: float  # columns carried beyond the best model, as a share of the pool
    least_size: float  # rows are judged by at least this many columns, whether they pay or not
    alpha: float
    shrink: float  # of the scale, so that the solver finds the tight majority
    steps: float
    softness: float  # the α of the weights with which the next round ranks columns


_RELEASE = (Round(0, 0, 0, 0.5, 0.7, 2, 0), Round(0, 0, 0, 0.3, 1, 3, 0))
# Keeps rows and spare columns: finds many effects, none of which pays until the others are in.
PATIENT = (*(Round(1, extra, 0, 0.2, 1, 1, 0) for extra in (0.25, 0.35, 0.35, 0.3)), *_RELEASE)
# Rejects rows early: finds a model that outliers hide from least squares altogether.
BOLD = (*(Round(1, 0.1, size, 1, 0.6, 3, 0.5) for size in (3, 5, 6, 6)), *_RELEASE)

# A pool wider than this share of a lane's rows would fit them whatever they are.
_POOL_SHARE = 0.6

Relevance = Callable[[Array, Array], Array]


class Candidate(NamedTuple):
    block: Block
    length: Float[Array, ""]
    residuals: Float[Array, " n"]
    inlier: Float[Array, " n"]


class _Lane(NamedTuple):
    best: Candidate
    carried: Block
    residuals: Float[Array, " n"]  # of the carried columns
    inlier: Float[Array, " n"]


def pool_size(width: int, p: int) -> int:
    return min(p, width + max(12, width // 2))


def relevance_in(problem: Problem, *, many_lanes: bool) -> Relevance:
    """From row weights and residuals to each column's squared correlation with them."""
    # Ranking needs little precision. Many lanes repay two copies of X in float32 by sharing
    # each pass over them.
    single = jnp.clip(problem.columns, -1e12, 1e12).astype(jnp.float32)
    squares = single**2

    def relevance(counts: Array, residuals: Array) -> Array:
        shares = counts / total(counts)
        kept = jnp.where(shares > 0, residuals, 0)
        kept -= problem.has_intercept * (shares @ kept)
        pull = shares * kept * jax.lax.rsqrt(shares @ kept**2 + jnp.finfo(kept.dtype).tiny)
        if not many_lanes:
            _, spread = problem.moments(shares)
            return jnp.where(spread > 0, (problem.pull(pull) / spread) ** 2, -1)
        mean, covariance = jnp.stack([shares, pull]).astype(jnp.float32) @ single.T
        second = squares @ shares.astype(jnp.float32)
        variance = second - problem.has_intercept.astype(jnp.float32) * mean**2
        return jnp.where(variance > 1e-5 * second, covariance**2 / variance, -1)

    return relevance


def run_lane(
    table: Table,
    relevance: Relevance,
    rounds: Float[Array, "rounds fields"],
    best: Candidate,
    subset: Array,
) -> Candidate:
    """The better of `best` and what the rounds find, beginning with its columns."""
    problem, code = table.problem, table.code
    width, dtype = best.block.columns.shape[0], problem.y.dtype
    size = pool_size(width, problem.columns.shape[0])
    naming = naming_cost(code, jnp.arange(size + 1, dtype=dtype))

    def one_round(lane: _Lane, fields: Array) -> tuple[_Lane, None]:
        plan = Round(*fields)
        confined = code.counts * jnp.where(plan.confined > 0, subset, 1)
        counts = confined * lane.inlier
        # Correlations are at most 1, so unpenalised columns come first, then the carried ones.
        priority = jnp.where(problem.factor == 0, 4, relevance(counts, lane.residuals))
        priority = priority.at[lane.carried.columns].add(jnp.where(lane.carried.used, 2, 0))
        ranks, pool = largest(priority, size)
        room = _POOL_SHARE * total(counts)
        used = (ranks >= 0) & ((jnp.arange(size) < room - 1) | (ranks > 3))
        ladder = eliminate(problem, code, naming, pool, used, counts)
        rung = jnp.argmin(ladder.lengths[: width + 1])

        least = jnp.minimum(plan.least_size, 0.5 * total(used)).astype(jnp.int32)
        block = ladder.block(jnp.maximum(rung, least), width)
        outcome = refit(
            problem._replace(shares=confined / total(confined)),
            block._replace(scale=plan.shrink * block.scale),
            jnp.asarray(plan.alpha),
            Limits(1e-3, plan.steps),
        )
        block = outcome.block
        cost, scale, inlier = residual_cost(code, outcome.residuals, block.scale)
        chosen = total(block.used & (problem.factor[block.columns] > 0)).astype(dtype)
        length = cost + naming[chosen.astype(jnp.int32)] + coefficient_cost(code, chosen, scale)
        has_failed = (outcome.status == Status.COLLAPSED.value) | ~jnp.isfinite(length)
        found = Candidate(block, jnp.where(has_failed, jnp.inf, length), outcome.residuals, inlier)

        extra = jnp.round(plan.surplus * jnp.minimum(room, 32))
        carried = ladder.block(jnp.clip(rung + extra, 0, width).astype(jnp.int32), width)
        residuals = problem.y - carried.intercept - carried.coef @ problem.take(carried.columns)
        softened = inlier * row_weights(outcome.residuals, block.scale, plan.softness)
        better = choose(found.length < lane.best.length, found, lane.best)
        return _Lane(better, carried, residuals, jnp.where(has_failed, lane.inlier, softened)), None

    first = _Lane(best, best.block, best.residuals, jnp.ones_like(best.inlier))
    return jax.lax.scan(one_round, first, rounds)[0].best
