"""Newton's step, which moves β and log σ together once MM has come close."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.runtime.kernels import at_once, stored
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.mm import Swept
from rpjax.solver.problem import Method, Problem
from rpjax.solver.quadratic import Quadratic, solve_free
from rpjax.solver.state import Setting, State
from rpjax.solver.stationarity import Moments

# Newton's method is tried below this optimality residual, and moves the fit by at most this
# share of σ, so that it speeds MM to its own fixed point and does not jump to another.
NEWTON_RADIUS = 0.5


class Direction(NamedTuple):
    coef: Float[Array, " k"]
    log_scale: Array  # 0 unless `is_joint`
    score_change: Float[Array, " k"]  # what the move of σ does to the score
    is_joint: Array


def direction_on_support(
    method: Method,
    problem: Problem,
    setting: Setting,
    state: State,
    moments: Moments,
    model: Quadratic,
    swept: Swept,
    is_newton: Array,
) -> Direction:
    """The model's minimum at fixed σ, or where Newton's step is due and safe, with σ free."""
    alpha, scale = setting.alpha, state.scale
    second, score, inflation = moments.rows.second, moments.score, moments.inflation
    # How log σ moves the score, and how β moves the equation for σ.
    coupling = alpha * (moments.cubic - second * score)
    drift = alpha * method.loss.inflation_elasticity(alpha, moments.rows.mean_weight) * second
    feedback = inflation * (coupling - (2 + drift) * score) / scale / scale

    at_fixed_scale, per_log_scale = solve_free(
        model, swept.free, swept.hessian, jnp.stack([swept.score - swept.slope, coupling])
    )
    shift, gain = sums_and_maxima(
        ((swept.coef + at_fixed_scale - state.coef) * feedback, per_log_scale * feedback)
    )
    # The equation for σ has this slope in log σ once β has followed: a Schur complement.
    schur = 2 - inflation * (alpha * (moments.rows.fourth - second**2) - drift * second) - gain
    log_scale = (inflation * second - 1 + shift) / schur
    log_scale = jnp.maximum(log_scale, jnp.log(problem.min_scale / scale))
    is_joint = is_newton & (schur > 0) & (jnp.abs(log_scale) < 0.5 * NEWTON_RADIUS)
    is_joint, log_scale = at_once((is_joint, jnp.where(is_joint, log_scale, 0)))
    return Direction(
        stored(jnp.where(is_joint, at_fixed_scale + log_scale * per_log_scale, at_fixed_scale)),
        log_scale,
        jnp.where(is_joint, log_scale * coupling, 0),
        is_joint,
    )
