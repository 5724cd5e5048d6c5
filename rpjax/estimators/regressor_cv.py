"""`RPRegressorCV`: the estimator that predicts."""

from typing import Any

from rpjax.estimators.linear_model import LinearModel
from rpjax.estimators.validated_model import ValidatedModel
from rpjax.solver.problem import MAX_STEPS


class RPRegressorCV(ValidatedModel, LinearModel):
    """Robust linear regression tuned for prediction, by a robust cross-validation error.

    It keeps more columns than `RPRegressor`, and shrinks them. Each fold finds its own start
    from its training rows alone. The start's RP weights are then held fixed along the path.

    Parameters
    ----------
    alpha : float or sequence, default 0.3
        Robustness. Cross-validation chooses among a sequence.
    penalty : "auto", or as for `RPRegressor`; default "lasso"
        "auto" takes the best of the lasso, the elastic net and ridge. Use it for spectra.
    lam : sequence or None
        The grid of λ. By default it falls from the empty model until the error turns.
    n_lams : int, default 50
        The default grid has this many values for each millionfold fall of λ.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices, default 5
    start, penalty_factor, feature_groups, fit_intercept, standardize, spread, weight_kind
    missing, handle_unknown, tol, max_steps, random_state, progress
        As for `RPRegressor`. A start given as coefficients is used in every fold.

    Attributes
    ----------
    Those of `RPRegressor`. `scores_` holds the cross-validation error, and `scale_` is that of
    the held-out residuals. `penalty_` is the penalty chosen. `path_` is solved loosely, but
    for the chosen point.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> train, test = simulate(contamination="y"), simulate(seed=1)
    >>> RPRegressorCV().fit(train.X, train.y).score(test.X, test.y) > 0.9
    True
    """

    def __init__(
        self,
        alpha: Any = 0.3,
        *,
        penalty: Any = "lasso",
        lam: Any = None,
        n_lams: int = 50,
        cv: Any = 5,
        start: Any = "search",
        penalty_factor: Any = None,
        feature_groups: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        spread: str = "auto",
        weight_kind: str = "auto",
        missing: str = "error",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        random_state: Any = 0,
        progress: bool | None = None,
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
        self.spread = spread
        self.weight_kind = weight_kind
        self.missing = missing
        self.tol = tol
        self.max_steps = max_steps
        self.random_state = random_state
        self.progress = progress
        self.handle_unknown = handle_unknown
