"""The cells that lie beyond a wide gap, in columns where the fit could not judge them.

A few of them would pin such a column's effect at zero, and leave it no part as a control.
"""

import numpy as np
from jaxtyping import Bool

from rpjax.inference.controls import Bulk

_BULK, _LEAST_GAP = 2.0, 1.0  # robust spreads: no gap counts within the first
# The rows beyond a gap, times the logarithm of the ratio of its ends. A long tail seldom passes.
_SURPRISE = 1.4


def cells_apart(X: np.ndarray, counts: np.ndarray) -> Bool[np.ndarray, "n k"]:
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
    return is_apart
