"""The descent for additive errors: MM in β and σ, then Newton's method in both once it is close.

Its "scaled" objective is a fixed point, and no function that could judge a step. So MM, which
needs no judge, does the travelling, and a Newton step that goes too far is undone.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.model.pseudodistance import Majorizer
from rpjax.model.results import Start, Status
from rpjax.runtime.arrays import choose
from rpjax.runtime.kernels import at_once
from rpjax.solver import mm
from rpjax.solver.newton import NEWTON_RADIUS, direction_on_support
from rpjax.solver.problem import Method, Problem, exact_scale
from rpjax.solver.state import Descent, Setting, State
from rpjax.solver.stationarity import judge, measure

# One step stands for up to this many of MM's, and covers up to this optimality residual.
_MOST_STRETCH, _STRETCH_RADIUS = 30.0, 0.05


class _Memory(NamedTuple):
    rate: Array  # the optimality residual over its value a step earlier
    newton_below: Array  # the optimality at which Newton's method is tried; failures lower it
    was_newton: Array


class JointDescent(Descent):
    def first_memory(self, scale: Array) -> _Memory:
        rate, newton_below = (jnp.full_like(scale, x) for x in (jnp.inf, NEWTON_RADIUS))
        return _Memory(rate, newton_below, jnp.bool_(False))

    def step(self, method: Method, problem: Problem, setting: Setting, state: State) -> State:
        penalty, scale = method.penalty, state.scale
        moments = measure(method, problem, setting, state)
        status, optimality, gaps, mm_scale = judge(method, problem, setting, state, moments)
        is_newton, newton_below = newton_is_due(method, state, optimality)
        rate = optimality / state.optimality
        is_newton, newton_below, rate, steps_to_come = at_once(
            (is_newton, newton_below, rate, stretch_factor(rate, state.memory.rate, optimality))
        )

        model = mm.quadratic_model(setting, state, moments, is_newton)
        swept = mm.settle_support(penalty, model, state, moments, gaps > setting.limits.tol)
        way = direction_on_support(
            method, problem, setting, state, moments, model, swept, is_newton
        )
        swept = swept._replace(score=swept.score + way.score_change)
        coef, is_whole = mm.move(penalty, model, swept, way.coef, setting.rounding)
        factor = jnp.ones_like(scale)
        if penalty is not None and method.objective == "scaled":
            factor = jnp.where(is_whole & ~is_newton, steps_to_come, 1)
            coef = mm.stretch(state.coef, coef, factor, setting.lams, setting.groups)

        change = (coef - state.coef) @ setting.design
        eta, majorizer = state.eta + change, Majorizer(moments.rows.mu, moments.inflation)
        mean_square, mean_square_move = majorizer.mean_squares(problem.response - eta, change)
        next_scale = jnp.where(
            way.is_joint & is_whole,
            scale * jnp.exp(way.log_scale),
            majorizer.best_scale(mean_square),
        )
        # The mean square holds the stretched change of β already, but not σ's own drift.
        next_scale += (factor - 1) * (mm_scale - scale)
        floor = jnp.maximum(problem.min_scale, 0.5 * exact_scale(setting.rounding))

        is_undone, has_overshot = must_undo(status, is_newton, mean_square_move, scale)
        is_undone, has_overshot, next_scale = at_once(
            (is_undone, has_overshot, jnp.maximum(next_scale, floor))
        )
        coef, scale, eta = choose(is_undone, state[:3], (coef, next_scale, eta))
        return State(
            coef,
            scale,
            eta,
            variance=moments.variance,
            status=status,
            steps=state.steps + 1,
            optimality=optimality,
            is_settled=(is_whole & ~has_overshot) | ~state.is_settled,
            memory=_Memory(
                rate, jnp.where(has_overshot, 0.7 * optimality, newton_below), is_newton
            ),
        )

    def next_scale(
        self, problem: Problem, eta: Array, scale: Array, alpha: Array, mu: Array, variance: Array
    ) -> Array:
        return scale * jnp.sqrt(variance)

    def has_arrived(
        self, method: Method, problem: Problem, setting: Setting, state: State
    ) -> Array:
        """A Newton step about squares the optimality residual.

        At α = 0 and a fixed σ, it solves a convex problem on its support.
        """
        penalty = method.penalty
        is_convex = penalty is not None and not penalty.concave and setting.groups is None
        is_quadratic = is_convex & (setting.alpha == 0) & (state.scale <= problem.min_scale)
        is_near = (state.optimality**2 < 0.1 * setting.limits.tol) | is_quadratic
        return state.memory.was_newton & state.is_settled & is_near

    def score_sd(self, scale: Array, second: Array) -> Array:
        return scale

    def recentred(self, problem: Problem, start: Start) -> tuple[Problem, ArrayLike]:
        """Measuring y from a row on the start keeps its digits when it lies far from zero."""
        y = problem.y if problem.offset is None else problem.y - problem.offset
        misfit = jnp.abs(y - start.intercept - problem.fitted(start.coef))
        nearest = jnp.argmin(jnp.where(problem.shares > 0, misfit, jnp.inf))
        origin = jnp.where(problem.has_intercept > 0, y[nearest], 0)
        return problem._replace(y=y - origin, offset=None), origin


def newton_is_due(method: Method, state: State, optimality: Array) -> tuple[Array, Array]:
    """Whether to try Newton's method, and its threshold, which falls after a step that did harm."""
    _, newton_below, was_newton = state.memory
    # One that was refused and gained little would otherwise take every other step.
    is_worse = was_newton & (optimality > jnp.where(state.is_settled, 1, 0.9) * state.optimality)
    threshold = jnp.where(is_worse, 0.3 * jnp.minimum(newton_below, state.optimality), newton_below)
    # "log" and "power" promise descent at every step, which only MM can keep.
    return (optimality < threshold) & state.is_settled & (method.objective == "scaled"), threshold


def stretch_factor(rate: Array, last_rate: Array, optimality: Array) -> Array:
    """The sum of the steps to come, in units of this one, if they shrink at a steady rate."""
    is_steady = (rate > 0.6) & (jnp.abs(rate - last_rate) < 0.02)
    steps = 1 / jnp.maximum(1 - rate, jnp.maximum(1 / _MOST_STRETCH, optimality / _STRETCH_RADIUS))
    return jnp.where(is_steady, jnp.maximum(steps, 1), 1)


def must_undo(
    status: Array, is_newton: Array, mean_square_move: Array, scale: Array
) -> tuple[Array, Array]:
    """Whether the step is undone, and whether that is because Newton's method overshot."""
    has_overshot = is_newton & ~(mean_square_move <= (NEWTON_RADIUS * scale) ** 2)
    is_broken = (status == Status.NOT_FINITE.value) | ~jnp.isfinite(mean_square_move)
    return has_overshot | is_broken, has_overshot
