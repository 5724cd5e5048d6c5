"""The data in robust standard units, as every start and the tuned fit use it."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from rpjax.model.data import Data
from rpjax.model.description import Prior, make_prior
from rpjax.model.resolution import scale_floor
from rpjax.model.results import Fit, Start, point_of
from rpjax.model.robust import cluster_summary
from rpjax.model.rows import count_rows
from rpjax.runtime.arrays import epsilon, sums_and_maxima, total
from rpjax.runtime.chunks import Cut, by_chunks
from rpjax.runtime.compiling import program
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

    def restore_fits(self, fits: Fit) -> Fit:
        return dataclasses.replace(fits, **self.restore(point_of(fits))._asdict())

    def standardise(self, point: Start) -> Start:
        coef = jnp.where(jnp.isinf(self.x_spread), 0, point.coef * self.x_spread / self.y_spread)
        intercept = point.intercept + point.coef @ self.x_centre - self.y_centre
        return Start(coef, intercept / self.y_spread, point.scale / self.y_spread)


class Standardised(NamedTuple):
    problem: Problem
    prior: Prior
    units: Units
    tied: Bool[Array, " p"]  # columns in which one value prevails, such as dummies
    outlyingness: Float[Array, " n"]  # a row's largest |z| over the cutoff, so remote above 1
    y_middle: Float[Array, ""]  # not zero if there is no intercept
    is_finite: Bool[Array, ""]
    tempered: Float[Array, " n"]  # the counts with which rows are judged
    guessed_weights: Int[Array, ""]  # `RowCounts.guess`

    def with_floor(self, floor: Array) -> "Standardised":
        return self._replace(
            problem=self.problem._replace(min_scale=floor), prior=self.prior._replace(floor=floor)
        )

    def for_judging_rows(self) -> "Standardised":
        """A few heavy rows could otherwise make a majority of their own."""
        return self._replace(
            problem=self.problem._replace(shares=self.tempered / total(self.tempered)),
            prior=self.prior._replace(counts=self.tempered),
        )


@program()
def standardise(data: Data, has_intercept: ArrayLike, weight_kind: ArrayLike = 0) -> Standardised:
    """Columns that are constant, or have an infinite penalty factor, become zero."""
    X, y, weights, factor, _ = data
    counts, tempered, guess = count_rows(X.T, y, weights, weight_kind)
    # Past 1/ε spreads a value is only "huge", and clipping it keeps every square finite.
    huge, present = 1 / epsilon(y), counts > 0

    def of_columns(cut: Cut) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        columns = cut(X, 1).T
        middle, spread, tied = cluster_summary(columns, tempered)
        centre = middle * has_intercept
        # With no intercept a constant column is a real predictor, and its size is its spread.
        spread = jnp.where(spread > 0, spread, jnp.abs(middle - centre))
        spread = jnp.where((spread != 0) & jnp.isfinite(cut(factor)), spread, jnp.inf)
        z = jnp.clip((columns - centre[:, None]) / spread[:, None], -huge, huge)
        z = jnp.where(present, z, 0)
        distances = jnp.where(
            tied | ~present[:, None], 0, jnp.abs(z.T - (middle - centre) / spread)
        )
        by_row = sums_and_maxima(((~jnp.isfinite(columns.T)).astype(z.dtype),), (distances,))
        return (z, centre, spread, tied), by_row

    (z, centre, spread, tied), (n_broken, farthest) = by_chunks(of_columns, *X.T.shape)
    is_open = jnp.isfinite(spread)
    is_broken = (n_broken > 0) | ~jnp.isfinite(y + weights)
    is_finite = (total(is_broken & (weights != 0)) == 0) & (total(counts) > 0)

    y_middle, y_spread, _ = (part[0] for part in cluster_summary(y[None], tempered))
    # A point mass can pass for y's main cluster.
    floor = scale_floor(y, tempered)
    y_spread = jnp.where(y_spread > 0, jnp.maximum(y_spread, floor), 1)
    units = Units(centre, spread, y_middle * has_intercept, y_spread)
    y_z = jnp.where(present, jnp.clip((y - units.y_centre) / y_spread, -huge, huge), 0)

    # About what the largest of p normal values reaches in one row of a thousand.
    cutoff = jnp.sqrt(2 * jnp.log(1000 * jnp.maximum(total(is_open & ~tied), 1))).astype(y.dtype)
    outlyingness = farthest / cutoff

    y_offset = (y_middle - units.y_centre) / y_spread
    floor /= y_spread
    prior = make_prior(
        y_z - y_offset, counts, outlyingness > 1, total(is_open & (factor > 0)), floor
    )
    problem = make_problem(z, y_z, counts, jnp.where(is_open, factor, 1), has_intercept, floor)
    return Standardised(
        problem, prior, units, tied & is_open, outlyingness, y_offset, is_finite, tempered, guess
    )
