"""The default start: a search over rows and columns for the shortest description.

Each lane takes one guess at the clean rows. It adds the columns that best explain its
residuals, drops those that do not pay, and lets the solver judge the rows again. The best fit
suggests new guesses, and waves of lanes run until one brings no gain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.description import coefficient_cost, naming_cost, residual_cost
from rpjax.model.loss import row_weights
from rpjax.model.numerics import choose, largest, total
from rpjax.model.results import Status
from rpjax.solver.block import Block, refit
from rpjax.solver.problem import Limits
from rpjax.starts.elimination import eliminate
from rpjax.starts.subsets import guess_subsets
from rpjax.starts.table import Table


class _Round(NamedTuple):
    confined: float  # 1 while the lane keeps to its guess at the rows
    surplus: float  # columns carried beyond the best model, as a share of the pool
    least_size: float  # rows are judged by at least this many columns, whether they pay or not
    alpha: float
    shrink: float  # of the scale, so that the solver finds the tight majority
    steps: float
    softness: float  # the α of the weights with which the next round ranks columns


_RELEASE = (_Round(0, 0, 0, 0.5, 0.7, 2, 0), _Round(0, 0, 0, 0.3, 1, 3, 0))
# Keeps rows and spare columns: finds many effects, none of which pays until the others are in.
_PATIENT = (*(_Round(1, extra, 0, 0.2, 1, 1, 0) for extra in (0.25, 0.35, 0.35, 0.3)), *_RELEASE)
# Rejects rows early: finds a model that outliers hide from least squares altogether.
_BOLD = (*(_Round(1, 0.1, size, 1, 0.6, 3, 0.5) for size in (3, 5, 6, 6)), *_RELEASE)
_STYLES = (_PATIENT, _BOLD)

_MAX_WAVES = 6
_LEAST_GAIN = 1.0  # nats
# While the scale is above this share of y's, much is unexplained: every style gets a second try.
_POOR_SCALE = 0.3
# A pool wider than this share of a lane's rows would fit them whatever they are.
_POOL_SHARE = 0.6
# Lanes run one at a time when all of them together would hold more numbers than this.
_LANE_BUDGET = 2**21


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


def pool_size(max_features: int, p: int) -> int:
    return min(p, max_features + max(12, max_features // 2))


def search(table: Table, max_features: int) -> Candidate:
    """The best model found with at most `max_features` columns, in the table's units."""
    problem, code = table.problem, table.code
    (p, n), dtype = problem.columns.shape, problem.y.dtype
    width, size = min(p, max_features), pool_size(max_features, p)
    naming = naming_cost(code, jnp.arange(size + 1, dtype=dtype))
    # Ranking columns needs little precision, and float32 halves the time of a pass over X.
    single = jnp.clip(problem.columns, -1e12, 1e12).astype(jnp.float32)
    squares = single**2

    def relevance(counts: Array, residuals: Array) -> Array:
        """Each column's squared covariance with the residuals, over its variance."""
        shares = counts / total(counts)
        kept = jnp.where(shares > 0, residuals, 0)
        kept -= problem.has_intercept * (shares @ kept)
        pull = shares * kept * jax.lax.rsqrt(shares @ kept**2 + jnp.finfo(dtype).tiny)
        mean, covariance = jnp.stack([shares, pull]).astype(jnp.float32) @ single.T
        second = squares @ shares.astype(jnp.float32)
        variance = second - problem.has_intercept.astype(jnp.float32) * mean**2
        return jnp.where(variance > 1e-5 * second, covariance**2 / variance, -1)

    def one_round(subset: Array, lane: _Lane, plan: _Round) -> _Lane:
        allowed = jnp.where(plan.confined > 0, subset, 1)
        counts = code.counts * allowed * lane.inlier
        priority = jnp.where(problem.factor == 0, 4, relevance(counts, lane.residuals))
        priority = priority.at[lane.carried.index].add(jnp.where(lane.carried.used, 2, 0))
        ranks, pool = largest(priority, size)
        room = _POOL_SHARE * total(counts)
        used = (ranks >= 0) & ((jnp.arange(size) < room - 1) | (ranks > 3))
        ladder = eliminate(problem, code, naming, pool, used, counts)
        rung = jnp.argmin(ladder.lengths[: width + 1])

        least = jnp.minimum(plan.least_size, 0.5 * total(used)).astype(jnp.int32)
        block = ladder.block(jnp.maximum(rung, least), width)
        confined = code.counts * allowed
        outcome = refit(
            problem._replace(shares=confined / total(confined)),
            block._replace(scale=plan.shrink * block.scale),
            plan.alpha,
            Limits(1e-3, plan.steps),
        )
        block = outcome.block
        cost, scale, inlier = residual_cost(code, outcome.residuals, block.scale)
        chosen = total(block.used & (problem.factor[block.index] > 0)).astype(dtype)
        length = cost + naming[chosen.astype(jnp.int32)] + coefficient_cost(code, chosen, scale)
        has_failed = (outcome.status == Status.COLLAPSED.value) | ~jnp.isfinite(length)
        found = Candidate(block, jnp.where(has_failed, jnp.inf, length), outcome.residuals, inlier)

        extra = jnp.round(plan.surplus * jnp.minimum(room, 32))
        carried = ladder.block(jnp.clip(rung + extra, 0, width).astype(jnp.int32), width)
        residuals = problem.y - carried.intercept - carried.coef @ problem.columns[carried.index]
        return _Lane(
            choose(found.length < lane.best.length, found, lane.best),
            carried,
            residuals,
            jnp.where(
                has_failed,
                lane.inlier,
                inlier * row_weights(outcome.residuals, block.scale, plan.softness),
            ),
        )

    styles = jnp.array(_STYLES, dtype)

    def one_wave(state: tuple[Candidate, Array, Array]) -> tuple[Candidate, Array, Array]:
        best, wave, _ = state
        plans = _Round(*styles[wave % len(_STYLES)].T)
        marginal = relevance(code.counts * best.inlier, problem.y)
        subsets = guess_subsets(table, best.block, best.residuals, best.inlier, marginal)
        subsets = subsets.at[0].max(jnp.where(wave == 0, 1, 0).astype(dtype))
        first = _Lane(best, best.block, best.residuals, jnp.ones_like(best.inlier))

        def run_lane(subset: Array) -> Candidate:
            lane, _ = jax.lax.scan(lambda s, plan: (one_round(subset, s, plan), None), first, plans)
            return lane.best

        together = subsets.shape[0] * size * n <= _LANE_BUDGET
        found = jax.vmap(run_lane)(subsets) if together else jax.lax.map(run_lane, subsets)
        winner = jax.tree.map(lambda leaf: leaf[jnp.argmin(found.length)], found)
        return winner, wave + 1, best.length - winner.length

    def goes_on(state: tuple[Candidate, Array, Array]) -> Array:
        best, wave, gain = state
        planned = len(_STYLES) * jnp.where(best.block.scale > _POOR_SCALE, 2, 1)
        return (wave < planned) | ((gain > _LEAST_GAIN) & (wave < _MAX_WAVES))

    zero = jnp.zeros((), dtype)
    empty = Block(
        jnp.zeros(width, jnp.int32), jnp.zeros(width, bool), jnp.zeros(width, dtype), zero, zero + 1
    )
    # Before any fit, the rows with an ordinary y stand in for the inliers.
    ordinary = (jnp.abs(problem.y) < 3.5).astype(dtype)
    nothing = Candidate(empty, zero + jnp.inf, problem.y, ordinary)
    return jax.lax.while_loop(goes_on, one_wave, (nothing, jnp.int32(0), zero))[0]
