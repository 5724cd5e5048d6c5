"""How numbers are fitted, and how their rows are then judged."""

import dataclasses
from typing import Any, Self

import numpy as np

from rpjax.inference.row_loss import RowLoss
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.groups import once
from rpjax.model.results import Status
from rpjax.pipeline.settings import Tuned
from rpjax.responses.numbers.bad_cells import far_cells, find_bad_cells
from rpjax.responses.numbers.error_law import ErrorLaw, fit_error_law
from rpjax.responses.numbers.family import Gaussian
from rpjax.responses.numbers.findings import report_rows, report_ties
from rpjax.responses.numbers.result import ROUNDING, NumberResult, NumberRows, outlier_scores
from rpjax.responses.numbers.spread_test import holds_across_blocks
from rpjax.responses.numbers.validation import SquaresValidation
from rpjax.results.coarse import coarse
from rpjax.results.folds import Folds, make_folds
from rpjax.results.level_rules import LevelRules
from rpjax.results.raw_fit import RawFit
from rpjax.results.response import Response
from rpjax.results.result import Prediction
from rpjax.results.uncertainty import Deferred, Line
from rpjax.runtime.checks import check_choice
from rpjax.starts.plans import SPREADS
from rpjax.tables.design import Design
from rpjax.tables.filling import learn_filler
from rpjax.tables.foreign import as_numbers
from rpjax.tables.transforms import transformed


@dataclasses.dataclass(frozen=True, kw_only=True)
class Numbers(Response):
    name, row_plot = "gaussian", "residuals"
    spread_noun, plain_method = "variance", "Least squares"
    family, validation = Gaussian(), SquaresValidation()
    absorbs, levels = True, LevelRules()

    transform: str | None = None  # of y, if the command fitted one

    def read(self, y: Any) -> Any:
        if self.transform is None:
            return y
        return transformed(np.asarray(as_numbers(y), float), self.transform, "Row {}".format)

    def learnt(self, design: Design) -> Self:
        check_choice("spread", self.spread, SPREADS)
        report_ties(design.data)
        return self

    def start_from(self, model: Any) -> tuple[Any, Any, Any]:
        return model.coef_, model.intercept_, model.scale_

    def folds(self, cv: Any, design: Design, groups: Any) -> Folds:
        return make_folds(
            cv, design.data, groups, design.dependence, stratifies=False, shuffles=False
        )

    def loss_of(self, data: Data, tuned: Tuned, precisions: Any) -> RowLoss:
        fit = tuned.fit
        scales = np.asarray(fit.row_scales) * fit.scale
        scale = float(np.sqrt(np.mean(scales**2))) or 1.0
        relative = data._replace(row_scales=np.maximum(scales / scale, 1e-100))
        return RowLoss.of(relative, precisions, self.family, scale, fit.alpha)

    def spread_holds(self, data: Data, tuned: Tuned, dependence: Dependence) -> bool:
        (n, p), fit, rows = data.X.shape, tuned.fit, tuned.rows
        if not (np.ndim(rows.scales) and np.ptp(rows.scales[:n]) > 0):
            return True
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = data.y - fit.intercept - data.X @ fit.coef[:p]
        scales = fit.scale * rows.scales[:n]
        return holds_across_blocks(residuals, scales, rows.counts[:n], dependence)

    def noise_variances(self, tuned: Tuned, data: Data) -> Any:
        return (tuned.fit.scale * tuned.rows.scales[: len(data.y)]) ** 2

    def judged(self, raw: RawFit, **fields: Any) -> NumberResult:
        data, is_chosen = raw.data, raw.tuned.path.lam.shape[1] > 1
        n_candidates = int(once(data.groups, np.isfinite(data.factor)).sum()) * is_chosen
        result = NumberResult(response=self, n_candidates=n_candidates, **fields)
        prediction = result.linear(data.X)
        result = _with_error_law(result, raw, prediction)
        rows = _judged_rows(result, raw, prediction)
        cutoff = float(np.median(rows.bounds[:, 1] - rows.bounds[:, 0]) / 2)
        if result.spread == "varying":
            cutoff = float(coarse(cutoff, result.law.scales.min()))
        covariance = Deferred(raw.evidence(rows.weights, Line()).computed)
        result = dataclasses.replace(result, cutoff=cutoff, rows=rows, covariance=covariance)
        report_rows(result, raw, prediction.cells, self.transform is None and not raw.within)
        return result


def _with_error_law(result: NumberResult, raw: RawFit, prediction: Prediction) -> NumberResult:
    data, fit, fitted = raw.data, raw.tuned.fit, prediction.fitted
    if result.status != Status.EXACT_FIT:
        # The law is that of complete rows, so a filled row's residual is shrunk to match.
        gap_variance = prediction.gap_variance * (not result.is_validated)
        shrinkage = 1 - (1 + gap_variance / fit.scale**2) ** -0.5
        as_if_seen = data.y - np.where(shrinkage > 0, shrinkage * (data.y - fitted), 0)
        if raw.within:
            as_if_seen = fitted + (as_if_seen - fitted) / raw.residual_sizes
        size = int(result.is_selected.sum()) + result.options.fit_intercept
        law, scale = fit_error_law(data._replace(y=as_if_seen), fitted, raw.tuned, size)
        if scale != 0:
            return dataclasses.replace(result, law=law, scale=scale)
    typical = np.nanmedian(np.abs(fitted) + abs(result.intercept))
    # Two digits, since the model is saved and that size is one row's.
    rounding = ROUNDING * float(f"{typical:.2g}")
    return dataclasses.replace(result, law=ErrorLaw.normal(0.0, 1e3 * float(fit.scale) + rounding))


def _judged_rows(result: NumberResult, raw: RawFit, prediction: Prediction) -> NumberRows:
    data, fit = raw.data, raw.tuned.fit
    residuals, (bounds, scales) = data.y - prediction.fitted, result.fences(data.X, prediction)
    bounds = bounds * np.reshape(raw.residual_sizes, (-1, 1))
    is_out = outlier_scores(residuals, bounds) > 1
    distance = np.nan_to_num(np.abs(residuals), nan=np.inf) / raw.residual_sizes
    u = np.minimum(distance / (fit.scale * np.asarray(fit.row_scales)), 1e100)
    weights = np.exp(-0.5 * result.alpha * u**2) if result.scale else 1.0 - is_out
    rows = NumberRows(is_out, raw.row_weights(weights), residuals, scales, bounds)

    support, is_present = np.flatnonzero(result.coef), data.weights > 0
    is_far = far_cells(data.X[:, support], ~is_out & is_present)
    if not is_far[is_out].any():
        return rows
    filler = result.filler or learn_filler(data.X[is_present], support)
    cells = find_bad_cells(data.X, filler, is_far, result.coef[support], residuals, scales, is_out)
    return dataclasses.replace(rows, bad_cells=cells)
