"""The data in robust standard units, as every start and the tuned fit use it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.description import Code, make_code
from rpjax.model.numerics import epsilon, total
from rpjax.model.results import Start
from rpjax.model.robust import cluster_summary
from rpjax.model.rows import independent_counts
from rpjax.solver.problem import Problem, make_problem


class Units(NamedTuple):
    """Standard value = (value − centre) / spread. A column that cannot enter has spread ∞."""

    x_centre: Float[Array, " p"]
    x_spread: Float[Array, " p"]
    y_centre: Float[Array, ""]
    y_spread: Float[Array, ""]

    def restore(self, point: Start) -> Start:
        """From standard units to the user's. Leading axes are allowed."""
        coef = point.coef * (self.y_spread / self.x_spread)
        intercept = self.y_centre + self.y_spread * point.intercept - coef @ self.x_centre
        return Start(coef, intercept, self.y_spread * point.scale)

    def standardise(self, point: Start) -> Start:
        coef = jnp.where(jnp.isinf(self.x_spread), 0, point.coef * self.x_spread / self.y_spread)
        intercept = point.intercept + point.coef @ self.x_centre - self.y_centre
        return Start(coef, intercept / self.y_spread, point.scale / self.y_spread)


class Table(NamedTuple):
    problem: Problem
    code: Code
    units: Units
    tied: Bool[Array, " p"]  # columns in which one value prevails, such as dummies
    outlyingness: Float[Array, " n"]  # a row's largest |z| over the cutoff, so remote above 1
    is_finite: Bool[Array, ""]


def make_table(
    X: Float[Array, "n p"],
    y: Float[Array, " n"],
    weights: Float[Array, " n"],
    factor: Float[Array, " p"],
    has_intercept: ArrayLike,
) -> Table:
    """Standardise. Columns that are constant, or have an infinite penalty factor, become zero."""
    columns = X.T
    counts = independent_counts(columns, y, weights)
    # Zero times a value is NaN unless the value is finite.
    is_finite = total(jnp.where(weights != 0, 0 * weights + 0 * y + total(0 * X), 0)) == 0
    is_finite &= total(counts) > 0
    middles, spreads, ties = cluster_summary(jnp.concatenate([columns, y[None]]), counts)
    middle, spread, tied = middles[:-1], spreads[:-1], ties[:-1]
    centre = has_intercept * middle
    # With no intercept a constant column is a real predictor, and its size is its spread.
    scaled_by = jnp.where(spread > 0, spread, jnp.abs(middle - centre))
    is_open = (scaled_by != 0) & jnp.isfinite(factor)
    y_middle, y_spread = middles[-1], jnp.where(spreads[-1] > 0, spreads[-1], 1)
    units = Units(
        centre, jnp.where(is_open, scaled_by, jnp.inf), has_intercept * y_middle, y_spread
    )

    # Past 1/ε spreads a value is only "huge", and clipping it keeps every square finite.
    huge, present = 1 / epsilon(y), counts > 0
    z = jnp.clip((columns - centre[:, None]) / units.x_spread[:, None], -huge, huge)
    z = jnp.where(present, z, 0)
    y_z = jnp.where(present, jnp.clip((y - units.y_centre) / y_spread, -huge, huge), 0)

    is_measured = is_open & ~tied
    z_middle = (middle - centre) / units.x_spread
    farthest = jnp.where(is_measured[:, None], jnp.abs(z - z_middle[:, None]), 0).max(axis=0)
    # About what the largest of p normal values reaches in one row of a thousand.
    cutoff = jnp.sqrt(2 * jnp.log(1000 * jnp.maximum(total(is_measured), 1))).astype(y.dtype)
    outlyingness = farthest / cutoff

    y_offset = (y_middle - units.y_centre) / y_spread
    code = make_code(y_z - y_offset, counts, outlyingness > 1, total(is_open & (factor > 0)))
    problem = make_problem(z, y_z, counts, jnp.where(is_open, factor, 1), has_intercept)
    return Table(problem, code, units, tied & is_open, outlyingness, is_finite)
