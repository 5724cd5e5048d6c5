"""The two tails of standardised residuals: the normal's, unless the residuals show otherwise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

#: The normal scores at which a tail's departure from the normal is kept.
SCORES = np.linspace(-3.5, 3.5, 29)
# Beyond this many scales a residual is gross, and says nothing of the tail, unless that is long.
_GROSS = 7.0
# A long tail has so many rows between the normal's reach and twice that, which join it to the
# others, and so many past four times that, where no cluster of mild outliers lies.
_REACH, _JOINING_ROWS, _FAR_ROWS = 2.75, 5, 2
_THICKER = 1.5  # real tails are lumpy, by up to this factor
# A tail is measured by the mean of this share of the rows. For normal errors with an estimated
# scale, that mean is this, with a standard error of about this over √n.
_TAIL_SHARE, _NORMAL_MEAN, _TAIL_ERROR = 0.1, 1.755, 1.35
# Past the last this many rows, or this share of them, a tail is extrapolated.
_ANCHOR_ROWS, _ANCHOR_SHARES = 15, (0.01, 0.15)
# No true tail thins more slowly than by a factor of e over this many scales.
_SLOWEST_DECAY = 1.5
_LONGEST_STEP = 1.0  # in scales, from the last row but one to the last
_LUMPY = 1.2
_LEAST_EVIDENCE = 2.2  # standard errors


def departures(z: np.ndarray, counts: np.ndarray, floor: float, is_error: Any) -> np.ndarray:
    """At each of SCORES, the quantile of `z` less the normal's, shrunk by the evidence for it.

    `floor` is that of the scale, in units of z. If it is high, z's lumps are not outliers.
    Errors beyond a gap help to show where a tail ends, but are no part of it.
    """
    rows = np.flatnonzero(counts > 0)
    rows = rows[np.argsort(z[rows])]
    z, counts, is_error = (each[rows] for each in np.broadcast_arrays(z, counts, is_error))
    low, high = (
        _GROSS * floor if floor > _LUMPY else _end_of_tail(*side) for side in _sides(z, counts)
    )
    is_kept = (z > -low) & (z < high) & ~is_error
    z, counts = z[is_kept], counts[is_kept]
    if (n := counts.sum()) < _ANCHOR_ROWS:
        return np.zeros_like(SCORES)
    # A lone row is no tail, and must not carry the fence out past itself.
    ends = np.searchsorted(np.cumsum(counts), [1 + 1e-9, n - 1 - 1e-9]).clip(max=len(z) - 1)
    sides = _sides(np.clip(z, z[ends[0]] - _LONGEST_STEP, z[ends[1]] + _LONGEST_STEP), counts)
    gap = max(abs(_top_mean(*side, _TAIL_SHARE) - _NORMAL_MEAN) for side in sides)
    if (evidence := gap * np.sqrt(n) / _TAIL_ERROR) <= _LEAST_EVIDENCE:
        return np.zeros_like(SCORES)
    lower, upper = (_upper_quantiles(*side, SCORES[SCORES >= 0]) for side in sides)
    return (1 - (_LEAST_EVIDENCE / evidence) ** 4) * (np.r_[-lower[:0:-1], upper] - SCORES)


def _sides(z: np.ndarray, counts: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rising values, with the lower tail last, and then with the upper."""
    return [(-z[::-1], counts[::-1]), (z, counts)]


def _end_of_tail(z: np.ndarray, counts: np.ndarray) -> float:
    """A tail thins as it goes. Where the rows thicken again, they are a cluster of outliers."""
    below = np.r_[0, np.cumsum(counts)]

    def between(*marks: Any) -> np.ndarray:
        return np.diff(below[np.searchsorted(z, marks)], axis=0)

    if between(_REACH, 2 * _REACH) >= _JOINING_ROWS:
        end = _end_of_long_tail(between)
        if between(4 * _REACH, end) >= _FAR_ROWS:
            return end
    ends = np.arange(3.0, _GROSS, 0.25)
    # A cluster is as wide as the errors, so the outer band is the wider.
    bands = np.array([-1, 0, 2])
    inner, outer = between(*ends + _SLOWEST_DECAY * bands[:, None])
    chances = -np.diff(np.exp(-bands))
    is_thick = _surprise(inner, outer, chances[1] / chances[0]) > 1.5
    return float(ends[np.argmax(is_thick)]) if is_thick.any() else _GROSS


def _end_of_long_tail(between: Callable[..., np.ndarray]) -> float:
    """It thins as a power does: each doubling of z holds a steady part of the rows of the last.

    It ends at a gap, which is a doubling without rows, or where there are clearly more than that.
    """
    ends = _REACH * 2 ** np.arange(0.5, 20, 0.25)
    inner, outer = between(ends / 2, ends, 2 * ends)
    starts = np.full(len(ends), _REACH)
    part = (between(starts, ends)[0] + 1) / (between(starts / 2, ends / 2)[0] + 1)
    part = np.where(ends < 2 * _REACH, 1, np.minimum(part, 1))
    # Half a doubling shows a cluster that is narrow.
    halves = between(ends / 2**0.5, ends, ends * 2**0.5)
    surprise = np.maximum(
        _surprise(inner, outer, _THICKER * part),
        _surprise(halves[0], halves[1], _THICKER * part**0.5),
    )
    return float(ends[(surprise > 2) | (outer == 0)].min(initial=ends[-1]))


def _surprise(inner: np.ndarray, outer: np.ndarray, ratio: Any) -> np.ndarray:
    """By how many standard errors the outer band has more than `ratio` times the inner's rows."""
    share, total = ratio / (1 + ratio), inner + outer
    return (outer - share * total) / np.sqrt(share * (1 - share) * total + 0.75)


def _top_mean(z: np.ndarray, counts: np.ndarray, share: float) -> float:
    """The mean of the largest `share` of rising values."""
    weights = np.clip(np.cumsum(counts) - (1 - share) * counts.sum(), 0, counts)
    return float(weights @ z / weights.sum())


def _upper_quantiles(z: np.ndarray, counts: np.ndarray, scores: np.ndarray) -> np.ndarray:
    n, beyond = counts.sum(), special.ndtr(-scores)
    # A row of count c holds c places among the n + 1, so that tallies are as their rows.
    ends = np.cumsum(counts)
    slack = np.minimum(counts, 1) / 2
    places = (np.c_[ends - counts + slack, ends - slack].ravel() + 0.5) / (n + 1)
    share = np.clip(_ANCHOR_ROWS / n, *_ANCHOR_SHARES)
    *body, anchor = np.interp(1 - np.r_[beyond, share], places, np.repeat(z, 2))

    # Past the anchor the tail is exponential.
    tail = anchor + max(_top_mean(z, counts, share) - anchor, 0) * np.log(share / beyond)
    return np.where(beyond >= share, body, np.minimum(tail, max(_GROSS, z[-1])))
