"""The line search for a family that also fits a dispersion, which is its scale.

Far from the fit the dispersion takes Fisher's step. Near it, Newton's method moves it with β.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.family import AbstractFamily
from rpjax.runtime.arrays import epsilon
from rpjax.runtime.kernels import at_once, stored
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.line_search import LineSearch
from rpjax.solver.mm import Swept
from rpjax.solver.problem import Problem
from rpjax.solver.quadratic import Quadratic, solve_free
from rpjax.solver.state import Setting, State
from rpjax.solver.stationarity import Moments

# In standard errors for one row: the longest fall, which is also Newton's reach, and rise.
_RADIUS, _MOST_RISE = 0.5, 10.0
_ABSURD = 10.0  # in η


class _Slopes(NamedTuple):
    """Of the loss in the dispersion, with β held still."""

    slope: Array
    bend: Array
    coupling: Float[Array, " n"]  # how it moves each row's μ × score
    std_err: Array  # for one row


# Under `jit`, it is traced once for all the places that use it.
@jax.jit
def _slopes(
    family: AbstractFamily, y: Array, eta: Array, scale: Array, alpha: Array, mu: Array
) -> _Slopes:
    one = jnp.ones_like(scale)

    def by_row(point: Array) -> tuple[Array, Array]:
        _, slopes = jax.jvp(lambda each: family.deviances(y, eta, each, alpha), (point,), (one,))
        return 0.5 * slopes, family.derivatives(y, eta, point, alpha).score

    results = jax.tree.map(lambda x: jnp.where(mu > 0, x, 0), jax.jvp(by_row, (scale,), (one,)))
    (slopes, scores), (bends, mixed) = stored(results)
    slope, square, bend = sums_and_maxima((mu * slopes, mu * slopes**2, mu * bends))
    coupling = mu * (mixed - alpha * scores * (slopes - slope))
    std_err = scale * family.scale_spread(eta, scale, mu)
    return _Slopes(slope, bend - alpha * (square - slope**2), coupling, std_err)


class DispersionSearch(LineSearch):
    def next_scale(
        self, problem: Problem, eta: Array, scale: Array, alpha: Array, mu: Array, variance: Array
    ) -> Array:
        slope, bend, _, std_err = _slopes(problem.family, problem.y, eta, scale, alpha, mu)
        is_close = jnp.abs(slope) < _RADIUS * std_err * bend
        step = -slope * jnp.where(is_close, 1 / bend, (1 + alpha) * std_err**2)
        # A tiny dispersion is known only to so many digits.
        step = jnp.where(jnp.abs(step) < epsilon(step) ** 0.75 * std_err, 0, step)
        return scale + jnp.clip(step, -_RADIUS * std_err, _MOST_RISE * std_err)

    def is_running_off(
        self, problem: Problem, state: State, moments: Moments, alpha: Array, change: Array
    ) -> Array:
        """Under a huge dispersion, the robust loss can also gain by sending every mean sky-high."""
        mu = moments.rows.mu
        level = problem.family.null_intercept(problem.y, jnp.zeros_like(mu), mu)
        is_absurd = mu @ jnp.where(mu > 0, state.eta, 0) > level + _ABSURD
        return is_absurd | super().is_running_off(problem, state, moments, alpha, change)

    def direction(
        self,
        problem: Problem,
        setting: Setting,
        state: State,
        mu: Array,
        model: Quadratic,
        swept: Swept,
        is_newton: Array,
        next_scale: Array,
    ) -> tuple[Array, Swept, Array]:
        rows = (problem.y, state.eta, state.scale, setting.alpha, mu)
        slope, bend, by_row, std_err = _slopes(problem.family, *rows)
        coupling = setting.design @ by_row
        at_fixed_scale, per_scale = solve_free(
            model, swept.free, swept.hessian, jnp.stack([swept.score - swept.slope, coupling])
        )
        shift, gain = sums_and_maxima(
            ((swept.coef + at_fixed_scale - state.coef) * coupling, per_scale * coupling)
        )
        # The curvature in the dispersion once β has followed is a Schur complement.
        joint = problem.allowed_scale(state.scale + (shift - slope) / (bend - gain))
        is_joint = is_newton & (bend > gain) & (jnp.abs(joint - state.scale) < _RADIUS * std_err)
        step, next_scale = at_once(
            (jnp.where(is_joint, joint - state.scale, 0), jnp.where(is_joint, joint, next_scale))
        )
        swept = swept._replace(score=swept.score + step * coupling)
        return at_fixed_scale + step * per_scale, swept, next_scale
