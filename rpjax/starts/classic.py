"""What the three published starts share: a list of candidates, and lasso fits on chosen rows."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.penalties import Lasso
from rpjax.model.results import Start
from rpjax.runtime.arrays import total
from rpjax.solver.problem import Limits, Method
from rpjax.solver.working_set import Goal, Point, begin, solve
from rpjax.starts.standard_table import StandardTable

_LASSO_LIMITS = Limits(1e-3, 12)
_LASSO_WIDTH = 32
_LAM_SHARES = (0.4, 0.006, 9)


class Candidates(NamedTuple):
    """One fit for each value of a method's tuning parameter, the sparsest first."""

    fits: Start
    bic: Float[Array, " m"]


def lasso_on(table: StandardTable, counts: Array, start: Start, lam: Array) -> Point:
    """The lasso on the rows `counts`: the one solver, at α = 0."""
    problem = table.problem._replace(shares=counts / total(counts), min_scale=0 * lam)
    alpha = jnp.zeros_like(lam)
    point = begin(problem, start, alpha)
    sizes = (min(_LASSO_WIDTH, point.coef.shape[0]),)
    return solve(Method(Lasso()), sizes, problem, point, Goal(alpha, lam, _LASSO_LIMITS)).point


def as_start(point: Point) -> Start:
    return Start(point.coef, point.intercept, point.scale)


def empty_start(table: StandardTable) -> Start:
    one = jnp.ones((), table.problem.y.dtype)
    return Start(jnp.zeros_like(table.problem.factor), 0 * one, one)


def lam_grid(table: StandardTable) -> Float[Array, " m"]:
    """Falling shares of the λ that empties the model, judged on winsorised data."""
    problem = table.problem
    scores = jnp.clip(problem.columns, -2, 2) @ (problem.shares * jnp.clip(problem.y, -2, 2))
    return jnp.abs(scores).max() * jnp.geomspace(*_LAM_SHARES, dtype=scores.dtype)


def bic(table: StandardTable, fit: Start) -> Array:
    """log σ + k·log(n)/n, as in Alfons, Croux and Gelper (2013)."""
    n, size = total(table.prior.counts), total(fit.coef != 0)
    value = jnp.log(fit.scale) + size * jnp.log(n) / n
    return jnp.where((size <= 0.5 * n) & jnp.isfinite(value), value, jnp.inf)
