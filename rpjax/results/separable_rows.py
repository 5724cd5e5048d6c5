"""The believed rows of a response that columns can separate, as its tests take them."""

import abc
import dataclasses
from typing import Any, Self

import numpy as np

from rpjax.inference.likelihood_ratio import Outcomes
from rpjax.inference.separation import is_separated, standard_design, unbounded
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence


@dataclasses.dataclass(frozen=True)
class SeparableRows(abc.ABC):
    data: Data  # its weights are the rows' counts, and all are positive
    blocks: np.ndarray | None
    has_intercept: bool
    n_contrasts: int = 1  # the linear predictors of a row

    @classmethod
    def of(cls, data: Data, dependence: Dependence | None, *others: Any) -> Self:
        offset, blocks = data.eta(0 * data.y), dependence and dependence.blocks
        data = Data(data.X, data.y, data.weights, None, offset=offset)
        return cls(data, blocks, *others).where(data.weights > 0)

    @abc.abstractmethod
    def outcomes(self) -> Outcomes: ...

    @abc.abstractmethod
    def as_labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Cells and labels of 0 and 1 that are separated just where these rows are."""

    def where(self, is_kept: np.ndarray) -> Self:
        X, y, weights, offset = (
            getattr(self.data, name)[is_kept] for name in ("X", "y", "weights", "offset")
        )
        blocks = None if self.blocks is None else self.blocks[is_kept]
        return dataclasses.replace(
            self, data=Data(X, y, weights, None, offset=offset), blocks=blocks
        )

    def on_columns(self, columns: np.ndarray) -> Self:
        return dataclasses.replace(self, data=self.data._replace(X=self.data.X[:, columns]))

    def between(self, own: int, base: int) -> Self:
        """The rows that inform one contrast."""
        return self

    def design(self) -> tuple[np.ndarray, np.ndarray]:
        return standard_design(self.data.X, self.has_intercept)

    def open_sides(self) -> np.ndarray:
        """Whether a contrast has no upper bound, by class, reference and term.

        A single predictor's coefficient is as that of class 1 against class 0.
        """
        is_open = np.zeros((2, 2, self.data.X.shape[1] + 1), bool)
        is_open[0, 1], is_open[1, 0] = unbounded(*self.as_labels(), self.has_intercept).T
        return is_open

    def is_separated(self) -> bool:
        return is_separated(*self.as_labels(), self.has_intercept)
