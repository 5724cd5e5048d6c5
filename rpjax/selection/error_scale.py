"""The scale that a tuned fit reports, which is the errors' and not the loss's own."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.results import Fit, Status, point_of
from rpjax.runtime.arrays import tiny, total
from rpjax.solver.problem import Problem, is_at_floor
from rpjax.solver.row_weights import weigh

# A count of the rows within this many scales is constant near a fit, so it has no derivative.
_KEPT = 3.5


def with_error_scale(problem: Problem, counts: Array, fit: Fit) -> Fit:
    """Allow for the fitted coefficients, and for a floor. `row_scales` keeps the loss's scale."""
    assert problem.row_scales is not None
    eta = problem.eta_at(point_of(fit))
    # Weights at scale σ narrow normal errors of variance v to the variance 1/(1/v + α/σ²).
    narrowed = weigh(problem, eta, fit.scale, fit.alpha).second
    is_floored = is_at_floor(problem, fit.scale)
    ratio = jnp.where(is_floored, narrowed / jnp.maximum(1 - fit.alpha * narrowed, 0.1), 1)
    kept = counts @ (jnp.abs(problem.response - eta) < _KEPT * fit.scale).astype(counts.dtype)
    # The weights follow the fit too, so each parameter costs more than one degree of freedom.
    used = (1 + fit.alpha) * (total(fit.coef != 0) + problem.has_intercept)
    ratio = jnp.sqrt(jnp.maximum(ratio, tiny(ratio)) * kept / jnp.maximum(kept - used, 0.5 * kept))
    ratio = jnp.where((fit.status == Status.CONVERGED.value) & (kept > 0), ratio, 1)
    return dataclasses.replace(
        fit, scale=fit.scale * ratio, row_scales=problem.row_scales / ratio, is_floored=is_floored
    )
