"""Scoring the points of a grid, and choosing one."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.description import (
    Prior,
    coefficient_cost,
    group_cost,
    least_scale,
    naming_cost,
)
from rpjax.model.groups import once, sums, whole
from rpjax.model.groups import sizes as group_sizes
from rpjax.model.loss import LOSSES
from rpjax.model.penalties import is_ridge
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Fit, Status, point_of
from rpjax.runtime.arrays import total
from rpjax.solver.block import gather, narrowest_fit, refit, scatter
from rpjax.solver.problem import Limits, Problem

CRITERIA = ("mdl", "hbic")
_HBIC_SPARE_COLUMNS = 2


class Scored(NamedTuple):
    fits: Fit  # the refits, if relaxed
    scores: Float[Array, " m"]  # infinite where a point may not be chosen


def score_points(
    criterion: str,
    refit_widths: tuple[int, ...],
    problem: Problem,
    prior: Prior,
    y_spread: Array,
    points: Fit,
    limits: Limits,
    credits: ArrayLike = 0.0,
) -> Scored:
    """Score a flat grid. Given `refit_widths`, each distinct support is refitted unpenalised."""
    p = problem.columns.shape[0]

    def describe(point: Fit) -> tuple[Fit, Array, Array]:
        size = _size(problem, point)
        if not refit_widths:
            residuals = problem.residuals(point_of(point))
        else:
            point, residuals = _relax(problem, point, refit_widths, limits)
        cost, scale, _ = prior.residual_cost(residuals / y_spread, point.scale / y_spread)
        if (groups := problem.groups) is not None and not is_ridge(point.penalty):
            variances = sums(groups, (point.coef / y_spread) ** 2) * (problem.factor > 0)
            cost += group_cost(prior, group_sizes(groups, variances), variances, scale)
            size = total(once(groups, variances > 0)).astype(size.dtype)
        length = cost + coefficient_cost(prior, size, scale)
        if not is_ridge(point.penalty):
            length += naming_cost(prior, size)
        mean_weight = problem.shares @ row_weights(residuals, point.scale, point.alpha)
        kept = mean_weight * jnp.sqrt(1 + point.alpha)
        return point, jnp.where(point.ok & jnp.isfinite(length), length, jnp.inf), kept

    def visit(
        last: tuple[Fit, Array, Array], entry: tuple[Fit, Array]
    ) -> tuple[Any, tuple[Fit, Array, Array]]:
        point, is_repeat = entry
        # Shrinking cannot lower σ, so a point well below the last refit's is in another valley.
        is_repeat &= point.scale > 0.97 * last[0].scale
        skipped = (point, jnp.full_like(last[1], jnp.inf), last[2])
        reused = jax.tree.map(lambda a, b: jnp.where(point.ok, a, b), last, skipped)
        result = jax.lax.cond(point.ok & ~is_repeat, describe, lambda _: reused, point)
        return result, result

    is_in = points.coef != 0
    is_repeat = (total(is_in[1:] != is_in[:-1]) == 0) & (points.alpha[1:] == points.alpha[:-1])
    # The last point may be the start, which owes nothing to its neighbour.
    is_repeat &= jnp.arange(is_repeat.size) < is_repeat.size - 1
    is_repeat = jnp.pad(is_repeat & points.ok[:-1], (1, 0)) & bool(refit_widths)
    zero = jnp.zeros_like(y_spread)
    fits, lengths, kept = jax.lax.scan(visit, (points[0], zero, zero), (points, is_repeat))[1]
    fits = dataclasses.replace(fits, lam=points.lam, relaxed=bool(refit_widths))
    lengths -= credits
    if criterion == "mdl":
        return Scored(fits, lengths)

    n, sizes = total(prior.counts), jax.vmap(lambda point: _size(problem, point))(points)
    scales = jnp.maximum(points.scale, y_spread * least_scale(prior))
    charge = (
        jnp.log(jnp.log(jnp.maximum(n, 3))) * jnp.log(jnp.clip(prior.n_candidates, 2, p + 1)) / n
    )
    # HBIC rewards a small σ without bound. A model much larger than the one with the shortest
    # description may therefore go only two standard errors below that one's σ.
    anchor = jnp.argmin(lengths)
    is_credible = scales >= fits.scale[anchor] * (1 - jnp.sqrt(2 / n))
    is_credible |= sizes <= sizes[anchor] + _HBIC_SPARE_COLUMNS
    is_allowed = jnp.isfinite(lengths) & (kept > 0.5) & (sizes <= n / jnp.log(n)) & is_credible
    is_allowed |= jnp.isfinite(lengths) & (lengths == lengths.min())
    return Scored(fits, jnp.where(is_allowed, 2 * jnp.log(scales) + charge * sizes, jnp.inf))


def _size(problem: Problem, point: Fit) -> Array:
    """The number of chosen columns, or for ridge its degrees of freedom."""
    size = total((point.coef != 0) & (problem.factor > 0)).astype(point.coef.dtype)
    if not is_ridge(point.penalty):
        return size
    # As if the Gram matrix's nonzero eigenvalues were all equal.
    rank = jnp.minimum(size, problem.n_rows - 1)
    eigenvalue = total(problem.moments(problem.shares)[1] ** 2) / jnp.maximum(rank, 1)
    return rank * eigenvalue / jnp.maximum(eigenvalue + point.lam, jnp.finfo(size.dtype).tiny)


def _relax(
    problem: Problem, point: Fit, widths: tuple[int, ...], limits: Limits
) -> tuple[Fit, Array]:
    """The refit, on the narrowest block that holds the support, and its residuals."""
    size = total(whole(problem.groups, point.coef != 0))

    def on_block(width: int) -> tuple[Fit, Array]:
        block = gather(point_of(point), width, problem.groups)
        outcome = refit(problem, block, point.alpha, limits, LOSSES[point.loss])
        relaxed = dataclasses.replace(
            point,
            coef=scatter(outcome.block, point.coef.shape[0]),
            intercept=outcome.block.intercept,
            scale=outcome.block.scale,
            status=jnp.where(size > width, Status.TOO_MANY_FEATURES.value, outcome.status),
            steps=outcome.steps,
            optimality=outcome.optimality,
        )
        return relaxed, outcome.residuals

    return jax.lax.switch(
        narrowest_fit(size, widths), [functools.partial(on_block, w) for w in widths]
    )


def best_point(scored: Scored) -> Array:
    """The lowest score; of points that tie, the one with the smallest λ."""
    is_best = scored.scores == scored.scores.min()
    return jnp.argmin(jnp.where(is_best, scored.fits.lam, jnp.inf))
