"""`RPClassifier`, which finds the columns that matter, and `RPClassifierCV`, which predicts."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import ClassifierMixin

from rpjax.estimators.base import Estimator, Learnt, parameters, result_of
from rpjax.estimators.inputs import Given, new_features
from rpjax.estimators.parameters import estimator, on_new_rows
from rpjax.estimators.tuned import SparseEstimator, ValidatedEstimator
from rpjax.model.by_name import check_aligned
from rpjax.responses.classes.binary import TwoClasses
from rpjax.responses.classes.binary_result import BinaryResult
from rpjax.responses.classes.labels import as_classes, declared_order, find_classes
from rpjax.responses.classes.multiclass import of_classes
from rpjax.runtime.docstrings import Glossary

if TYPE_CHECKING:
    import pandas as pd

_classifier = Glossary(
    """
    start : "search", fitted classifier or tuple
        The search, a fit, or (coef, intercept, 1), for each class if there are three or more.
    undo_flips : bool
        If False, the model is that of the label as it will be recorded. If you know that some
        labels are wrong, True estimates how many, and models the true class. It needs two classes.
    class_weight : "balanced" or dict
        Multiplies the weights of each class's rows, as in scikit-learn. The probabilities are then
        those of a population with the weighted shares.
    """,
    """
    classes_ : array of shape (classes,)
        The labels, in sorted order.
    coef_ : array of shape (1, p) or (classes, p)
        The effects on the log odds of ``classes_[1]``. With three or more classes, those on each
        one's score, of which only the differences matter.
    intercept_ : array of shape (1,) or (classes,)
        The intercept of those log odds.
    outliers_ : array of shape (n,)
        Whether a training row's label is too surprising for chance. With `undo_flips`, whether it
        is more likely wrong than right.
    mislabel_probability_ : array of shape (n,)
        The chance that its label is wrong, if wrong labels are why the curve levels off. Without
        that knowledge it is only a ranking. Cross-validation takes it from the folds that did not
        see the row.
    looks_like_ : array of shape (n,)
        With three or more classes, the likeliest one for it.
    weights_ : array of shape (n,)
        Its robustness weight, from 0 to 1.
    """,
    estimator,
)


@parameters
class ClassEstimator(ClassifierMixin, Estimator):
    alpha: Any = dataclasses.field(default=1.0, kw_only=False)
    undo_flips: bool = False
    class_weight: Any = None

    classes_ = Learnt("classes")
    coef_ = Learnt("coef", np.atleast_2d)
    intercept_ = Learnt("intercept", np.atleast_1d)
    mislabel_probability_ = Learnt("rows.mislabel_probability")
    looks_like_ = Learnt("looks_like")

    def _response(self, given: Given) -> TwoClasses:
        classes = find_classes(given.y)
        own = {"undo_flips": self.undo_flips, "class_weight": self.class_weight}
        return of_classes(classes, declared_order(given.y, classes), **own)

    def _restored(self, document: dict[str, Any], **fields: Any) -> BinaryResult:
        classes, encoding = document["classes"], fields["terms"].encoding
        if not isinstance(classes, list) or not 2 <= len(set(classes)) == len(classes):
            raise ValueError("it does not have two classes or more")
        response = of_classes(
            as_classes(classes),
            undo_flips=self.undo_flips,
            class_weight=self.class_weight,
            is_from_file=bool(encoding and encoding.is_from_file),
        )
        return response.result_type.from_json(document, response=response, **fields)

    @on_new_rows
    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of ``classes_[1]``, or of three or more classes, each one's score.

        Returns
        -------
        array of shape (m,) or (m, classes)
            They level off if some training labels were gross errors.
        """
        return result_of(self).log_odds(new_features(self, X))

    @on_new_rows
    def predict_proba(self, X: Any) -> np.ndarray:
        """The chance of each class: as a recorded label, or with `undo_flips` in truth.

        Returns
        -------
        array of shape (m, classes)
            In the order of `classes_`.
        """
        return result_of(self).chances(self.decision_function(X))

    @on_new_rows
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`.

        Returns
        -------
        array of shape (m, classes)
            In the order of `classes_`.
        """
        return result_of(self).log_chances(self.decision_function(X))

    @on_new_rows
    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class.

        Returns
        -------
        array of shape (m,)
            Labels from `classes_`.
        """
        return self.classes_[result_of(self).likeliest(self.decision_function(X))]

    @on_new_rows
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict`.

        Returns
        -------
        float
            The share of the labels that it gets right.
        """
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

    @on_new_rows
    def summary(
        self,
        level: float = 0.95,
        *,
        which: str = "selected",
        positive: Any = None,
        reference: Any = None,
    ) -> "pd.DataFrame":
        """Each column's effect given all the others, in log odds and then as an odds ratio.

        Intervals and p-values allow for the search. Those of a coefficient that separation leaves
        without a bound come from the likelihood ratio.

        Parameters
        ----------
        positive : label
            Of two classes, the one whose odds are given: by default ``classes_[1]``, as in `coef_`.
        reference : label
            The class that the odds are against: by default the first, in y's declared or
            sorted order, that is neither small nor separated.

        Returns
        -------
        pandas.DataFrame
            With the columns of `RPRegressor.summary`, and odds_ratio, odds_low and odds_high.
            With three or more classes, it is indexed by class and then by variable. It
            prints `notes_` too.
        """
        return result_of(self).summary(level, which, positive, reference)


@_classifier
@parameters
class RPClassifier(ClassEstimator, SparseEstimator):
    """Robust sparse logistic regression that finds the columns that matter.

    A robust fit chooses the columns. The likelihood then fits them, without gross errors.

    Parameters
    ----------
    alpha : float
        The robustness of the choice of columns. At 0, no row is left out either.
    lam : float or sequence
        The penalty's strength. By default it is chosen, and a weak prior keeps separated classes
        finite. A single value gives that penalised fit, with no prior.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> y = np.where(3 * X[:, 0] - 3 * X[:, 1] > rng.logistic(size=300), "ill", "well")
    >>> RPClassifier().fit(X, y).selected_
    ['x0', 'x1']
    """


@_classifier
@parameters
class RPClassifierCV(ClassEstimator, ValidatedEstimator):
    """Robust logistic regression tuned for prediction, by cross-validation.

    Parameters
    ----------
    alpha : float or sequence
        Robustness. Cross-validation chooses among a sequence.
    penalty : str, penalty object or function
        Any of those of `RPClassifier`, or "auto": the elastic net at ``l1_ratio=0.15``, unless the
        lasso does clearly better.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices
        The folds. A number gives stratified ones.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(400, 20))
    >>> y = 3 * X[:, 0] - 3 * X[:, 1] > rng.logistic(size=400)
    >>> RPClassifierCV().fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.8
    True
    """
