"""What a step on a block of columns reads, and what it hands to the next."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.groups import Groups
from rpjax.solver.problem import RUNNING, Limits

# Newton's method is tried below this optimality residual, and moves the fit by at most this
# share of σ, so that it speeds MM to its own fixed point and does not jump to another.
NEWTON_RADIUS = 0.5


class Setting(NamedTuple):
    """What stays the same from step to step."""

    design: Float[Array, "k n"]  # the intercept's row first
    lams: Float[Array, " k"]
    alpha: Array
    rounding: Array
    limits: Limits
    groups: Groups | None = None


class State(NamedTuple):
    coef: Float[Array, " k"]
    scale: Array
    residuals: Float[Array, " n"]
    variance: Float[Array, " k"]  # of each column, under the last weights
    status: Array
    steps: Array
    optimality: Array  # of the point before the last step
    rate: Array  # `optimality` over its value a step earlier
    newton_below: Array  # the optimality at which Newton's method is tried; failures lower it
    was_newton: Array
    is_settled: Array  # the last step was taken whole


def first_state(coef: Array, scale: Array, residuals: Array) -> State:
    worst = jnp.full_like(scale, jnp.inf)
    newton_below = jnp.full_like(scale, NEWTON_RADIUS)
    flags = (jnp.bool_(False), jnp.bool_(True))
    progress = (jnp.int32(RUNNING), jnp.int32(0), worst, worst)
    return State(coef, scale, residuals, 0 * coef, *progress, newton_below, *flags)
