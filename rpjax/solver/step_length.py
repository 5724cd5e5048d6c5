"""Lengthening a step where MM crawls, and undoing one that went too far."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.groups import Groups, sums
from rpjax.model.results import Status
from rpjax.solver.state import NEWTON_RADIUS

# One step stands for up to this many of MM's, and covers up to this optimality residual.
_MOST_STRETCH, _STRETCH_RADIUS = 30.0, 0.05


def stretch_factor(rate: Array, last_rate: Array, optimality: Array) -> Array:
    """The sum of the steps to come, in units of this one, if they shrink at a steady rate."""
    is_steady = (rate > 0.6) & (jnp.abs(rate - last_rate) < 0.02)
    steps = 1 / jnp.maximum(1 - rate, jnp.maximum(1 / _MOST_STRETCH, optimality / _STRETCH_RADIUS))
    return jnp.where(is_steady, jnp.maximum(steps, 1), 1)


def stretch(
    before: Array, after: Array, factor: Array, lams: Array, groups: Groups | None = None
) -> Array:
    """The step made `factor` times as long. A penalised coefficient stops at zero."""
    farther = after + (factor - 1) * (after - before)
    return jnp.where((lams > 0) & (sums(groups, farther * after) <= 0), 0, farther)


def must_undo(
    status: Array, is_newton: Array, mean_square_move: Array, scale: Array
) -> tuple[Array, Array]:
    """Whether the step is undone, and whether that is because Newton's method overshot."""
    has_overshot = is_newton & ~(mean_square_move <= (NEWTON_RADIUS * scale) ** 2)
    is_broken = (status == Status.NOT_FINITE.value) | ~jnp.isfinite(mean_square_move)
    # The barrier keeps XLA from compiling these tests again for each result.
    return jax.lax.optimization_barrier((has_overshot | is_broken, has_overshot))
