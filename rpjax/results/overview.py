"""What a summary says of the fitted rows as a whole."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpjax.model.data import Data

if TYPE_CHECKING:
    from rpjax.results.result import FitResult


class Overview(NamedTuple):
    n_rows: int
    n_flagged: int
    explained: float  # the share of the variance or the deviance, among the unflagged rows
    checksum: float

    @classmethod
    def of(cls, result: "FitResult", given: Data, fitted: Data) -> "Overview":
        """`fitted` differs from `given` by any absorbed levels."""
        is_present, is_out = given.weights > 0, result.rows.outliers
        kept, share = np.flatnonzero(is_present & ~is_out), 0.0
        if kept.size:
            own, null = (given.weights[kept] @ each for each in result.misfits(given, fitted, kept))
            share = float(np.clip(np.nan_to_num(1 - own / null), 0, 1))
        flagged = int((is_present & is_out).sum())
        return cls(int(is_present.sum()), flagged, round(share, 4), checksum(result, given))


def checksum(result: "FitResult", data: Data) -> float:
    """It tells other rows from the fitted ones, in whatever order, and shows none of them."""
    rows = data.weights > 0
    with np.errstate(all="ignore"):
        fitted = result.linear(data.X).fitted.reshape(len(rows), -1)[rows, -1]
        angles = np.arcsinh(data.y[rows] - fitted) + np.arcsinh(data.y[rows])
        mean = np.average(np.nan_to_num(np.cos(angles)), weights=data.weights[rows])
    return round(float(mean + np.log(rows.sum())), 7)
