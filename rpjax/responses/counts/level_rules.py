"""How absorbed levels enter counts: as an offset."""

from typing import Any

import numpy as np
from scipy import special

from rpjax.inference.absorption import Absorption
from rpjax.model.data import Data
from rpjax.responses.counts.family import PRIOR_COUNT
from rpjax.results.level_rules import LevelRules


class CountLevels(LevelRules):
    def rough_eta(self, data: Data) -> np.ndarray:
        return np.log(data.y + 0.5) - data.offset

    def telling(self, data: Data, absorption: Absorption) -> tuple[np.ndarray, np.ndarray]:
        """A level with only zeros shares the prior's count among its rows."""
        is_empty = absorption.totals(data.weights * data.y) == 0
        shares = is_empty / np.maximum(absorption.totals(data.weights), 1)
        return data.y + PRIOR_COUNT * shares.max(axis=0), ~is_empty.any(axis=0) & (data.weights > 0)

    def less(self, data: Data, effects: np.ndarray) -> Data:
        return data._replace(offset=data.offset + effects)

    def within(
        self, data: Data, cells: np.ndarray, known: Any, left: np.ndarray, centre: Any
    ) -> Data:
        """Every row loses the same share, so that the estimate stays the likelihood's."""
        weights = data.weights * (left > 0)
        weights *= np.average(left, weights=weights)
        return data._replace(X=cells, weights=weights, offset=data.offset + known)

    def average(self, effects: np.ndarray, weights: np.ndarray) -> float:
        """That of the rates."""
        return float(special.logsumexp(effects, b=weights / weights.sum()))
