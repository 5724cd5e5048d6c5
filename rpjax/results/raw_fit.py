"""A tuned fit beside its design: what a response judges the rows from."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.inference.absorption import Absorption
from rpjax.model.data import Data
from rpjax.model.results import Fit, used_columns
from rpjax.pipeline.settings import Tuned
from rpjax.results.uncertainty import Evidence, Line, selected_groups
from rpjax.tables.absorbed import LevelEffects
from rpjax.tables.design import Design


class Within(NamedTuple):
    """What absorbing some factors made of them, and of the rows."""

    levels: tuple[LevelEffects, ...]
    absorption: Absorption
    counts: np.ndarray  # the evidence in each row that tells, before its level took a share
    left: np.ndarray  # the share of each row's variance that its residual shows


class RawFit(NamedTuple):
    design: Design
    filled: np.ndarray  # X as it was fitted, with no gaps
    tuned: Tuned  # its fit and path are `trimmed`, and its rows are still padded
    has_given_lam: bool  # which asks for that very fit
    at_first: Any = ()  # the features that independent rows would have selected
    within: Within | None = None

    @property
    def data(self) -> Data:
        return self.design.data

    @property
    def counts(self) -> np.ndarray:
        """The evidence in each row. A row's first copy holds that of all."""
        return self.tuned.rows.counts[: len(self.filled)]

    @property
    def remote(self) -> np.ndarray:
        """Whether each row is far out in some column."""
        return self.tuned.rows.remote[: len(self.filled)]

    @property
    def first(self) -> np.ndarray:
        """Each row's first copy."""
        return self.tuned.rows.first[: len(self.filled)]

    @property
    def is_gross(self) -> np.ndarray | None:
        """The rows that a fit to y as recorded left out."""
        is_gross = self.tuned.rows.is_gross
        return None if is_gross is None else is_gross[self.first]

    @property
    def may_be_separated(self) -> bool:
        """A shrunken fit is finite anyway."""
        return bool(self.tuned.mended or self.tuned.fit.relaxed)

    @property
    def is_shrunken(self) -> bool:
        fit = self.tuned.fit
        return bool(not fit.relaxed and fit.lam and self.data.factor[used_columns(fit.coef)].any())

    @property
    def residual_sizes(self) -> Any:
        """Of each row, over its error's. Absorbed levels take up a part of that."""
        return (
            1.0 if self.within is None else np.sqrt(np.where(self.within.left, self.within.left, 1))
        )

    def row_weights(self, robustness: np.ndarray) -> np.ndarray:
        """Those of the loss, unless the fit was made at fixed ones."""
        if (rows := self.tuned.rows).fixed_weights is None:
            return robustness
        return rows.fixed_weights[self.first] * (robustness if rows.fixed_alpha else 1)

    def evidence(self, weights: np.ndarray, line: Line) -> Evidence:
        """For the covariance. `weights` are the `row_weights`."""
        data, tuned, fit, rows = self.data, self.tuned, self.tuned.fit, self.tuned.rows
        support, counts = used_columns(fit.coef), self.counts.copy()
        precisions = np.broadcast_to(rows.precisions, len(counts))
        if rows.fixed_weights is not None:
            precisions = precisions * rows.fixed_weights[self.first]
            fit = dataclasses.replace(fit, alpha=rows.fixed_alpha, is_floored=fit.ok)
        cells, spreads = self.filled[:, support], tuned.x_spread[support]
        groups = None if fit.relaxed else data.groups
        groups = groups and selected_groups(
            groups, support, cells / spreads, counts * weights, fit.fit_intercept
        )
        own = (tuned.factor[support], fit.row_scales, groups, data.offset)
        sample = Data(cells, data.y.copy(), counts, *own)
        return Evidence(sample, precisions, spreads, tuned.y_unit, fit, line)


def trimmed(fit: Fit, shape: tuple[int, ...], fit_intercept: bool) -> Fit:
    """NumPy arrays, without the padding's rows and columns."""
    (n, p), arrays = shape, jax.tree.map(np.array, fit)
    scales = None if fit.row_scales is None else arrays.row_scales[:n]
    coef = arrays.coef[..., :p].copy()
    return dataclasses.replace(arrays, coef=coef, row_scales=scales, fit_intercept=fit_intercept)
