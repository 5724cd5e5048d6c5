"""Standard errors and intervals of a fitted estimator, in the user's units."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from scipy import special

from rpjax.batch.padding import bucket, pad_to
from rpjax.inference.linearise import warn_unless
from rpjax.inference.sandwich import Covariance, sandwich
from rpjax.model.inputs import Data
from rpjax.model.results import Fit

if TYPE_CHECKING:
    import pandas as pd

CONDITIONAL_NOTE = (
    "Intervals and p-values are conditional on the selected model: they do not allow for the "
    "search that chose it."
)


class Evidence(NamedTuple):
    """What the covariance is computed from, on first use. X holds the selected columns alone."""

    X: np.ndarray
    y: np.ndarray
    counts: np.ndarray
    x_spread: np.ndarray
    factor: np.ndarray
    fit: Fit
    fixed_scale: bool


def compute_covariance(evidence: Evidence) -> Covariance:
    X, y, counts, x_spread, factor, fit, fixed_scale = evidence
    columns = np.flatnonzero(fit.coef)
    n, size = bucket(len(y), 32), bucket(len(columns), 16)
    data = Data(
        pad_to(X / x_spread, (n, size)),  # type: ignore[arg-type]
        *(pad_to(vector, (n,)) for vector in (y, counts)),  # type: ignore[arg-type]
        pad_to(factor, (size,), 1),  # type: ignore[arg-type]
    )
    narrow = dataclasses.replace(fit, coef=pad_to(fit.coef[columns] * x_spread, (size,)))  # type: ignore[arg-type]
    with jax.enable_x64(True):
        result = jax.device_get(sandwich(size, data, narrow, fixed_scale=fixed_scale))
    slots, units = [*range(len(columns) + 1), size + 1], np.r_[1, 1 / x_spread, 1]
    matrix = result.matrix[np.ix_(slots, slots)] * np.outer(units, units)
    return Covariance(columns, result.estimate[slots] * units, matrix, result.dof, result.ok)  # type: ignore[arg-type]


def checked(covariance: Covariance, status: int) -> Covariance:
    warn_unless(covariance.ok, np.asarray(status), "Standard errors")  # type: ignore[arg-type]
    return covariance


def _quantile(covariance: Covariance, level: float) -> float:
    if not isinstance(level, float) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(special.stdtrit(covariance.dof, 0.5 + level / 2))


def summary_table(covariance: Covariance, names: list[str], level: float) -> "pd.DataFrame":
    import pandas as pd

    coef, std_err = covariance.estimate[:-1], np.sqrt(np.diag(covariance.matrix))[:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        z = coef / std_err
    half_width = _quantile(covariance, level) * std_err
    table = pd.DataFrame(
        {
            "coef": coef,
            "std_err": std_err,
            "z": z,
            "p_value": 2 * special.stdtr(covariance.dof, -np.abs(z)),
            "ci_low": coef - half_width,
            "ci_high": coef + half_width,
        },
        index=["intercept", *names],
    )
    table.attrs["note"] = CONDITIONAL_NOTE
    return table


def prediction_half_widths(covariance: Covariance, X: np.ndarray, level: float) -> np.ndarray:
    """For a new row that follows the model: its noise, and the error of the fit."""
    design = np.column_stack([np.ones(len(X)), X[:, covariance.columns]])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        of_fit = np.maximum(((design @ covariance.matrix[:-1, :-1]) * design).sum(axis=1), 0)
    noise = covariance.estimate[-1] ** 2 * (1 + design.shape[1] / covariance.dof)
    return _quantile(covariance, level) * np.sqrt(noise + of_fit)


def restriction_matrix(restrictions: Any, names: list[str]) -> np.ndarray:
    rows = [restrictions] if isinstance(restrictions, dict) else restrictions
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        if unknown := [name for row in rows for name in row if name not in names]:
            raise ValueError(f"The model has no column named {unknown[0]!r}.")
        rows = [[row.get(name, 0) for name in names] for row in rows]
    matrix = np.atleast_2d(np.asarray(rows, np.float64))
    if matrix.shape[1:] != (len(names),):
        raise ValueError(
            f"restrictions must have {len(names)} columns, one for each column of X, "
            f"not the shape {matrix.shape}."
        )
    return matrix
