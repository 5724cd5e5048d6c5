"""The covariance of the coefficients of a fit to three or more classes."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rpjax.inference.cluster_sandwich import Freedom
from rpjax.inference.working_model import WorkingModel, inverse
from rpjax.model.data import Data
from rpjax.model.results import Fit, used_columns
from rpjax.responses.classes.class_model import class_model
from rpjax.results.uncertainty import (
    MOST_COLUMNS,
    centre_of,
    no_matrix,
    uncertainty_to_json,
)

_ROWS_PER_TERM = 10  # that a class needs for its own sandwich


class ClassUncertainty(NamedTuple):
    """Of each class but the first, less the first. The intercepts are taken at `centre`."""

    columns: np.ndarray
    estimate: np.ndarray  # by class, then by term
    matrix: np.ndarray
    dof: Any
    ok: bool
    centre: np.ndarray
    freedom: Freedom | None = None

    @property
    def size(self) -> int:
        return self.estimate.size

    @property
    def of_terms(self) -> np.ndarray:
        return self.matrix

    def replaced(self, of_terms: np.ndarray, freedom: Freedom) -> "ClassUncertainty":
        return self._replace(matrix=of_terms, freedom=freedom)

    def to_json(self) -> dict[str, Any]:
        return uncertainty_to_json(self, self.centre)


class ClassEvidence(NamedTuple):
    """What the covariance is computed from, on first use. X holds the selected columns alone."""

    data: Data  # its weights are the counts of the rows that were believed
    precisions: np.ndarray
    x_spread: np.ndarray
    fit: Fit
    is_separated: bool

    def computed(self) -> ClassUncertainty:
        (X, y, counts, factor, *_), fit = self.data, self.fit
        columns = used_columns(fit.coef)
        coef, centre = fit.coef[:, columns], fit.fit_intercept * centre_of(X[counts > 0])
        estimate = np.c_[fit.intercept + coef @ centre, coef]
        estimate, size = estimate[1:] - estimate[0], estimate[1:].size
        dof = np.float64(max(counts.sum() - size / len(estimate), 1))
        if size > MOST_COLUMNS:
            return ClassUncertainty(columns, estimate, no_matrix(size), dof, False, centre)

        with np.errstate(over="ignore", invalid="ignore"):
            standard = np.clip((X - centre) / self.x_spread, -1e100, 1e100)
        units = np.r_[float(fit.fit_intercept), 1 / self.x_spread]
        design = np.c_[np.full(len(y), units[0]), standard].T
        eta = np.r_[np.zeros((1, len(y))), estimate * np.r_[1, self.x_spread] @ design]
        model = class_model(design, y, counts * self.precisions, eta)
        information = model.information()
        bread = information + model.counts.sum() * _ridge(fit, factor, len(coef))
        # Separated rows have no scores, and a small class too few, so the sandwich would call
        # their effects precise.
        sizes = np.bincount(y.astype(int), np.minimum(counts, 1), len(coef))
        is_thin = sizes < _ROWS_PER_TERM * len(design)
        squares = model.hessians if self.is_separated else _squares(model, y, eta, is_thin)
        meat = model._replace(counts=model.counts * self.precisions, hessians=squares).information()
        moves = np.tile(units, len(estimate))[:, None] * inverse(bread)
        matrix = moves @ meat @ moves.T
        return ClassUncertainty(columns, estimate, matrix, dof, bool(fit.ok), centre)


def _squares(
    model: WorkingModel, y: np.ndarray, eta: np.ndarray, is_thin: np.ndarray
) -> np.ndarray:
    """Of each row's scores. The labels of the thin classes give way to what the model expects."""
    squares = model.scores[:, None] * model.scores * ~is_thin[y.astype(int)]
    if not is_thin.any():
        return squares
    chances = special.softmax(np.where(model.counts > 0, eta, 0), axis=0)
    every, thin, share = chances[1:], chances[1:] * is_thin[1:, None], is_thin @ chances
    squares += (np.eye(len(thin))[..., None] - every) * thin[:, None]
    return squares + every[:, None] * (share * every - thin)


def _ridge(fit: Fit, factor: np.ndarray, n_classes: int) -> np.ndarray:
    """The curvature of a convex penalty in the contrasts, with the common shift at its best."""
    share = 0 if fit.relaxed else 1 - getattr(fit.penalty, "l1_ratio", 1)
    by_term = np.r_[0, share * fit.lam * factor]
    return np.kron(np.eye(n_classes - 1) - 1 / n_classes, np.diag(by_term))
