"""The data and the stopping rules that every solver loop shares."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.numerics import epsilon, tiny, total
from rpjax.model.penalties import Penalty
from rpjax.model.results import Status
from rpjax.model.robust import weighted_moments

RUNNING = -1
MAX_STEPS = 2000
# A shrinking fit that keeps less than this share of the rows has lost the majority for good.
_COLLAPSE_SHARE = 0.35


class Method(NamedTuple):
    """The static choices. `penalty=None` is the unpenalised fit on a given support."""

    penalty: Penalty | None
    objective: str = "scaled"
    loss: str = "rp"


class Problem(NamedTuple):
    columns: Float[Array, "p n"]  # X transposed, so that a working set is gathered in runs
    y: Float[Array, " n"]
    shares: Float[Array, " n"]  # observation weights, summing to 1
    factor: Float[Array, " p"]  # multiplies λ
    has_intercept: Float[Array, ""]  # 1 or 0
    n_rows: Float[Array, ""]
    min_scale: Float[Array, ""]  # σ is held at or above this
    unit: Float[Array, " p"] | None = None  # rescales the columns, without copying them

    def take(self, index: Array) -> Float[Array, "k n"]:
        return self.columns[index] * (1 if self.unit is None else self.unit[index, None])

    def fitted(self, coef: Float[Array, " p"]) -> Float[Array, " n"]:
        return self._rescaled(coef) @ self.columns

    def pull(self, values: Float[Array, " n"]) -> Float[Array, " p"]:
        return self._rescaled(self.columns @ values)

    def moments(self, shares: Float[Array, " n"]) -> tuple[Array, Array]:
        mean, sd = weighted_moments(self.columns, shares, self.has_intercept)
        return self._rescaled(mean), self._rescaled(sd)

    def _rescaled(self, values: Float[Array, " p"]) -> Float[Array, " p"]:
        return values if self.unit is None else values * self.unit


class Limits(NamedTuple):
    tol: ArrayLike
    max_steps: ArrayLike
    max_features: ArrayLike = 2**30


def make_problem(
    columns: Array,
    y: Array,
    weights: Array,
    factor: Array,
    has_intercept: ArrayLike,
    min_scale: ArrayLike = 0.0,
) -> Problem:
    return Problem(
        columns,
        y,
        weights / total(weights),
        factor,
        jnp.asarray(has_intercept, y.dtype),
        total(weights > 0).astype(y.dtype),
        jnp.asarray(min_scale, y.dtype),
    )


def default_tol(x: Any) -> float:
    return 1e-8 if x.dtype.itemsize == 8 else 1e-4


def rounding_level(problem: Problem, mu: Array) -> Array:
    """The rounding error of a residual, among the rows that the fit keeps."""
    return jnp.maximum(epsilon(mu) * (mu @ jnp.abs(problem.y)), tiny(mu))


def exact_scale(rounding: Array) -> Array:
    """A scale at or below this is zero."""
    return rounding * epsilon(rounding) ** -0.2


def violation(penalty: Penalty | None, coef: Array, pull: Array, lam: Array, c: Array) -> Array:
    """The distance from `pull` = Σμxr to the penalty's subdifferential over c."""
    if penalty is None:
        return jnp.abs(pull)
    slope = penalty.derivative(coef, lam) / c
    return jnp.where(
        coef == 0, jnp.maximum(jnp.abs(pull) - slope, 0), jnp.abs(pull - jnp.sign(coef) * slope)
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
