"""Judging a point: how far it is from stationary, and whether it has converged or collapsed."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.groups import Groups, directions, means, norms
from rpjax.model.penalties import Penalty
from rpjax.model.results import Status
from rpjax.runtime.arrays import tiny
from rpjax.runtime.kernels import at_once, stored
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.problem import RUNNING, Method, Problem, exact_scale
from rpjax.solver.row_weights import RowWeights, weigh
from rpjax.solver.state import Setting, State

# A shrinking fit that keeps less than this share of the rows has lost the majority for good.
_COLLAPSE_SHARE = 0.35


class Moments(NamedTuple):
    """The weighted sums at a point, from which steps are built. r is a row's score, u is r/σ."""

    rows: RowWeights
    unit: Any  # of r
    score: Float[Array, " k"]  # Σμxr
    cubic: Float[Array, " k"]  # Σμxru²
    variance: Float[Array, " k"]  # Σμx²
    c: Array  # the loss's curvature
    inflation: Array

    @property
    def can_move(self) -> Array:
        return self.variance > tiny(self.variance) ** 2


class Judgement(NamedTuple):
    status: Array
    optimality: Array
    gaps: Float[Array, " k"]  # each coefficient's share in `optimality`
    next_scale: Array  # if β stood still


def measure(method: Method, problem: Problem, setting: Setting, state: State) -> Moments:
    design, alpha, scale = setting.design, setting.alpha, state.scale
    rows, unit = weigh(problem, state.eta, scale, alpha), problem.family.unit(scale)
    mu, u = stored((rows.mu, rows.u))
    weighted = design * mu
    score, cubic, variance = sums_and_maxima((weighted * u, weighted * u**3, weighted * design))
    return Moments(
        rows._replace(mu=mu, u=u),
        unit,
        unit * score,
        unit * cubic,
        means(setting.groups, variance),
        method.loss.curvature(method.objective, scale, alpha, rows.mean_weight),
        method.loss.inflation(alpha, rows.mean_weight),
    )


def judge(
    method: Method, problem: Problem, setting: Setting, state: State, moments: Moments
) -> Judgement:
    scale, variance, groups = state.scale, moments.variance, setting.groups
    gaps = violation(method.penalty, groups, state.coef, moments.score, setting.lams, moments.c)
    gaps *= jnp.where(variance <= tiny(variance) ** 2, 0, jax.lax.rsqrt(variance) / moments.unit)
    n_free, worst = counts_and_worst(
        (is_free(method, norms(groups, state.coef), setting.lams),), gaps
    )
    rows = (problem, state.eta, scale, setting.alpha, moments.rows.mu)
    next_scale = problem.family.descent.next_scale(*rows, moments.inflation * moments.rows.second)
    optimality = jnp.maximum(worst, scale_violation(problem, scale, next_scale))
    status = verdict(
        problem,
        setting.alpha,
        scale=scale,
        next_scale=next_scale,
        mean_weight=moments.rows.share_kept,
        rounding=setting.rounding,
        n_free=n_free,
        optimality=optimality,
        tol=setting.limits.tol,
    )
    return at_once(Judgement(status, optimality, gaps, next_scale))


def counts_and_worst(masks: tuple[Array, ...], gaps: Array) -> tuple[Array, ...]:
    """How many entries each mask holds, then the largest gap, or NaN if any is."""
    summed = (*(mask.astype(gaps.dtype) for mask in masks), gaps)
    *counts, every, worst = sums_and_maxima(summed, (gaps,))
    return (*counts, jnp.where(jnp.isnan(every), every, worst))


def violation(
    penalty: Penalty | None, groups: Groups | None, coef: Array, score: Array, lam: Array, c: Array
) -> Array:
    """The distance from `score` = Σμxr to the penalty's subdifferential over c."""
    if penalty is None:
        return jnp.abs(score)
    size = norms(groups, coef)
    slope = penalty.derivative(size, lam) / c
    return jnp.where(
        size == 0,
        jnp.maximum(norms(groups, score) - slope, 0),
        norms(groups, score - directions(groups, coef) * slope),
    )


def scale_violation(problem: Problem, scale: Array, next_scale: Array) -> Array:
    return jnp.abs(problem.allowed_scale(next_scale) / scale - 1)


def verdict(
    problem: Problem,
    alpha: Array,
    *,
    scale: Array,
    next_scale: Array,
    mean_weight: Array,
    rounding: Array,
    n_free: Array,
    optimality: Array,
    tol: ArrayLike,
) -> Array:
    """The status of a point with `n_free` unshrunk parameters, or RUNNING."""
    n, family = problem.n_rows, problem.family
    is_zero = (jnp.maximum(scale, next_scale) <= exact_scale(rounding)) & (
        not family.scale_range[0]
    )
    # Any `n_free` rows lie on some hyperplane: an exact fit needs most of the others too.
    on_plane = n * mean_weight
    is_exact = (on_plane > 0.5 * (n + n_free - 1) + 0.01) & (on_plane > n_free + 0.5)
    kept = mean_weight * jnp.sqrt(1 + alpha)
    is_shrinking = (alpha > 0) & (next_scale < 1.001 * scale) & (problem.allowed_scale(0) == 0)
    is_lost = is_shrinking & ((kept < _COLLAPSE_SHARE) | (kept * n < n_free))
    is_stationary = (optimality - tol) * family.unit(scale) <= 16 * rounding

    status = jnp.where(is_stationary, Status.CONVERGED.value, RUNNING)
    status = jnp.where(is_lost | is_zero, Status.COLLAPSED.value, status)
    status = jnp.where(is_zero & is_exact, Status.EXACT_FIT.value, status)
    is_finite = jnp.isfinite(optimality + scale + next_scale)
    return jnp.where(is_finite, status, Status.NOT_FINITE.value).astype(jnp.int32)


def is_free(method: Method, coef: Array, lams: Array) -> Array:
    """Whether each coefficient is nonzero, and left unshrunk by the penalty."""
    if method.penalty is None:
        return coef != 0
    return (coef != 0) & (method.penalty.derivative(coef, lams) == 0)
