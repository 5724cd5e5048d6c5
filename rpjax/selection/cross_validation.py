"""Paths tuned for prediction, and their robust cross-validation error."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.compiling import program
from rpjax.model.description import least_scale
from rpjax.model.inputs import Data
from rpjax.model.loss import squared_ratio
from rpjax.model.numerics import tiny
from rpjax.model.penalties import Penalty
from rpjax.model.results import Fit, Start
from rpjax.model.robust import quantile
from rpjax.selection.frame import Frame, make_frame
from rpjax.solver.path import automatic_lams, solve_path
from rpjax.solver.problem import Limits, Method
from rpjax.solver.working_set import working_set_sizes
from rpjax.starts.classic import MAD_TO_SD
from rpjax.starts.table import Table, make_table

_DEPTH = 0.05  # of the grid, as a share of the λ that keeps noise out
_JUDGE_ALPHA = 0.2
# The start chose its columns to make σ small. New rows' errors are larger, by up to about this.
_OPTIMISM = 2.0


class Validation(NamedTuple):
    paths: Fit  # leading axes: all rows then each fold, α, λ
    errors: Float[Array, "alphas lams"]
    x_spread: Float[Array, " p"]
    factor: Float[Array, " p"]


@program(3)
def cross_validate(
    penalty: Penalty,
    adaptive: bool,
    n_lams: int,
    data: Data,
    has_intercept: ArrayLike,
    standardize: ArrayLike,
    training: Float[Array, "1+folds n"],
    held_out: Bool[Array, "folds n"],
    starts: Start,
    alphas: Float[Array, " alphas"],
    lams: Float[Array, " lams"] | None,
    limits: Limits,
) -> Validation:
    """Fit a path for each row of weights in `training`, from its own start, in its own units.

    The first row is the whole sample. It sets the grid, and nothing else passes between folds.
    """
    method, sizes = Method(penalty), working_set_sizes(data.X.shape[1])
    grid = jnp.zeros(n_lams, data.y.dtype) if lams is None else lams

    def one_fold(grid: Array, fold: tuple[Array, Start]) -> tuple[Array, tuple[Fit, Array, Array]]:
        weights, start = fold
        table = make_table(data.X, data.y, weights, data.factor, has_intercept)
        frame = _hold_scale(table, make_frame(table, start, alphas.max(), standardize, adaptive))
        if lams is None:
            own = automatic_lams(
                method,
                frame.problem,
                frame.start,
                alphas.max(),
                table.units.y_spread,
                n_lams,
                _DEPTH,
            )
            grid = jnp.where(grid[0] > 0, grid, own)

        def path(alpha: Array) -> Fit:
            return solve_path(
                method, sizes, "warm", frame.problem, frame.start, alpha, grid, limits
            )

        fits = frame.restore(jax.lax.map(path, alphas))
        return grid, (fits, frame.units.x_spread, frame.problem.factor)

    paths, x_spread, factor = jax.lax.scan(one_fold, grid, (training, starts))[1]
    errors = _errors(data, held_out * data.weights, paths[1:])
    return Validation(
        paths, jnp.where(paths.ok.all(axis=0), errors, jnp.inf), x_spread[0], factor[0]
    )


def _hold_scale(table: Table, frame: Frame) -> Frame:
    """Put a floor under σ. A growing model would shrink it, and then reject good rows."""
    scale, y_spread = frame.start.scale, table.units.y_spread
    floor = jnp.clip(
        _OPTIMISM * scale, least_scale(table.code) * y_spread, jnp.maximum(scale, y_spread)
    )
    return frame._replace(problem=frame.problem._replace(min_scale=floor))


def _errors(data: Data, counts: Float[Array, "folds n"], fits: Fit) -> Array:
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
