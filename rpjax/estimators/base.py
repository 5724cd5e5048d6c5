"""What the estimators share: the fitted attributes, prediction and inference."""

import dataclasses
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators import uncertainty
from rpjax.estimators.error_law import ErrorLaw, fit_error_law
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
from rpjax.tables.arrays import check_table, check_training

if TYPE_CHECKING:
    import pandas as pd


class RobustLinearModel(RegressorMixin, BaseEstimator):
    """A fitted linear model with a scale and a weight for each row."""

    _uncertainty: uncertainty.Evidence | uncertainty.Uncertainty

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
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
        names = np.array(self._feature_names(), object)[covariance.columns].tolist()
        table = uncertainty.summary_table(covariance, names, level)
        return table if self.fit_intercept else table.iloc[1:]

    def wald_test(self, restrictions: Any, values: Any = 0.0, *, intercept: Any = 0.0) -> WaldTest:
        """Test `intercept`·intercept_ + `restrictions` @ coef_ = `values`, given the model.

        `restrictions` has a column for each column of X. It may also be a dict from names to
        multipliers, such as `{"a": 1, "b": -1}`, or a list of those.
        """
        check_is_fitted(self)
        rows = uncertainty.restriction_matrix(restrictions, self._feature_names())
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
        """A model fitted by the command also takes a frame with its file's own columns."""
        is_raw = hasattr(self, "encoding_") and hasattr(X, "columns")
        if is_raw and list(X.columns) != self._feature_names():
            return self.encoding_.encode_frame(X, self.coef_)
        return check_table(self, X, reset=False)

    def _interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For a new row that follows the model: its noise, and the error of the fit."""
        uncertainty.check_level(level)
        known, fitted = self._covariance(), self._predict(X)
        variances = self._law.scale_at(fitted) ** 2
        if not self._is_held_out:
            variances = variances * known.optimism(self._n_candidates) + known.variance_of_fit(X)
        quantiles = self._law.quantiles(level, float(known.covariance.dof))
        return fitted[:, None] + np.sqrt(variances)[:, None] * quantiles

    def _in_target_units(self, values: np.ndarray) -> np.ndarray:
        """The command may have fitted a transform of its target."""
        return self.encoding_.in_target_units(values) if hasattr(self, "encoding_") else values

    def _feature_names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{column}" for column in range(self.n_features_in_)]

    def _covariance(self, *, warn: bool = True) -> uncertainty.Uncertainty:
        if isinstance(self._uncertainty, uncertainty.Evidence):
            self._uncertainty = uncertainty.compute(self._uncertainty)
        if warn:
            uncertainty.warn_if_missing(self._uncertainty, self.status_)
        return self._uncertainty

    def _predict(self, X: np.ndarray) -> np.ndarray:
        support = np.flatnonzero(self.coef_)
        return X[:, support] @ self.coef_[support] + self.intercept_

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        # A fit that fails must not leave the last one's coefficients under the new names.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        training = check_training(self, X, y, sample_weight)
        _warn_of_ties(training)
        return training

    def _tune(
        self, tuner: Tuner, data: Data, alphas: np.ndarray, lams: np.ndarray | None, limits: Limits
    ) -> Tuned:
        check_identifiable(data, lams, self.fit_intercept)
        start, seed = padded_start(self.start, data), seed_of(self.random_state)
        claim_process()
        settings = make_settings(
            np.float64, alphas, lams, self.fit_intercept, self.standardize, self.weight_kind, limits
        )
        with jax.enable_x64(True), exhaustion_as_memory_error():
            return watched(
                lambda: jax.device_get(tuned_fit(tuner, data, settings, start, seed)), self.progress
            )

    def _adopt(self, data: Data, tuned: Tuned) -> Self:
        """Set the fitted attributes from padded results in the user's units."""
        n, p = data.X.shape
        fit, self.path_ = (_trimmed(f, n, p, bool(self.fit_intercept)) for f in tuned[:2])
        self.status_, self.scores_ = Status(int(fit.status)), np.array(tuned.scores)
        self.coef_, self.intercept_ = np.array(fit.coef), float(fit.intercept)
        penalty, lam_unit = in_units_of_y(fit.penalty, tuned.y_unit)
        self.path_ = dataclasses.replace(self.path_, penalty=penalty, lam=self.path_.lam * lam_unit)
        self.alpha_, self.lam_ = float(fit.alpha), float(fit.lam * lam_unit)
        with np.errstate(over="ignore", invalid="ignore"):
            self._judge_rows(data, tuned._replace(fit=fit))

        support = np.flatnonzero(self.coef_)
        counts, fixed = tuned.rows.counts[:n].copy(), tuned.rows.fixed_weights
        _warn_of_guessed_weights(WEIGHT_KINDS[tuned.rows.guessed_weights], counts.sum())
        if fixed is not None:
            self.weights_, counts = np.array(fixed[:n]), counts * fixed[:n]
            fit = dataclasses.replace(fit, alpha=0 * fit.alpha, is_floored=fit.ok)
        sample = Data(
            data.X[:, support], data.y.copy(), counts, tuned.factor[support], fit.row_scales
        )
        self._uncertainty = uncertainty.Evidence(sample, tuned.x_spread[support], tuned.y_unit, fit)
        is_chosen = self.path_.lam.shape[1] > 1
        self._n_candidates = int(np.isfinite(data.factor).sum()) * is_chosen
        self._is_held_out = tuned.held_out is not None
        _warn_of_failures(self.path_)
        return self

    def _judge_rows(self, data: Data, tuned: Tuned) -> None:
        fitted, fit = self._predict(data.X), tuned.fit
        self.residuals_ = data.y - fitted
        distance = np.nan_to_num(np.abs(self.residuals_), nan=np.inf)
        self.scale_ = 0.0
        if self.status_ != Status.EXACT_FIT:
            size = (1 + self.alpha_) * (np.count_nonzero(self.coef_) + self.fit_intercept)
            self._law, self.scale_ = fit_error_law(data, fitted, tuned, size)
        if self.scale_ == 0:
            rounding = 1e-12 * float(np.nanmedian(np.abs(fitted) + abs(self.intercept_)))
            self._law = ErrorLaw.normal(0.0, 1e3 * float(fit.scale) + rounding)
        fitted = np.nan_to_num(fitted)
        bounds = self._law.fences(fitted)
        self.cutoff_ = float(np.median(bounds[:, 1] - bounds[:, 0]) / 2)
        self._set_bounds(bounds, self._law.scale_at(fitted))
        self.outliers_ = self.outlier_scores_ > 1
        u = np.minimum(distance / (fit.scale * np.asarray(fit.row_scales)), 1e100)
        self.weights_ = np.exp(-0.5 * self.alpha_ * u**2) if self.scale_ else 1.0 - self.outliers_

    def _set_bounds(self, bounds: np.ndarray, row_scales: np.ndarray) -> None:
        self.residual_bounds_, self.row_scales_ = bounds, row_scales
        self.spread_ = "varying" if len(self._law.knots) > 1 else "constant"
        fence = np.where(self.residuals_ < 0, bounds[:, 0], bounds[:, 1])
        with np.errstate(all="ignore"):
            ratios = np.where(self.residuals_ == 0, 0, np.abs(self.residuals_ / fence))
        self.outlier_scores_ = np.where(np.isnan(ratios), np.inf, ratios)


def failure(status: Status) -> ValueError:
    return ValueError(f"No usable fit was found. {status.message}")


def _trimmed(fit: Fit, n: int, p: int, fit_intercept: bool) -> Fit:
    """NumPy arrays, without the padding's rows and columns."""
    arrays = jax.tree.map(np.array, fit)
    scales = None if fit.row_scales is None else arrays.row_scales[:n]
    coef = arrays.coef[..., :p].copy()
    return dataclasses.replace(arrays, coef=coef, row_scales=scales, fit_intercept=fit_intercept)


def _warn_of_guessed_weights(guess: str, evidence: float) -> None:
    if guess != "auto":
        taken = {"tally": "tallies of independent rows", "survey": "survey weights"}[guess]
        warnings.warn(
            "The weights could be tallies or survey weights, which give very different standard "
            f"errors and selections. They were taken as {taken}, worth {evidence:,.0f} rows. Say "
            'which they are with weight_kind="tally" or "survey" (--weight-kind in the command).',
            stacklevel=4,
        )


def _warn_of_ties(training: Data) -> None:
    values, position = np.unique(training.y, return_inverse=True)
    shares = np.bincount(position, training.weights) / training.weights.sum()
    if np.count_nonzero(shares) > 1 and shares.max() > 0.5:
        warnings.warn(
            f"{shares.max():.0%} of the values of y are tied at {values[shares.argmax()]:g}. A "
            "line describes such a response poorly, and may call the other rows outliers. If they "
            f"are real, classify y != {values[shares.argmax()]:g}, as with scikit-learn's "
            "LogisticRegression, and fit rpjax to the other rows alone.",
            stacklevel=4,
        )


def _warn_of_failures(path: Fit) -> None:
    """Collapse and large models are the normal end of a grid. Running out of steps is not."""
    failed = np.isin(path.status, [Status.OUT_OF_STEPS, Status.NOT_FINITE])
    if failed.any():
        points = [
            f"(alpha={alpha:g}, lam={lam:.3g})"
            for alpha, lam in zip(path.alpha[failed], path.lam[failed], strict=True)
        ]
        warnings.warn(
            f"{len(points)} of {failed.size} grid points did not converge, and could not be "
            f"selected: {', '.join(points[:5])}{', …' * (len(points) > 5)}. "
            + Status(int(np.asarray(path.status)[failed][0])).message,
            ConvergenceWarning,
            stacklevel=4,
        )
