"""The scale that a tuned fit reports, which is the errors' and not the loss's own."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.results import Fit, Status, point_of
from rpjax.model.scale import degrees_of_freedom, scale_ratio
from rpjax.runtime.arrays import tiny, total
from rpjax.solver.problem import Problem, is_at_floor
from rpjax.solver.row_weights import weigh


def with_error_scale(problem: Problem, counts: Array, fit: Fit) -> Fit:
    """Allow for the fitted coefficients, and for a floor. `row_scales` keeps the loss's scale."""
    assert problem.row_scales is not None
    eta = problem.eta_at(point_of(fit))
    second = weigh(problem, eta, fit.scale, fit.alpha).second
    is_floored = is_at_floor(problem, fit.scale)
    ratio = jnp.where(
        is_floored, jnp.maximum(scale_ratio(second, fit.alpha), tiny(second) ** 0.5), 1
    )
    u, n_parameters = (
        (problem.response - eta) / fit.scale,
        total(fit.coef != 0) + problem.has_intercept,
    )
    kept, free = degrees_of_freedom(u, counts, fit.alpha, n_parameters)
    ratio *= jnp.sqrt(kept / free)
    ratio = jnp.where((fit.status == Status.CONVERGED.value) & (kept > 0), ratio, 1)
    return dataclasses.replace(
        fit, scale=fit.scale * ratio, row_scales=problem.row_scales / ratio, is_floored=is_floored
    )
