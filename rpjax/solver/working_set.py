"""The fit at one (α, λ): solve on a working set, check every column, and repeat."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from rpjax.model.groups import norms, uncut, whole
from rpjax.model.groups import sizes as group_sizes
from rpjax.model.groups import widest as widest_group
from rpjax.model.results import Start, Status
from rpjax.runtime.arrays import largest, total
from rpjax.runtime.kernels import while_loop
from rpjax.solver.block import Block, RowState, descend, narrowest_fit
from rpjax.solver.problem import (
    RUNNING,
    Limits,
    Method,
    Problem,
)
from rpjax.solver.row_weights import weigh
from rpjax.solver.stationarity import counts_and_worst, is_free, scale_violation, verdict, violation

_STEPS_PER_ROUND = 40
_SPARE_SLOTS = 4
# With the intercept, each fills whole vector registers.
_WIDTHS, _WIDEST = (15, 39, 71, 127, 255, 511), 1024
_FEW = 128


class Point(NamedTuple):
    """A point, with all that is needed to judge it at any λ without another pass over X."""

    coef: Float[Array, " p"]
    intercept: Float[Array, ""]
    scale: Float[Array, ""]
    rows: RowState
    score: Float[Array, " p"]  # Σμxr
    intercept_gap: Float[Array, ""]  # its score over σ
    second: Float[Array, ""]  # this and the next two are those of `RowWeights`
    mean_weight: Float[Array, ""]
    share_kept: Float[Array, ""]
    column_sd: Float[Array, " p"]  # the unit of each column's violation; 0 for a constant


class Solved(NamedTuple):
    point: Point
    status: Int[Array, ""]
    steps: Int[Array, ""]
    optimality: Float[Array, ""]


def working_set_sizes(problem: Problem, most: int = _WIDEST) -> tuple[int, ...]:
    """The sizes to compile, up to one that holds a model as large as n, or `most`.

    A model that outgrows the last is solved a block at a time, which is slow.
    """
    p, n = problem.columns.shape
    widest = min(p, max(_FEW, min(n + 16, most), widest_group(problem.groups) + 32))
    # Each size is another copy of the step to trace, which a narrow table does not repay.
    widths = _WIDTHS if p > _FEW else _WIDTHS[1:2]
    return (*(size for size in widths if 1.5 * (size + 1) < widest), widest)


def column_units(problem: Problem, shares: Array) -> Float[Array, " p"]:
    """See `Point.column_sd`."""
    sd = problem.moments(shares)[1]
    return norms(problem.groups, sd) / group_sizes(problem.groups, sd) ** 0.5


def inspect(
    problem: Problem, start: Start, alpha: Array, eta: Array, column_sd: Array | None = None
) -> Point:
    rows = weigh(problem, eta, start.scale, alpha)
    by_row = problem.relative(rows.mu * rows.derivatives.score)
    intercept_score = problem.has_intercept * total(by_row)
    if column_sd is None:
        column_sd = column_units(problem, rows.shares)
    return Point(
        *start,
        RowState(eta, rows.shares, rows.rounding),
        problem.score(by_row - rows.shares * intercept_score),
        jnp.abs(intercept_score) / problem.family.unit(start.scale),
        rows.second,
        rows.mean_weight,
        rows.share_kept,
        column_sd,
    )


def begin(problem: Problem, start: Start | Point, alpha: Array) -> Point:
    """A `Point` has begun already, at this α."""
    if isinstance(start, Point):
        return start
    intercept = problem.has_intercept * start.intercept
    start = Start(start.coef, intercept, problem.allowed_scale(start.scale))
    return inspect(problem, start, alpha, problem.eta_at(start))


class Goal(NamedTuple):
    """The point of the grid that is being solved for."""

    alpha: Array
    lam: Array
    limits: Limits
    may_shrink: ArrayLike = True  # if not, a point that is too large already is given up at once


def solve(
    method: Method, sizes: tuple[int, ...], problem: Problem, point: Point, goal: Goal
) -> Solved:
    """Move from `point` to a stationary point. One that already is costs no pass over X."""

    def one_round(state: Solved) -> Solved:
        priority, wanted = rank_columns(method, sizes[-1], problem, state.point, goal)
        chosen = narrowest_fit(wanted, sizes)
        branches = [
            functools.partial(_solve_block, method, problem, goal, place, size)
            for place, size in enumerate(sizes)
        ]
        moved, *known, steps, status = jax.lax.switch(chosen, branches, state, priority, chosen)
        point = inspect(problem, moved, goal.alpha, *known)
        return judged(point, state.steps + steps, status)

    def judged(point: Point, steps: Array, block_status: Array) -> Solved:
        solved = judge_all_columns(method, problem, point, goal, steps)
        # Only a block's steps can tell convergence from a run to infinity.
        is_unsure = (solved.status == Status.CONVERGED.value) & problem.family.may_diverge
        goes_on = (block_status == Status.OUT_OF_STEPS.value) & (steps < goal.limits.max_steps)
        status = jnp.where(is_unsure, jnp.where(goes_on, RUNNING, block_status), solved.status)
        return solved._replace(status=status.astype(jnp.int32))

    first = judged(point, jnp.int32(0), jnp.int32(Status.OUT_OF_STEPS))
    return while_loop(lambda state: state.status == RUNNING, one_round, first)


def _gaps(method: Method, problem: Problem, point: Point, goal: Goal) -> tuple[Array, Array]:
    """How far each column is from stationary, and how far past the threshold of entry."""
    assert method.penalty is not None
    lams = goal.lam * problem.factor
    c = method.loss.curvature(method.objective, point.scale, goal.alpha, point.mean_weight)
    unit = jnp.where(
        point.column_sd == 0, 0, 1 / (point.column_sd * problem.family.unit(point.scale))
    )
    groups, penalty = problem.groups, method.penalty
    excess = norms(groups, point.score) - penalty.derivative(0 * point.coef, lams) / c
    return violation(penalty, groups, point.coef, point.score, lams, c) * unit, excess * unit


def judge_all_columns(
    method: Method, problem: Problem, point: Point, goal: Goal, steps: Array
) -> Solved:
    assert method.penalty is not None
    lams, limits = goal.lam * problem.factor, goal.limits
    inflation = method.loss.inflation(goal.alpha, point.mean_weight)
    rows = (problem, point.rows.eta, point.scale, goal.alpha, point.rows.shares)
    next_scale = problem.family.descent.next_scale(*rows, inflation * point.second)
    (gaps, _), size = _gaps(method, problem, point, goal), norms(problem.groups, point.coef)
    is_in = size != 0
    is_shrunk = is_in & (method.penalty.derivative(size, lams) > 0) & (point.column_sd > 0)
    n_in, n_free, n_shrunk, worst = counts_and_worst(
        (is_in, is_free(method, size, lams), is_shrunk), gaps
    )
    optimality = jnp.maximum(
        jnp.maximum(worst, point.intercept_gap), scale_violation(problem, point.scale, next_scale)
    )
    status = verdict(
        problem,
        goal.alpha,
        scale=point.scale,
        next_scale=next_scale,
        mean_weight=point.share_kept,
        rounding=point.rows.rounding,
        n_free=n_free + problem.has_intercept,
        optimality=optimality,
        tol=limits.tol,
    )
    # An exact fit that the penalty still acts on is only a start.
    is_start = (status == Status.EXACT_FIT.value) & (n_shrunk > 0) & (steps == 0)
    stop = jnp.where(steps >= limits.max_steps, Status.OUT_OF_STEPS.value, RUNNING)
    is_too_large = n_in > limits.max_features
    is_too_large &= (steps > 0) | jnp.logical_not(goal.may_shrink)
    stop = jnp.where(is_too_large, Status.TOO_MANY_FEATURES.value, stop)
    status = jnp.where((status == RUNNING) | is_start, stop, status).astype(jnp.int32)
    return Solved(point, status, steps, optimality)


def rank_columns(
    method: Method, widest: int, problem: Problem, point: Point, goal: Goal
) -> tuple[Array, Array]:
    """Each column's priority, and the size of working set that is wanted.

    The support comes first, then the columns nearest to entering. Past the widest working
    set, the worst violations go first, wherever they are.
    """
    gaps, excess = _gaps(method, problem, point, goal)
    groups = problem.groups
    is_in = whole(groups, point.coef != 0)
    is_due = ~is_in & (excess > 0)
    # The group that is to enter must fit whole.
    spare = _SPARE_SLOTS + (0 if groups is None else (is_due * group_sizes(groups, gaps)).max())
    n_in = total(is_in)
    goes_first = is_in & (n_in + spare <= widest)
    priority = _squash(jnp.where(is_in, gaps, excess)) + jnp.where(goes_first, 2, 0)
    wanted = n_in + jnp.minimum(total(is_due), spare + 0.5 * n_in)
    return jnp.where(is_in | (point.column_sd != 0), priority, -jnp.inf), wanted


def _solve_block(
    method: Method,
    problem: Problem,
    goal: Goal,
    place: int,
    size: int,
    state: Solved,
    priority: Array,
    chosen: Array,
) -> tuple[Start, Array, Array, Array, Array]:
    point = state.point
    ranks, index = largest(priority, size)
    used = uncut(problem.groups, index, ranks > -jnp.inf)
    block = Block(index, used, point.coef[index], point.intercept, point.scale)
    steps = jnp.minimum(goal.limits.max_steps - state.steps, _STEPS_PER_ROUND)
    # Under vmap every size runs, and lanes that have ended run too: give those no steps.
    steps = jnp.where((chosen == place) & (state.status == RUNNING), steps, 0)
    inner = Limits(0.5 * goal.limits.tol, steps)
    outcome = descend(
        method, problem, block, point.rows, goal.alpha, goal.lam, inner, is_judged_after=True
    )
    own = jnp.where(used, outcome.block.coef, block.coef)
    coef = point.coef.at[index].set(own, unique_indices=True)
    # The block nearly always holds the whole support, which spares a pass over X.
    fitted = jax.lax.cond(
        total(coef != 0) > total(own != 0),
        lambda: problem.fitted(coef),
        lambda: own @ problem.take(index),
    )
    # Rows come and go, so the block reports the units in which it judged itself.
    column_sd = jnp.where(outcome.column_sd > 0, outcome.column_sd, point.column_sd[index])
    column_sd = point.column_sd.at[index].set(column_sd, unique_indices=True)
    return (
        Start(coef, outcome.block.intercept, outcome.block.scale),
        problem.eta(outcome.block.intercept + fitted),
        column_sd,
        outcome.steps,
        outcome.status,
    )


def _squash(x: Array) -> Array:
    """An increasing map into (−1, 1)."""
    return x / (1 + jnp.abs(x))
