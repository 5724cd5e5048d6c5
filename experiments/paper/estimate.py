"""What every method returns, and the cross-validation that several share."""

from typing import NamedTuple

import numpy as np

FOLDS = 5
_KEPT_SHARE = 0.75


class Estimate(NamedTuple):
    coef: np.ndarray
    intercept: float
    scale: float

    def predict(self, X):
        return self.intercept + X @ self.coef


def of_fit(fit):
    return Estimate(np.asarray(fit.coef), float(fit.intercept), float(fit.scale))


def of_model(model, rows=None):
    """With the loss's own σ̂, as in the paper. `scale_` also allows for the fitted coefficients."""
    weights = model.weights_ if rows is None else model.weights_ * rows
    variance = (1 + model.alpha_) * np.average(model.residuals_**2, weights=weights)
    return Estimate(model.coef_, model.intercept_, np.sqrt(variance))


def fold_of(rows):
    """The fold of each row. `rows` marks those that are present; the others get −1."""
    return np.where(rows, (np.cumsum(rows) - 1) % FOLDS, -1)


def held_out_residuals(X, y, folds, paths):
    """From one (coefs, intercepts) a fold, residuals of shape (..., rows)."""
    residuals = [
        y[folds == k] - np.asarray(b0)[..., None] - np.asarray(b) @ X[folds == k].T
        for k, (b, b0) in enumerate(paths)
    ]
    return np.concatenate(residuals, axis=-1)


def trimmed_error(residuals):
    """The mean of the smallest three quarters of the squares."""
    squares = np.sort(np.nan_to_num(residuals**2, nan=np.inf), axis=-1)
    return squares[..., : round(_KEPT_SHARE * squares.shape[-1])].mean(axis=-1)
