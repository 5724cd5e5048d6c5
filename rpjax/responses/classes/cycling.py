"""The fit of three or more classes at one (α, λ): a step for each class in turn, and repeat.

Each step is the solver's own, on the table's one copy of X, so a cycle's cost is linear in the
classes. Between cycles, Anderson's extrapolation moves the classes together.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.groups import Groups, directions, norms, once
from rpjax.model.penalties import Penalty
from rpjax.model.pseudodistance import soft_mean
from rpjax.model.results import Fit, Start, Status
from rpjax.model.surprise import bounded
from rpjax.responses.classes.class_loss import ABSENT, Labels
from rpjax.runtime import linalg
from rpjax.runtime.arrays import choose, epsilon, tiny, total
from rpjax.solver.problem import RUNNING, Limits, Method, Problem
from rpjax.solver.working_set import Goal, column_units, inspect, solve, working_set_sizes

_MEMORY = 8  # cycles
_WIDEST = 128
# One step is Newton's. Where that gains nothing, MM's must follow.
_STEPS_IF_STUCK = 4


class _Point(NamedTuple):
    theta: Float[Array, "k p+1"]  # the intercepts last
    eta: Float[Array, "k n"]
    objective: Array


class _Cycles(NamedTuple):
    point: _Point
    ends: Float[Array, "m k p+1"]  # of the latest cycles
    moves: Float[Array, "m k p+1"]  # that led to them
    done: Array
    is_stuck: Array
    optimality: Array
    status: Array


def solve_classes(
    penalty: Penalty,
    problem: Problem,
    labels: Labels,
    start: Start,
    alpha: Array,
    lam: Array,
    limits: Limits,
) -> Fit:
    """The point has a leading axis of classes. `limits.max_steps` counts cycles."""
    lams = lam * problem.factor
    column_sd = column_units(problem, problem.shares)

    def at(theta: Array) -> _Point:
        coef = theta[:, :-1]
        eta = theta[:, -1:] + problem.rescaled(coef) @ problem.columns
        costs = once(problem.groups, penalty.value(norms(problem.groups, coef), lams))
        loss = soft_mean(labels.losses(eta, alpha), alpha, problem.shares)
        return _Point(theta, eta, loss + costs.sum())

    def one_cycle(state: _Cycles) -> _Cycles:
        steps = jnp.where(state.is_stuck, _STEPS_IF_STUCK, 1)
        goal = Goal(alpha, lam, Limits(limits.tol, steps))
        theta, taken, optimality = _cycle(penalty, problem, labels, state.point, goal, column_sd)
        # If no class needed a step, all were judged at this one point.
        is_stationary, before = taken == 0, state.point
        theta = _recentred(penalty, problem.groups, labels.shares > 0, theta, lams)
        is_latest = (jnp.arange(_MEMORY) == state.done % _MEMORY)[:, None, None]
        ends = jnp.where(is_latest, theta, state.ends)
        moves = jnp.where(is_latest, theta - before.theta, state.moves)
        farther = jnp.where(theta == 0, 0, _extrapolated(ends, moves, state.done + 1))
        both = jax.vmap(at)(jnp.stack([theta, farther]))
        slack = 16 * epsilon(theta) * jnp.abs(before.objective)
        is_better = both.objective[1] <= both.objective[0] + slack
        point = jax.tree.map(lambda x: jnp.where(is_better, x[1], x[0]), both)

        status = jnp.where(state.done + 1 < limits.max_steps, RUNNING, Status.OUT_OF_STEPS.value)
        status = jnp.where(is_stationary, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(optimality), status, Status.NOT_FINITE.value)
        is_stuck = (optimality > 0.9 * state.optimality) | (state.done % 4 == 3)
        point = choose(is_stationary, before, point)
        return _Cycles(
            point, ends, moves, state.done + 1, is_stuck, optimality, status.astype(jnp.int32)
        )

    theta = jnp.concatenate([start.coef, problem.has_intercept * start.intercept[:, None]], axis=1)
    blank = jnp.zeros((_MEMORY, *theta.shape), theta.dtype)
    progress = (jnp.int32(0), jnp.bool_(False), jnp.full_like(lam, jnp.inf), jnp.int32(RUNNING))
    first = _Cycles(at(theta), blank, blank, *progress)
    last = jax.lax.while_loop(lambda state: state.status == RUNNING, one_cycle, first)
    theta, diagnostics = last.point.theta, (last.status, alpha, lam, last.done, last.optimality)
    return Fit(theta[:, :-1], theta[:, -1], start.scale, *diagnostics, family=problem.family.label)


def _cycle(
    penalty: Penalty, problem: Problem, labels: Labels, point: _Point, goal: Goal, column_sd: Array
) -> tuple[Array, Array, Array]:
    """The new θ, the steps taken, and the worst optimality residual that a class began with."""
    power, sizes = 1 + goal.alpha, working_set_sizes(problem, _WIDEST)
    scaled = power * labels.masked(point.eta)
    # Summing from both ends costs each class one addition, and cancels nothing.
    nothing = jnp.full_like(problem.y, ABSENT)
    _, later = jax.lax.scan(
        lambda so_far, x: (_add(so_far, x), so_far), nothing, scaled, reverse=True
    )

    def one_class(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        theta, earlier, own, mean, taken, worst = state
        eta, is_own, share = bounded(point.eta[k]), labels.is_own[k], labels.shares[k]
        offset, y = -_add(earlier, later[k]) / power, is_own.astype(eta.dtype)
        # What the other classes add to each row's loss becomes a weight.
        rest = jnp.where(is_own, 0, -offset - own)
        rest += labels.smoothing * (own - mean - (y - share) * (eta + offset))
        shares = problem.shares * jnp.exp(-goal.alpha * jnp.maximum(rest, -1))
        family = problem.family.given_others(labels.smoothing * (y - share))  # type: ignore[attr-defined]
        single = problem._replace(y=y, offset=offset, shares=shares / total(shares), family=family)

        start = Start(theta[k, :-1], theta[k, -1], jnp.ones_like(share))
        first = inspect(single, start, goal.alpha, eta + offset, column_sd)
        solved = solve(Method(penalty), sizes, single, first, goal)
        moved = bounded(solved.point.rows.eta - offset)
        return (
            theta.at[k].set(jnp.append(solved.point.coef, solved.point.intercept)),
            _add(earlier, power * moved),
            jnp.where(is_own, moved, own),
            mean + share * (moved - eta),
            taken + solved.steps,
            jnp.maximum(worst, solved.optimality),
        )

    means = labels.shares @ bounded(point.eta)
    first = (point.theta, nothing, labels.own(point.eta), means, jnp.int32(0), 0 * goal.lam)
    n_classes = total(labels.shares > 0).astype(jnp.int32)
    theta, *_, taken, worst = jax.lax.fori_loop(jnp.int32(0), n_classes, one_class, first)
    return theta, taken, worst


def _add(a: Array, b: Array) -> Array:
    """log(eᵃ + eᵇ), of finite numbers."""
    return jnp.maximum(a, b) + jnp.log1p(jnp.exp(-jnp.abs(a - b)))


def _recentred(
    penalty: Penalty, groups: Groups | None, is_class: Array, theta: Array, lams: Array
) -> Array:
    """Less the common shift that costs least. It changes no chance, and cycles find it slowly."""
    is_class = is_class[:, None]
    mean = jnp.where(is_class, theta, 0).sum(axis=0) / is_class.sum()
    coef, size = theta[:, :-1], norms(groups, theta[:, :-1])
    slopes = jnp.where(is_class & (size > 0), penalty.derivative(size, lams), 0)
    gradient = (slopes * directions(groups, coef)).sum(axis=0)
    along = jnp.where(is_class, penalty._second_derivative(size, lams), 0).sum(axis=0)
    bound = (slopes / jnp.where(size > 0, size, 1)).sum(axis=0)
    steps = [gradient / jnp.where(each > 0, each, jnp.inf) for each in (along, bound)]
    shifts = jnp.concatenate([jnp.stack([0 * gradient, *steps]), coef])

    def cost(shift: Array) -> Array:
        return jnp.where(is_class, penalty.value(norms(groups, coef - shift), lams), 0).sum(axis=0)

    costs = jax.vmap(cost)(shifts)
    # A tie leaves the point alone.
    places = jnp.arange(len(costs))[:, None]
    is_best = places == jnp.argmin(costs * jnp.where(places == 0, 1 - 1e-12, 1), axis=0)
    shift = jnp.where(lams > 0, jnp.where(is_best, shifts, 0).sum(axis=0), mean[:-1])
    return jnp.where(is_class, theta - jnp.append(shift, mean[-1]), 0)


def _extrapolated(ends: Array, moves: Array, n_known: Any) -> Array:
    """The mean of the cycles' ends whose weights make the shortest mean of their moves."""
    flat, is_known = moves.reshape(len(moves), -1), jnp.arange(len(moves)) < n_known
    gram = flat @ flat.T
    lengths = jnp.sqrt(total(flat**2)) + tiny(flat) ** 0.5
    ridge = jnp.where(is_known, epsilon(flat) ** 0.7, 1) * jnp.eye(len(flat), dtype=flat.dtype)
    ones = jnp.where(is_known, 1 / lengths, 0)
    weights = linalg.solve_positive(gram / lengths / lengths[:, None] + ridge, ones[None])[0] * ones
    return jnp.tensordot(weights / total(weights), ends, 1)
