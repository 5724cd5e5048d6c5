"""Missing cells that say more of a row's class than the model does."""

from typing import Any

import numpy as np
from scipy import special

from rpjax.inference.held_loss import linear_predictors
from rpjax.model.data import Data
from rpjax.model.results import Fit, used_columns

_TELLING = 10.0  # χ², beyond what the best of so many columns has by chance
_LEAST_COMPLETE = 5  # rows of each class


def without_telling_gaps(data: Data, filled: np.ndarray, fit: Fit) -> tuple[Any, Any] | None:
    columns = _telling_gaps(data, filled, fit)
    weights = _complete_rows_weights(data, columns) if columns.size else None
    return None if weights is None else (columns, weights)


def _telling_gaps(data: Data, filled: np.ndarray, fit: Fit) -> np.ndarray:
    """The selected columns whose gaps say more of the class than the model does."""
    support, is_present = used_columns(fit.coef), data.weights > 0
    is_gap = np.isnan(data.X[:, support][is_present])
    shares = is_gap.mean(axis=0)
    if len(eta := linear_predictors(data._replace(X=filled), fit)) == 1:
        residuals = data.y - special.expit(eta)
    else:
        residuals = (data.y == np.arange(len(eta))[:, None]) - special.softmax(eta, axis=0)
    residuals, centred = (data.weights * residuals)[:, is_present], is_gap - shares
    chi_squares = (residuals @ centred) ** 2 / np.maximum(residuals**2 @ centred**2, 1e-300)
    n_tests = len(eta) * (np.count_nonzero(shares) or 1)
    return support[chi_squares.max(axis=0) > _TELLING + 2 * np.log(n_tests)]


def _complete_rows_weights(data: Data, columns: np.ndarray) -> np.ndarray | None:
    """Filled rows of one class would bend the slopes, so complete rows stand for their class."""
    weights, labels = data.weights * ~np.isnan(data.X[:, columns]).any(axis=1), data.y.astype(int)
    if np.bincount(labels, weights > 0, 2).min() < _LEAST_COMPLETE:
        return None
    ratios = np.bincount(labels, data.weights) / np.bincount(labels, weights)
    return weights * ratios[labels] * weights.sum() / data.weights.sum()
