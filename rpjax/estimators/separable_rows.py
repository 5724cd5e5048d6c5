"""The believed rows of labels or counts, as the tests of separation take them."""

from typing import NamedTuple

import numpy as np

from rpjax.estimators.count_tails import fit_dispersion
from rpjax.inference.likelihood_ratio import Outcomes
from rpjax.inference.separation import (
    count_labels,
    is_separated,
    separated_classes,
    standard_design,
    unbounded,
)
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence


class SeparableRows(NamedTuple):
    data: Data  # its weights are the rows' counts, and all are positive
    blocks: np.ndarray | None
    n_classes: int  # 0 for counts
    has_intercept: bool

    @classmethod
    def of(
        cls, data: Data, dependence: Dependence | None, n_classes: int, has_intercept: bool
    ) -> "SeparableRows":
        offset, blocks = data.eta(0 * data.y), dependence and dependence.blocks
        data = Data(data.X, data.y, data.weights, None, offset=offset)
        return cls(data, blocks, n_classes, has_intercept).where(data.weights > 0)

    def where(self, is_kept: np.ndarray) -> "SeparableRows":
        X, y, weights, offset = (
            getattr(self.data, name)[is_kept] for name in ("X", "y", "weights", "offset")
        )
        blocks = None if self.blocks is None else self.blocks[is_kept]
        return self._replace(data=Data(X, y, weights, None, offset=offset), blocks=blocks)

    def on_columns(self, columns: np.ndarray) -> "SeparableRows":
        return self._replace(data=self.data._replace(X=self.data.X[:, columns]))

    def between(self, own: int, base: int) -> "SeparableRows":
        """Given that a row has one of two classes, its label is logistic in their contrast."""
        pair = self.where(np.isin(self.data.y, [own, base]))
        return pair._replace(data=pair.data._replace(y=1.0 * (pair.data.y == own)), n_classes=2)

    def outcomes(self) -> Outcomes:
        y, own = self.data.y, (self.data.weights, self.data.offset, self.blocks)
        if not self.n_classes:
            return Outcomes(y[None], *own, fit_dispersion)
        return Outcomes(1.0 * (y == np.unique(y)[1:, None]), *own)

    def design(self) -> tuple[np.ndarray, np.ndarray]:
        return standard_design(self.data.X, self.has_intercept)

    def open_sides(self) -> np.ndarray:
        """Whether a contrast has no upper bound, by class, reference and term.

        A count's coefficient is as that of class 1 against class 0.
        """
        (X, y, *_), k = self.data, max(self.n_classes, 2)
        is_open = np.repeat(~np.eye(k, dtype=bool)[..., None], X.shape[1] + 1, axis=2)
        if k == 2:
            is_open[0, 1], is_open[1, 0] = unbounded(*self._as_labels(), self.has_intercept).T
        else:
            seen, places = np.unique(y.astype(int), return_inverse=True)
            found = separated_classes(X, places, len(seen), self.has_intercept)
            is_open[np.ix_(seen, seen)] = found.is_open
        return is_open

    def is_separated(self) -> bool:
        if self.n_classes > 2:
            return bool(self.open_sides().any())
        return is_separated(*self._as_labels(), self.has_intercept)

    def _as_labels(self) -> tuple[np.ndarray, np.ndarray]:
        X, y = self.data.X, self.data.y
        return (X, y) if self.n_classes else count_labels(X, y)
