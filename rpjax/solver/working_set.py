"""The fit at one (α, λ): solve on a working set, check every column, and repeat."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from rpjax.model.loss import curvature_factor, mm_weights, variance_factor
from rpjax.model.numerics import largest, total
from rpjax.model.results import Start, Status
from rpjax.solver.block import Block, descend, tier_of
from rpjax.solver.problem import (
    RUNNING,
    Limits,
    Method,
    Problem,
    count_free,
    rounding_level,
    scale_violation,
    verdict,
    violation,
)

_STEPS_PER_ROUND = 40
_SPARE_SLOTS = 4


class Point(NamedTuple):
    """A point, with all that is needed to judge it at any λ without another pass over X."""

    coef: Float[Array, " p"]
    intercept: Float[Array, ""]
    scale: Float[Array, ""]
    residuals: Float[Array, " n"]
    pull: Float[Array, " p"]  # Σμxr
    intercept_pull: Float[Array, ""]
    mean_square: Float[Array, ""]  # Σμr²
    mean_weight: Float[Array, ""]
    rounding: Float[Array, ""]
    spread: Float[Array, " p"]  # the unit of each column's violation; 0 for a constant


class Solved(NamedTuple):
    point: Point
    status: Int[Array, ""]
    steps: Int[Array, ""]
    optimality: Float[Array, ""]


def working_set_sizes(p: int, widest: int = 128) -> tuple[int, ...]:
    """The sizes to compile. A model that outgrows the last is solved a block at a time."""
    return (*(size for size in (16, 40) if 1.5 * size < min(p, widest)), min(p, widest))


def inspect(problem: Problem, start: Start, alpha: Array, spread: Array | None = None) -> Point:
    residuals = problem.y - start.intercept - problem.fitted(start.coef)
    mu, mean_weight = mm_weights(residuals, start.scale, alpha, problem.shares)
    kept = jnp.where(mu > 0, residuals, 0)
    intercept_pull = problem.has_intercept * (mu @ kept)
    return Point(
        *start,
        residuals,
        problem.pull(mu * (kept - intercept_pull)),
        intercept_pull,
        mu @ kept**2,
        mean_weight,
        rounding_level(problem, mu),
        problem.moments(mu)[1] if spread is None else spread,
    )


def begin(problem: Problem, start: Start, alpha: Array) -> Point:
    intercept = problem.has_intercept * start.intercept
    return inspect(
        problem, Start(start.coef, intercept, jnp.maximum(start.scale, problem.min_scale)), alpha
    )


def solve(
    method: Method,
    sizes: tuple[int, ...],
    problem: Problem,
    point: Point,
    alpha: Array,
    lam: Array,
    limits: Limits,
    may_shrink: ArrayLike = True,
) -> Solved:
    """Move from `point` to a stationary point. One that already is costs no pass over X.

    Unless it `may_shrink`, a point that is too large already is given up at once.
    """
    assert method.penalty is not None
    penalty, lams = method.penalty, lam * problem.factor

    def gaps_at(point: Point) -> tuple[Array, Array]:
        """How far each column is from stationary, and how far past the threshold of entry."""
        c = curvature_factor(method.loss, method.objective, point.scale, alpha, point.mean_weight)
        unit = jnp.where(point.spread == 0, 0, 1 / (point.spread * point.scale))
        excess = jnp.abs(point.pull) - penalty.derivative(0 * point.coef, lams) / c
        return violation(penalty, point.coef, point.pull, lams, c) * unit, excess * unit

    def judge(point: Point, steps: Array) -> Solved:
        next_scale = jnp.sqrt(
            variance_factor(method.loss, alpha, point.mean_weight) * point.mean_square
        )
        gaps, _ = gaps_at(point)
        optimality = jnp.maximum(
            jnp.maximum(jnp.max(gaps), jnp.abs(point.intercept_pull) / point.scale),
            scale_violation(problem, point.scale, next_scale),
        )
        status = verdict(
            problem,
            alpha,
            scale=point.scale,
            next_scale=next_scale,
            mean_weight=point.mean_weight,
            rounding=point.rounding,
            n_free=count_free(method, point.coef, lams) + problem.has_intercept,
            optimality=optimality,
            tol=limits.tol,
        )
        is_in = point.coef != 0
        # An exact fit that the penalty still pulls on is only a start.
        pulled = total(is_in & (penalty.derivative(point.coef, lams) > 0) & (point.spread > 0)) > 0
        status = jnp.where(
            (status == Status.EXACT_FIT.value) & pulled & (steps == 0), RUNNING, status
        )
        stop = jnp.where(steps >= limits.max_steps, Status.OUT_OF_STEPS.value, RUNNING)
        is_too_large = total(is_in) > limits.max_features
        is_too_large &= (steps > 0) | jnp.logical_not(may_shrink)
        stop = jnp.where(is_too_large, Status.TOO_MANY_FEATURES.value, stop)
        status = jnp.where(status == RUNNING, stop, status).astype(jnp.int32)
        return Solved(point, status, steps, optimality)

    def rank_columns(point: Point) -> tuple[Array, Array]:
        """Each column's priority, and the size of working set that is wanted.

        The support comes first, then the columns nearest to entering. Past the widest working
        set, the worst violations go first, wherever they are.
        """
        (gaps, excess), is_in = gaps_at(point), point.coef != 0
        n_in = total(is_in)
        goes_first = is_in & (n_in + _SPARE_SLOTS <= sizes[-1])
        priority = _squash(jnp.where(is_in, gaps, excess)) + jnp.where(goes_first, 2, 0)
        wanted = n_in + jnp.minimum(total(~is_in & (excess > 0)), _SPARE_SLOTS + 0.5 * n_in)
        return jnp.where(is_in | (point.spread != 0), priority, -jnp.inf), wanted

    def solve_block(
        tier: int, state: Solved, priority: Array, chosen: Array
    ) -> tuple[Start, Array, Array]:
        point = state.point
        ranks, index = largest(priority, sizes[tier])
        block = Block(index, ranks > -jnp.inf, point.coef[index], point.intercept, point.scale)
        steps = jnp.minimum(limits.max_steps - state.steps, _STEPS_PER_ROUND)
        # Under vmap every tier runs, and lanes that have ended run too: give those no steps.
        steps = jnp.where((chosen == tier) & (state.status == RUNNING), steps, 0)
        inner = Limits(0.5 * limits.tol, steps)
        outcome = descend(
            method, problem, block, point.residuals, alpha, lam, inner, is_judged_after=True
        )
        coef = point.coef.at[index].set(outcome.block.coef, unique_indices=True)
        # Rows come and go, so the block reports the units in which it judged itself.
        spread = jnp.where(outcome.spread > 0, outcome.spread, point.spread[index])
        spread = point.spread.at[index].set(spread, unique_indices=True)
        return Start(coef, outcome.block.intercept, outcome.block.scale), spread, outcome.steps

    def one_round(state: Solved) -> Solved:
        priority, wanted = rank_columns(state.point)
        tier = tier_of(wanted, sizes)
        tiers = [functools.partial(solve_block, i) for i in range(len(sizes))]
        moved, spread, steps = jax.lax.switch(tier, tiers, state, priority, tier)
        return judge(inspect(problem, moved, alpha, spread), state.steps + steps)

    first = judge(point, jnp.int32(0))
    return jax.lax.while_loop(lambda state: state.status == RUNNING, one_round, first)


def _squash(x: Array) -> Array:
    """An increasing map into (−1, 1)."""
    return x / (1 + jnp.abs(x))
