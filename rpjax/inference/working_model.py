"""A fit's quadratic model in its linear predictors, on the host: its sandwich and score tests.

A row has m predictors: one, or one for each class but the first. Parameters are ordered by
predictor, then by term.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from rpjax.runtime.memory import MemoryLimitError, available_bytes

_COPIES = 9  # of the basis, at the peak
_NULL = 1e-10  # an eigenvalue of a matrix whose diagonal is 1


class WorkingModel(NamedTuple):
    design: Float[np.ndarray, "k n"]  # the intercept's row too
    counts: Float[np.ndarray, " n"]
    scores: Float[np.ndarray, "m n"]  # −∂ρ/∂η
    hessians: Float[np.ndarray, "m m n"]

    def products(self, columns: Float[np.ndarray, "w n"]) -> Float[np.ndarray, "m w mk"]:
        """The information between some columns and the design's."""
        blocks = [
            np.hstack([columns @ (self.design * self.counts * each).T for each in row])
            for row in self.hessians
        ]
        return np.array(blocks)

    def information(self) -> Float[np.ndarray, "mk mk"]:
        return np.vstack(list(self.products(self.design)))

    def directions(self, columns: Float[np.ndarray, "*g w n"]) -> Float[np.ndarray, "*g mw m n"]:
        """How the coefficient of each column, for each predictor, moves the predictors."""
        (*batch, w, n), m = columns.shape, len(self.scores)
        each = np.eye(m)[:, None, :, None] * columns[..., None, :, None, :]
        return each.reshape(*batch, m * w, m, n)

    def weighed(self, moves: Float[np.ndarray, "*q m n"]) -> Float[np.ndarray, "*q m n"]:
        """Times each row's information."""
        return np.einsum("abn,...bn->...an", self.hessians * self.counts, moves)

    def basis(self) -> tuple[Float[np.ndarray, "r m n"], Float[np.ndarray, "mk r"]]:
        """The design's directions, orthonormal under the information; and each one's terms."""
        size = _COPIES * 8 * len(self.scores) ** 2 * self.design.size
        if size > 2**28 and size > available_bytes():
            raise MemoryLimitError(
                f"Allowing for dependent rows needs about {size / 1e9:,.1f} GB of memory here, "
                "which is not available. Use fewer rows, columns or classes."
            )
        information = self.information()
        unit = _reciprocal(np.sqrt(np.diag(information).clip(0)))
        values, axes = np.linalg.eigh(information * np.outer(unit, unit))
        terms = unit[:, None] * axes[:, values > _NULL] / np.sqrt(values[values > _NULL])
        return np.tensordot(terms.T, self.directions(self.design), 1), terms

    def duals(self) -> Float[np.ndarray, "mk m n"]:
        """What is left of each term's direction, given the others."""
        return np.tensordot(inverse(self.information()), self.directions(self.design), 1)

    def score_tests(self, groups: Float[np.ndarray, "g w n"]) -> tuple[np.ndarray, np.ndarray]:
        """For adding each group of columns: χ², and its degrees of freedom."""
        (g, w, n), m = groups.shape, len(self.scores)
        flat = groups.reshape(g * w, n)
        cross = self.products(flat).reshape(m, g, w, -1).swapaxes(0, 1).reshape(g, m * w, -1)
        slopes = cross @ inverse(self.information())
        weighted = self.scores * self.counts
        scores = (groups @ weighted.T).swapaxes(1, 2).reshape(g, m * w)
        scores -= slopes @ (weighted @ self.design.T).ravel()
        pairs = (groups[:, :, None] * groups[:, None]) @ (self.hessians * self.counts).reshape(
            -1, n
        ).T
        own = pairs.reshape(g, w, w, m, m).transpose(0, 3, 1, 4, 2).reshape(g, m * w, m * w)
        unit = _reciprocal(np.sqrt(np.einsum("gii->gi", own).clip(0)))
        left = (own - slopes @ cross.swapaxes(1, 2)) * unit[:, :, None] * unit[:, None]
        values, vectors = np.linalg.eigh(left)
        is_left = values > _NULL**0.7
        squares = np.einsum("gij,gi->gj", vectors, scores * unit) ** 2
        return (squares / np.where(is_left, values, np.inf)).sum(axis=1), is_left.sum(axis=1)


def _reciprocal(sizes: np.ndarray) -> np.ndarray:
    return 1 / np.where(sizes > 0, sizes, np.inf)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix in any units. It is zero along what the matrix does not determine."""
    unit = _reciprocal(np.sqrt(np.diag(matrix).clip(0)))
    values, axes = np.linalg.eigh(matrix * unit * unit[:, None])
    axes, sizes = axes * unit[:, None], np.abs(values)
    return (axes / np.where(sizes > _NULL * sizes.max(initial=0), values, np.inf)) @ axes.T


def for_each_predictor(m: int, matrix: np.ndarray) -> np.ndarray:
    """On the diagonal, m times."""
    return matrix if m == 1 else np.kron(np.eye(m), matrix)


def null_space(matrix: np.ndarray) -> np.ndarray:
    """The moves along which `inverse` is zero, as rows whose largest entry is 1 in size."""
    unit = 1 / np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    values, axes = np.linalg.eigh(matrix * np.outer(unit, unit))
    axes = axes[:, values <= _NULL * max(values[-1], 1)].T
    if len(axes):
        # In echelon form, unrelated sets of columns do not mix.
        axes = np.linalg.solve(axes[:, linalg.qr(axes, pivoting=True)[2][: len(axes)]], axes)
    moves = axes * (np.abs(axes) > np.sqrt(_NULL) * 10) * unit
    return moves / np.abs(moves).max(axis=1, keepdims=True)


def matrix_power(matrices: np.ndarray, power: float) -> np.ndarray:
    """Of symmetric matrices. It is zero along what only rounding has made."""
    values, axes = np.linalg.eigh(matrices)
    is_real = values > np.maximum(1e-15 * values[..., -1:], 0)
    powers = np.where(is_real, np.where(is_real, values, 1) ** power, 0)
    return (axes * powers[..., None, :]) @ axes.swapaxes(-1, -2)
