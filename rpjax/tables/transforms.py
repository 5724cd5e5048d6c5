"""Transforms of the response, and whether one describes the data clearly better."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpjax.tables.messages import TableError

# A transform is clearly better if it gains this many nats, and this many for each row.
_LEAST_GAIN, _LEAST_GAIN_PER_ROW = 6.0, 0.03


class Transform(NamedTuple):
    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    allows_zero: bool
    label: str

    def accepts(self, y: np.ndarray) -> np.ndarray:
        return y >= 0 if self.allows_zero else y > 0


TRANSFORMS = {
    "log": Transform(np.log, np.exp, False, "log({})"),
    "log1p": Transform(np.log1p, lambda z: np.expm1(np.maximum(z, 0)), True, "log(1 + {})"),
    "sqrt": Transform(np.sqrt, lambda z: np.maximum(z, 0) ** 2, True, "sqrt({})"),
}


def transformed(y: np.ndarray, name: str | None, place: Callable[[int], str]) -> np.ndarray:
    if name is None:
        return y
    if (bad := np.flatnonzero(~TRANSFORMS[name].accepts(y))).size:
        remedy = "Use --transform log1p or sqrt" if y.min() == 0 else "Leave --transform out"
        raise TableError(
            f"{place(bad[0])}: --transform {name} cannot take {y[bad[0]]:g}. {remedy}, or name the "
            "value with --missing if it is a code."
        )
    return TRANSFORMS[name].forward(y)


def better_transform(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> str | None:
    """By Box and Cox's likelihood. Pass the selected columns, without gross outliers."""
    values = np.unique(y)
    if len(values) < 5 or values[0] < 0 or len(y) < 2 * X.shape[1] + 10:
        return None
    shares = weights / weights.sum()
    n, centred = 1 / (shares @ shares), X - shares @ X
    size = np.abs(centred).max(axis=0, initial=1e-300)
    design = np.c_[np.ones(len(y)), centred / size] * np.sqrt(shares)[:, None]
    # A value stands for its cell, which keeps the slope of the square root finite at zero.
    half = np.where(y > 0, 1e-6 * y, 0.5 * values[values > 0][0])
    low, high = np.maximum(y - half, 0), y + half

    def cost(forward: Callable[[np.ndarray], np.ndarray]) -> float:
        target = forward(y) * np.sqrt(shares)
        misfit = target - design @ np.linalg.lstsq(design, target)[0]
        # Each side may have an uneven spread, which is no reason by itself to transform.
        order = np.argsort((target - misfit) / np.sqrt(shares))
        bands = np.array_split(order, int(np.clip(len(y) // 40, 1, 5)))
        masses, squares = (np.array([x[band].sum() for band in bands]) for x in (shares, misfit**2))
        slopes = (forward(high) - forward(low)) / (high - low)
        return float(0.5 * masses @ np.log(squares / masses + 1e-300) - shares @ np.log(slopes))

    names = ("log" if values[0] > 0 else "log1p", "sqrt")
    gains = {name: cost(lambda y: y) - cost(TRANSFORMS[name].forward) for name in names}
    best = max(gains, key=lambda name: gains[name])
    return best if gains[best] > max(_LEAST_GAIN / n, _LEAST_GAIN_PER_ROW) else None
