"""Scoring the points of a grid, and choosing one."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.description import Prior, least_scale, model_cost, naming_cost
from rpjax.model.groups import once, sums, whole
from rpjax.model.groups import sizes as group_sizes
from rpjax.model.loss import LOSSES
from rpjax.model.penalties import is_ridge
from rpjax.model.results import Fit, Status, point_of
from rpjax.runtime.arrays import total
from rpjax.runtime.kernels import at_once, pack, unpack, while_loop, with_row
from rpjax.solver.block import gather, narrowest_fit, refit, scatter
from rpjax.solver.problem import Limits, Problem

CRITERIA = ("mdl", "hbic")
_HBIC_SPARE_COLUMNS = 2


class Scored(NamedTuple):
    fits: Fit  # the refits, if relaxed
    scores: Float[Array, " m"]  # infinite where a point may not be chosen


class _Described(NamedTuple):
    fit: Fit
    length: Array
    misfit: Array  # y's part of it
    kept: Array  # the share of the rows


def score_points(
    criterion: str,
    refit_widths: tuple[int, ...],
    problem: Problem,
    prior: Prior,
    y_spread: Array,
    points: Fit,
    limits: Limits,
    gains: ArrayLike = 0.0,
    margin: ArrayLike = math.inf,
) -> Scored:
    """Score a flat grid. Given `refit_widths`, each distinct support is refitted unpenalised.

    Once a support is `margin` nats behind the best, those within it go unscored.
    """
    p = problem.columns.shape[0]

    def describe(point: Fit) -> _Described:
        size = model_size(problem, point)
        if not refit_widths:
            eta = problem.eta_at(point_of(point))
        else:
            point, eta = _relax(problem, point, refit_widths, limits)
        y, by_group = problem.response, None
        misfit, scale, _ = prior.cost(y / y_spread, eta / y_spread, point.scale / y_spread)
        if (groups := problem.groups) is not None and not is_ridge(point.penalty):
            variances = sums(groups, (point.coef / y_spread) ** 2) * (problem.factor > 0)
            by_group = (group_sizes(groups, variances), variances)
            size = total(once(groups, variances > 0)).astype(size.dtype)
        naming = 0.0 if is_ridge(point.penalty) else naming_cost(prior, size)
        length = misfit + model_cost(prior, size, scale, naming, problem.n_fixed, by_group)
        mean_weight = problem.shares @ problem.family.weights(y, eta, point.scale, point.alpha)
        length = jnp.where(point.ok & jnp.isfinite(length), length, jnp.inf)
        return _Described(point, length, misfit, mean_weight * jnp.sqrt(1 + point.alpha))

    fits, lengths, _, kept = _described(describe, points, bool(refit_widths), margin)
    fits = dataclasses.replace(fits, lam=points.lam, relaxed=bool(refit_widths))
    lengths -= gains
    if criterion == "mdl":
        return Scored(fits, lengths)

    n, sizes = total(prior.counts), jax.vmap(lambda point: model_size(problem, point))(points)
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


def _described(
    describe: Callable[[Fit], _Described], points: Fit, refits: bool, margin: ArrayLike
) -> _Described:
    """A point whose refit would repeat a later one's takes that, and a hopeless one has none."""
    places, supports = jnp.arange(len(points.lam)), (points.coef != 0).astype(jnp.float32)
    sizes, overlaps = total(supports), supports @ supports.T
    worst = jnp.full_like(points.scale, jnp.inf)
    unscored = _Described(points, worst, worst, worst)
    example = jax.tree.map(lambda x: x[0], unscored)
    packed = jax.vmap(pack)(unscored)

    def visit(state: tuple[Any, ...]) -> tuple[Any, ...]:
        place, shortest, sources, rows = state
        index = place.astype(jnp.uint32)
        point = unpack(jax.tree.map(lambda x: x[index], packed), example).fit
        found = at_once(describe(point))
        shortest = jnp.minimum(shortest, found.length)
        # Shrinking cannot lower σ, so a point well below the refit's is in another valley.
        is_within = (overlaps[index] == sizes) & (points.scale > 0.97 * found.fit.scale)
        is_within &= (points.alpha == point.alpha) & jnp.isfinite(found.length) & refits
        is_repeat = points.ok & is_within & (sizes == sizes[index])
        # Fewer columns cannot fit more closely.
        is_hopeless = is_within & (found.misfit > shortest + margin)
        following = last_of(points.ok & ~is_repeat & ~is_hopeless & (places < place))
        sources = jnp.where(is_repeat & (following < places) & (places < place), place, sources)
        return following, shortest, sources, with_row(rows, index, found)

    def last_of(is_open: Array) -> Array:
        return jnp.max(jnp.where(is_open, places, -1))

    # From the end, where models are large and little shrunk.
    first = (last_of(points.ok), worst[0], places, packed)
    *_, sources, rows = while_loop(lambda state: state[0] >= 0, visit, first)
    return unpack(jax.tree.map(lambda x: x[sources.astype(jnp.uint32)], rows), example)


def model_size(problem: Problem, point: Fit) -> Array:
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
    """The refit, on the narrowest block that holds the support, and its η."""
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
        return relaxed, outcome.eta

    return jax.lax.switch(
        narrowest_fit(size, widths), [functools.partial(on_block, w) for w in widths]
    )


def best_point(scored: Scored) -> Array:
    """The lowest score; of points that tie, the one with the smallest λ."""
    is_best = scored.scores == scored.scores.min()
    return jnp.argmin(jnp.where(is_best, scored.fits.lam, jnp.inf))
