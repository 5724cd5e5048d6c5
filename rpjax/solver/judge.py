"""Judging a point: how far it is from stationary, and whether it has converged or collapsed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.families import Slopes
from rpjax.model.groups import Groups, directions, means, norms
from rpjax.model.penalties import Penalty
from rpjax.model.results import Status
from rpjax.runtime.arrays import sums_and_maxima, tiny, total
from rpjax.solver.problem import RUNNING, Method, Problem, exact_scale
from rpjax.solver.state import Setting, State

# A shrinking fit that keeps less than this share of the rows has lost the majority for good.
_COLLAPSE_SHARE = 0.35


class Moments(NamedTuple):
    """The weighted sums at a point, from which both kinds of step are built. u is r/σ."""

    mu: Float[Array, " n"]
    u: Float[Array, " n"]
    mean_weight: Array
    second: Array  # Σμu²
    fourth: Array  # Σμu⁴
    score: Float[Array, " k"]  # Σμxr
    cubic: Float[Array, " k"]  # Σμxru²
    variance: Float[Array, " k"]  # Σμx²
    c: Array  # the loss's curvature
    inflation: Array
    slopes: Slopes

    @property
    def can_move(self) -> Array:
        return self.variance > tiny(self.mu) ** 2


class Judgement(NamedTuple):
    status: Array
    optimality: Array
    gaps: Float[Array, " k"]  # each coefficient's share in `optimality`
    next_scale: Array  # what MM would make σ, if β stood still


def measure(method: Method, problem: Problem, setting: Setting, state: State) -> Moments:
    design, alpha, scale = setting.design, setting.alpha, state.scale
    mu, mean_weight = problem.mm_weights(state.residuals, scale, alpha)
    slopes = problem.slopes(state.residuals, alpha, mu)
    u = slopes.pulls / scale
    second, fourth = sums_and_maxima((mu * u**2, mu * u**4), ())
    weighted = design * mu
    score, cubic, variance = sums_and_maxima((weighted * u, weighted * u**3, weighted * design), ())
    variance = means(setting.groups, variance)
    c = method.loss.curvature(method.objective, scale, alpha, mean_weight)
    inflation = problem.inflation(method.loss, alpha, mean_weight)
    return Moments(
        mu,
        u,
        mean_weight,
        second,
        fourth,
        scale * score,
        scale * cubic,
        variance,
        c,
        inflation,
        slopes,
    )


def judge(
    method: Method, problem: Problem, setting: Setting, state: State, moments: Moments
) -> Judgement:
    scale, variance = state.scale, moments.variance
    groups = setting.groups
    gaps = violation(method.penalty, groups, state.coef, moments.score, setting.lams, moments.c)
    gaps *= jnp.where(variance <= tiny(variance) ** 2, 0, jax.lax.rsqrt(variance) / scale)
    next_scale = scale * jnp.sqrt(moments.inflation * moments.second)
    optimality = jnp.maximum(jnp.max(gaps), scale_violation(problem, scale, next_scale))
    status = verdict(
        problem,
        setting.alpha,
        scale=scale,
        next_scale=next_scale,
        mean_weight=problem.share_kept(moments.mu, moments.mean_weight),
        rounding=setting.rounding,
        n_free=count_free(method, norms(groups, state.coef), setting.lams),
        optimality=optimality,
        tol=setting.limits.tol,
    )
    return Judgement(status, optimality, gaps, next_scale)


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
    return jnp.abs(jnp.maximum(next_scale, problem.min_scale) / scale - 1)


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
    n = problem.n_rows
    is_zero = (scale <= exact_scale(rounding)) & (next_scale <= exact_scale(rounding))
    # Any `n_free` rows lie on some hyperplane: an exact fit needs most of the others too.
    on_plane = n * mean_weight
    is_exact = (on_plane > 0.5 * (n + n_free - 1) + 0.01) & (on_plane > n_free + 0.5)
    kept = mean_weight * jnp.sqrt(1 + alpha)
    is_shrinking = (alpha > 0) & (next_scale < 1.001 * scale) & (problem.min_scale == 0)
    is_lost = is_shrinking & ((kept < _COLLAPSE_SHARE) | (kept * n < n_free))
    is_stationary = optimality <= tol + 16 * rounding / scale

    status = jnp.where(is_stationary, Status.CONVERGED.value, RUNNING)
    status = jnp.where(is_lost | is_zero, Status.COLLAPSED.value, status)
    status = jnp.where(is_zero & is_exact, Status.EXACT_FIT.value, status)
    is_finite = jnp.isfinite(optimality + scale + next_scale)
    return jnp.where(is_finite, status, Status.NOT_FINITE.value).astype(jnp.int32)


def count_free(method: Method, coef: Array, lams: Array) -> Array:
    """The nonzero coefficients that the penalty leaves unshrunk."""
    is_free = coef != 0
    if method.penalty is not None:
        is_free &= method.penalty.derivative(coef, lams) == 0
    return total(is_free).astype(coef.dtype)
