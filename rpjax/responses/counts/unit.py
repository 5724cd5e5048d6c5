"""The amount of y that is one count.

A count's variance is at least its mean, which holds in one unit only. So y is divided by that
unit, and the offset takes in its logarithm: the coefficients stay those of y as it was given.
"""

import numpy as np

_MOSTLY = 0.9  # of the rows above zero: if so many are whole, the others are slips
_PROOF = 6.0  # nats, that whole numbers do not share their divisor by chance
# On no coarser grid, a typical amount is so many counts: enough that counting adds no noise, or
# so few that zeros are to be expected.
_MANY_COUNTS, _FEW_COUNTS = 10_000, 3
_NOTABLE = 0.05  # of the rows
_ROUNDING = 3e-7  # relative; that of single precision


def count_unit(y: np.ndarray, weights: np.ndarray) -> float:
    """It follows the unit of y, so that the slopes do not."""
    has_zeros = np.average(y == 0, weights=weights) >= _NOTABLE
    is_seen = (y > 0) & (weights > 0)
    y, weights = y[is_seen], weights[is_seen]
    typical = float(np.exp(np.average(np.log(y), weights=weights)))
    finest = typical / _MANY_COUNTS
    step = _divisor(y, weights) or _step(np.unique(y), finest) or finest
    # Zeros that lie apart from the other amounts are not their lower end.
    if step <= finest and has_zeros and np.average(y < typical / 2, weights=weights) >= _NOTABLE:
        return typical / _FEW_COUNTS
    return step


def _divisor(y: np.ndarray, weights: np.ndarray) -> float | None:
    """Of whole numbers."""
    is_whole = (np.abs(y - np.rint(y)) <= 1e-12 * y) & (y < 2**53)
    if np.average(is_whole, weights=weights) < _MOSTLY:
        return None
    whole = np.rint(y[is_whole]).astype(np.int64)
    divisor = float(np.gcd.reduce(whole))
    return divisor if divisor > 1 and (len(np.unique(whole)) - 1) * np.log(divisor) > _PROOF else 1


def _step(rising: np.ndarray, finest: float) -> float | None:
    """Of the coarsest grid through zero that holds the values."""
    steps = rising[0] / np.arange(1, rising[0] / finest)
    steps = steps[_is_whole(rising[:8] / steps[:, None]).all(axis=1)]
    return next((float(step) for step in steps if _is_whole(rising / step).all()), None)


def as_counts(y: np.ndarray, unit: float) -> np.ndarray:
    """A row of weight zero may hold any y."""
    with np.errstate(over="ignore"):
        counts = np.clip(y / unit, 0, np.finfo(float).max)
    return counts if unit == 1 else np.where(_is_whole(counts), np.rint(counts), counts)


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= _ROUNDING * values
