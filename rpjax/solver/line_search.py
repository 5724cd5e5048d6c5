"""The descent by line search: Newton's direction, or MM's where that fails, and the best length.

The objective is one function here, so steps can be compared. No bound on the curvature is needed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.groups import norms, once
from rpjax.model.results import Status
from rpjax.runtime.arrays import choose, epsilon, total
from rpjax.solver import mm
from rpjax.solver.problem import Method, Problem
from rpjax.solver.quadratic import Quadratic, solve_free
from rpjax.solver.state import Descent, Setting, State
from rpjax.solver.stationarity import Moments, judge, measure

_MM_LENGTHS, _NEWTON_LENGTHS = (1, 4, 16, 64), (1, 0.4, 0.1, 0)
_LONG_STEP = 0.5  # in (1 + α)η; a step toward infinity is about 1
_FLAT = 1e-7


class _Memory(NamedTuple):
    objective: Array
    reach: Array  # multiplies MM's lengths and the scale's step. It falls if none descends


class LineSearch(Descent):
    def first_memory(self, scale: Array) -> _Memory:
        return _Memory(jnp.full_like(scale, jnp.inf), jnp.ones_like(scale))

    def step(self, method: Method, problem: Problem, setting: Setting, state: State) -> State:
        penalty, (objective, reach) = method.penalty, state.memory
        moments = measure(method, problem, setting, state)
        status, optimality, gaps, next_scale = judge(method, problem, setting, state, moments)
        is_newton = state.is_settled | (status == Status.CONVERGED.value)

        model = mm.quadratic_model(setting, state, moments, is_newton)
        swept = mm.settle_support(penalty, model, state, moments, gaps > setting.limits.tol)
        direction, swept, next_scale = self.direction(
            problem, setting, state, moments.rows.mu, model, swept, is_newton, next_scale
        )
        target, is_whole = mm.move(penalty, model, swept, direction, setting.rounding)
        change = (target - state.coef) @ setting.design
        is_separated = problem.family.may_diverge & self.is_running_off(
            problem, state, moments, setting.alpha, change
        )
        is_separated &= status == Status.CONVERGED.value

        newtons, mms = jnp.array([_NEWTON_LENGTHS, _MM_LENGTHS], reach.dtype)
        lengths = jnp.where(is_newton, newtons, reach * mms)
        scale = problem.allowed_scale(next_scale + (reach - 1) * (next_scale - state.scale))
        # η is rounded too, and each row's score multiplies that.
        noise = jnp.sqrt(moments.rows.second)
        coef, eta, value, length = _best_length(
            method, problem, setting, state._replace(scale=scale), target, lengths, noise
        )
        has_failed = ~(value <= objective + _rounding(objective, noise))
        is_undone = has_failed | (status == Status.NOT_FINITE.value)
        coef, scale, eta, value = choose(
            is_undone, (*state[:3], objective), (coef, scale, eta, value)
        )
        next_reach = jnp.where(has_failed, reach / (4 * mms[-1]), jnp.minimum(length, 1))
        return State(
            coef,
            scale,
            eta,
            variance=moments.variance,
            status=jnp.where(is_separated, Status.SEPARATED.value, status),
            steps=state.steps + 1,
            optimality=optimality,
            is_settled=(is_whole & (length > 0) & ~has_failed) | ~state.is_settled,
            memory=_Memory(value, jnp.where(is_newton, reach, next_reach)),
        )

    def direction(
        self,
        problem: Problem,
        setting: Setting,
        state: State,
        mu: Array,
        model: Quadratic,
        swept: mm.Swept,
        is_newton: Array,
        next_scale: Array,
    ) -> tuple[Array, mm.Swept, Array]:
        """To the model's minimum on the support; then `swept` and the scale that go with it."""
        (step,) = solve_free(model, swept.free, swept.hessian, (swept.score - swept.slope)[None])
        return step, swept, next_scale

    def is_running_off(
        self, problem: Problem, state: State, moments: Moments, alpha: Array, change: Array
    ) -> Array:
        """Given what Newton's step would `change` of each row's η.

        On the way to infinity the gradient vanishes, so any tolerance is met. But Newton's step
        stays long, where a true minimum's shrinks to nothing.
        """
        weights = moments.rows.mu * moments.rows.derivatives.hessian
        squares = jnp.where(weights > 0, (1 + alpha) * change, 0) ** 2
        is_long = weights @ squares**2 > _LONG_STEP**2 * (weights @ squares)
        return is_long | (total(weights) < _FLAT)


def _best_length(
    method: Method,
    problem: Problem,
    setting: Setting,
    state: State,
    target: Float[Array, " k"],
    lengths: Float[Array, " m"],
    noise: Array,
) -> tuple[Array, Array, Array, Array]:
    """Among these lengths of the step to `target`, the best's β, η, objective and length."""
    lams, groups, column = setting.lams, setting.groups, lengths[:, None]
    trials = mm.stretch(state.coef, target, column, lams * (column >= 1), groups)
    trials = jnp.where(column == 0, state.coef, trials)
    etas = state.eta + (trials - state.coef) @ setting.design

    def objective(trial: Array, eta: Array) -> Array:
        rows = (problem.response, eta, state.scale, setting.alpha, problem.shares)
        value = problem.family.log_loss(*rows)
        if method.penalty is None:
            return value
        return value + total(once(groups, method.penalty.value(norms(groups, trial), lams)))

    values = jax.vmap(objective)(trials, etas)
    # Near the end the values differ only by rounding, and the whole step is then the one to take.
    favoured = values.at[0].add(-_rounding(values[0], noise))
    best = jnp.argmin(jnp.where(jnp.isnan(favoured), jnp.inf, favoured))
    return trials[best], etas[best], values[best], lengths[best]


def _rounding(value: Array, noise: Array) -> Array:
    return epsilon(value) * (64 * jnp.abs(value) + 8 * noise)
