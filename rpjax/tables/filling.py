"""The value to expect in a cell, from the columns that are most like its own."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from rpjax.runtime.threads import single_threaded_blas

_NEIGHBOURS = 4
# A bad cell must not sway the correlations, nor what is expected of its neighbours.
_CLIP = 3.5
_RIDGE = 0.02
_CHUNK, _ENOUGH_ROWS = 256, 4096
# Past this many products, columns are filled with their centres until the selected ones are known.
_AFFORDABLE = 4e9
_WORTH_THREADS = 1e8  # products; waking the threads of BLAS can take 15 ms


class Filler(NamedTuple):
    """For each of some columns, a regression on its neighbours. Slot 0 is the column itself."""

    columns: np.ndarray  # (k, 1 + neighbours)
    centres: np.ndarray  # of the same shape
    spreads: np.ndarray
    slopes: np.ndarray  # (k, neighbours), in standard units
    unexplained: np.ndarray  # (k,), as a share of the variance

    def expected(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of these columns' cells, given the cells that were seen."""
        total, lost = np.zeros((2, len(X), len(self.columns)))
        for slot, slopes in enumerate(self.slopes.T, 1):
            z = _standard(X[:, self.columns[:, slot]], self.centres[:, slot], self.spreads[:, slot])
            total += np.nan_to_num(z) * slopes
            lost += np.isnan(z) * np.abs(slopes)
        shares = np.minimum(self.unexplained + lost**2, np.maximum(self.unexplained, 1))
        return self.centres[:, 0] + self.spreads[:, 0] * total, self.spreads[:, 0] ** 2 * shares

    def filled(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These columns of X without gaps, and each cell's variance: 0 where it was seen."""
        cells = X[:, self.columns[:, 0]]
        if not (is_gap := np.isnan(cells)).any():
            return cells, np.zeros_like(cells)
        means, variances = self.expected(X)
        return np.where(is_gap, means, cells), np.where(is_gap, variances, 0)


def _standard(cells: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.clip((cells - centres) / np.where(spreads > 0, spreads, np.inf), -_CLIP, _CLIP)


def _moments(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations, winsorised unless one value prevails."""
    seen = np.where(np.isnan(X).all(axis=0), 0, np.clip(X, -1e150, 1e150))
    # NaN sorts last.
    ranks = (np.count_nonzero(~np.isnan(seen), axis=0) - 1) * np.array([[0.25], [0.5], [0.75]])
    low, middle, high = np.take_along_axis(np.sort(seen, axis=0), np.rint(ranks).astype(int), 0)
    reach = np.where(high > low, _CLIP * (high - low) / 1.35, np.inf)
    offsets = np.clip(seen - middle, -reach, reach)
    return middle + np.nanmean(offsets, axis=0), np.nanstd(offsets, axis=0)


def enough_rows(X: np.ndarray) -> np.ndarray:
    """Of a tall table, rows at places that no period follows, unless a column would be lost."""
    if len(X) <= 2 * _ENOUGH_ROWS:
        return X
    rows = X[(np.arange(_ENOUGH_ROWS) * (5**0.5 - 1) / 2 % 1 * len(X)).astype(int)]
    return rows if (np.fmax.reduce(rows) > np.fmin.reduce(rows)).all() else X


def learn_filler(X: np.ndarray, columns: np.ndarray) -> Filler:
    X = enough_rows(X)
    centres, spreads = _moments(X)
    z, is_seen = np.nan_to_num(_standard(X, centres, spreads)), ~np.isnan(X)
    seen, size = is_seen.mean(axis=0).clip(1e-9), min(_NEIGHBOURS, X.shape[1])
    lengths = np.sqrt((z**2).mean(axis=0) * seen).clip(1e-9)
    # A neighbour must be closer than the closest of so many unrelated columns would be.
    least = np.sqrt(2 * np.log(4 * X.shape[1]) / len(X) / seen)

    neighbours, slopes = np.zeros((len(columns), size), np.intp), np.zeros((len(columns), size))
    unexplained, shifts = np.ones(len(columns)), np.zeros(len(columns))
    for first in range(0, len(columns), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        own = columns[chunk]
        with single_threaded_blas() if len(own) * z.size < _WORTH_THREADS else nullcontext():
            closeness = np.abs(z[:, own].T @ z) / len(X) / lengths[own, None] / lengths
        closeness[np.arange(len(own)), own] = 0
        nearest = np.argsort(-closeness, axis=1, kind="stable")[:, :size]
        is_close = np.take_along_axis(closeness, nearest, 1) > least[own, None]
        neighbours[chunk] = np.where(is_close, nearest, own[:, None])
        for place, column in enumerate(own, first):
            used, rows = neighbours[place] != column, is_seen[:, column]
            if used.any():
                design = z[:, neighbours[place, used]][rows]
                # The rows that have a cell need not be typical of its neighbours.
                means = design.mean(axis=0) * (not rows.all())
                slopes[place, used], unexplained[place] = _regress(design - means, z[rows, column])
                shifts[place] = -means @ slopes[place, used]
    involved = np.column_stack([columns, neighbours])
    centres, spreads = centres[involved], spreads[involved]
    centres[:, 0] += shifts * spreads[:, 0]
    return Filler(involved, centres, spreads, slopes, unexplained)


def _regress(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    n, size = design.shape
    slopes = np.linalg.solve(design.T @ design + _RIDGE * n * np.eye(size), design.T @ target)
    return slopes, float(np.mean((target - design @ slopes) ** 2) * (1 + 2 * (size + 1) / n))


def without_gaps(X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """X filled from what its `rows` show."""
    columns = np.flatnonzero(np.isnan(X).any(axis=0))
    if not columns.size:
        return X
    whole = X.copy()
    if X.size * len(columns) <= _AFFORDABLE:
        whole[:, columns] = learn_filler(X[rows], columns).filled(X)[0]
    else:
        np.copyto(whole, _moments(X[rows])[0], where=np.isnan(X))
    return whole
