"""What the estimators share: the fitted attributes, prediction and inference."""

import dataclasses
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators import cautions, uncertainty
from rpjax.estimators.bad_cells import NO_CELLS, far_cells, find_bad_cells
from rpjax.estimators.error_law import ErrorLaw, fit_error_law
from rpjax.estimators.gaps import tuned_with_gaps
from rpjax.estimators.options import check_identifiable, padded_start, seed_of
from rpjax.estimators.saving import to_json
from rpjax.inference.sandwich import WaldTest, wald_test
from rpjax.model.data import Data
from rpjax.model.penalties import Penalty, in_units_of_y
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned, make_settings
from rpjax.pipeline.stages import Tuner, tuned_fit
from rpjax.runtime.files import write_together
from rpjax.runtime.forking import claim_process
from rpjax.runtime.memory import exhaustion_as_memory_error
from rpjax.runtime.progress import watched
from rpjax.solver.problem import Limits
from rpjax.tables.arrays import check_training, new_features
from rpjax.tables.filling import Filler, learn_filler

if TYPE_CHECKING:
    import pandas as pd

_NORMAL_FENCE = 2.81


class RobustLinearModel(RegressorMixin, BaseEstimator):
    """A fitted linear model with a scale and a weight for each row."""

    _uncertainty: uncertainty.Evidence | uncertainty.Uncertainty
    _filler: Filler | None = None
    _columns: list[str] | None = None  # of the frame that was fitted, whatever their type

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing == "impute"
        return tags

    def __sklearn_clone__(self) -> Self:
        """A fitted model given as `start` stays fitted."""
        copy = super().__sklearn_clone__()
        copy.start = self.start if hasattr(self.start, "coef_") else copy.start
        return copy

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    @property
    def penalty_(self) -> Penalty:
        """The penalty that `lam_` belongs to."""
        return self.path_.penalty

    @property
    def coef_names_(self) -> list[str]:
        """The name of each entry of `coef_`."""
        if hasattr(self, "encoding_"):
            return self.encoding_.features
        return list(getattr(self, "feature_names_in_", (f"x{j}" for j in range(len(self.coef_)))))

    @property
    def bad_cells_(self) -> "pd.DataFrame":
        """The cells of selected columns that explain an outlying row, and what was expected."""
        import pandas as pd

        rows, columns, values, expected = self._bad_cells
        names = np.array(self.coef_names_, object)[columns]
        return pd.DataFrame({"row": rows, "column": names, "value": values, "expected": expected})

    def predict(self, X: Any) -> np.ndarray:
        """The fitted values for the rows of X."""
        check_is_fitted(self)
        return self._in_target_units(self._predict(self._new_table(X)))

    def predict_interval(self, X: Any, level: float = 0.95) -> np.ndarray:
        """Lower and upper bounds, of shape (rows, 2), for new rows that follow the model."""
        check_is_fitted(self)
        return self._in_target_units(self._interval(self._new_table(X), level))

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """The intercept and each selected column, with standard errors, p-values and intervals.

        These are conditional on the selected model: they do not allow for the search that chose
        it. `rpjax.split_p_values` gives p-values that do.
        """
        check_is_fitted(self)
        covariance = self._covariance().at_origin()
        names = np.array(self.coef_names_, object)[covariance.columns].tolist()
        table = uncertainty.summary_table(covariance, names, level)
        return table if self.fit_intercept else table.iloc[1:]

    def wald_test(self, restrictions: Any, values: Any = 0.0, *, intercept: Any = 0.0) -> WaldTest:
        """Test `intercept`·intercept_ + `restrictions` @ coef_ = `values`, given the model.

        `restrictions` has a column for each column of X. It may also be a dict from names to
        multipliers, such as `{"a": 1, "b": -1}`, or a list of those.
        """
        check_is_fitted(self)
        rows = uncertainty.restriction_matrix(restrictions, self.coef_names_)
        with jax.enable_x64(True):
            result = wald_test(
                self._covariance(warn=False).at_origin(),
                rows,
                np.asarray(values),
                intercept=np.asarray(intercept),
            )
            return WaldTest(float(result.statistic), result.df, float(result.p_value))  # type: ignore[arg-type]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as JSON, for `rpjax.load` and `rpjax predict`."""
        check_is_fitted(self)
        write_together({Path(path): to_json(self)})

    def _new_table(self, X: Any) -> np.ndarray:
        return new_features(self, X, self._helpful_features())

    def _helpful_features(self) -> np.ndarray | None:
        """Those from which the selected ones are filled, if they are."""
        if self._filler is None:
            return None
        return np.isin(np.arange(len(self.coef_)), self._filler.columns)

    def _selected(self, X: np.ndarray) -> tuple[np.ndarray, Any]:
        """The selected columns without gaps, and what the gaps add to each row's variance."""
        if self._filler is None:
            return X[:, self.coef_ != 0], 0.0
        cells, variances = self._filler.filled(X)
        return cells, variances @ self.coef_[self.coef_ != 0] ** 2

    def _interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For a new row that follows the model: its noise, and the error of the fit."""
        uncertainty.check_level(level)
        known, fitted, (cells, doubt) = self._covariance(), self._predict(X), self._selected(X)
        variances = self._law.scale_at(fitted) ** 2
        if not self._is_held_out:
            variances = variances * known.optimism(self._n_candidates) + known.variance_of_fit(
                cells
            )
        quantiles = self._law.quantiles(level, float(known.covariance.dof))
        return fitted[:, None] + np.sqrt(variances + doubt)[:, None] * quantiles

    def _in_target_units(self, values: np.ndarray) -> np.ndarray:
        """The command may have fitted a transform of its target."""
        return self.encoding_.in_target_units(values) if hasattr(self, "encoding_") else values

    def _covariance(self, *, warn: bool = True) -> uncertainty.Uncertainty:
        if isinstance(self._uncertainty, uncertainty.Evidence):
            self._uncertainty = uncertainty.compute(self._uncertainty)
        if warn:
            uncertainty.warn_if_missing(self._uncertainty, self.status_)
        return self._uncertainty

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return self._selected(X)[0] @ self.coef_[self.coef_ != 0] + self.intercept_

    def _fences(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's bounds on its residual, and its scale. Filled cells widen both."""
        fitted, doubt = np.nan_to_num(self._predict(X)), self._selected(X)[1]
        scales, bounds = self._law.scale_at(fitted), self._law.fences(fitted)
        widths = np.hypot(bounds, _NORMAL_FENCE * np.sqrt(np.reshape(doubt, (-1, 1))))
        return widths * [-1, 1], np.hypot(scales, np.sqrt(doubt))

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
        self.path_ = dataclasses.replace(self.path_, penalty=penalty, lam=self.path_.lam * lam_unit)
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
        sample = Data(
            filled[:, support], data.y.copy(), counts, tuned.factor[support], fit.row_scales
        )
        units = (tuned.x_spread[support], tuned.y_unit)
        self._uncertainty = uncertainty.Evidence(sample, precisions, *units, fit)
        is_chosen = self.path_.lam.shape[1] > 1
        self._n_candidates = int(np.isfinite(data.factor).sum()) * is_chosen
        self._is_held_out = tuned.held_out is not None
        cautions.warn_of_failures(self.path_)
        return self

    def _judge_rows(self, data: Data, tuned: Tuned) -> None:
        fitted, fit = self._predict(data.X), tuned.fit
        self.residuals_ = data.y - fitted
        distance = np.nan_to_num(np.abs(self.residuals_), nan=np.inf)
        self.scale_ = 0.0
        if self.status_ != Status.EXACT_FIT:
            # The law is that of complete rows, so a filled row's residual is shrunk to match.
            doubt = self._selected(data.X)[1] * (tuned.held_out is None)
            as_if_seen = (
                data.y - self.residuals_ * (1 - (1 + doubt / fit.scale**2) ** -0.5)
                if np.any(doubt)
                else data.y
            )
            size = (1 + self.alpha_) * (np.count_nonzero(self.coef_) + self.fit_intercept)
            self._law, self.scale_ = fit_error_law(data._replace(y=as_if_seen), fitted, tuned, size)
        if self.scale_ == 0:
            rounding = 1e-12 * float(np.nanmedian(np.abs(fitted) + abs(self.intercept_)))
            self._law = ErrorLaw.normal(0.0, 1e3 * float(fit.scale) + rounding)
        bounds, scales = self._fences(data.X)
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

    def _set_bounds(self, bounds: np.ndarray, row_scales: np.ndarray) -> None:
        self.residual_bounds_, self.row_scales_ = bounds, row_scales
        self.spread_ = "varying" if len(self._law.knots) > 1 else "constant"
        fence = np.where(self.residuals_ < 0, bounds[:, 0], bounds[:, 1])
        with np.errstate(all="ignore"):
            ratios = np.where(self.residuals_ == 0, 0, np.abs(self.residuals_ / fence))
        self.outlier_scores_ = np.where(np.isnan(ratios), np.inf, ratios)


def _trimmed(fit: Fit, n: int, p: int, fit_intercept: bool) -> Fit:
    """NumPy arrays, without the padding's rows and columns."""
    arrays = jax.tree.map(np.array, fit)
    scales = None if fit.row_scales is None else arrays.row_scales[:n]
    coef = arrays.coef[..., :p].copy()
    return dataclasses.replace(arrays, coef=coef, row_scales=scales, fit_intercept=fit_intercept)
