"""An intercept for each level of some factors, by sums within the levels and with no dummy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.linalg import splu

_RIDGE = 1e-11  # two factors share a constant
_NEGLIGIBLE = 1e-8  # a weight
_ROUNDING = 1e-7  # of what the levels take from a cell
_POLISHES = 3


class Absorption(NamedTuple):
    codes: Int[np.ndarray, "factors n"]
    sizes: tuple[int, ...]  # each factor's number of levels

    def on(self, rows: np.ndarray) -> "Absorption":
        return self._replace(codes=self.codes[:, rows])

    def totals(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, "factors n"]:
        """Over each row's level."""
        return np.array([np.bincount(codes, values)[codes] for codes in self.codes])

    def less_medians(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """By Tukey's median polish."""
        for codes in [*self.codes] * (_POLISHES if len(self.codes) > 1 else 1):
            rising, sizes = values[np.lexsort([values, codes])], np.bincount(codes)
            first, size = (np.cumsum(sizes) - sizes)[codes], sizes[codes]
            values = values - (rising[first + (size - 1) // 2] / 2 + rising[first + size // 2] / 2)
        return values

    def evened(self, weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """A level of two rows cannot say which is wrong, nor can one that rejects them all."""
        for codes, size, kept in zip(self.codes, *map(self.totals, (counts, weights)), strict=True):
            mean = kept / np.bincount(codes)[codes]
            weights = np.where((size <= 2) | (kept < _NEGLIGIBLE), mean.clip(_NEGLIGIBLE), weights)
        return weights


class Projection:
    """Onto the levels, under weights."""

    def __init__(self, absorption: Absorption, weights: Float[np.ndarray, " n"]) -> None:
        if not np.isfinite(weights).all():
            raise np.linalg.LinAlgError("The fit met NaN or infinity. Rescale extreme columns.")
        (factors, n), self._ends = absorption.codes.shape, np.cumsum(absorption.sizes)
        places = (absorption.codes.T + self._ends - absorption.sizes).ravel()
        starts, shape = factors * np.arange(n + 1), (n, self._ends[-1])
        self._members = sparse.csr_array((np.ones(len(places)), places, starts), shape)
        self._weighted = (self._members * weights[:, None]).T.tocsr()
        gram = self._weighted @ self._members
        ridge = sparse.diags_array(
            (factors > 1) * _RIDGE * gram.diagonal() + (gram.diagonal() < 1e-290)
        )
        self._solver = splu((gram + ridge).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        #: The weight of each level, by factor.
        self.weights = np.split(gram.diagonal(), self._ends[:-1])
        shares = 1 / np.maximum(absorption.totals(weights), 1e-300)
        #: Each row's leverage over its information. Of two factors, as if they were balanced.
        self.reach = shares.sum(axis=0) - (factors - 1) / weights.sum()

    def effects(self, values: Float[np.ndarray, " n"]) -> list[np.ndarray]:
        """By factor."""
        return np.split(self._solver.solve(self._weighted @ values), self._ends[:-1])

    def solved(self, loads: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """The projection of values that come multiplied by their weights."""
        return (self._members @ self._solver.solve(self._members.T @ loads.T)).T

    def centred(self, columns: Float[np.ndarray, "k n"]) -> Any:
        """Exactly zero where the levels leave only rounding."""
        fitted = (self._members @ self._solver.solve(self._weighted @ columns.T)).T
        left, sizes = columns - fitted, np.abs(fitted)
        return left * (
            np.abs(left) > _ROUNDING * np.median(sizes, axis=1, keepdims=True) + 1e-13 * sizes
        )
