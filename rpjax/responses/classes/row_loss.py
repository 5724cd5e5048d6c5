"""The loss of labels, as the estimates of effects take it."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from rpjax.inference.row_loss import Metric, RowLoss, RowTerms
from rpjax.responses.classes.class_model import class_model

_ROWS_PER_COEFFICIENT = 1.5  # outside the largest class


@dataclasses.dataclass(frozen=True)
class LabelLoss(RowLoss):
    """A row has a predictor for each class but the first."""

    longest_step, naming_price, has_units = 1.0, 1.5, False
    shows_misses = False

    @property
    def most_coefficients(self) -> float:
        sizes = np.bincount(self.y.astype(int), self.counts)
        return (sizes.sum() - sizes.max()) / _ROWS_PER_COEFFICIENT

    def terms(self, eta: np.ndarray) -> RowTerms:
        if len(eta) == 1:
            return super().terms(eta)
        return RowTerms(*class_model(eta[:0], self.y, 1 + 0 * self.y, np.r_[0 * eta[:1], eta])[2:])

    def prior_scores(self, eta: np.ndarray, metric: Metric) -> Any:
        """Firth's (1993), without which many columns would stretch every effect."""
        chances = special.softmax(np.r_[0 * eta[:1], eta], axis=0)
        pulls = np.einsum("abn,bn->an", metric.reach, chances[1:])
        # How far each label would move the row's own η, less a part that all labels share.
        moves = np.r_[0 * eta[:1], np.einsum("aan->an", metric.reach) - 2 * pulls]
        return 0.5 * (chances * (moves - (chances * moves).sum(axis=0)))[1:]

    def believed_factor(self, seen: float) -> float:
        """A label's law fixes its variance."""
        return 1.0 if not self.alpha else seen
