"""What the classifiers share: labels, probabilities, odds ratios and mislabelled rows."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from rpjax.estimators import label_notes
from rpjax.estimators.calibration import Line, calibrate, flip_chances
from rpjax.estimators.fitted_model import Prediction
from rpjax.estimators.folds import Folds, make_folds, warn_unless_stratified
from rpjax.estimators.gaps import without_telling_gaps
from rpjax.estimators.tuned_model import TunedModel
from rpjax.estimators.uncertainty import with_ratios
from rpjax.families.binomial import Binomial
from rpjax.inference.separation import unbounded
from rpjax.model.by_name import check_aligned
from rpjax.model.data import Data
from rpjax.model.flips import Flips
from rpjax.model.log_odds import is_surprising
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.checks import check_choice
from rpjax.selection.recorded import Likelihood
from rpjax.selection.validation import FlipValidation, RecordedValidation, Validation
from rpjax.tables.classes import class_factors, class_places, find_classes

if TYPE_CHECKING:
    import pandas as pd


class LogisticModel(ClassifierMixin, TunedModel):
    """A logistic model, of the label as recorded or of the true class."""

    _family = Binomial()
    _spread = "constant"
    _sparse_kind = "RPClassifier"
    _may_separate = True
    _floors = np.zeros(2)  # the least chance of each class: that of a gross error

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of ``classes_[1]``, or of three or more classes, each one's score.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m,) or (m, classes)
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
        array of shape (m, classes)
            In the order of `classes_`.
        """
        eta = self.decision_function(X)
        if eta.ndim == 1:
            return special.expit(np.outer(eta, [-1, 1]))
        return np.exp(_log_chances(eta, len(self.classes_)))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m, classes)
            In the order of `classes_`.
        """
        return _log_chances(self.decision_function(X), len(self.classes_))

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class.

        Parameters
        ----------
        X : array, sparse matrix or data frame of m rows
            New rows, with the columns that were fitted.

        Returns
        -------
        array of shape (m,)
            Labels from `classes_`.
        """
        eta = self.decision_function(X)
        return self.classes_[(eta > 0).astype(int) if eta.ndim == 1 else eta.argmax(axis=1)]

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
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

    def summary(
        self, level: float = 0.95, *, positive: Any = None, reference: Any = None
    ) -> "pd.DataFrame":
        """The intercept and each selected column, in log odds and then as odds ratios.

        Intervals and p-values are conditional on the selected model. Those of a coefficient that
        separation leaves without a bound come from the likelihood ratio.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.
        positive : label, optional
            Of two classes, the one whose odds are given: by default ``classes_[1]``, as in `coef_`.
        reference : label, optional
            The class that the odds are against: by default the first, in y's declared or
            sorted order, that is neither small nor separated.

        Returns
        -------
        pandas.DataFrame
            With the columns coef, std_err, z, p_value, ci_low, ci_high, odds_ratio, odds_low and
            odds_high. With three or more classes, it is indexed by class and then by variable. It
            prints `notes_` too.
        """
        check_is_fitted(self)
        return self._odds_table(level, positive, reference)

    def _odds_table(self, level: float, positive: Any, reference: Any) -> "pd.DataFrame":
        from rpjax.estimators.noted_table import with_notes

        table = self._summary_table(level).copy()
        other, own = self.classes_.tolist()
        places = set() if positive is None else {self._place_of("positive", positive)}
        places |= set() if reference is None else {1 - self._place_of("reference", reference)}
        if len(places) > 1:
            raise ValueError("positive and reference must be different classes. Give only one.")
        if places == {0}:
            other, own = own, other
            mirrored = -table[["coef", "z", "ci_high", "ci_low"]].to_numpy()
            table[["coef", "z", "ci_low", "ci_high"]] = mirrored
        notes = [f"The odds are those of {own!r}, against {other!r}.", *self.notes_]
        table = with_notes(with_ratios(table, "odds"), notes)
        table.attrs["positive"] = own
        return table

    def _place_of(self, role: str, label: Any) -> int:
        *first, last = known = self.classes_.tolist()
        if label not in known:
            others = ", ".join(map(repr, first))
            raise ValueError(f"{role} must be {others} or {last!r}, not {label!r}.")
        return known.index(label)

    @property
    def _likelihood(self) -> Likelihood | None:  # type: ignore[override]
        check_choice("undo_flips", self.undo_flips, (True, False))
        return None if self.undo_flips else Likelihood()

    @property
    def _validation(self) -> Validation:
        return RecordedValidation() if self._likelihood else FlipValidation()

    def _folds(self, data: Data, groups: Any) -> Folds:
        # In a table that is sorted by a column, each fold would lack a part of its range.
        folds = make_folds(
            self.cv, data, groups, self._dependence, True, shuffles=not self.undo_flips
        )
        if self.undo_flips and not self._dependence:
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
        return _floored(log_odds(self._prediction(X)), self._floors)

    def _interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For the log odds."""
        known, (cells, fitted, gap_variance, _) = self._covariance(), self._prediction(X)
        dof = np.inf if known.freedom is None else max(np.median(known.freedom.by_term), 1)
        variances = known.variance_of_fit(cells) + gap_variance
        reach = special.stdtrit(dof, 0.5 + level / 2) * np.sqrt(variances)
        return _floored(fitted[:, None] + np.outer(reach, [-1, 1]), self._floors)

    def _residuals(self, data: Data) -> np.ndarray:
        return data.y - special.expit(np.nan_to_num(log_odds(self._prediction(data.X))))[None]

    def _learn_response(self, y: Any) -> Any:
        if y is None:
            return None
        self.classes_ = find_classes(y)
        return self._response(y)

    def _response(self, y: Any) -> np.ndarray:
        is_open = hasattr(self, "encoding_") and bool(self.encoding_.target)
        return class_places(y, self.classes_, from_file=is_open)

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        data = super()._training(X, y, sample_weight)
        if np.ptp(data.y[data.weights > 0]) == 0:
            raise ValueError(
                "Only one class has a positive sample_weight and class_weight. Two are needed."
            )
        return data

    def _set_coefficients(self, coef: np.ndarray, intercept: Any) -> None:
        self.coef_, self.intercept_ = np.atleast_2d(coef), np.atleast_1d(intercept)

    def _judge_rows(self, data: Data, tuned: Tuned) -> Line:
        n, rows = len(data.y), tuned.rows
        prediction, counts, first = self._prediction(data.X), rows.counts[:n], rows.first[:n]
        eta = log_odds(prediction)
        robust = prediction
        if tuned.robust is not None:
            # Flips show best against the fit that they did not bend.
            coef = tuned.robust.coef[np.flatnonzero(self._coef)]
            robust = prediction._replace(fitted=prediction.cells @ coef + tuned.robust.intercept)
        flips, is_bent = self._estimate_flips(data.y, log_odds(robust), tuned)
        margins = (1 + self.alpha_) * (2 * data.y - 1) * np.nan_to_num(prediction.fitted)
        self.weights_ = special.expit(margins) ** (self.alpha_ / (1 + self.alpha_))
        self.outliers_, self._floors = self.mislabel_probability_ > 0.5, np.zeros(2)
        is_believed = ~self.outliers_
        if rows.is_gross is not None:
            is_believed = ~rows.is_gross[first]
            self.outliers_ = ~is_believed | is_surprising(data.y, eta, counts.sum())
            self._floors = error_rates(
                np.stack([1 - data.y, data.y]), counts, ~is_believed, rows.remote[:n]
            )
        if tuned.mended or tuned.fit.relaxed:
            self._check_separation(prediction.cells, data.y, is_believed & (counts > 0), tuned)
        self._notes = label_notes.levelling(
            flips, counts, rows.remote[:n], self._floors, self.undo_flips
        )
        self._notes |= label_notes.telling_gaps([self.coef_names_[j] for j in tuned.telling_gaps])
        is_guess = self.weight_kind == "auto" and not self._is_auxiliary
        if is_guess and WEIGHT_KINDS[rows.reading] == "tally":
            try:
                label_notes.check_for_copies(data, first, eta)
            except ValueError:
                del self.coef_  # or it would pass for fitted
                raise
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
            "upper bound on an effect. Where an interval is open, the coefficient's size is "
            "arbitrary: read the closed end and the p-value, which come from the likelihood ratio.",
            stacklevel=8,
        )

    def _tested_fit(self, data: Data) -> tuple[Data, Fit]:
        fit = dataclasses.replace(self._as_fit(1.0), family=Binomial.name)
        if self.undo_flips or not self.alpha_:
            return data, fit
        is_gross = is_surprising(data.y, data.X @ self._coef + self._intercept, len(data.y))
        believed = data._replace(weights=data.weights * ~is_gross)
        return believed, dataclasses.replace(fit, alpha=0 * fit.alpha)


def error_rates(is_own: Any, counts: Any, is_gross: Any, remote: Any) -> np.ndarray:
    """How often each label was given in gross error, among the rows of the other classes.

    Rows that are far out in X say little of ordinary ones, so together they count as one.
    """
    labels = is_own * counts
    errors = labels @ (is_gross & ~remote) + np.minimum(labels @ (is_gross & remote), 1)
    others = (counts - labels) @ ~is_gross
    return np.minimum(errors / (errors + others + 1), 0.98 / len(labels))


def _floored(eta: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """The log odds, where each class has at least the chance `floors`."""
    if not floors.any():
        return eta
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log1p(-floors.sum()) + _log_chances(eta, len(floors))
        logs = np.logaddexp(np.log(floors), logs)
        if len(floors) == 2:
            return logs[..., 1] - logs[..., 0]
        return logs - logs.mean(axis=1, keepdims=True) + eta.mean(axis=1, keepdims=True)


def _log_chances(eta: np.ndarray, n_classes: int) -> np.ndarray:
    """With a last axis of classes."""
    if n_classes == 2:
        return special.log_expit(np.multiply.outer(eta, [-1, 1]))
    return special.log_softmax(np.clip(eta, -1e300, 1e300), axis=1)


def log_odds(prediction: Prediction) -> np.ndarray:
    """The variance of a filled cell draws the odds toward even."""
    return (prediction.fitted.T / np.sqrt(1 + np.pi / 8 * prediction.gap_variance)).T
