"""`RPClassifier`, which finds the columns that matter, and `RPClassifierCV`, which predicts."""

from typing import Any, Self

from rpjax.estimators.classification import LogisticModel
from rpjax.estimators.validation import ValidatedModel
from rpjax.solver.problem import MAX_STEPS


class RPClassifier(LogisticModel):
    """Robust sparse logistic regression that finds the columns that matter, and the wrong labels.

    Parameters
    ----------
    alpha : float, default 1
        Robustness; 0 is the likelihood.
    lam : float, sequence or None
        The penalty's strength. If None it is chosen, and a weak prior keeps separated classes
        finite. A single value gives exactly that penalised fit.
    start : "search", a fitted classifier, or (coef, intercept, 1)
    penalty, relax, penalty_factor, feature_groups, fit_intercept, standardize, weight_kind
    missing, tol, max_steps, progress
        As for `RPRegressor`.

    Attributes
    ----------
    classes_ : array of the two labels
    coef_, intercept_ : arrays of shapes (1, p) and (1,)
        The log odds of `classes_[1]`, with the effect of flipped labels taken out.
    mislabel_probability_, outliers_ : arrays with a value for each training row
        The chance that its label is wrong, and whether that is above a half.
    status_ : Status
        SEPARATED, with a warning, if the data set no upper bound on some effect.
    selected_, coef_names_, weights_, alpha_, lam_, path_, scores_
        As for `RPRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> y = np.where(3 * X[:, 0] - 3 * X[:, 1] > rng.logistic(size=300), "ill", "well")
    >>> RPClassifier().fit(X, y).selected_
    ['x0', 'x1']
    """

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        penalty: Any = "scad",
        lam: Any = None,
        start: Any = "search",
        relax: bool | str = "auto",
        penalty_factor: Any = None,
        feature_groups: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        weight_kind: str = "auto",
        missing: str = "error",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        progress: bool | None = None,
    ) -> None:
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.start = start
        self.relax = relax
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.weight_kind = weight_kind
        self.missing = missing
        self.tol = tol
        self.max_steps = max_steps
        self.progress = progress

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. y holds any two labels."""
        if hasattr(self.alpha, "__len__") and len(self.alpha) > 1:
            raise ValueError("alpha must be a single number. RPClassifierCV chooses among several.")
        return self._fit_by_criterion(X, y, sample_weight, "scaled", "mdl")


class RPClassifierCV(ValidatedModel, LogisticModel):
    """Robust logistic regression tuned for prediction, by a cross-validation that allows for flips.

    Parameters
    ----------
    alpha : float or sequence, default 1
        Robustness. Cross-validation chooses among a sequence.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices, default 5
        A number gives stratified folds.
    penalty : "auto", or as for `RPRegressor`
        "auto" is the elastic net at `l1_ratio=0.15`, unless the lasso does clearly better.
    lam, n_lams, start, penalty_factor, feature_groups, fit_intercept, standardize
    weight_kind, missing, tol, max_steps, progress
        As for `RPRegressorCV`.

    Attributes
    ----------
    Those of `RPClassifier`. Labels are judged by the folds that did not see them.
    """

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        penalty: Any = "auto",
        lam: Any = None,
        n_lams: int = 50,
        cv: Any = 5,
        start: Any = "search",
        penalty_factor: Any = None,
        feature_groups: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        weight_kind: str = "auto",
        missing: str = "error",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        progress: bool | None = None,
    ) -> None:
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.n_lams = n_lams
        self.cv = cv
        self.start = start
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.weight_kind = weight_kind
        self.missing = missing
        self.tol = tol
        self.max_steps = max_steps
        self.progress = progress
