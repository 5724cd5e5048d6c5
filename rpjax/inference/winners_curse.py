"""Tests and intervals for a column that is printed only because it was selected.

Had its estimate fallen in a certain gap, it would not have paid its price. So its law is Student's
without that gap. As in Andrews, Kitagawa and McCloskey (2024), an interval that holds for all
candidates at once bounds the result. A clear effect gets the usual interval.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

_SIMULTANEOUS = 0.3  # of the error rate
_LEAST_MARGIN = 0.1  # standard errors
_HALVINGS = 24


class Gap(NamedTuple):
    """From `near` to `far` standard errors below the estimate, or above it if `side` is −1."""

    side: Any
    near: Any
    far: Any
    n_candidates: float

    @classmethod
    def of(cls, seen: Any, surplus: Any, stretch: Any, n_candidates: float) -> "Gap":
        """The search saw the t statistic `seen`. A unit of that is `stretch` standard errors."""
        size = np.abs(seen)
        price = np.sqrt(np.maximum(size**2 - surplus, 0))
        near = np.maximum(size - price, _LEAST_MARGIN)
        return cls(
            np.where(seen < 0, -1, 1), near * stretch, (near + 2 * price) * stretch, n_candidates
        )

    def p_values(self, t: np.ndarray, dof: np.ndarray) -> np.ndarray:
        usual = special.stdtr(dof, -np.abs(t))
        own = np.where(t * self.side > 0, self._tails(np.abs(t), dof), usual)
        return np.minimum(2 * own, 1)

    def reaches(self, level: float, dof: np.ndarray) -> np.ndarray:
        """In standard errors, below and above. Luck only ever lengthens an interval."""
        tail = (1 - level) / 2
        usual = low = high = -special.stdtrit(dof, tail)
        is_lucky = self._tails(usual, dof) > tail * (1 + 1e-6)
        if is_lucky.any():
            high = -special.stdtrit(dof, tail * _SIMULTANEOUS / self.n_candidates)
            for _ in range(_HALVINGS):
                is_within = self._tails(middle := np.sqrt(low * high), dof) > tail
                low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
        inner = np.where(is_lucky, high, usual)
        return np.where(self.side > 0, [inner, usual], [usual, inner])

    def _tails(self, t: np.ndarray, dof: np.ndarray) -> np.ndarray:
        """The chance of an estimate so far past the truth, on the side of the selected ones."""
        usual = special.stdtr(dof, -t)
        selected = special.stdtr(dof, self.near - t) + special.stdtr(dof, t - self.far)
        return usual / np.fmax(np.minimum(selected, 1), _SIMULTANEOUS / self.n_candidates)
