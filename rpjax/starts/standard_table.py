"""The data in robust standard units, as every start and the tuned fit use it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from rpjax.model.basis import Basis
from rpjax.model.description import least_scale
from rpjax.model.results import Fit, Start, point_of, with_point
from rpjax.model.rows import Copies, spaced_rows
from rpjax.runtime.arrays import total
from rpjax.solver.problem import Problem

_SAMPLE_ROWS = 2048
_ORDINARY_Y = 3.5  # spreads


def _sample_size(capacity: int) -> int:
    return max(_SAMPLE_ROWS, 10 * capacity)


class Units(NamedTuple):
    """Standard value = (value − centre) / spread. A column that cannot enter has spread ∞."""

    x_centre: Float[Array, " p"]
    x_spread: Float[Array, " p"]
    y_centre: Float[Array, ""]
    y_spread: Float[Array, ""]
    basis: Basis | None = None  # of the standard columns

    @property
    def is_open(self) -> Bool[Array, " p"]:
        """Whether each column can enter."""
        return self.x_spread < np.inf

    def restore(self, point: Start) -> Start:
        """From standard units to the user's. Leading axes are allowed."""
        point = point if self.basis is None else self.basis.restore(point)
        coef = point.coef * (self.y_spread / self.x_spread)
        intercept = self.y_centre + self.y_spread * point.intercept - coef @ self.x_centre
        return Start(coef, intercept, self.y_spread * point.scale)

    def restore_fits(self, fits: Fit) -> Fit:
        return with_point(fits, self.restore(point_of(fits)))

    def standardise(self, point: Start) -> Start:
        xp = np if isinstance(self.x_spread, np.ndarray) else jnp
        coef = point.coef * xp.where(xp.isinf(self.x_spread), 0, self.x_spread) / self.y_spread
        intercept = point.intercept + point.coef @ self.x_centre - self.y_centre
        point = Start(coef, intercept / self.y_spread, point.scale / self.y_spread)
        return point if self.basis is None else self.basis.express(point)


class StandardTable(NamedTuple):
    problem: Problem
    prior: Any  # the family's `description.Prior`
    units: Units
    tied: Bool[Array, " p"]  # columns in which one value prevails, such as dummies
    outlyingness: Float[Array, " n"]  # a row's largest |z| over the cutoff, so remote above 1
    x_middle: Float[Array, " p"]  # this and the next are not zero if there is no intercept
    y_middle: Float[Array, ""]
    is_finite: Bool[Array, ""]
    winsorised: Float[Array, " n"]  # the counts with which rows are judged
    copies: Copies
    is_error: Bool[Array, " n"]  # rows that take no part in judging a fit

    def with_floor(self, floor: Array) -> "StandardTable":
        return self._replace(
            problem=self.problem._replace(min_scale=floor), prior=self.prior._replace(floor=floor)
        )

    def is_sampled(self, capacity: int) -> bool:
        return self.problem.y.shape[0] > 2 * _sample_size(capacity)

    def sample(self, capacity: int) -> "StandardTable":
        """Of a tall table, enough rows to show what its outliers are like. Otherwise itself."""
        if not self.is_sampled(capacity):
            return self
        problem, prior, size = self.problem, self.prior, _sample_size(capacity)
        rows = spaced_rows(prior.counts, size)
        # A heavy row may be met several times, and is then no more evidence than it was.
        counts = jnp.full(size, jnp.minimum(total(prior.counts) / size, 1), problem.y.dtype)
        return self._replace(
            problem=problem._replace(
                columns=problem.columns[:, rows],
                y=problem.y[rows],
                offset=None if problem.offset is None else problem.offset[rows],
                row_scales=None,
                shares=counts / total(counts),
                n_rows=jnp.minimum(problem.n_rows, size),
            ),
            prior=prior.on_rows(rows, counts),
            outlyingness=self.outlyingness[rows],
            winsorised=counts,
            copies=self.copies._replace(first=jnp.arange(size)),
            is_error=self.is_error[rows],
        )

    def has_ordinary_y(self) -> Bool[Array, " n"]:
        return jnp.abs(self.problem.y - self.y_middle) < _ORDINARY_Y

    def ordinary_shares(self) -> Float[Array, " n"]:
        """Row shares under which no far cell can swell a column's variance."""
        shares = self.winsorised / jnp.clip(self.outlyingness, 1, 1e6) ** 4
        return shares / total(shares)

    def for_judging_rows(self) -> "StandardTable":
        """A few heavy rows could otherwise make a majority of their own."""
        counts = jnp.where(self.is_error, 0, self.winsorised)
        shares, family = counts / total(counts), self.problem.family
        return self._replace(
            problem=self.problem._replace(shares=shares, family=family.for_judging_rows()),
            prior=self.prior._replace(counts=counts),
            winsorised=counts,
        )


def floor_at(table: StandardTable, start: Start) -> Array:
    """y's own floor, unless the start is finer. Uneven weights get the start's scale as one."""
    floor = table.prior.floor_given(table.problem.y, table.problem.eta_at(start), table.winsorised)
    is_uneven = total(table.winsorised) > 1.2 * total(table.prior.counts)
    is_inexact = start.scale > 10 * least_scale(table.prior._replace(floor=0 * floor))
    return jnp.maximum(floor, jnp.where(is_uneven & is_inexact, start.scale, 0))
