"""The cells of selected columns that explain why their row is an outlier."""

from typing import NamedTuple

import numpy as np

from rpjax.model.robust import FAR
from rpjax.tables.filling import Filler, enough_rows

_OCTILE = 1.15  # the normal score of 7/8
_PLAUSIBLE = 3.5


class BadCells(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    expected: np.ndarray


NO_CELLS = BadCells(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))


def far_cells(cells: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Beyond the normal score `FAR`, with each column's kept rows taken as Tukey's g-law."""
    if not (kept := cells[is_kept]).size:
        return np.zeros(cells.shape, bool)
    kept = enough_rows(kept)
    counts = np.count_nonzero(~np.isnan(kept), axis=0)
    ranks = np.rint((counts - 1).clip(0) * np.array([[0.125], [0.5], [0.875]])).astype(int)
    low, middle, high = np.take_along_axis(np.sort(kept, axis=0), ranks, 0)
    with np.errstate(all="ignore"):
        sides = np.stack([middle - low, high - middle])
        skews = np.log(sides / sides[::-1]) / _OCTILE - 1.5 / np.sqrt(counts)
        skews = np.clip(skews, 1e-6, 2)
        reach = (
            np.maximum(sides, sides.mean(axis=0))
            * np.expm1(skews * FAR)
            / np.expm1(skews * _OCTILE)
        )
    # A column in which one value prevails, such as a dummy, has no far cells.
    return (sides.sum(axis=0) > 0) & ((cells < middle - reach[0]) | (cells > middle + reach[1]))


def find_bad_cells(
    X: np.ndarray,
    filler: Filler,
    is_far: np.ndarray,
    coef: np.ndarray,
    residuals: np.ndarray,
    scales: np.ndarray,
    is_outlier: np.ndarray,
) -> BadCells:
    """`filler`, `is_far` and `coef` are those of the selected columns."""
    columns, rows = filler.columns[:, 0], np.flatnonzero(is_far.any(axis=1))
    cells = X[np.ix_(rows, columns)]
    means, variances = filler.expected(X[rows])
    added, is_far = coef**2 * variances, is_far[rows]
    with np.errstate(over="ignore", invalid="ignore"):
        moves = np.where(is_far, coef * (cells - means), 0)
        # A cell that hardly moves the fit explains nothing.
        is_far = is_far & (np.abs(moves) > scales[rows, None])
        left = residuals[rows] + (moves * is_far).sum(axis=1)
        variance = scales[rows] ** 2 + (added * is_far).sum(axis=1)
        is_mended = np.abs(left) <= _PLAUSIBLE * np.sqrt(variance)
    explains = (
        is_far & (is_mended & is_outlier[rows] & (np.abs(left) < np.abs(residuals[rows])))[:, None]
    )
    # Bad cells can cancel, and leave their row on the fit. Others in their columns betray them.
    is_known = is_far & explains.any(axis=0)
    explains |= is_known & (is_mended & (is_known.sum(axis=1) > 1))[:, None]

    place, slot = np.nonzero(explains)
    # Given y too, each cell takes its share of what is left of the residual.
    shifts = coef[slot] * variances[place, slot] * left[place] / variance[place]
    return BadCells(rows[place], columns[slot], cells[place, slot], means[place, slot] + shifts)
