"""The units in which the estimators penalise: y as given, columns by their spread among inliers."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.model.basis import find_basis
from rpjax.model.description import least_scale
from rpjax.model.groups import norms, sizes
from rpjax.model.penalties import Lasso, Penalty, as_penalty
from rpjax.model.results import Start
from rpjax.solver.problem import Problem, in_basis
from rpjax.solver.row_weights import weigh
from rpjax.starts.standard_table import StandardTable, Units

_UNSEEN = 1e-3


def resolve_penalty(penalty: Any, other_names: tuple[str, ...] = ()) -> tuple[Penalty, bool]:
    """The penalty, and whether its factors adapt to the start."""
    if isinstance(penalty, str) and penalty == "adaptive_lasso":
        return Lasso(), True
    return as_penalty(penalty, ("adaptive_lasso", *other_names)), False


def inlier_shares(table: StandardTable, start: Start, alpha: Array) -> Array:
    problem, scale = table.problem, jnp.maximum(start.scale, least_scale(table.prior))
    return weigh(problem, problem.eta_at(start), scale, alpha).shares


def in_penalty_units(
    table: StandardTable, start: Start, shares: Array, standardize: ArrayLike, adaptive: bool
) -> tuple[Problem, Start, Units]:
    """The problem and the start in these units, and the way back to the user's.

    A column is scaled by its standard deviation under `shares`, the start's weights. A robust
    spread would let in too easily a column whose far values are harmless. A group is made
    orthonormal under the same shares.
    """
    problem, units = table.problem, table.units
    scale = jnp.maximum(start.scale, least_scale(table.prior))
    _, sd = problem.moments(shares)
    # A level seen only in rejected rows keeps the table's unit, which is near its range.
    sd = jnp.where(sd > _UNSEEN, sd, 1)
    divisor = jnp.where(standardize | jnp.isinf(units.x_spread), sd, 1 / units.x_spread)
    y_spread = units.y_spread
    sd_per_unit = sd / divisor
    problem = problem._replace(
        unit=1 / divisor, y=problem.y * y_spread, min_scale=problem.min_scale * y_spread
    )
    start = Start(
        start.coef * divisor * y_spread, start.intercept * y_spread, start.scale * y_spread
    )
    units = units._replace(x_spread=units.x_spread * divisor, y_spread=jnp.ones_like(y_spread))
    if (groups := problem.groups) is not None:
        least = jnp.where(table.tied, _UNSEEN / divisor, 0) ** 2
        columns = problem.take(jnp.arange(len(sd)))
        basis = find_basis(groups, columns, shares, problem.has_intercept, least)
        (problem, start), units = in_basis(problem, start, basis), units._replace(basis=basis)
        sd_per_unit = jnp.where(groups.slot >= 0, 1, sd_per_unit)
    if adaptive:
        # Zou's 1/|β|, with a standard error added so that a column the start missed can enter.
        std_err = problem.family.unit(scale) * y_spread * jnp.sqrt(problem.shares @ problem.shares)
        size = norms(problem.groups, start.coef) / sizes(problem.groups, sd) ** 0.5
        problem = problem._replace(factor=problem.factor * std_err / (size * sd_per_unit + std_err))
    return problem, start, units


def column_factors(problem: Problem) -> Array:
    """The penalty factors, without what a group's size adds."""
    return problem.factor / sizes(problem.groups, problem.factor) ** 0.5
