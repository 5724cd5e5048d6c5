"""The columns that predict a column, from X alone: the second half of a double selection.

Belloni, Chernozhukov and Hansen (2014) show that an effect given these and the model's own columns
is nearly its effect given all.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rpjax.inference.absorption import Projection
from rpjax.model.robust import FAR
from rpjax.model.scale import MAD_TO_SD

_SAMPLE, _LEAST_ROWS = 2**20, 101  # cells, and rows, from which the quartiles are taken
_CHUNK = 2**17  # cells that stay in the cache
_MOST_PRODUCTS = 2**22
_SPENT = 1e-5  # of a squared length, in float32
_NEAR_COPY = 0.9  # a squared correlation


class Bulk(NamedTuple):
    """Each column's median and robust spread. That is 0 where one value prevails."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray, rows: np.ndarray) -> "Bulk":
        rows = rows[:: -(-len(rows) // max(_SAMPLE // X.shape[1], _LEAST_ROWS))]
        rising, quarter = np.sort(X[rows].T.copy()), (len(rows) - 1) // 4
        low, centre, high = rising[:, [quarter, len(rows) // 2, -1 - quarter]].T
        return cls(centre, MAD_TO_SD * np.maximum(high - centre, centre - low))


class Controls(NamedTuple):
    columns: list[np.ndarray]  # for each target
    near_copies: np.ndarray  # the first of those, wherever it is much like its target


class Candidates:
    """The columns without their far cells, so that a few rows choose nothing."""

    def __init__(
        self, X: np.ndarray, weights: np.ndarray, is_open: np.ndarray, levels: Projection | None
    ) -> None:
        rows = np.flatnonzero(weights)
        centre, spread = Bulk.of(X, rows)
        limit = np.where(spread > 0, FAR, 1e15).astype(np.float32)
        if (is_tied := spread == 0).any():
            spread[is_tied] = np.abs(X[np.ix_(rows, is_tied)] - centre[is_tied]).max(axis=0)
        unit, self._cells = is_open / np.where(spread > 0, spread, np.inf), np.empty(X.shape, "f4")
        for start in range(0, len(X), size := max(_CHUNK // X.shape[1], 1)):
            part = self._cells[start : start + size]
            np.multiply(X[start : start + size] - centre, unit, out=part, casting="same_kind")
            np.copyto(part, 0, where=~(np.abs(part) < limit))
        if levels:
            self._cells[:] = levels.centred(self._cells.T.astype(float)).T
        self._weights, self._n = (weights / weights.sum()).astype("f4"), weights.sum()
        self._means = self._weights @ self._cells
        self._lengths = np.einsum("n,np,np->p", self._weights, self._cells, self._cells)
        self._lengths -= self._means**2
        self._price = 2 * np.log(max(is_open.sum(), 1)) + 2

    def controls(self, targets: np.ndarray, most: int) -> Controls:
        chunks = np.array_split(targets, -(-len(targets) * len(self._means) // _MOST_PRODUCTS) or 1)
        found = [self._forward(chunk, most) for chunk in chunks]
        columns = [own for each in found for own in each.columns]
        return Controls(columns, np.concatenate([each.near_copies for each in found]))

    def _forward(self, targets: np.ndarray, most: int) -> Controls:
        """Each target takes the column that explains most of it, while that pays its price."""
        places, chosen = np.arange(len(targets)), np.full((len(targets), most), -1)
        products, left = self._products(self._centred(targets)), self._lengths[targets]
        free, copies = np.tile(self._lengths, (len(targets), 1)), targets[:0]
        free[places, targets] = 0
        basis: Any = np.zeros((len(targets), 0, len(self._cells)), "f4")
        for step in range(most):
            gains = products**2 / np.where(free > _SPENT * self._lengths + 1e-30, free, np.inf)
            best, gain = gains.argmax(axis=1), gains.max(axis=1)
            share = np.minimum(gain / (left + 1e-30), 1 - _SPENT)
            pays = -(self._n - step - 2) * np.log1p(-share) > self._price
            pays &= left > _SPENT * self._lengths[targets[places]]
            copies = copies if step else best[pays & (share > _NEAR_COPY)]
            if not pays.any():
                break
            places, products, free, basis, best = (
                each[pays] for each in (places, products, free, basis, best)
            )
            chosen[places, step], left, own = best, (left - gain)[pays], np.arange(len(best))
            new = self._centred(best)[:, None]
            new -= (new * self._weights) @ basis.swapaxes(1, 2) @ basis
            new /= np.sqrt(new**2 @ self._weights + 1e-30)[..., None]
            loads, basis = self._products(new[:, 0]), np.concatenate([basis, new], axis=1)
            products -= loads * (products[own, best] / loads[own, best])[:, None]
            free -= loads**2
        return Controls([row[row >= 0] for row in chosen], copies)

    def _centred(self, columns: np.ndarray) -> Float[np.ndarray, "t n"]:
        return (self._cells[:, columns] - self._means[columns]).T

    def _products(self, centred: Float[np.ndarray, "t n"]) -> Float[np.ndarray, "t p"]:
        return (centred * self._weights) @ self._cells
