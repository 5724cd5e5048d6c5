"""One step on a block: MM, or Newton's method once MM has come close."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.loss import curvature_factor, mm_weights, variance_factor
from rpjax.model.numerics import choose, diagonal, tiny, total
from rpjax.model.results import Status
from rpjax.model.robust import sums_and_maxima
from rpjax.solver.problem import (
    Limits,
    Method,
    Problem,
    count_free,
    exact_scale,
    scale_violation,
    verdict,
    violation,
)
from rpjax.solver.quadratic import Quadratic, coordinate_sweep, line_search, solve_free

# Newton's method is tried below this optimality residual, and moves the fit by at most this
# share of σ, so that it speeds MM to its own fixed point and does not jump to another.
_NEWTON_REACH = 0.5
# Where Newton's method fails and MM crawls, one step stands for up to this many of MM's, and
# covers up to this much of the optimality residual.
_MOST_STRETCH, _STRETCH_REACH = 30.0, 0.05


class Setting(NamedTuple):
    """What stays the same from step to step."""

    design: Float[Array, "k n"]  # the intercept's row first
    lams: Float[Array, " k"]
    alpha: Array
    rounding: Array
    limits: Limits


class State(NamedTuple):
    coef: Float[Array, " k"]
    scale: Array
    residuals: Float[Array, " n"]
    variance: Float[Array, " k"]  # of each column, under the last weights
    status: Array
    steps: Array
    optimality: Array  # of the point before the last step
    rate: Array  # `optimality` over its value a step earlier
    reach: Array  # Newton's method is tried below this; each failure lowers it
    was_newton: Array
    is_settled: Array  # the last step was taken whole


def first_state(coef: Array, scale: Array, residuals: Array, status: int) -> State:
    worst = jnp.full_like(scale, jnp.inf)
    reach = jnp.full_like(scale, _NEWTON_REACH)
    flags = (jnp.bool_(False), jnp.bool_(True))
    progress = (jnp.int32(status), jnp.int32(0), worst, worst)
    return State(coef, scale, residuals, 0 * coef, *progress, reach, *flags)


def step(method: Method, problem: Problem, setting: Setting, state: State) -> State:
    """Judge the current point, then update μ, β and σ once."""
    design, lams, alpha, rounding, limits = setting
    penalty, scale = method.penalty, state.scale
    mu, mean_weight = mm_weights(state.residuals, scale, alpha, problem.shares)
    u = jnp.where(mu > 0, state.residuals / scale, 0)
    second, fourth = sums_and_maxima((mu * u**2, mu * u**4), ())
    weighted = design * mu
    pull, cubic, variance = sums_and_maxima((weighted * u, weighted * u**3, weighted * design), ())
    pull, cubic = scale * pull, scale * cubic
    is_live = variance > tiny(mu) ** 2
    c = curvature_factor(method.loss, method.objective, scale, alpha, mean_weight)
    inflation = variance_factor(method.loss, alpha, mean_weight)

    gaps = violation(penalty, state.coef, pull, lams, c)
    gaps *= jnp.where(variance <= tiny(mu) ** 2, 0, jax.lax.rsqrt(variance) / scale)
    plain_scale = scale * jnp.sqrt(inflation * second)
    optimality = jnp.maximum(jnp.max(gaps), scale_violation(problem, scale, plain_scale))
    status = verdict(
        problem,
        alpha,
        scale=scale,
        next_scale=plain_scale,
        mean_weight=mean_weight,
        rounding=rounding,
        n_free=count_free(method, state.coef, lams),
        optimality=optimality,
        tol=limits.tol,
    )

    rate, stretch = optimality / state.optimality, jnp.ones_like(scale)
    # "log" and "power" promise descent at every step, which only MM can keep.
    is_worse = state.was_newton & (optimality > state.optimality)
    reach = jnp.where(is_worse, 0.3 * jnp.minimum(state.reach, state.optimality), state.reach)
    is_newton = (optimality < reach) & state.is_settled & (method.objective == "scaled")
    # The terms of the Hessian that the majorizer leaves out all carry a factor α.
    extra = jnp.where(is_newton, alpha, 0)
    gram = (design * (mu * (1 - extra * u**2))) @ design.T + extra / scale**2 * pull[:, None] * pull
    model = Quadratic(
        gram, jnp.where(is_live, jnp.maximum(diagonal(gram), 0.2 * variance), 0), lams, c
    )

    coef, free, residual_pull = state.coef, is_live, pull
    slope = bend = jnp.zeros_like(pull)
    if penalty is not None:
        # Coordinate descent finds the support; once that holds, the joint step alone is faster.
        wants_in = total(jnp.where(coef == 0, gaps > limits.tol, ~is_live)) > 0
        length = jnp.where(wants_in | ~state.is_settled, pull.shape[0], 0)
        coef, residual_pull = coordinate_sweep(penalty, model, coef, pull, length)
        free &= (coef != 0) | (lams == 0)
        slope = jnp.sign(coef) * penalty.derivative(coef, lams) / c
        bend = penalty._bend(coef, lams) / c
        # Leaving out the concavity always gives a way down.
        bend = jnp.where(state.is_settled | (bend > 0), bend, 0)

    # How log σ moves the pull on β, and how β moves the equation for σ.
    coupling = alpha * (cubic - second * pull)
    direction, per_log_scale = solve_free(
        model, free, bend, jnp.stack([residual_pull - slope, coupling])
    )
    drift = alpha * (inflation - 1) * second if method.loss == "dpd" else 0
    feedback = inflation * (coupling - (2 + drift) * pull) / scale**2
    shift, gain = sums_and_maxima(
        ((coef + direction - state.coef) * feedback, per_log_scale * feedback), ()
    )
    stiffness = 2 - inflation * (alpha * (fourth - second**2) - drift * second) - gain
    log_change = (inflation * second - 1 + shift) / stiffness
    log_change = jnp.maximum(log_change, jnp.log(problem.min_scale / scale))
    joint = direction + log_change * per_log_scale
    is_safe = (stiffness > 0) & (jnp.abs(log_change) < 0.5 * _NEWTON_REACH)
    is_joint = is_newton & is_safe

    if penalty is None:
        coef = coef + jnp.where(is_joint, joint, direction)
        is_whole = jnp.isfinite(shift)
    else:
        pull_there = residual_pull + jnp.where(is_joint, log_change * coupling, 0)
        direction = jnp.where(is_joint, joint, direction)
        moved = line_search(penalty, model, coef, pull_there, direction)
        is_whole = (
            total(jnp.abs(moved - coef - direction) <= 1e-3 * jnp.abs(direction) + rounding)
            == coef.shape[0]
        )
        coef = moved
        if method.objective == "scaled":
            stretch = jnp.where(is_whole & ~is_newton, _stretch(rate, state.rate, optimality), 1)
            farther = coef + (stretch - 1) * (coef - state.coef)
            coef = jnp.where((lams > 0) & (farther * coef <= 0), 0, farther)

    fitted_change = (coef - state.coef) @ design
    residuals = state.residuals - fitted_change
    mean_square, distance = sums_and_maxima(
        tuple(mu * jnp.where(mu > 0, x, 0) ** 2 for x in (residuals, fitted_change)), ()
    )
    next_scale = jnp.where(
        is_joint & is_whole, scale * jnp.exp(log_change), jnp.sqrt(inflation * mean_square)
    )
    # The mean square holds the stretched change of β already, but not σ's own drift.
    next_scale += (stretch - 1) * (plain_scale - scale)
    floor = jnp.maximum(problem.min_scale, 0.5 * exact_scale(rounding))
    is_rash = is_newton & ~(distance <= (_NEWTON_REACH * scale) ** 2)
    is_undone = is_rash | (status == Status.NOT_FINITE.value) | ~jnp.isfinite(distance)
    # The barrier keeps XLA from compiling these tests again for each result.
    is_undone, is_rash = jax.lax.optimization_barrier((is_undone, is_rash))
    coef, scale, residuals = choose(
        is_undone,
        (state.coef, scale, state.residuals),
        (coef, jnp.maximum(next_scale, floor), residuals),
    )
    is_settled = (is_whole & ~is_rash) | ~state.is_settled
    reach = jnp.where(is_rash, 0.7 * optimality, reach)
    return State(
        coef,
        scale,
        residuals,
        variance,
        status,
        state.steps + 1,
        optimality,
        rate,
        reach,
        is_newton,
        is_settled,
    )


def _stretch(rate: Array, last_rate: Array, optimality: Array) -> Array:
    """The sum of the steps to come, in units of this one, if they shrink at a steady rate."""
    is_steady = (rate > 0.6) & (jnp.abs(rate - last_rate) < 0.02)
    steps = 1 / jnp.maximum(1 - rate, jnp.maximum(1 / _MOST_STRETCH, optimality / _STRETCH_REACH))
    return jnp.where(is_steady, jnp.maximum(steps, 1), 1)
