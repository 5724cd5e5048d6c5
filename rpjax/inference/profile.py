"""The profile of a coefficient that has no bound: its test at any value, and its closed end."""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg

from rpjax.inference.likelihood_ratio import Best, Outcomes, corrected_ratio

# The profile is traced between these normal scores, and most closely near the usual levels'.
_LOWEST, _HIGHEST, _AIMS = 0.6, 3.3, (1.0, 2.58, 1.64, 1.96, 1.96)
_MOST_DOUBLINGS, _NEAR = 12, 0.01


class Profile(NamedTuple):
    """A few points, which hold nothing of any row. It has none if both sides are open."""

    side: int  # the open one: 1 above, −1 below, or 0 for both
    values: np.ndarray  # times `side`; they rise, and 0 is one unless its root would be 0
    roots: np.ndarray  # of the corrected likelihood ratio at each; they fall

    def z(self, value: float) -> float:
        """The normal score of the test that the coefficient has this value."""
        if not self.side:
            return 0.0
        return self.side * max(_through(self.values, self.roots, self.side * value), 0) + 0.0

    def interval(self, z: float, estimate: float) -> tuple[float, float]:
        """The values whose score is within ±z, and the estimate, which a penalty may hold short."""
        if not self.side:
            return -np.inf, np.inf
        end = min(_through(self.roots[::-1], self.values[::-1], z), self.side * estimate)
        return (end, np.inf) if self.side > 0 else (-np.inf, -end)

    def mirrored(self) -> "Profile":
        return self._replace(side=-self.side)


UNKNOWN = Profile(0, np.zeros(0), np.zeros(0))


def profile(
    rows: Outcomes, design: np.ndarray, full: Best, target: np.ndarray, side: int
) -> Profile:
    """Of `target` times the design's coefficients, for one predictor. `full` is their best fit."""
    unit = float(np.linalg.norm(target))
    along, rest = side * (target / unit) @ design, linalg.null_space(target[None]).T @ design
    roots: dict[float, float] = {}

    def root_at(value: float) -> float:
        if value not in roots:
            roots[value] = np.sqrt(corrected_ratio(rows, design, full, rest, value * along, 1))
        return roots[value]

    for value in np.r_[0, -(2.0 ** np.arange(_MOST_DOUBLINGS))]:
        if root_at(value) >= _HIGHEST:
            break
    for value in np.r_[0, 2.0 ** np.arange(_MOST_DOUBLINGS)]:
        if root_at(value) <= _LOWEST:
            break
    if root_at(min(roots)) <= _LOWEST:
        return UNKNOWN
    for aim in _AIMS:
        values, found = _falling(roots)
        if found[-1] < aim < found[0] and np.abs(found - aim).min() > _NEAR:
            root_at(_through(found[::-1], values[::-1], aim))
    values, found = _falling(roots)
    return Profile(side, unit * values, found) if found[0] > _LOWEST and found[1:].size else UNKNOWN


def _falling(roots: dict[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Outward from the value 0, without the points at which the root has stopped moving."""
    values, found = np.array(sorted(roots.items())).T
    zero = int(np.searchsorted(values, 0))
    below, above = np.maximum.accumulate(found[zero::-1]), np.minimum.accumulate(found[zero:])
    is_kept = np.r_[(np.diff(below) > _NEAR / 10)[::-1], True, np.diff(above) < -_NEAR / 10]
    # Once the root is 0 it stays so, and only the first such point is on the curve.
    is_kept[1:] &= found[:-1] > 0
    return values[is_kept], found[is_kept]


def _through(xs: np.ndarray, ys: np.ndarray, x: float) -> float:
    """A monotone curve through the points, and a line beyond them."""
    if xs[0] <= x <= xs[-1]:
        return float(interpolate.pchip_interpolate(xs, ys, x))
    near, far = (0, 1) if x < xs[0] else (-1, -2)
    return float(ys[near] + (x - xs[near]) * (ys[far] - ys[near]) / (xs[far] - xs[near]))
