"""Paths tuned for prediction, and their robust cross-validation error."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.data import Data
from rpjax.model.description import least_scale
from rpjax.model.penalties import Penalty
from rpjax.model.pseudodistance import squared_ratio
from rpjax.model.results import Fit, Start
from rpjax.model.robust import quantile
from rpjax.runtime.arrays import tiny
from rpjax.runtime.compiling import program
from rpjax.selection.penalty_units import in_penalty_units
from rpjax.solver.path import automatic_lams, solve_path
from rpjax.solver.problem import Limits, Method
from rpjax.solver.working_set import working_set_sizes
from rpjax.starts.classic import MAD_TO_SD
from rpjax.starts.standardise import Standardised

_DEPTH = 0.05  # of the grid, as a share of the λ that keeps noise out
_JUDGE_ALPHA = 0.2
# The start chose its columns to make σ small. New rows' errors are larger, by up to about this.
_OPTIMISM = 2.0


class PredictionPaths(NamedTuple):
    """In the user's units, but λ, which applies to the columns divided by `x_spread`."""

    fits: Fit  # with leading axes (α, λ)
    x_spread: Float[Array, " p"]
    factor: Float[Array, " p"]


@program(2)
def prediction_paths(
    penalty: Penalty,
    adaptive: bool,
    table: Standardised,
    start: Start,
    alphas: Float[Array, " alphas"],
    lams: Float[Array, " lams"],
    standardize: ArrayLike,
    limits: Limits,
) -> PredictionPaths:
    """A path for each α. Where `lams` is NaN, the automatic grid stands in."""
    method, sizes = Method(penalty), working_set_sizes(table.tied.shape[0])
    problem, start, units = in_penalty_units(table, start, alphas.max(), standardize, adaptive)
    problem = problem._replace(
        min_scale=jnp.maximum(problem.min_scale, _scale_floor(table, start.scale))
    )
    automatic = automatic_lams(
        method, problem, start, alphas.max(), table.units.y_spread, len(lams), _DEPTH
    )
    lams = jnp.where(jnp.isnan(lams), automatic, lams)

    def path(alpha: Array) -> Fit:
        return solve_path(method, sizes, "warm", problem, start, alpha, lams, limits)

    fits = units.restore_fits(jax.lax.map(path, alphas))
    return PredictionPaths(fits, units.x_spread, problem.factor)


def _scale_floor(table: Standardised, scale: Array) -> Array:
    """A growing model would shrink σ, and then reject good rows."""
    y_spread = table.units.y_spread
    return jnp.clip(
        _OPTIMISM * scale, least_scale(table.prior) * y_spread, jnp.maximum(scale, y_spread)
    )


@program()
def validation_errors(data: Data, counts: Float[Array, "folds n"], fits: Fit) -> Array:
    """A mean squared error that levels off for outliers, on one scale for the whole grid."""

    def residuals(fold: Fit) -> Array:
        return data.y - fold.intercept[..., None] - fold.coef @ data.X.T

    def typical(pair: tuple[Fit, Array]) -> Array:
        sizes = jnp.abs(residuals(pair[0])).reshape(-1, data.y.shape[0])
        medians = jax.lax.map(lambda size: quantile(size, pair[1], 0.5), sizes)
        return jnp.where(pair[1].sum() > 0, jnp.nan_to_num(medians, nan=jnp.inf), 0)

    shares = counts / counts.sum()
    scale = MAD_TO_SD * jnp.min(shares.sum(axis=1) @ jax.lax.map(typical, (fits, counts)))
    scale = jnp.maximum(scale, tiny(scale))

    def error(pair: tuple[Fit, Array]) -> Array:
        squares = squared_ratio(jnp.where(pair[1] > 0, residuals(pair[0]), 0), scale)
        return -jnp.expm1(-0.5 * _JUDGE_ALPHA * squares) @ pair[1]

    return 2 * scale**2 / _JUDGE_ALPHA * jax.lax.map(error, (fits, shares)).sum(axis=0)
