"""Checking the estimators' parameters."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from rpjax.model.data import Data
from rpjax.runtime.checks import check_choice, check_count, check_range
from rpjax.runtime.padding import pad_to, padded_shape
from rpjax.solver.problem import Limits
from rpjax.starts.find import METHODS
from rpjax.tables.options import UNKNOWN_RULES


def numbers(name: str, value: Any) -> np.ndarray:
    """A number or a sequence of numbers, none negative, as a vector."""
    try:
        values = np.atleast_1d(np.asarray(value))
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError(f"{name} must be a number at least 0, or a list of such, not {value!r}.")
    check_range(name, values)
    return values.astype(np.float64)


def check_shared(estimator: Any) -> Limits:
    check_choice("fit_intercept", estimator.fit_intercept, (True, False))
    check_choice("standardize", estimator.standardize, (True, False))
    check_choice("missing", estimator.missing, ("error", "impute"))
    check_choice("handle_unknown", estimator.handle_unknown, UNKNOWN_RULES)
    check_range("tol", np.asarray(estimator.tol), positive=True)
    check_count("max_steps", estimator.max_steps)
    return Limits(float(estimator.tol), int(estimator.max_steps))


def check_single_alpha(estimator: Any) -> None:
    if hasattr(estimator.alpha, "__len__") and len(estimator.alpha) > 1:
        raise ValueError(
            f"alpha must be a single number. {estimator._sparse_kind}CV chooses among several."
        )


def check_identifiable(training: Data, lams: np.ndarray | None, fit_intercept: bool) -> None:
    """Unpenalised columns need more rows than there are of them."""
    is_free = training.factor == 0
    if lams is not None and lams.max() == 0:
        is_free = np.isfinite(training.factor)
    if not is_free.any():
        return
    present = training.X[training.weights > 0][:, is_free]
    n, size = len(present), np.count_nonzero(np.ptp(present, axis=0)) + fit_intercept
    if size >= n:
        raise ValueError(
            f"The unpenalised fit does not exist: it has {size} free parameters and only {n} rows, "
            "so it would pass through every row. Use lam > 0 and penalty_factor > 0."
        )


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer) and 0 <= random_state < 2**31:
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))


def _typical(y: np.ndarray) -> float:
    return float(np.median(np.abs(y - np.median(y))))


def padded_start(start: Any, training: Data, n_classes: int = 0) -> Any:
    """A method's name, or the user's own start with the padding's columns added."""
    if isinstance(start, str):
        check_choice("start", start, METHODS)
        return start
    if hasattr(start, "classes_"):
        start = (
            np.squeeze(start.coef_, 0) if len(start.coef_) == 1 else start.coef_,
            start.intercept_,
            1.0,
        )
    elif hasattr(start, "dispersion_"):
        start = (start.coef_, start.intercept_, start.dispersion_)
    for suffix in ("", "_"):
        if hasattr(start, f"coef{suffix}") and hasattr(start, f"scale{suffix}"):
            start = tuple(getattr(start, name + suffix) for name in ("coef", "intercept", "scale"))
    p, classes = training.X.shape[1], (n_classes,) * (n_classes > 2)
    try:
        coef, scale = np.asarray(start[0], np.float64), float(start[2])
        intercept: Any = np.asarray(start[1], np.float64).reshape(classes)[()]
        is_finite = np.isfinite(np.r_[coef.ravel(), intercept, scale]).all()
        is_valid = coef.shape == (*classes, p) and is_finite and scale >= 0
    except (TypeError, ValueError, IndexError, KeyError):
        is_valid = False
    if not is_valid:
        raise ValueError(
            f"start must be one of {METHODS}, an earlier fit, or a tuple (coef, intercept, scale) "
            f"with {p} finite coefficients{' for each class' * len(classes)} and a scale of at "
            "least 0."
        )
    return (
        pad_to(coef, padded_shape(*training.X.shape)[1:]),
        intercept if classes else float(intercept),
        scale or 1e-8 * (_typical(training.y) or 1),
    )
