"""Columns that only repeat an earlier one in other units.

A sparse fit can hold either, and rounding would decide: so it is offered only the first.
"""

import numpy as np

from rpjax.model.data import Data

# A larger table always runs compiled, and so always rounds alike.
_MOST_CELLS = 2**21
_ROUNDING = 1e-5  # of a table that was stored in float32
_MOST_COMPARED = 8


def without_repeats(data: Data) -> Data:
    """Their penalty factors are infinite. Only single columns with equal factors are compared."""
    if data.X.size > _MOST_CELLS:
        return data
    X, factor = data.X[data.weights > 0], data.factor.copy()
    with np.errstate(all="ignore"):
        steps = np.diff(X, axis=0)
        is_open = steps.any(axis=0) & (factor > 0) & (factor < np.inf)
        is_open &= True if data.groups is None else data.groups.slot < 0
        # Repeats rise and fall together, or are each other's mirror.
        signs = (steps > 0).view(np.int8) - (steps < 0).view(np.int8)
        signs = (signs * signs[np.argmax(signs != 0, axis=0), np.arange(len(factor))]).T.copy()
        firsts: dict[tuple[bytes, float], list[int]] = {}
        for j in np.flatnonzero(is_open).tolist():
            earlier = firsts.setdefault((signs[j].tobytes(), factor[j]), [])
            if any(_are_collinear(X[:, i], X[:, j]) for i in earlier[:_MOST_COMPARED]):
                factor[j] = np.inf
            else:
                earlier.append(j)
    return data._replace(factor=factor)


def _are_collinear(a: np.ndarray, b: np.ndarray) -> bool:
    """Row by row, since one huge row would give any two columns a correlation of 1."""
    middle = np.argpartition(a, len(a) // 2)[len(a) // 2]
    from_a, from_b = a - a[middle], b - b[middle]
    far = np.argmax(np.abs(from_a))
    gaps = np.abs(from_b - from_a * (from_b[far] / from_a[far]))
    return bool((gaps <= _ROUNDING * (np.abs(from_b) + np.median(np.abs(from_b)))).all())
