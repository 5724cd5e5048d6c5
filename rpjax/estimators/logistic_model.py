"""What the classifiers share: two labels, probabilities, odds ratios and mislabelled rows."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators import label_notes
from rpjax.estimators.calibration import Line, calibrate, flip_chances
from rpjax.estimators.fitted_model import Prediction
from rpjax.estimators.folds import Folds, make_folds, warn_unless_stratified
from rpjax.estimators.gaps import without_telling_gaps
from rpjax.estimators.separation import unbounded
from rpjax.estimators.tuned_model import TunedModel
from rpjax.estimators.uncertainty import with_ratios
from rpjax.families.binomial import Binomial
from rpjax.model.by_name import warn_unless_aligned
from rpjax.model.data import Data
from rpjax.model.flips import Flips
from rpjax.model.log_odds import is_surprising
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.checks import check_choice
from rpjax.selection.recorded import Likelihood
from rpjax.selection.validation import FlipValidation, RecordedValidation, Validation
from rpjax.tables.classes import as_zero_or_one, class_factors, two_classes

if TYPE_CHECKING:
    import pandas as pd


class LogisticModel(ClassifierMixin, TunedModel):
    """A logistic model, of the label as recorded or of the true class."""

    _family = Binomial()
    _spread = "constant"
    _sparse_kind = "RPClassifier"
    _floors = np.zeros(2)  # the least chance of each class: that of a gross error

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of ``classes_[1]``.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m,)
            They level off if some training labels were gross errors.
        """
        check_is_fitted(self)
        return self._predict(self._new_table(X))

    def predict_proba(self, X: Any) -> np.ndarray:
        """The chance of each class: as a recorded label, or with `undo_flips` in truth.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m, 2)
            In the order of `classes_`.
        """
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m, 2)
            In the order of `classes_`.
        """
        return special.log_expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m,)
            Labels from `classes_`.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`.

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
            The share of the labels that it gets right.
        """
        warn_unless_aligned(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

    def summary(self, level: float = 0.95, *, positive: Any = None) -> "pd.DataFrame":
        """The intercept and each selected column, in log odds and then as odds ratios.

        Intervals and p-values are conditional on the selected model.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.
        positive : label, optional
            The class whose odds are given: by default ``classes_[1]``, as in `coef_`.

        Returns
        -------
        pandas.DataFrame
            With the columns coef, std_err, z, p_value, ci_low, ci_high, odds_ratio, odds_low and
            odds_high. It prints `notes_` too.
        """
        from rpjax.estimators.noted_table import with_notes

        table = self._summary_table(level).copy()
        other, own = self.classes_.tolist()
        if positive is not None and positive != own:
            if positive != other:
                raise ValueError(f"positive must be {other!r} or {own!r}, not {positive!r}.")
            other, own = own, other
            mirrored = -table[["coef", "z", "ci_high", "ci_low"]].to_numpy()
            table[["coef", "z", "ci_low", "ci_high"]] = mirrored
        notes = [f"The odds are those of {own!r}, against {other!r}.", *self.notes_]
        table = with_notes(with_ratios(table, "odds"), notes)
        table.attrs["positive"] = own
        return table

    @property
    def _likelihood(self) -> Likelihood | None:  # type: ignore[override]
        check_choice("undo_flips", self.undo_flips, (True, False))
        return None if self.undo_flips else Likelihood()

    @property
    def _validation(self) -> Validation:
        return RecordedValidation() if self._likelihood else FlipValidation()

    def _folds(self, data: Data, groups: Any) -> Folds:
        # In a table that is sorted by a column, each fold would lack a part of its range.
        folds = make_folds(self.cv, data, groups, are_labels=True, shuffles=not self.undo_flips)
        if self.undo_flips:
            warn_unless_stratified(folds)
        return folds

    def _telling_gaps(self, data: Data, filled: np.ndarray, fit: Fit) -> tuple[Any, Any] | None:
        return without_telling_gaps(data, filled, fit)

    def _noise_variances(self, tuned: Tuned, data: Data) -> float:
        """That of the logistic law."""
        return np.pi**2 / 3

    def _information(self, selected: Data, fit: Fit) -> np.ndarray | None:
        if self._unbounded is None:
            return None
        eta = self._intercept + selected.X @ self._coef[self._coef != 0]
        return special.expit(eta) * special.expit(-eta)

    def _weighted(self, data: Data) -> Data:
        if self.class_weight is None:
            return data
        factors = class_factors(self.class_weight, self.classes_, data.y, data.weights)
        return data._replace(weights=data.weights * factors[data.y.astype(int)])

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return _floored(_log_odds(self._prediction(X)), self._floors)

    def _interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For the log odds."""
        known, (cells, fitted, gap_variance, _) = self._covariance(), self._prediction(X)
        reach = special.ndtri(0.5 + level / 2) * np.sqrt(
            known.variance_of_fit(cells) + gap_variance
        )
        return _floored(fitted[:, None] + np.outer(reach, [-1, 1]), self._floors)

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
            raise ValueError(
                "Only one class has a positive sample_weight and class_weight. Two are needed."
            )
        return data

    def _set_coefficients(self, coef: np.ndarray, intercept: float) -> None:
        self.coef_, self.intercept_ = coef[None], np.array([intercept])  # type: ignore[assignment]

    def _judge_rows(self, data: Data, tuned: Tuned) -> Line:
        n, rows = len(data.y), tuned.rows
        prediction, counts, first = self._prediction(data.X), rows.counts[:n], rows.first[:n]
        eta = _log_odds(prediction)
        robust = prediction
        if tuned.robust is not None:
            # Flips show best against the fit that they did not bend.
            coef = tuned.robust.coef[np.flatnonzero(self._coef)]
            robust = prediction._replace(fitted=prediction.cells @ coef + tuned.robust.intercept)
        flips, is_bent = self._estimate_flips(data.y, _log_odds(robust), tuned)
        margins = (1 + self.alpha_) * (2 * data.y - 1) * np.nan_to_num(prediction.fitted)
        self.weights_ = special.expit(margins) ** (self.alpha_ / (1 + self.alpha_))
        self.outliers_, self._floors = self.mislabel_probability_ > 0.5, np.zeros(2)
        is_believed = ~self.outliers_
        if rows.is_gross is not None:
            is_believed = ~rows.is_gross[first]
            self.outliers_ = ~is_believed | is_surprising(data.y, eta, counts.sum())
            self._floors = _error_rates(data.y, counts, ~is_believed, rows.remote[:n])
        if tuned.mended or tuned.fit.relaxed:
            self._check_separation(prediction.cells, data.y, is_believed & (counts > 0), tuned)
        self._notes = label_notes.levelling(
            flips, counts, rows.remote[:n], self._floors, self.undo_flips
        )
        self._notes |= label_notes.telling_gaps([self.coef_names_[j] for j in tuned.telling_gaps])
        if WEIGHT_KINDS[rows.reading] == "tally":
            label_notes.warn_of_copies(data, first, eta)
        is_moved = self.undo_flips and is_bent and not self._has_given_lam
        return self._moved_onto(Line.of(flips)) if is_moved else Line()

    def _estimate_flips(self, y: np.ndarray, eta: np.ndarray, tuned: Tuned) -> tuple[Flips, bool]:
        """Set each label's chance of being wrong. Also says whether flips have bent the fit."""
        n, rows, held_out = len(y), tuned.rows, tuned.held_out
        counts, remote = rows.counts[:n], rows.remote[:n]
        # A large model has learnt its own flips, so its rows are judged by folds that lacked them.
        flips, is_bent = tuned.flips, True
        if flips is None:
            if held_out is not None:
                sizes = np.bincount(held_out.rows, held_out.weights, n)
                sums = np.bincount(held_out.rows, held_out.weights * held_out.fitted, n)
                eta = np.where(sizes > 0, sums / np.where(sizes > 0, sizes, 1), eta)[rows.first[:n]]
            flips, has_flips = calibrate(y, eta, counts, remote, bool(self.fit_intercept))
            is_bent = has_flips and self.alpha_ > 0
        self.mislabel_probability_ = np.array(flips.is_flipped[:n])
        if tuned.flips is not None and held_out is not None:
            was_held_out = np.isin(np.arange(n), held_out.rows)
            unseen = flip_chances(flips, y, eta, remote)
            self.mislabel_probability_ = np.where(
                was_held_out, flips.is_flipped[rows.first[:n]], unseen
            )
        return flips, is_bent

    def _check_separation(self, cells: Any, y: Any, is_believed: Any, tuned: Tuned) -> None:
        is_open = unbounded(cells[is_believed], y[is_believed], bool(self.fit_intercept))
        if not is_open.any() and not tuned.mended:
            return
        self.status_, self._unbounded = Status.SEPARATED, is_open
        warnings.warn(
            "The selected columns separate the classes, in all rows or some, so the data set no "
            "upper bound on an effect. A weak prior keeps the coefficients finite: trust their "
            "signs, but not their sizes. More rows would settle them.",
            stacklevel=5,
        )

    def _tested_fit(self, data: Data) -> tuple[Data, Fit]:
        fit = dataclasses.replace(self._as_fit(1.0), family=Binomial.name)
        if self.undo_flips or not self.alpha_:
            return data, fit
        is_gross = is_surprising(data.y, data.X @ self._coef + self._intercept, len(self.outliers_))
        believed = data._replace(weights=data.weights * ~is_gross)
        return believed, dataclasses.replace(fit, alpha=0 * fit.alpha)


def _error_rates(y: Any, counts: Any, is_gross: Any, remote: Any) -> np.ndarray:
    """How often each label was given in gross error, among the rows of the other class.

    Rows that are far out in X say little of ordinary ones, so together they count as one.
    """
    labels = np.stack([1 - y, y]) * counts
    errors = labels @ (is_gross & ~remote) + np.minimum(labels @ (is_gross & remote), 1)
    return np.minimum(errors / (errors + labels[::-1] @ ~is_gross + 1), 0.49)


def _floored(eta: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """The log odds, where each class has at least the chance `floors`."""
    if not floors.any():
        return eta
    with np.errstate(divide="ignore", invalid="ignore"):
        rest, (zero, one) = np.log1p(-floors.sum()), np.log(floors)
        ones = np.logaddexp(one, rest + special.log_expit(eta))
        return ones - np.logaddexp(zero, rest + special.log_expit(-eta))


def _log_odds(prediction: Prediction) -> np.ndarray:
    """The variance of a filled cell draws the odds toward even."""
    return prediction.fitted / np.sqrt(1 + np.pi / 8 * prediction.gap_variance)
