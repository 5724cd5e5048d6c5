"""A tuned fit to a table with missing cells."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rpjax.model.data import Data
from rpjax.model.multinomial import effect_sizes
from rpjax.model.results import Fit, Status, used_columns
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned
from rpjax.tables.filling import learn_filler, without_gaps

_TELLING = 10.0  # χ², beyond what the best of so many columns has by chance
_LEAST_COMPLETE = 5  # rows of each class


def tuned_with_gaps(
    model: Any, run: Callable[[Data, str], Tuned], data: Data, weight_kind: str
) -> tuple[Tuned, np.ndarray]:
    """Fill the gaps from X alone, and fit. Also gives X as it was filled.

    A filled cell of a selected column adds to its row's variance, so the fit is then repeated with
    such rows weighed by their precision. Not so for folds, which held-out rows would then reach.
    """
    is_present = data.weights > 0
    X = without_gaps(data.X, is_present)
    first = run(data._replace(X=X), weight_kind)
    reading = WEIGHT_KINDS[first.rows.reading]
    if (telling := model._telling_gaps(data, X, first.fit)) is not None:
        columns, weights = telling
        tuned, X = tuned_with_gaps(model, run, data._replace(weights=weights), reading)
        return tuned._replace(telling_gaps=(*columns.tolist(), *tuned.telling_gaps)), X
    fit, support = first.fit, used_columns(first.fit.coef)
    is_usable = fit.status == Status.CONVERGED and first.held_out is None
    if not is_usable or not np.isnan(data.X[:, support]).any():
        return first, X

    filler = learn_filler(data.X[is_present], support)
    X[:, support], variances = filler.filled(data.X)
    own = model._noise_variances(first, data)
    precisions = own / (own + variances @ effect_sizes(fit.coef)[support] ** 2)
    second = run(data._replace(X=X, weights=data.weights * precisions), reading)
    rows = second.rows._replace(
        counts=first.rows.counts, guessed_weights=first.rows.guessed_weights, precisions=precisions
    )
    return second._replace(rows=rows), X


def without_telling_gaps(data: Data, filled: np.ndarray, fit: Fit) -> tuple[Any, Any] | None:
    """For classes."""
    columns = _telling_gaps(data, filled, fit)
    weights = _complete_rows_weights(data, columns) if columns.size else None
    return None if weights is None else (columns, weights)


def _telling_gaps(data: Data, filled: np.ndarray, fit: Fit) -> np.ndarray:
    """The selected columns whose gaps say more of the class than the model does."""
    support, is_present = used_columns(fit.coef), data.weights > 0
    is_gap = np.isnan(data.X[:, support][is_present])
    shares = is_gap.mean(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        eta = np.atleast_2d((filled[:, support] @ fit.coef.T[support] + fit.intercept).T)
        if len(eta) == 1:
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
