"""Labels, as the tests of separation take them."""

import dataclasses
from typing import Self

import numpy as np
from scipy import linalg

from rpjax.inference.likelihood_ratio import Outcomes, Predictors
from rpjax.inference.separation import separated_classes
from rpjax.results.separable_rows import SeparableRows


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
