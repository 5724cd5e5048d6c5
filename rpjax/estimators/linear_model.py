"""What the regressors share: predictions with intervals, fences, and the cells to check."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators import cautions, uncertainty
from rpjax.estimators.bad_cells import NO_CELLS, far_cells, find_bad_cells
from rpjax.estimators.calibration import Line
from rpjax.estimators.coarse import coarse
from rpjax.estimators.error_law import ErrorLaw, fit_error_law
from rpjax.estimators.fitted_model import Prediction
from rpjax.estimators.folds import Folds, make_folds
from rpjax.estimators.row_notes import notes_on_rows
from rpjax.estimators.tuned_model import TunedModel
from rpjax.families.gaussian import Gaussian
from rpjax.model.by_name import check_aligned
from rpjax.model.data import Data
from rpjax.model.groups import once
from rpjax.model.results import Fit, Status
from rpjax.model.spread import SPREADS
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.checks import check_choice
from rpjax.selection.squares_validation import SquaresValidation
from rpjax.tables.filling import learn_filler
from rpjax.tables.foreign import as_numbers
from rpjax.tables.transforms import transformed

if TYPE_CHECKING:
    import pandas as pd

_NORMAL_FENCE = 2.81
_ROUNDING = 1e-12


class LinearModel(RegressorMixin, TunedModel):
    """A linear model with a scale and a weight for each row."""

    _family = Gaussian()
    _validation = SquaresValidation()
    _sparse_kind = "RPRegressor"
    _law: ErrorLaw
    _better_transform: str | None

    @property
    def bad_cells_(self) -> "pd.DataFrame":
        """The cells of selected columns that explain an outlying row, and what was expected."""
        import pandas as pd

        rows, columns, values, expected = self._bad_cells
        names = np.array(self.coef_names_, object)[columns]
        return pd.DataFrame({"row": rows, "column": names, "value": values, "expected": expected})

    def predict(self, X: Any) -> np.ndarray:
        """The fitted values.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m,)
            In the units of y.
        """
        check_is_fitted(self)
        return self._in_target_units(self._predict(self._new_table(X)))

    def predict_interval(self, X: Any, level: float = 0.95) -> np.ndarray:
        """An interval for the response of each new row that follows the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        array of shape (m, 2)
            The lower and upper bounds.
        """
        check_is_fitted(self)
        return self._in_target_units(self._interval(self._new_table(X), level))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R² of `predict`.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.
        y : array of shape (m,)
            Their response.
        sample_weight : array of shape (m,), optional
            Their weights in the score.

        Returns
        -------
        float
            Outliers count in it in full.
        """
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, as_numbers(y), sample_weight)

    def _interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For a new row that follows the model: its noise, and the error of the fit."""
        uncertainty.check_level(level)
        cells, fitted, gap_variance, driver = self._prediction(X)
        if not self.scale_:
            if "exact" in self._notes:
                warnings.warn(self._notes["exact"], stacklevel=3)
            # New rows may be larger than the fitted ones, and so may their rounding.
            sizes = np.abs(cells) @ np.abs(self.coef_[self.coef_ != 0]) + abs(self.intercept_)
            reach = (
                self.cutoff_
                + _ROUNDING * sizes
                + special.ndtri(0.5 + level / 2) * gap_variance**0.5
            )
            return fitted[:, None] + np.outer(reach, [-1, 1])
        known, variances = self._covariance(), self._law.scale_at(driver) ** 2
        if not self._is_held_out:
            variances *= known.optimism(self._n_candidates, self.path_.feature_groups)
            variances *= known.freedom.hidden if known.freedom else 1
            variances += known.variance_of_fit(cells)
        quantiles = self._law.quantiles(level, float(known.covariance.dof))
        return fitted[:, None] + np.sqrt(variances + gap_variance)[:, None] * quantiles

    def _prediction(self, X: np.ndarray) -> Prediction:
        prediction = super()._prediction(X)
        return prediction._replace(driver=self._law.driver(X, prediction.fitted))

    def _spread_features(self) -> np.ndarray | None:
        columns = self._law.columns
        return np.isin(np.arange(len(self.coef_)), columns) if columns.size else None

    def _in_target_units(self, values: np.ndarray) -> np.ndarray:
        """The command may have fitted a transform of its target."""
        return self.encoding_.in_target_units(values) if hasattr(self, "encoding_") else values

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return self._prediction(X).fitted

    def _fences(self, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """Each row's bounds on its residual, and its scale. Filled cells widen both."""
        driver, gap_variance = np.nan_to_num(prediction.driver), prediction.gap_variance
        scales, bounds = self._law.scale_at(driver), self._law.fences(driver)
        widths = np.hypot(bounds, _NORMAL_FENCE * np.sqrt(np.reshape(gap_variance, (-1, 1))))
        return widths * [-1, 1], np.hypot(scales, np.sqrt(gap_variance))

    def _set_bounds(self, bounds: np.ndarray, row_scales: np.ndarray) -> None:
        self.residual_bounds_, self.row_scales_ = bounds, row_scales
        self.spread_ = "varying" if len(self._law.knots) > 1 else "constant"
        fence = np.where(self.residuals_ < 0, bounds[:, 0], bounds[:, 1])
        with np.errstate(all="ignore"):
            ratios = np.where(self.residuals_ == 0, 0, np.abs(self.residuals_ / fence))
        self.outlier_scores_ = np.where(np.isnan(ratios), np.inf, ratios)

    @property
    def _spread(self) -> str:
        check_choice("spread", self.spread, SPREADS)
        return self.spread

    def _response(self, y: Any) -> Any:
        transform = self.encoding_.transform if hasattr(self, "encoding_") else None
        return (
            transformed(np.asarray(as_numbers(y), float), transform, "Row {}".format)
            if transform
            else y
        )

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._training(X, y, sample_weight)
        cautions.warn_of_ties(data)
        return data

    def _folds(self, data: Data, groups: Any) -> Folds:
        return make_folds(self.cv, data, groups, self._dependence, are_labels=False, shuffles=False)

    def _residuals(self, data: Data) -> np.ndarray:
        """In each row's own scale."""
        return np.nan_to_num(self.residuals_ / (self.row_scales_ if self.scale_ else np.inf))[None]

    def _noise_variances(self, tuned: Tuned, data: Data) -> Any:
        return (tuned.fit.scale * tuned.rows.scales[: len(data.y)]) ** 2

    def _tested_fit(self, data: Data) -> tuple[Data, Fit]:
        """The model that columns are tested beside, and the data with its row scales."""
        scales = self._law.scale_at(self._prediction(data.X).driver)
        relative = scales / self.scale_ if self.scale_ else 1 + 0 * scales
        return data._replace(row_scales=relative), self._as_fit(self.scale_ or self.cutoff_)

    def _judge_rows(self, data: Data, tuned: Tuned) -> Line:
        self._is_held_out = tuned.held_out is not None
        is_chosen = self.path_.lam.shape[1] > 1
        self._n_candidates = int(once(data.groups, np.isfinite(data.factor)).sum()) * is_chosen
        prediction = super()._prediction(data.X)
        fitted, fit = prediction.fitted, tuned.fit
        self.residuals_ = data.y - fitted
        distance = np.nan_to_num(np.abs(self.residuals_), nan=np.inf)
        self.scale_ = 0.0
        if self.status_ != Status.EXACT_FIT:
            # The law is that of complete rows, so a filled row's residual is shrunk to match.
            gap_variance = prediction.gap_variance * (tuned.held_out is None)
            shrinkage = 1 - (1 + gap_variance / fit.scale**2) ** -0.5
            as_if_seen = data.y - np.where(shrinkage > 0, shrinkage * self.residuals_, 0)
            size = np.count_nonzero(self.coef_) + self.fit_intercept
            self._law, self.scale_ = fit_error_law(data._replace(y=as_if_seen), fitted, tuned, size)
        if self.scale_ == 0:
            typical = np.nanmedian(np.abs(fitted) + abs(self.intercept_))
            # Two digits, since the model is saved and that size is one row's.
            rounding = _ROUNDING * float(f"{typical:.2g}")
            self._law = ErrorLaw.normal(0.0, 1e3 * float(fit.scale) + rounding)
        bounds, scales = self._fences(self._prediction(data.X))
        self.cutoff_ = float(np.median(bounds[:, 1] - bounds[:, 0]) / 2)
        if len(self._law.knots) > 1:
            self.cutoff_ = float(coarse(self.cutoff_, self._law.scales.min()))
        self._set_bounds(bounds, scales)
        self.outliers_ = self.outlier_scores_ > 1
        u = np.minimum(distance / (fit.scale * np.asarray(fit.row_scales)), 1e100)
        self.weights_ = np.exp(-0.5 * self.alpha_ * u**2) if self.scale_ else 1.0 - self.outliers_
        self._find_bad_cells(data)
        notes_on_rows(self, data, prediction.cells, tuned)
        return Line()

    def _find_bad_cells(self, data: Data) -> None:
        support, self._bad_cells = np.flatnonzero(self.coef_), NO_CELLS
        is_far = far_cells(data.X[:, support], ~self.outliers_ & (data.weights > 0))
        if is_far[self.outliers_].any():
            filler = self._filler or learn_filler(data.X[data.weights > 0], support)
            by_row = (self.residuals_, self.row_scales_, self.outliers_)
            self._bad_cells = find_bad_cells(data.X, filler, is_far, self.coef_[support], *by_row)
