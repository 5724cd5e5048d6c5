"""The covariance of a fit with several linear predictors, of which only the contrasts matter."""

from typing import Any, NamedTuple

import numpy as np

from rpjax.inference.cluster_sandwich import Freedom
from rpjax.inference.sandwich import Covariance
from rpjax.results.uncertainty import Uncertainty, no_matrix


class ClassUncertainty(NamedTuple):
    """Of each class but the first, less the first. The intercepts are taken at `centre`."""

    columns: np.ndarray
    estimate: np.ndarray  # by class, then by term
    matrix: np.ndarray
    dof: Any
    ok: bool
    centre: np.ndarray
    freedom: Freedom | None = None

    @property
    def size(self) -> int:
        return self.estimate.size

    @property
    def of_terms(self) -> np.ndarray:
        return self.matrix

    def replaced(self, of_terms: np.ndarray, freedom: Freedom) -> "ClassUncertainty":
        return self._replace(matrix=of_terms, freedom=freedom)

    def contrast(self, own: int, reference: int) -> Uncertainty:
        """As a fit to those two classes would have it."""
        (m, k), signs = self.estimate.shape, np.eye(len(self.estimate) + 1)
        signs, matrix = (signs[own] - signs[reference])[1:], no_matrix(k + 1)
        if self.ok:
            blocks = self.matrix.reshape(m, k, m, k)
            matrix = np.pad(blocks.transpose(1, 3, 0, 2) @ signs @ signs, (0, 1))
        parts = [self.columns, np.r_[signs @ self.estimate, 1], matrix, self.dof, np.bool_(self.ok)]
        return Uncertainty(Covariance._make(parts), self.centre, self.freedom)

    def joined(self, p: int) -> Covariance:
        """At the origin. The columns are each class's intercept and p features, end to end."""
        m, k = self.estimate.shape
        move: Any = np.eye(k)
        move[0, 1:] = -self.centre
        move = np.kron(np.eye(m), move)
        columns = ((p + 1) * np.arange(m)[:, None] + np.r_[0, self.columns + 1]).ravel()
        estimate, matrix = move @ self.estimate.ravel(), move @ self.matrix @ move.T
        parts = [columns, np.pad(estimate, 1), np.pad(matrix, 1), self.dof, np.bool_(self.ok)]
        return Covariance._make(parts)
