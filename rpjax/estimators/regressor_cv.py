"""`RPRegressorCV`: the estimator that predicts."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv

from rpjax.estimators.base import RobustLinearModel, failure
from rpjax.estimators.options import (
    check_shared,
    numbers,
)
from rpjax.model.data import Data
from rpjax.model.results import Status
from rpjax.pipeline.by_validation import ByValidation
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.checks import check_count
from rpjax.selection.penalty_units import resolve_penalty
from rpjax.solver.problem import MAX_STEPS


class RPRegressorCV(RobustLinearModel):
    """Robust linear regression tuned for prediction, by a robust cross-validation error.

    It keeps more columns than `RPRegressor`, and shrinks them. Each fold finds its own start
    from its training rows alone, and σ has a floor so that it cannot collapse.

    Parameters
    ----------
    alpha : float or sequence, default 0.3
        Robustness. Cross-validation chooses among a sequence.
    penalty : as for `RPRegressor`, default "lasso"
    lam : sequence or None
        The grid of λ; by default `n_lams` values, from the empty model down.
    cv : int, scikit-learn splitter, or iterable of (train, test) indices, default 5
    start, penalty_factor, fit_intercept, standardize, spread, weight_kind
    tol, max_steps, random_state
        As for `RPRegressor`. A start given as coefficients is used in every fold.

    Attributes
    ----------
    Those of `RPRegressor`. `scores_` holds the cross-validation error, and `scale_` is that of
    the held-out residuals.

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
        fit_intercept: bool = True,
        standardize: bool = True,
        spread: str = "auto",
        weight_kind: str = "auto",
        tol: float = 1e-8,
        max_steps: int = MAX_STEPS,
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.penalty = penalty
        self.lam = lam
        self.n_lams = n_lams
        self.cv = cv
        self.start = start
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.spread = spread
        self.weight_kind = weight_kind
        self.tol = tol
        self.max_steps = max_steps
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model. `groups` is passed to the splitter."""
        limits, (penalty, adaptive) = check_shared(self), resolve_penalty(self.penalty)
        check_count("n_lams", self.n_lams)
        alphas = numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        data = self._training(X, y, sample_weight)
        tuner = ByValidation(
            penalty, adaptive, self.n_lams, self.spread, *self._folds(data, groups)
        )
        tuned = self._tune(tuner, data, alphas, lams, limits)
        _report_failures(tuned)
        return self._adopt(data, tuned)

    def _folds(self, training: Data, groups: Any) -> tuple[np.ndarray, np.ndarray]:
        """How often each row is in each fold's training set, and in its test set."""
        n = len(training.y)
        splitter = check_cv(self.cv)
        if isinstance(self.cv, int) and self.cv > n:
            splitter = check_cv(n)
        splits = list(splitter.split(training.X, training.y, groups))
        if not splits:
            raise ValueError("cv gave no splits. If it is a generator, pass it as a list.")
        rows = np.arange(n)
        train, test = (
            np.array([np.bincount(rows[split[side]], minlength=n) for split in splits], float)
            for side in (0, 1)
        )
        if np.count_nonzero(train * training.weights, axis=1).min() < 2:
            raise ValueError(
                "A fold has fewer than 2 training rows with a positive weight. Change cv."
            )
        if not (test @ training.weights).any():
            raise ValueError("No fold holds out a row with a positive weight. Change cv.")
        return train, test


def _report_failures(tuned: Tuned) -> None:
    status = np.concatenate([tuned.path.status[None], tuned.fold_status])
    if np.isinf(tuned.scores).all():
        raise failure(Status(int(status.max())))
    failed = np.isin(status, [Status.OUT_OF_STEPS, Status.NOT_FINITE])
    # The base class reports the whole sample's own failures.
    if failed[1:].any() and not failed[0].any():
        folds = ", ".join(map(str, np.flatnonzero(failed.any(axis=(1, 2)))))
        lams = np.broadcast_to(tuned.path.lam, failed.shape)[failed]
        warnings.warn(
            f"In fold {folds}, fits between lam={lams.min():.3g} and {lams.max():.3g} did not "
            f"converge, and could not be selected. {Status(int(status[failed][0])).message}",
            ConvergenceWarning,
            stacklevel=3,
        )
