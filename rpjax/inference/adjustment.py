"""Which columns each effect is given, and on which rows: all of them, or a double selection."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from rpjax.inference.absorption import Projection
from rpjax.inference.controls import Candidates
from rpjax.inference.far_cells import cells_apart
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.row_loss import RowLoss

#: The covariance of more coefficients takes too long, and too much of a saved model.
MOST_WHOLE = 500
_MOST_CELLS = 2**25  # of the directions of all coefficients
_MOST_CONTROLS = 25
_MOST_INFLATION = 25.0
_REJECTED = 1e-4  # a weight


class Adjustment(NamedTuple):
    rows: np.ndarray
    base: np.ndarray  # the columns that are fitted together
    reported: np.ndarray
    offered: np.ndarray
    controls: dict[int, np.ndarray]  # what else each reported column is given
    far_rows: int
    far_columns: np.ndarray

    @property
    def is_whole(self) -> bool:
        return len(self.base) == len(self.offered)


def offered_columns(table: FittedTable) -> np.ndarray:
    """Most columns show within a few rows that they vary."""
    rows, is_open = np.flatnonzero(table.loss.counts), np.isfinite(table.factor)
    first = table.X[rows[0]] * (table.has_intercept or bool(table.absorption))
    unsure = np.flatnonzero(is_open & (table.X[rows[-8:]] == first).all(axis=0))
    is_open[unsure] = (table.X[np.ix_(rows, unsure)] != first[unsure]).any(axis=0)
    return np.flatnonzero(is_open | table.is_selected)


def adjustment(table: FittedTable, wanted: np.ndarray | None = None) -> Adjustment:
    """Beyond the selected and forced columns, a wide table reports those that are `wanted`."""
    offered, (m, p) = offered_columns(table), table.coef.shape
    own = offered[(table.is_selected | (table.factor == 0))[offered]]
    counts = table.loss.counts * (table.believed > _REJECTED)

    def planned(base: Any, reported: Any, controls: dict[int, np.ndarray], used: Any) -> Adjustment:
        is_far, far = _far_rows(table, counts, used if table.is_robust else used[:0], own)
        rows = np.flatnonzero((counts > 0) & ~is_far)
        return Adjustment(rows, base, reported, offered, controls, int(is_far.sum()), far)

    if len(own) == len(offered) and not table.is_shrunken:
        return planned(own, own, {}, own[:0])
    size, capacity = m * len(offered), _capacity(table, np.flatnonzero(counts))
    if size <= min(capacity, MOST_WHOLE, _MOST_CELLS / m / len(counts)):
        whole = planned(offered, offered, {}, offered)
        if size <= _capacity(table, whole.rows):
            return whole

    most = int(capacity / m)
    base = _leading(table, own, np.flatnonzero(counts), most) if table.is_shrunken else own
    weights = counts * np.minimum(table.believed, 1)
    levels = table.absorption and Projection(table.absorption, weights)
    candidates = Candidates(table.X, weights, np.isin(np.arange(p), offered), levels)
    most = int(np.clip(most - len(base), 2, _MOST_CONTROLS))
    found = candidates.controls(own, most)
    controls = dict(zip(own.tolist(), found.columns, strict=True))
    used = np.unique(np.concatenate([base, *found.columns]))
    # A near copy of one of the model's columns is reported too, so that both are tested together.
    others = np.setdiff1d(np.r_[found.near_copies, own[:0] if wanted is None else wanted], own)
    if others.size:
        controls |= zip(others.tolist(), candidates.controls(others, most).columns, strict=True)
    return planned(base, np.union1d(own, others), controls, used)


def _far_rows(
    table: FittedTable, counts: np.ndarray, used: np.ndarray, own: np.ndarray
) -> tuple[Any, np.ndarray]:
    """Those that the `used` columns would leave out, and the columns that do so."""
    cells = table.X if len(used) == len(table.factor) else table.X[:, used]
    if table.absorption and used.size:
        cells = Projection(table.absorption, counts).centred(cells.T).T
    is_apart = cells_apart(cells, counts)
    for place in np.flatnonzero(is_apart.any(axis=0)):
        if used[place] in own:
            is_apart[:, place] &= _may_bend(table.loss, cells[:, place], counts, is_apart[:, place])
    return is_apart.any(axis=1), used[is_apart.any(axis=0)]


def _may_bend(loss: RowLoss, cells: np.ndarray, counts: np.ndarray, is_far: np.ndarray) -> bool:
    """The fit has judged the far rows of its own columns, but a clump of wrong labels can pass.

    Where they hold nearly all of a column's variance, they are what its effect is about.
    """
    whole, near = (np.cov(cells, aweights=each, ddof=0) for each in (counts, counts * ~is_far))
    return not loss.shows_misses and bool(whole < _MOST_INFLATION * near)


def _capacity(table: FittedTable, rows: np.ndarray) -> float:
    loss = table.loss.on(rows)
    levels = sum(len(np.unique(each)) for each in table.absorption.codes) if table.absorption else 0
    return loss.most_coefficients * (1 - levels / max(loss.counts.sum(), 1))


def _leading(table: FittedTable, own: np.ndarray, rows: np.ndarray, most: int) -> np.ndarray:
    """A shrunken fit has taken in noise. Of its largest terms, those that pay for themselves."""
    loss, eta, cells = table.loss.on(rows), table.eta(rows), table.X[np.ix_(rows, own)]
    is_forced, (scores, hessians, weights, _) = table.factor[own] == 0, loss.terms(eta)
    cells = cells - cells.mean(axis=0)
    cells /= (spreads := np.abs(cells).max(axis=0) + 1e-300)
    sizes = np.abs(table.coef[:, own]).max(axis=0) * spreads * cells.std(axis=0)
    order = np.lexsort([-sizes, ~is_forced])[: max(most, is_forced.sum())]
    n, size, price = loss.counts.sum(), is_forced.sum(), 2 * np.log(len(table.factor))
    for own_eta, score, hessian in zip(eta, scores, np.einsum("aan->an", hessians), strict=True):
        roots = np.sqrt(loss.counts * weights * (hessian + 1e-12))
        design = np.c_[np.ones(len(rows)), cells[:, order], own_eta + score / (hessian + 1e-12)]
        parts = linalg.qr(design * roots[:, None], mode="r", check_finite=False)[0][:, -1]
        left = np.cumsum(np.r_[parts, 0][::-1] ** 2)[::-1][1 : len(order) + 2]
        size = max(size, np.argmin(n * np.log(left + 1e-300) + price * np.arange(len(left))))
    return np.sort(own[order[:size]])
