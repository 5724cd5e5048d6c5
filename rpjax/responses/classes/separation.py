"""Labels, as the tests of separation take them."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from rpjax.inference.likelihood_ratio import Outcomes, Predictors
from rpjax.inference.separation import TOLERANCE, rise, unbounded, unit_rows
from rpjax.results.separable_rows import SeparableRows

_MOST_CELLS = 1_000_000  # in the margins of all classes together


class Separation(NamedTuple):
    #: Whether class k's coefficient less class r's has no upper bound, with the axes (k, r, term).
    is_open: np.ndarray
    is_apart: np.ndarray  # for each class


def separated_classes(
    cells: np.ndarray, y: np.ndarray, n_classes: int, has_intercept: bool
) -> Separation:
    """Each class is tried against the rest, and in a small table all are tried together."""
    sides = np.array([unbounded(cells, y == k, has_intercept) for k in range(n_classes)])
    is_open, is_apart = sides[:, None, :, 1] | sides[None, :, :, 0], sides.any(axis=(1, 2))
    if 0 < cells.size * n_classes**2 <= _MOST_CELLS:
        design, targets = unit_rows(cells, has_intercept)
        rows, others = np.nonzero(y[:, None] != np.arange(n_classes))
        signs = np.eye(n_classes)[y[rows]] - np.eye(n_classes)[others]
        margins = (signs[:, :, None] * design[rows, None]).reshape(len(rows), -1)
        direction = rise(margins, margins.sum(axis=0))
        moves = direction.reshape(n_classes, -1) @ targets.T
        is_open |= moves[:, None] - moves > TOLERANCE**0.5 * np.linalg.norm(targets, axis=1)
        if not is_apart.any():
            is_apart = np.isin(np.arange(n_classes), y[rows][margins @ direction > TOLERANCE])
    return Separation(is_open & ~np.eye(n_classes, dtype=bool)[..., None], np.asarray(is_apart))


class LabelOutcomes(Outcomes):
    """y holds the indicator of each class but the first."""

    def first_eta(self) -> Predictors:
        return 2 * self.y - 1

    def mean(self, eta: Predictors) -> Predictors:
        return np.exp(eta - _log_total(eta))

    def cost(self, eta: Predictors, dispersion: float) -> float:
        return float(self.counts @ (_log_total(eta) - (self.y * eta).sum(axis=0)))

    def information(self, mean: Predictors, dispersion: float) -> Predictors:
        return mean * (1 - mean)

    def newton_terms(
        self, design: np.ndarray, eta: Predictors, dispersion: float
    ) -> tuple[Predictors, np.ndarray]:
        curvatures = self.counts * (mean := self.mean(eta))
        if len(eta) == 1:
            return self.y - mean, (design * (curvatures * (1 - mean))) @ design.T
        loads = (mean[:, None] * design).reshape(-1, design.shape[1])
        hessian = linalg.block_diag(*((design * each) @ design.T for each in curvatures))
        return self.y - mean, hessian - (loads * self.counts) @ loads.T

    def at_the_edge(self, gaps: Predictors) -> np.ndarray:
        return np.r_[gaps, -gaps.sum(axis=0)[None]]


def _log_total(eta: Predictors) -> np.ndarray:
    """Of exp(η), with the first class's 0."""
    return np.logaddexp(0, np.logaddexp.reduce(eta, axis=0))


class SeparableLabels(SeparableRows):
    def outcomes(self) -> Outcomes:
        y, own = self.data.y, (self.data.weights, self.data.offset, self.blocks)
        return LabelOutcomes(1.0 * (y == np.unique(y)[1:, None]), *own)

    def as_labels(self) -> tuple[np.ndarray, np.ndarray]:
        return self.data.X, self.data.y

    def between(self, own: int, base: int) -> Self:
        """Given that a row has one of two classes, its label is logistic in their contrast."""
        pair = self.where(np.isin(self.data.y, [own, base]))
        data = pair.data._replace(y=1.0 * (pair.data.y == own))
        return dataclasses.replace(pair, data=data, n_contrasts=1)

    def open_sides(self) -> np.ndarray:
        if self.n_contrasts == 1:
            return super().open_sides()
        X, y, *_ = self.data
        is_open = np.repeat(~np.eye(self.n_contrasts + 1, dtype=bool)[..., None], X.shape[1] + 1, 2)
        seen, places = np.unique(y.astype(int), return_inverse=True)
        found = separated_classes(X, places, len(seen), self.has_intercept)
        is_open[np.ix_(seen, seen)] = found.is_open
        return is_open

    def is_separated(self) -> bool:
        return super().is_separated() if self.n_contrasts == 1 else bool(self.open_sides().any())
