"""The loss of labels, as the estimates of effects take it."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from rpjax.inference.row_loss import Leverages, RowLoss, RowTerms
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

    def prior_scores(self, eta: np.ndarray, leverages: Leverages) -> Any:
        """Firth's (1993), without which many columns would stretch every effect."""
        m, chances = len(eta), special.softmax(np.r_[0 * eta[:1], eta], axis=0)[1:]
        return leverages() * (1 - (m + 1) * chances) / (2 * m)

    def believed_factor(self, seen: float) -> float:
        """A label's law fixes its variance."""
        return 1.0 if not self.alpha else seen
