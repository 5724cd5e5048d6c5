"""`RPClassifier`, which finds the columns that matter, and `RPClassifierCV`, which predicts."""

from typing import Any, Self

from rpjax.estimators.logistic_model import LogisticModel
from rpjax.estimators.validated_model import ValidatedModel
from rpjax.solver.problem import MAX_STEPS


class RPClassifier(LogisticModel):
    """Robust sparse logistic regression that finds the columns that matter.

    A robust fit chooses the columns. The likelihood then fits them, without gross errors.

    Parameters
    ----------
    alpha : float, default 1
        The robustness of the choice of columns. At 0, no row is left out either.
    lam : float, sequence or None
        The penalty's strength. If None it is chosen, and a weak prior keeps separated classes
        finite. A single value gives that penalised fit, with no prior.
    start : "search", a fitted classifier, or (coef, intercept, 1)
    undo_flips : bool, default False
        If False, the model is that of the label as it will be recorded. If you know that some
        labels are wrong, True estimates how many, and models the true class.
    class_weight : "balanced", dict or None
        Multiplies the weights of each class's rows, as in scikit-learn. The probabilities are then
        those of a population with the weighted shares.
    penalty, relax, penalty_factor, feature_groups, fit_intercept, standardize, weight_kind
    missing, handle_unknown, tol, max_steps, progress
        As for `RPRegressor`.

    Attributes
    ----------
    classes_ : array of the two labels
    coef_, intercept_ : arrays of shapes (1, p) and (1,)
        The log odds of `classes_[1]`.
    outliers_ : array with a value for each training row
        Whether its label is too surprising for chance. With `undo_flips`, whether it is more
        likely wrong than right.
    mislabel_probability_ : array with a value for each training row
        The chance that its label is wrong, if wrong labels are why the curve levels off. Without
        that knowledge it is only a ranking.
    status_ : Status
        SEPARATED, with a warning, if the data set no upper bound on some effect.
    selected_, feature_importances_, coef_names_, notes_, weights_, alpha_, lam_, path_, scores_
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
        undo_flips: bool = False,
        class_weight: Any = None,
        handle_unknown: str = "error",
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
        self.undo_flips = undo_flips
        self.class_weight = class_weight
        self.handle_unknown = handle_unknown

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. y holds any two labels."""
        if hasattr(self.alpha, "__len__") and len(self.alpha) > 1:
            raise ValueError("alpha must be a single number. RPClassifierCV chooses among several.")
        return self._fit_by_criterion(X, y, sample_weight, "scaled", "mdl")


class RPClassifierCV(ValidatedModel, LogisticModel):
    """Robust logistic regression tuned for prediction, by cross-validation.

    Parameters
    ----------
    alpha : float or sequence, default 1
        Robustness. Cross-validation chooses among a sequence.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices, default 5
        A number gives stratified folds.
    penalty : "auto", or as for `RPRegressor`
        "auto" is the elastic net at `l1_ratio=0.15`, unless the lasso does clearly better.
    undo_flips, class_weight
        As for `RPClassifier`.
    lam, n_lams, start, penalty_factor, feature_groups, fit_intercept, standardize
    weight_kind, missing, handle_unknown, tol, max_steps, progress
        As for `RPRegressorCV`.

    Attributes
    ----------
    Those of `RPClassifier`. `mislabel_probability_` is from the folds that did not see the row.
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
        undo_flips: bool = False,
        class_weight: Any = None,
        handle_unknown: str = "error",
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
        self.undo_flips = undo_flips
        self.class_weight = class_weight
        self.handle_unknown = handle_unknown
