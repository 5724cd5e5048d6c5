"""What the estimators share: from the user's input, through the pipeline, to the attributes."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from rpjax.estimators import cautions, uncertainty
from rpjax.estimators.bad_cells import NO_CELLS, far_cells, find_bad_cells
from rpjax.estimators.error_law import ErrorLaw, fit_error_law
from rpjax.estimators.fitted import FittedModel
from rpjax.estimators.gaps import tuned_with_gaps
from rpjax.estimators.options import check_identifiable, padded_start, seed_of
from rpjax.model.data import Data
from rpjax.model.groups import labels_of, once
from rpjax.model.penalties import in_units_of_y
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned, make_settings
from rpjax.pipeline.stages import Tuner, tuned_fit
from rpjax.runtime.forking import claim_process
from rpjax.runtime.memory import exhaustion_as_memory_error
from rpjax.runtime.progress import watched
from rpjax.solver.problem import Limits
from rpjax.tables.arrays import check_training
from rpjax.tables.filling import learn_filler


class RobustLinearModel(RegressorMixin, FittedModel):
    """A linear model with a scale and a weight for each row."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing == "impute"
        return tags

    def __sklearn_clone__(self) -> Self:
        """A fitted model given as `start` stays fitted."""
        copy = super().__sklearn_clone__()
        copy.start = self.start if hasattr(self.start, "coef_") else copy.start
        return copy

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        # A fit that fails must not leave the last one's coefficients under the new names.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        training = check_training(self, X, y, sample_weight)
        cautions.warn_of_ties(training)
        return training

    def _tune(
        self, tuner: Tuner, data: Data, alphas: np.ndarray, lams: np.ndarray | None, limits: Limits
    ) -> tuple[Tuned, np.ndarray]:
        """The result, and X as it was fitted: with no gaps."""
        start, seed = padded_start(self.start, data), seed_of(self.random_state)

        def run(data: Data, weight_kind: str) -> Tuned:
            check_identifiable(data, lams, self.fit_intercept)
            options = (self.fit_intercept, self.standardize, weight_kind, limits)
            settings = make_settings(np.float64, alphas, lams, *options)
            return jax.device_get(tuned_fit(tuner, data, settings, start, seed))

        def work() -> tuple[Tuned, np.ndarray]:
            if self.missing == "impute":
                return tuned_with_gaps(run, data, self.weight_kind)
            return run(data, self.weight_kind), data.X

        claim_process()
        with jax.enable_x64(True), exhaustion_as_memory_error():
            return watched(work, self.progress)

    def _adopt(self, data: Data, filled: np.ndarray, tuned: Tuned) -> Self:
        """Set the fitted attributes from padded results in the user's units."""
        n, p = data.X.shape
        fit, self.path_ = (_trimmed(f, n, p, bool(self.fit_intercept)) for f in tuned[:2])
        self.status_, self.scores_ = Status(int(fit.status)), np.array(tuned.scores)
        self.coef_, self.intercept_ = np.array(fit.coef), float(fit.intercept)
        penalty, lam_unit = in_units_of_y(fit.penalty, tuned.y_unit)
        self.path_ = dataclasses.replace(
            self.path_,
            penalty=penalty,
            lam=self.path_.lam * lam_unit,
            feature_groups=labels_of(data.groups),
        )
        self.alpha_, self.lam_ = float(fit.alpha), float(fit.lam * lam_unit)
        support, is_present = np.flatnonzero(self.coef_), data.weights > 0
        self._filler = None
        if self.missing == "impute":
            self._filler = learn_filler(data.X[is_present], support)
        with np.errstate(over="ignore", invalid="ignore"):
            self._judge_rows(data, tuned._replace(fit=fit))
            self._find_bad_cells(data)

        rows = tuned.rows
        counts, precisions = rows.counts[:n].copy(), np.broadcast_to(rows.precisions, n)
        cautions.warn_of_guessed_weights(WEIGHT_KINDS[rows.guessed_weights], counts.sum())
        if rows.fixed_weights is not None:
            self.weights_ = precisions = np.array(rows.fixed_weights[:n])
            fit = dataclasses.replace(fit, alpha=0 * fit.alpha, is_floored=fit.ok)
        cells, units = filled[:, support], (tuned.x_spread[support], tuned.y_unit)
        groups = None if fit.relaxed else data.groups
        groups = groups and uncertainty.selected_groups(
            groups, support, cells / units[0], counts * self.weights_
        )
        sample = Data(cells, data.y.copy(), counts, tuned.factor[support], fit.row_scales, groups)
        self._uncertainty = uncertainty.Evidence(sample, precisions, *units, fit)
        is_chosen = self.path_.lam.shape[1] > 1
        self._n_candidates = int(once(data.groups, np.isfinite(data.factor)).sum()) * is_chosen
        self._is_held_out = tuned.held_out is not None
        cautions.warn_of_failures(self.path_)
        return self

    def _judge_rows(self, data: Data, tuned: Tuned) -> None:
        prediction = self._prediction(data.X)
        fitted, fit = prediction.fitted, tuned.fit
        self.residuals_ = data.y - fitted
        distance = np.nan_to_num(np.abs(self.residuals_), nan=np.inf)
        self.scale_ = 0.0
        if self.status_ != Status.EXACT_FIT:
            # The law is that of complete rows, so a filled row's residual is shrunk to match.
            doubt = prediction.doubt * (tuned.held_out is None)
            shrinkage = 1 - (1 + doubt / fit.scale**2) ** -0.5
            as_if_seen = data.y - np.where(shrinkage > 0, shrinkage * self.residuals_, 0)
            size = (1 + self.alpha_) * (np.count_nonzero(self.coef_) + self.fit_intercept)
            self._law, self.scale_ = fit_error_law(data._replace(y=as_if_seen), fitted, tuned, size)
        if self.scale_ == 0:
            rounding = 1e-12 * float(np.nanmedian(np.abs(fitted) + abs(self.intercept_)))
            self._law = ErrorLaw.normal(0.0, 1e3 * float(fit.scale) + rounding)
        bounds, scales = self._fences(prediction)
        self.cutoff_ = float(np.median(bounds[:, 1] - bounds[:, 0]) / 2)
        self._set_bounds(bounds, scales)
        self.outliers_ = self.outlier_scores_ > 1
        u = np.minimum(distance / (fit.scale * np.asarray(fit.row_scales)), 1e100)
        self.weights_ = np.exp(-0.5 * self.alpha_ * u**2) if self.scale_ else 1.0 - self.outliers_

    def _find_bad_cells(self, data: Data) -> None:
        support, self._bad_cells = np.flatnonzero(self.coef_), NO_CELLS
        is_far = far_cells(data.X[:, support], ~self.outliers_ & (data.weights > 0))
        if is_far[self.outliers_].any():
            filler = self._filler or learn_filler(data.X[data.weights > 0], support)
            by_row = (self.residuals_, self.row_scales_, self.outliers_)
            self._bad_cells = find_bad_cells(data.X, filler, is_far, self.coef_[support], *by_row)


def _trimmed(fit: Fit, n: int, p: int, fit_intercept: bool) -> Fit:
    """NumPy arrays, without the padding's rows and columns."""
    arrays = jax.tree.map(np.array, fit)
    scales = None if fit.row_scales is None else arrays.row_scales[:n]
    coef = arrays.coef[..., :p].copy()
    return dataclasses.replace(arrays, coef=coef, row_scales=scales, fit_intercept=fit_intercept)
