"""The units in which the estimators penalise: y as given, columns by their spread among inliers."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.model.description import least_scale
from rpjax.model.penalties import Lasso, Penalty, as_penalty
from rpjax.model.results import Start
from rpjax.solver.problem import Problem
from rpjax.starts.standardise import Standardised, Units


def resolve_penalty(penalty: Any, other_names: tuple[str, ...] = ()) -> tuple[Penalty, bool]:
    """The penalty, and whether its factors adapt to the start."""
    if isinstance(penalty, str) and penalty == "adaptive_lasso":
        return Lasso(), True
    return as_penalty(penalty, ("adaptive_lasso", *other_names)), False


def inlier_shares(table: Standardised, start: Start, alpha: Array) -> Array:
    problem, scale = table.problem, jnp.maximum(start.scale, least_scale(table.prior))
    return problem.column_weights(problem.mm_weights(problem.residuals(start), scale, alpha)[0])


def in_penalty_units(
    table: Standardised, start: Start, shares: Array, standardize: ArrayLike, adaptive: bool
) -> tuple[Problem, Start, Units]:
    """The problem and the start in these units, and the way back to the user's.

    A column is scaled by its standard deviation under `shares`, the start's weights. A robust
    spread would let in too easily a column whose far values are harmless.
    """
    problem, units = table.problem, table.units
    scale = jnp.maximum(start.scale, least_scale(table.prior))
    _, sd = problem.moments(shares)
    # A level seen only in rejected rows keeps the table's unit, which is near its range.
    sd = jnp.where(sd > 1e-3, sd, 1)
    divisor = jnp.where(standardize | jnp.isinf(units.x_spread), sd, 1 / units.x_spread)
    y_spread = units.y_spread
    if adaptive:
        # Zou's 1/|β|, with a standard error added so that a column the start missed can enter.
        std_err = scale * jnp.sqrt(problem.shares @ problem.shares)
        problem = problem._replace(
            factor=problem.factor * std_err / (jnp.abs(start.coef) * sd + std_err)
        )
    return (
        problem._replace(
            unit=1 / divisor, y=problem.y * y_spread, min_scale=problem.min_scale * y_spread
        ),
        Start(start.coef * divisor * y_spread, start.intercept * y_spread, start.scale * y_spread),
        units._replace(x_spread=units.x_spread * divisor, y_spread=jnp.ones_like(y_spread)),
    )
