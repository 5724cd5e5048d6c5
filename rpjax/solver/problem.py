"""The data and the stopping rules that every solver loop shares."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.basis import Basis
from rpjax.model.family import AbstractFamily
from rpjax.model.groups import Groups
from rpjax.model.loss import LOSSES, Loss
from rpjax.model.penalties import Penalty
from rpjax.model.results import Start
from rpjax.model.robust import weighted_moments
from rpjax.runtime.arrays import combination, epsilon, total

RUNNING = -1
MAX_STEPS = 2000


class Method(NamedTuple):
    """The static choices. `penalty=None` is the unpenalised fit on a given support."""

    penalty: Penalty | None
    objective: str = "scaled"
    loss: Loss = LOSSES["rp"]


class Problem(NamedTuple):
    columns: Float[Array, "p n"]  # X transposed, so that a working set is gathered in runs
    y: Float[Array, " n"]
    shares: Float[Array, " n"]  # observation weights, summing to 1
    factor: Float[Array, " p"]  # multiplies λ
    has_intercept: Float[Array, ""]  # 1 or 0
    n_rows: Float[Array, ""]
    min_scale: Float[Array, ""]  # σ is held at or above this
    family: AbstractFamily
    offset: Float[Array, " n"] | None = None
    unit: Float[Array, " p"] | None = None  # rescales the columns, without copying them
    row_scales: Float[Array, " n"] | None = None  # multiply σ; their mean square is 1
    groups: Groups | None = None  # a penalty needs them orthonormal: see `in_basis`

    def relative(self, values: Float[Array, "*k n"]) -> Float[Array, "*k n"]:
        """In units of each row's own scale. The solver's η are all in these."""
        return values if self.row_scales is None else values / self.row_scales

    @property
    def response(self) -> Float[Array, " n"]:
        return self.relative(self.y)

    @property
    def n_fixed(self) -> Array:
        """The terms that every model has."""
        return self.has_intercept + total(self.factor == 0)

    def eta(self, linear: Array) -> Float[Array, " n"]:
        """η, from b₀ + Xβ."""
        return self.relative(linear if self.offset is None else linear + self.offset)

    def eta_at(self, point: Start) -> Float[Array, " n"]:
        return self.eta(point.intercept + self.fitted(point.coef))

    def residuals(self, point: Start) -> Float[Array, " n"]:
        return self.response - self.eta_at(point)

    def null_intercept(self, shares: Float[Array, " n"]) -> Array:
        known = jnp.zeros_like(self.y) if self.offset is None else self.offset
        y, offset = (jnp.where(shares > 0, each, 0) for each in (self.y, known))
        return self.has_intercept * self.family.null_intercept(y, offset, shares)

    def allowed_scale(self, scale: ArrayLike) -> Array:
        return jnp.clip(jnp.maximum(scale, self.min_scale), *self.family.scale_range)

    def take(self, index: Array) -> Float[Array, "k n"]:
        return self.columns[index] * (1 if self.unit is None else self.unit[index, None])

    def fitted(self, coef: Float[Array, " p"]) -> Float[Array, " n"]:
        return combination(self.rescaled(coef), self.columns)

    def score(self, values: Float[Array, " n"]) -> Float[Array, " p"]:
        return self.rescaled(self.columns @ values)

    def moments(self, shares: Float[Array, " n"]) -> tuple[Array, Array]:
        mean, sd = weighted_moments(self.columns, shares, self.has_intercept)
        return self.rescaled(mean), self.rescaled(sd)

    def rescaled(self, values: Float[Array, "*k p"]) -> Float[Array, "*k p"]:
        return values if self.unit is None else values * self.unit


class Limits(NamedTuple):
    tol: ArrayLike
    max_steps: ArrayLike
    max_features: ArrayLike = 2**30
    tol_per_lam: ArrayLike = 0.0  # along a path, tol is at least this times λ


def make_problem(
    family: AbstractFamily,
    columns: Array,
    y: Array,
    weights: Array,
    factor: Array,
    has_intercept: ArrayLike,
    offset: Array | None = None,
) -> Problem:
    # A y that the family cannot have is met as NaN, and so has a status.
    y = jnp.where(family.is_valid(y), y, jnp.where(weights > 0, jnp.nan, 0))
    return Problem(
        columns,
        y,
        weights / total(weights),
        factor,
        jnp.asarray(has_intercept, y.dtype),
        total(weights > 0).astype(y.dtype),
        jnp.zeros((), y.dtype),
        family,
        offset,
    )


def in_basis(problem: Problem, start: Start, basis: Basis) -> tuple[Problem, Start]:
    """With orthonormal groups, so that the penalty acts on the Euclidean norm of each."""
    columns = basis.columns(problem.take(jnp.arange(len(problem.factor))))
    new = {"factor": basis.factors(problem.factor), "groups": basis.new_groups}
    return problem._replace(columns=columns, unit=None, **new), basis.express(start)  # type: ignore[arg-type]


def default_tol(x: Any) -> float:
    return 1e-8 if x.dtype.itemsize == 8 else 1e-4


def exact_scale(rounding: Array) -> Array:
    """A scale at or below this is zero."""
    return rounding * epsilon(rounding) ** -0.2


def is_at_floor(problem: Problem, scale: Array) -> Array:
    return scale <= problem.allowed_scale(0) * (1 + epsilon(scale) ** 0.5)
