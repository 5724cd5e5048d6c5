"""Whether a transform of y describes the data clearly better."""

from collections.abc import Callable

import numpy as np

from rpjax.tables.transforms import TRANSFORMS

# A transform is clearly better if it gains this many nats, and this many for each row.
_LEAST_GAIN, _LEAST_GAIN_PER_ROW = 6.0, 0.03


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
