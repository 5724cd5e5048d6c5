"""Which coefficients of a logistic model the data leave without a bound.

The likelihood rises for ever along a direction that lowers no row's margin. By Farkas's lemma,
each question about such directions is one of non-negative least squares.
"""

import numpy as np
from scipy import optimize

TOLERANCE, _CLEAR = 1e-7, 1e-2
_FARTHEST = 1e6  # of a standardised cell, so that Newton's method keeps some digits


def is_separated(cells: np.ndarray, y: np.ndarray, has_intercept: bool) -> bool:
    if not cells.size:
        return False
    margins = unit_rows(cells, has_intercept)[0] * (2 * y - 1)[:, None]
    return bool(rise(margins, margins.sum(axis=0)).any())


def unbounded(cells: np.ndarray, y: np.ndarray, has_intercept: bool) -> np.ndarray:
    """For the intercept and each column: whether it has no lower bound, and no upper one."""
    is_open = np.zeros((cells.shape[1] + 1, 2), bool)
    if not is_separated(cells, y, has_intercept):
        return is_open
    design, targets = unit_rows(cells, has_intercept)
    margins = design * (2 * y - 1)[:, None]
    ends = np.stack([-targets, targets], axis=1)
    for place in np.ndindex(is_open.shape):
        if not is_open[place] and (direction := rise(margins, ends[place])).any():
            # A direction that opens one end opens many others too.
            is_open |= ends @ direction > _CLEAR * np.linalg.norm(ends, axis=2)
            is_open[place] = True
    return is_open


def standard_design(
    cells: np.ndarray, has_intercept: bool, farthest: float = _FARTHEST
) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and the columns as rows; and each of the user's coefficients in their units."""
    centre = has_intercept * np.median(cells, axis=0)
    offsets = np.clip(cells - centre, -1e150, 1e150).T
    spread = np.array([np.median(each[each > 0]) if each.any() else 1 for each in np.abs(offsets)])
    columns = np.clip(offsets / spread.reshape(-1, 1), -farthest, farthest)
    targets = np.diag(np.r_[1, 1 / spread])
    targets[0] = has_intercept * np.r_[1, -centre / spread]
    return np.r_[np.full((1, len(cells)), float(has_intercept)), columns], targets


def unit_rows(cells: np.ndarray, has_intercept: bool) -> tuple[np.ndarray, np.ndarray]:
    """Only directions matter, so each row and each slope has the length 1."""
    design, targets = standard_design(cells, has_intercept, 1e100)
    targets[1:] = np.eye(len(targets))[1:]
    return (design / np.linalg.norm(design, axis=0).clip(1e-300)).T, targets


def rise(margins: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A direction that raises `target` and lowers no margin, or zeros if there is none."""
    if (size := np.linalg.norm(target)) < TOLERANCE:
        return 0 * target
    weights, gap = optimize.nnls(margins.T, -target / size, maxiter=100 * len(margins))
    return (weights @ margins + target / size) / gap if gap > TOLERANCE else 0 * target
