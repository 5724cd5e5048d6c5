"""The cells that lie beyond a wide gap, in columns where the fit could not judge them.

Even one would pin such a column's effect at zero, and leave it no part as a control.
"""

import numpy as np
from jaxtyping import Bool

from rpjax.inference.controls import Bulk

_BULK, _LEAST_GAP = 2.0, 1.0  # robust spreads: no gap counts within the first
# The rows beyond a gap, times the logarithm of the ratio of its ends. A long tail seldom passes.
_SURPRISE = 1.4
_PICKED_OUT = 0.5  # the share of their indicator's variance that a factor's levels explain


def cells_apart(X: np.ndarray, counts: np.ndarray) -> Bool[np.ndarray, "n k"]:
    """Far rows that fill a level of X's dummies are a real group, as in the fit itself."""
    is_apart, rows = np.zeros(X.shape, bool), np.flatnonzero(counts)
    if not X.size:
        return is_apart
    (centre, spread), cells = Bulk.of(X, rows), X if counts.all() else X[rows]
    for side, ends in ((1, cells.max(axis=0)), (-1, cells.min(axis=0))):
        is_far = (spread > 0) & (side * (ends - centre) > (_BULK + _LEAST_GAP) * spread)
        for column in np.flatnonzero(is_far):
            distances = side * (cells[:, column] - centre[column]) / spread[column]
            rising = np.r_[_BULK, np.sort(distances[distances > _BULK])]
            surprises = np.diff(np.log(rising)) * np.arange(len(rising) - 1, 0, -1)
            is_gap = (surprises > _SURPRISE) & (np.diff(rising) > _LEAST_GAP)
            inner = rising[:-1][is_gap].min(initial=np.inf)
            is_apart[rows, column] |= distances > inner
    if (columns := np.flatnonzero(is_apart.sum(axis=0) > 1)).size:
        is_apart[:, columns] &= ~_are_picked_out(is_apart[np.ix_(rows, columns)], cells)
    return is_apart


def _are_picked_out(is_apart: np.ndarray, X: np.ndarray) -> np.ndarray:
    is_top = X.max(axis=0) == X
    dummies = is_top[:, (is_top | (X.min(axis=0) == X)).all(axis=0)]
    design = np.c_[np.ones(len(X)), dummies]
    slopes, _, rank, _ = np.linalg.lstsq(design, 1.0 * is_apart)
    left = ((is_apart - design @ slopes) ** 2).sum(axis=0) / max(len(X) - rank, 1)
    return left < (1 - _PICKED_OUT) * is_apart.var(axis=0)
