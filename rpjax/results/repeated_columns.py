"""Columns that only repeat an earlier one in other units.

A sparse fit can hold either, and rounding would decide: so it is offered only the first.
"""

import numpy as np

from rpjax.model.data import Data
from rpjax.runtime.executable import MOST_UNCOMPILED_CELLS

_ROUNDING = 1e-5  # of a table that was stored in float32
_FIRST_ROWS, _MOST_COMPARED = 32, 8


def without_repeats(data: Data) -> Data:
    """Their penalty factors are infinite. Only single columns with equal factors are compared."""
    # A larger table always runs compiled, and so always rounds alike.
    if data.X.size > MOST_UNCOMPILED_CELLS:
        return data
    rows, factor = np.flatnonzero(data.weights), data.factor.copy()
    is_open = (factor > 0) & (factor < np.inf) & (data.groups is None or data.groups.slot < 0)
    with np.errstate(all="ignore"):
        # A few rows tell nearly all columns apart.
        keys = _patterns(data.X[rows[:_FIRST_ROWS]])
        _, places, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        columns = np.flatnonzero(is_open & (sizes[places] > 1))
        X = data.X[np.ix_(rows, columns)]
        firsts: dict[tuple[float, float], list[int]] = {}
        for place, key in enumerate(_patterns(X).tolist()):
            earlier = firsts.setdefault((key, factor[columns[place]]), [])
            if key and any(_are_collinear(X[:, i], X[:, place]) for i in earlier[:_MOST_COMPARED]):
                factor[columns[place]] = np.inf
            else:
                earlier.append(place)
    return data._replace(factor=factor)


def without_aliases(data: Data, has_intercept: bool) -> Data:
    """For a fit of all columns. As in R's `lm`, one that earlier ones determine is left out."""
    columns = np.flatnonzero(np.isfinite(data.factor))
    X = data.X[np.ix_(data.weights > 0, columns)]
    X = np.nan_to_num(X - has_intercept * np.nanmedian(X, axis=0))
    X = np.c_[np.full((len(X), int(has_intercept)), 1), X / (np.abs(X).max(axis=0) + 1e-300)]
    left = np.abs(np.diag(np.linalg.qr(X, "r")))
    is_alias = (left <= _ROUNDING / 10 * np.linalg.norm(X, axis=0)[: len(left)])[
        int(has_intercept) :
    ]
    factor = data.factor.copy()
    factor[columns[: len(is_alias)][is_alias]] = np.inf
    return data._replace(factor=factor)


def _patterns(X: np.ndarray) -> np.ndarray:
    """Equal for columns that rise and fall together, or mirror each other. The sums are exact."""
    scrambled = np.random.default_rng(0).integers(2**31, size=len(X) - 1)
    return np.abs(scrambled.astype(float) @ np.sign(np.diff(X, axis=0)))


def _are_collinear(a: np.ndarray, b: np.ndarray) -> bool:
    """Row by row, since one huge row would give any two columns a correlation of 1."""
    middle = np.argpartition(a, len(a) // 2)[len(a) // 2]
    from_a, from_b = a - a[middle], b - b[middle]
    far = np.argmax(np.abs(from_a))
    gaps = np.abs(from_b - from_a * (from_b[far] / from_a[far]))
    return bool((gaps <= _ROUNDING * (np.abs(from_b) + np.median(np.abs(from_b)))).all())
