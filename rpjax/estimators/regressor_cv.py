"""`RPRegressorCV`: the estimator that predicts."""

import warnings
from typing import Any, Self

import jax
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv

from rpjax.batch.padding import pad_data, pad_to
from rpjax.estimators.base import RobustLinearModel, failure
from rpjax.estimators.options import (
    check_identifiable,
    check_shared,
    numbers,
    padded_start,
    seed_of,
)
from rpjax.estimators.validation import Training
from rpjax.model.inputs import check_count
from rpjax.model.results import Fit, Status
from rpjax.selection.cross_validation import Validation, cross_validate
from rpjax.selection.frame import resolve_penalty
from rpjax.solver.problem import MAX_STEPS
from rpjax.starts.find import find, prepare

_SCALE_ALPHA = 0.3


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
    start, penalty_factor, fit_intercept, standardize, tol, max_steps, random_state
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
        self.tol = tol
        self.max_steps = max_steps
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model. `groups` is passed to the splitter."""
        limits, (penalty, adaptive) = check_shared(self), resolve_penalty(self.penalty)
        check_count("n_lams", self.n_lams)
        alphas = numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        training = self._training(X, y, sample_weight)
        check_identifiable(training, lams, self.fit_intercept)
        start, seed = padded_start(self.start, training), seed_of(self.random_state)
        data, has_intercept = pad_data(*training), np.float64(self.fit_intercept)
        in_training, held_out = (
            pad_to(mask, (len(mask), data.y.shape[0])) for mask in self._folds(training, groups)
        )
        weights = np.vstack([data.weights, in_training * data.weights])

        with jax.enable_x64(True):
            starts, counts = [], []
            for fold_weights in weights:
                table = prepare(data._replace(weights=fold_weights), has_intercept)
                starts.append(jax.device_get(find(table, start, seed).start))
                counts.append(np.asarray(table.code.counts))
            del table
            stacked = jax.tree.map(lambda *rows: np.stack(rows), *starts)
            folds = (weights, held_out > 0, stacked)
            settings = (data, has_intercept, bool(self.standardize), *folds, alphas, lams, limits)
            result = jax.device_get(cross_validate(penalty, adaptive, self.n_lams, *settings))

        _report_failures(result)
        path, self.scores_ = result.paths[0], np.array(result.errors)
        # Of errors equal to rounding, the largest λ.
        is_best = self.scores_ <= self.scores_.min() * (1 + 1e-9)
        best = np.unravel_index(np.argmax(np.where(is_best, path.lam, -1)), is_best.shape)
        scale = _held_out_scale(training, held_out, result.paths[1:, best[0], best[1]])
        units = (result.x_spread, result.factor)
        return self._adopt(training, counts[0], path[best], path, *units, held_out_scale=scale)

    def _folds(self, training: Training, groups: Any) -> tuple[np.ndarray, np.ndarray]:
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


def _held_out_scale(training: Training, held_out: np.ndarray, folds: Fit) -> float:
    """The RP estimate of scale for the residuals of rows that each fold did not see."""
    n, p = training.X.shape
    counts = held_out[:, :n] * training.weights
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = training.y - folds.intercept[:, None] - folds.coef[:, :p] @ training.X.T
    sizes = np.minimum(np.nan_to_num(np.abs(residuals[counts > 0]), nan=np.inf), 1e100)
    counts = counts[counts > 0]
    scale = np.quantile(sizes, 0.5, weights=counts, method="inverted_cdf") / 0.6745
    for _ in range(20):
        if scale == 0:
            break
        weights = counts * np.exp(-0.5 * _SCALE_ALPHA * np.minimum(sizes / scale, 1e3) ** 2)
        scale = np.sqrt((1 + _SCALE_ALPHA) * np.average(sizes**2, weights=weights))
    return float(scale)


def _report_failures(result: Validation) -> None:
    status = np.asarray(result.paths.status)
    if np.isinf(result.errors).all():
        raise failure(Status(int(status.max())))
    failed = np.isin(status, [Status.OUT_OF_STEPS, Status.NOT_FINITE])
    # The base class reports the whole sample's own failures.
    if failed[1:].any() and not failed[0].any():
        folds = ", ".join(map(str, np.flatnonzero(failed.any(axis=(1, 2)))))
        lams = np.asarray(result.paths.lam)[failed]
        warnings.warn(
            f"In fold {folds}, fits between lam={lams.min():.3g} and {lams.max():.3g} did not "
            f"converge, and could not be selected. {Status(int(status[failed][0])).message}",
            ConvergenceWarning,
            stacklevel=3,
        )
