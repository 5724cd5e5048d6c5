"""How absorbed levels enter a kind of response. As it stands, they add to y."""

from typing import Any

import numpy as np

from rpjax.inference.absorption import Absorption
from rpjax.model.data import Data


class LevelRules:
    def rough_eta(self, data: Data) -> np.ndarray:
        """What each row alone says of its η."""
        return data.y

    def telling(self, data: Data, absorption: Absorption) -> tuple[np.ndarray, np.ndarray]:
        """A y at which each level's effect is finite, and the rows that tell of the columns."""
        return data.y, data.weights > 0

    def less(self, data: Data, effects: Any) -> Data:
        """Whose fit has these effects of the levels as known."""
        return data._replace(y=data.y - effects)

    def within(
        self, data: Data, cells: np.ndarray, known: Any, left: np.ndarray, centre: Any
    ) -> Data:
        """What the pipeline fits. Each row keeps the share `left` of its evidence.

        It is stretched about the `centre` of X and y to match, so that σ is the errors' own.
        """
        table, weights = np.c_[cells, data.y - known], data.weights * left
        stretch = np.where(left > 0, left, 1)[:, None] ** -0.5
        table = centre + stretch * (table - centre)
        return data._replace(X=table[:, :-1], y=table[:, -1], weights=weights)

    def average(self, effects: np.ndarray, weights: np.ndarray) -> float:
        return float(np.average(effects, weights=weights))
