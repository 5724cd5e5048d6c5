"""Which coefficients of a logistic model the data leave without a bound.

The likelihood rises for ever along a direction that lowers no row's margin. By Farkas's lemma,
each question about such directions is one of non-negative least squares.
"""

import numpy as np
from scipy import optimize

_TOLERANCE = 1e-7


def unbounded(cells: np.ndarray, y: np.ndarray, has_intercept: bool) -> np.ndarray:
    """For the intercept and each column: whether it has no lower bound, and no upper one."""
    is_open = np.zeros((cells.shape[1] + 1, 2), bool)
    if not cells.size:
        return is_open
    centre = has_intercept * np.median(cells, axis=0)
    offsets = np.clip(cells - centre, -1e150, 1e150)
    spread = np.array(
        [np.median(each[each > 0]) if each.any() else 1 for each in np.abs(offsets.T)]
    )
    margins = np.c_[np.full(len(y), float(has_intercept)), np.clip(offsets / spread, -1e100, 1e100)]
    margins *= (2 * y - 1)[:, None] / np.linalg.norm(margins, axis=1, keepdims=True).clip(1e-300)

    def can_rise(target: np.ndarray) -> bool:
        if (size := np.linalg.norm(target)) < _TOLERANCE:
            return False
        return optimize.nnls(margins.T, -target / size, maxiter=100 * len(y))[1] > _TOLERANCE

    if can_rise(margins.sum(axis=0)):
        targets = np.eye(len(is_open))
        targets[0] = has_intercept * np.r_[1, -centre / spread]
        is_open[:] = [(can_rise(-target), can_rise(target)) for target in targets]
    return is_open
