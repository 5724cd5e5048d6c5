"""A fit to numbers: its predictions and their intervals, and each row's fences."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from scipy import special

from rpjax import findings
from rpjax.inference.row_loss import RowLoss
from rpjax.model.data import Data
from rpjax.responses.numbers import tails
from rpjax.responses.numbers.bad_cells import NO_CELLS, BadCells
from rpjax.responses.numbers.error_law import ErrorLaw
from rpjax.responses.numbers.validation import OPTIMISM
from rpjax.results import json_values as values
from rpjax.results.raw_fit import RawFit
from rpjax.results.result import FitResult, JudgedRows, Prediction, rows_from_json
from rpjax.results.uncertainty import check_level
from rpjax.tables.absorbed import NO_SHIFT, Shift

ROUNDING = 1e-12
_NORMAL_FENCE = 2.81


@dataclasses.dataclass(frozen=True, eq=False)
class NumberRows(JudgedRows):
    residuals: np.ndarray
    scales: np.ndarray
    bounds: np.ndarray  # the lower and upper fence
    bad_cells: BadCells = NO_CELLS

    @functools.cached_property
    def scores(self) -> np.ndarray:
        return outlier_scores(self.residuals, self.bounds)

    def to_json(self) -> dict[str, Any]:
        arrays = {"residuals": self.residuals, "scales": self.scales, "bounds": self.bounds}
        by_row = {name: values.from_numbers(each) for name, each in arrays.items()}
        return by_row | {"bad_cells": values.from_arrays(self.bad_cells)}

    @classmethod
    def from_json(cls, stored: dict[str, Any], p: int) -> Self:
        n, cells = len(stored["weights"]), stored["bad_cells"]
        shape = (len(cells["rows"]),)
        return cls(
            *rows_from_json(stored),
            values.to_numbers(stored["residuals"], (n,)),
            values.to_numbers(stored["scales"], (n,)),
            values.to_numbers(stored["bounds"], (n, 2)),
            BadCells(
                values.to_indices(cells["rows"], shape, n),
                values.to_indices(cells["columns"], shape, p),
                *(values.to_numbers(cells[name], shape) for name in ("values", "expected")),
            ),
        )


def outlier_scores(residuals: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Each residual over the fence on its side."""
    fence = np.where(residuals < 0, bounds[:, 0], bounds[:, 1])
    with np.errstate(all="ignore"):
        ratios = np.where(residuals == 0, 0, np.abs(residuals / fence))
    return np.where(np.isnan(ratios), np.inf, ratios)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NumberResult(FitResult):
    law: ErrorLaw = ErrorLaw.normal(0.0)
    scale: float = 0.0  # the root mean square of the rows' scales; 0 if the fit is exact
    cutoff: float = 0.0  # half the distance between a typical row's fences
    n_candidates: int = 0  # the columns or groups that it was selected from

    @property
    def spread(self) -> str:
        return "varying" if len(self.law.knots) > 1 else "constant"

    @property
    def spread_features(self) -> np.ndarray | None:
        columns = self.law.columns
        return np.isin(np.arange(self.terms.size), columns) if columns.size else None

    def in_target_units(self, fitted: np.ndarray) -> np.ndarray:
        """The command may have fitted a transform of its target."""
        return self.terms.encoding.in_target_units(fitted) if self.terms.encoding else fitted

    def predict(self, X: np.ndarray, shift: Shift = NO_SHIFT) -> np.ndarray:
        return self.in_target_units(self.linear(X).fitted + shift.offset)

    def interval(self, X: np.ndarray, level: float, shift: Shift = NO_SHIFT) -> np.ndarray:
        """For a new row that follows the model: its noise, and the error of the fit."""
        check_level(level)
        cells, fitted, gap_variance = self.linear(X)
        prediction = Prediction(cells, fitted + shift.offset, gap_variance + shift.variance)
        if not self.scale:
            return self.in_target_units(self._exact_interval(prediction, level))
        known, variances = self.uncertainty(), self.law.scale_at(self.law.covariate(X, fitted)) ** 2
        # Held-out residuals hold the error of the fit already.
        if not self.is_validated:
            variances *= known.optimism(self.n_candidates, self.path.feature_groups)
            variances *= known.freedom.hidden if known.freedom else 1
            variances += known.variance_of_fit(cells)
        quantiles = self.law.quantiles(level, float(known.covariance.dof))
        reach = np.sqrt(variances + prediction.gap_variance)[:, None] * quantiles
        return self.in_target_units(prediction.fitted[:, None] + reach)

    def _exact_interval(self, prediction: Prediction, level: float) -> np.ndarray:
        for finding in (each for each in self.findings if each.code == "exact"):
            findings.report(dataclasses.replace(finding, severity="warning"))
        cells, fitted, gap_variance = prediction
        # New rows may be larger than the fitted ones, and so may their rounding.
        sizes = np.abs(cells) @ np.abs(self.coef[self.is_selected]) + abs(self.intercept)
        reach = self.cutoff + ROUNDING * sizes + special.ndtri(0.5 + level / 2) * gap_variance**0.5
        return fitted[:, None] + np.outer(reach, [-1, 1])

    def fences(self, X: np.ndarray, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """Each row's bounds on its residual, and its scale. Filled cells widen both."""
        covariate, gap_sd = (
            np.nan_to_num(self.law.covariate(X, prediction.fitted)),
            np.sqrt(prediction.gap_variance),
        )
        widths = np.hypot(self.law.fences(covariate), _NORMAL_FENCE * np.reshape(gap_sd, (-1, 1)))
        return widths * [-1, 1], np.hypot(self.law.scale_at(covariate), gap_sd)

    def standard_residuals(self, data: Data) -> np.ndarray:
        """In each row's own scale."""
        rows = self.rows
        return np.nan_to_num(rows.residuals / (rows.scales if self.scale else np.inf))[None]

    def misfits(self, given: Data, fitted: Data, rows: np.ndarray) -> tuple[Any, Any]:
        y = given.y[rows] - np.average(given.y[rows], weights=given.weights[rows])
        unit = np.abs(y).max() or 1
        return (self.rows.residuals[rows] / unit) ** 2, (y / unit) ** 2

    @property
    def is_exact(self) -> bool:
        return not self.scale

    def row_loss(self, data: Data) -> tuple[RowLoss, np.ndarray]:
        fitted = self.linear(data.X).fitted
        scales = self.law.scale_at(self.law.covariate(data.X, fitted))
        u = np.fmin(np.abs(data.y - fitted) / scales, 1e100)
        own = (1.0, self.response.family, self.scale, self.alpha)
        loss = RowLoss.of(data._replace(row_scales=scales / self.scale), *own)
        return loss, np.exp(-0.5 * self.alpha * u**2)

    def fitted_loss(self, raw: RawFit, data: Data) -> tuple[RowLoss, np.ndarray]:
        """Cross-validation held its weights fixed, at a scale that it had widened."""
        loss, believed = super().fitted_loss(raw, data)
        if not self.is_validated:
            return loss, believed
        held_out = float(np.median(self.rows.scales / loss.row_scales))
        scale = max(held_out, float(raw.tuned.rows.fixed_scale) / OPTIMISM)
        return dataclasses.replace(loss, scale=scale), believed

    def to_json(self) -> dict[str, Any]:
        return {
            "scale": values.from_numbers(self.scale),
            "cutoff": values.from_numbers(self.cutoff),
            "errors": values.from_arrays(self.law) | {"candidates": self.n_candidates},
        }

    @classmethod
    def from_json(cls, document: dict[str, Any], **fields: Any) -> Self:
        stored, rows, p = document["errors"], document["rows"], fields["terms"].size
        size, width = (len(stored["knots"]),), (len(stored["columns"]),)
        shapes = (size, size, tails.SCORES.shape, (5,), width, width)
        pairs = zip(ErrorLaw._fields, shapes, strict=True)
        law = ErrorLaw(
            *(values.to_numbers(stored[name], each, finite=True) for name, each in pairs)
        )
        is_positive = law.scales.min() > 0 or law.scales.tolist() == [0]
        if (
            not is_positive
            or (np.diff(law.knots) < 0).any()
            or type(stored["candidates"]) is not int
        ):
            raise ValueError("its law of errors is not valid")
        scale, cutoff = values.to_sizes(document, "scale", "cutoff")
        return cls(
            law=law._replace(columns=values.to_indices(stored["columns"], width, p)),
            scale=scale,
            cutoff=cutoff,
            n_candidates=stored["candidates"],
            rows=None if rows is None else NumberRows.from_json(rows, p),
            **fields,
        )
