"""Checking the estimators' parameters."""

from typing import Any

import numpy as np

from rpjax.estimators.validation import Training
from rpjax.model.inputs import check_choice, check_count, check_range
from rpjax.model.loss import OBJECTIVES
from rpjax.solver.problem import Limits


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
    check_choice("objective", getattr(estimator, "objective", "scaled"), OBJECTIVES)
    check_choice("fit_intercept", estimator.fit_intercept, (True, False))
    check_choice("standardize", estimator.standardize, (True, False))
    check_range("tol", np.asarray(estimator.tol), positive=True)
    check_count("max_steps", estimator.max_steps)
    return Limits(float(estimator.tol), int(estimator.max_steps))


def check_identifiable(training: Training, lams: np.ndarray | None, fit_intercept: bool) -> None:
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
