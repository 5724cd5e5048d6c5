"""Counts, as the tests of separation take them. Columns can set rows of zeros apart."""

import numpy as np

from rpjax.inference.likelihood_ratio import Outcomes, Predictors
from rpjax.responses.counts.law import neg_log_mass
from rpjax.responses.counts.variance import fit_dispersion
from rpjax.results.separable_rows import SeparableRows

_HIGHEST = 100.0  # of η


class CountOutcomes(Outcomes):
    """Every fit finds its dispersion anew."""

    def first_eta(self) -> Predictors:
        return np.log(self.y + 0.5)

    def mean(self, eta: Predictors) -> Predictors:
        return np.exp(eta.clip(max=_HIGHEST))

    def cost(self, eta: Predictors, dispersion: float) -> float:
        return float(self.counts @ neg_log_mass(self.y[0], eta[0], dispersion))

    def information(self, mean: Predictors, dispersion: float) -> Predictors:
        return mean / (1 + dispersion * mean)

    def newton_terms(
        self, design: np.ndarray, eta: Predictors, dispersion: float
    ) -> tuple[Predictors, np.ndarray]:
        excess = 1 + dispersion * (mean := self.mean(eta))
        curvatures = self.counts * mean * (1 + dispersion * self.y) / excess**2
        return (self.y - mean) / excess, (design * curvatures) @ design.T

    def at_the_edge(self, gaps: Predictors) -> np.ndarray:
        return gaps * (self.y == 0)

    def dispersion(self, eta: Predictors) -> float:
        return fit_dispersion(self.y[0], eta[0], self.counts)[0]


class SeparableCounts(SeparableRows):
    def outcomes(self) -> Outcomes:
        return CountOutcomes(self.data.y[None], self.data.weights, self.data.offset, self.blocks)

    def as_labels(self) -> tuple[np.ndarray, np.ndarray]:
        return count_labels(self.data.X, self.data.y)


def count_labels(cells: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A zero is as a label 0, and any other count as both labels, which pin its η."""
    if y.all():
        return cells[:0], y[:0]
    return np.r_[cells, cells[y > 0]], np.r_[0 * y, np.ones(np.count_nonzero(y))]
