"""The likelihood of counts, as the estimates of effects take it."""

import dataclasses
from typing import Any, Self

import numpy as np
from jaxtyping import Array
from scipy import optimize

from rpjax.inference.row_loss import Metric, RowLoss, RowTerms, by_row, slopes_of
from rpjax.responses.counts.family import PRIOR_COUNT
from rpjax.responses.counts.law import DISPERSIONS, held, neg_log_mass
from rpjax.runtime.programs import program

_SETTLED = 0.02  # the change in the logarithm of a typical count's variance
UNDERDISPERSED = 1.5  # the law's variance counts until it is this many times that seen


@dataclasses.dataclass(frozen=True)
class CountLoss(RowLoss):
    """`scale` is the dispersion that weighs the rows, which under Poisson's family is none."""

    longest_step, naming_price, has_units = 1.0, 1.5, False

    dispersion: float = 0.0  # that the counts show

    @property
    def most_coefficients(self) -> float:
        return 0.5 * min(self.counts.sum(), 2 * self.counts @ (self.y > 0))

    def terms(self, eta: np.ndarray) -> RowTerms:
        rows = (self.y, eta[0] + self.offset)
        _, slopes, curvatures = by_row(_slopes, (np.float64(self.scale),), rows)
        return RowTerms(-slopes[None], curvatures[None, None].clip(1e-300))

    def prior_scores(self, eta: np.ndarray, metric: Metric) -> Any:
        return PRIOR_COUNT * metric.leverages

    def settled(self, eta: np.ndarray, metric: Metric, is_refitted: bool) -> Self:
        """By moments, since the likeliest dispersion falls with every column that is fitted."""
        mean, left = self._means(eta), (1 - metric.leverages).clip(0)
        squares = (self.y - mean) ** 2 / mean

        def excess(place: float) -> float:
            share = 1 / (1 + np.exp(place) * mean)
            return float(np.average(squares * share - left, weights=self.counts * mean * share))

        low, high = np.log(DISPERSIONS)
        place = low if excess(low) <= 0 else high
        if excess(high) < 0 < excess(low):
            place = optimize.brentq(excess, low, high, xtol=1e-6)
        moves = is_refitted and self.family.name != "poisson"
        own, typical = float(np.exp(place)), np.average(mean, weights=self.counts)
        if abs(np.log((1 + own * typical) / (1 + self.dispersion * typical))) < _SETTLED and (
            not moves or self.scale == self.dispersion
        ):
            return self
        return dataclasses.replace(self, dispersion=own, scale=own if moves else self.scale)

    def variances(self, eta: np.ndarray, hessians: np.ndarray) -> Any:
        mean = self._means(eta)
        return (1 + self.dispersion * mean) / (1 + self.scale * mean)

    def believed_factor(self, seen: float) -> float:
        return max(seen, min(UNDERDISPERSED * seen, 1))

    def _means(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(held(eta[0] + self.offset))


@program(effort="least")
def _slopes(dispersion: Array, y: Array, eta: Array) -> Any:
    return slopes_of(lambda eta: neg_log_mass(y, eta, dispersion), eta)
