"""A fit beside every column of its table: what its effects are estimated from."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rpjax.inference.absorption import Absorption
from rpjax.inference.row_loss import RowLoss
from rpjax.model.dependence import Dependence
from rpjax.model.groups import Groups, listed


class FittedTable(NamedTuple):
    X: np.ndarray  # with no gaps
    factor: np.ndarray  # of the penalty
    groups: Groups | None
    loss: RowLoss  # on every row
    believed: np.ndarray  # the fit's weight for each
    coef: Float[np.ndarray, "m p"]
    intercept: Float[np.ndarray, " m"]
    has_intercept: bool
    is_robust: bool  # so that rows may be left out
    is_shrunken: bool
    is_searched: bool  # not so under a ridge, which keeps every column
    dependence: Dependence | None = None
    absorption: Absorption | None = None

    @property
    def is_selected(self) -> Any:
        return self.coef.any(axis=0)

    def units(self, columns: np.ndarray) -> list[np.ndarray]:
        """Those columns, in the sets that are selected and tested together."""
        if self.groups is None:
            return list(columns[:, None])
        is_in = np.isin(np.arange(len(self.factor)), columns)
        return [each[is_in[each]] for each in listed(self.groups, len(is_in)) if is_in[each].any()]

    def eta(self, rows: np.ndarray) -> Float[np.ndarray, "m n"]:
        used = np.flatnonzero(self.is_selected)
        eta = self.coef[:, used] @ self.X[np.ix_(rows, used)].T + self.intercept[:, None]
        return np.nan_to_num(eta).clip(-1e150, 1e150)
