"""Choosing α by estimated error, after Warwick and Jones (2005)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.inference.sandwich import sandwich
from rpjax.model.data import Data
from rpjax.model.results import Fit, Start
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.solver.block import gather, refit
from rpjax.solver.problem import MAX_STEPS, Limits, default_tol, is_at_floor
from rpjax.solver.row_weights import weigh
from rpjax.starts.standard_table import StandardTable

_PILOT_ALPHA = 0.5


@program(1)
def estimated_errors(
    capacity: int, table: StandardTable, start: Start, alphas: Float[Array, " m"]
) -> Float[Array, " m"]:
    """The mean squared error of the fitted values at each α, on the start's support.

    The squared bias is the distance from a very robust pilot fit, less what chance explains.
    The variance is the sandwich. A fit that fails has an infinite error.
    """
    problem = table.problem
    block, limits = gather(start, capacity), Limits(default_tol(problem.y), MAX_STEPS)
    X = jnp.where(block.used, problem.columns[block.columns].T, 0)
    data = Data(X, problem.y, table.prior.counts, jnp.ones(capacity, X.dtype), problem.row_scales)

    def at(alpha: Array) -> tuple[Fit, Array, Array]:
        outcome = refit(problem, block, alpha, limits)
        diagnostics = (outcome.status, alpha, 0 * alpha, outcome.steps, outcome.optimality)
        fit = Fit(
            *outcome.block[2:],
            *diagnostics,
            relaxed=True,
            is_floored=is_at_floor(problem, outcome.block.scale),
        )
        return fit, outcome.eta, sandwich(capacity, data, fit).matrix[:-1, :-1]

    fits, etas, variances = jax.lax.map(at, jnp.append(alphas, _PILOT_ALPHA))
    # If the pilot collapses, the most robust fit that did not stands in.
    pilot = jnp.argmax(jnp.where(fits.ok, jnp.minimum(fits.alpha, _PILOT_ALPHA), -1))
    mu = weigh(problem, etas[pilot], fits.scale[pilot], fits.alpha[pilot]).mu
    design = problem.relative(jnp.column_stack([jnp.ones_like(mu), X]).T).T
    variance = jnp.nan_to_num((variances * ((design.T * mu) @ design)).sum(axis=(1, 2)))
    distance = total(mu * jnp.where(mu > 0, etas - etas[pilot], 0) ** 2)
    # Two consistent fits differ by about the difference of their variances (Hausman, 1978).
    bias = jnp.maximum(distance - jnp.abs(variance[pilot] - variance), 0)
    return jnp.where(fits.ok, bias + variance, jnp.inf)[:-1]
