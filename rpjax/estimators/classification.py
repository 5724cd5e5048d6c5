"""What the classifiers share: two labels, probabilities, odds ratios and mislabelled rows."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators.base import TunedModel
from rpjax.estimators.calibration import Line, calibrate, flip_chances, is_separated
from rpjax.estimators.fitted import Prediction
from rpjax.model.data import Data
from rpjax.model.families import Binomial
from rpjax.model.flips import Flips
from rpjax.model.results import Fit, Status
from rpjax.pipeline.settings import Tuned
from rpjax.tables.classes import as_zero_or_one, two_classes

if TYPE_CHECKING:
    import pandas as pd


class LogisticModel(ClassifierMixin, TunedModel):
    """A logistic model, with each row's chance of being mislabelled."""

    _family = Binomial()
    _spread = "constant"
    _sparse_kind = "RPClassifier"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of `classes_[1]`."""
        check_is_fitted(self)
        return self._predict(self._new_table(X))

    def predict_proba(self, X: Any) -> np.ndarray:
        """The chance that each row truly belongs to each of `classes_`."""
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`."""
        return special.log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """As a regressor's, in log odds, then `odds_ratio` and its interval."""
        table = super().summary(level)
        with np.errstate(over="ignore"):
            for name, source in (("ratio", "coef"), ("low", "ci_low"), ("high", "ci_high")):
                table[f"odds_{name}"] = np.exp(table[source])
        return table

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return _log_odds(self._prediction(X))

    def _interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For the log odds."""
        known, (cells, fitted, doubt) = self._covariance(), self._prediction(X)
        reach = special.ndtri(0.5 + level / 2) * np.sqrt(known.variance_of_fit(cells) + doubt)
        return fitted[:, None] + np.outer(reach, [-1, 1])

    def _learn_response(self, y: Any) -> Any:
        if y is None:
            return None
        self.classes_ = two_classes(y)
        return self._response(y)

    def _response(self, y: Any) -> np.ndarray:
        is_open = hasattr(self, "encoding_") and bool(self.encoding_.target)
        return as_zero_or_one(y, self.classes_, from_file=is_open)

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._training(X, y, sample_weight)
        if np.ptp(data.y[data.weights > 0]) == 0:
            raise ValueError("Only one class has a positive sample_weight. Two are needed.")
        return data

    def _set_coefficients(self, coef: np.ndarray, intercept: float) -> None:
        self.coef_, self.intercept_ = coef[None], np.array([intercept])

    def _judge_rows(self, data: Data, tuned: Tuned) -> Line:
        n, has_intercept = len(data.y), bool(self.fit_intercept)
        prediction, counts = self._prediction(data.X), tuned.rows.counts[:n]
        flips, is_bent = self._judge_labels(data.y, _log_odds(prediction), tuned)
        margins = (1 + self.alpha_) * (2 * data.y - 1) * np.nan_to_num(prediction.fitted)
        self.weights_ = special.expit(margins) ** (self.alpha_ / (1 + self.alpha_))
        believed = (prediction.cells, data.y, counts * ~self.outliers_, has_intercept)
        if tuned.was_mended or (tuned.fit.relaxed and is_separated(*believed)):
            self._warn_of_separation()
        # A given λ asks for that very fit.
        is_given = self.lam is not None and np.size(self.lam) == 1
        return self._moved_onto(Line.of(flips)) if is_bent and not is_given else Line()

    def _judge_labels(self, y: np.ndarray, eta: np.ndarray, tuned: Tuned) -> tuple[Flips, bool]:
        """Find the mislabelled rows. Also says whether they have bent the fit."""
        n, rows = len(y), tuned.rows
        counts, remote = rows.counts[:n], rows.remote[:n]
        # A large model has learnt its own flips, so its rows were judged by folds that lacked them.
        flips, is_bent = tuned.flips, True
        if flips is None:
            flips, has_flips = calibrate(y, eta, counts, remote, bool(self.fit_intercept))
            is_bent = has_flips and self.alpha_ > 0
        chances = np.array(flips.is_flipped[:n])
        if tuned.held_out is not None:
            was_held_out = np.isin(np.arange(n), tuned.held_out.rows)
            unseen = flip_chances(flips, y, eta, remote)
            chances = np.where(was_held_out, flips.is_flipped[rows.first[:n]], unseen)
        self.mislabel_probability_, self.outliers_ = chances, chances > 0.5
        return flips, is_bent

    def _moved_onto(self, line: Line) -> Line:
        self._set_coefficients(line.slope * self._coef, line.slope * self._intercept + line.offset)
        return line

    def _warn_of_separation(self) -> None:
        self.status_ = Status.SEPARATED
        warnings.warn(
            "The selected columns separate the classes, in all rows or some, so the data set no "
            "upper bound on an effect. A weak prior keeps the coefficients finite: trust their "
            "signs, but not their sizes. More rows would settle them.",
            stacklevel=5,
        )

    def _tested_fit(self, data: Data) -> tuple[Data, Fit]:
        return data, dataclasses.replace(self._as_fit(1.0), family=Binomial.name)


def _log_odds(prediction: Prediction) -> np.ndarray:
    """Doubt about a filled cell draws the odds toward even."""
    return prediction.fitted / np.sqrt(1 + np.pi / 8 * prediction.doubt)
