"""The choices that every kind of fit takes, and the checks that need the data."""

import dataclasses
from typing import Any

import numpy as np

from rpjax.model.data import Data
from rpjax.model.family import AbstractFamily
from rpjax.pipeline.settings import Settings, make_settings
from rpjax.runtime.checks import check_choice
from rpjax.solver.problem import Limits
from rpjax.starts.find import METHODS

TOL = 1e-8


@dataclasses.dataclass(frozen=True)
class Options:
    """As the estimators' parameters of these names."""

    fit_intercept: bool
    standardize: bool
    weight_kind: str
    missing: str
    tol: float
    max_steps: int
    progress: bool | None

    def settings(self, alphas: Any, lams: Any, family: AbstractFamily) -> Settings:
        own = (self.fit_intercept, self.standardize, self.weight_kind)
        return make_settings(
            np.float64, alphas, lams, *own, Limits(self.tol, self.max_steps), family
        )


def checked_start(start: Any, response: Any, data: Data) -> Any:
    """A method's name, or the user's own start as (coef, intercept, scale)."""
    if isinstance(start, str):
        check_choice("start", start, METHODS)
        return start
    p, classes = data.X.shape[1], response.intercept_shape
    try:
        if hasattr(start, "coef_"):
            start = response.start_from(start)
        elif hasattr(start, "coef"):
            start = (start.coef, start.intercept, start.scale)
        coef, scale = np.asarray(start[0], np.float64), float(start[2])
        intercept: Any = np.asarray(start[1], np.float64).reshape(classes)[()]
        is_finite = np.isfinite(np.r_[coef.ravel(), intercept, scale]).all()
        is_valid = coef.shape == (*classes, p) and is_finite and scale >= 0
    except (TypeError, ValueError, IndexError, KeyError, AttributeError):
        is_valid = False
    if not is_valid:
        raise ValueError(
            f"start must be one of {METHODS}, a fit of this kind, or a tuple (coef, intercept, "
            f"scale) with {p} finite coefficients{' for each class' * len(classes)} and a scale of "
            "at least 0."
        )
    typical = float(np.median(np.abs(data.y - np.median(data.y))))
    return coef, intercept if classes else float(intercept), scale or 1e-8 * (typical or 1)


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
            "so it would pass through every row. Let it select (select=True; no "
            "--no-selection), with lam > 0 and penalty_factor > 0."
        )
