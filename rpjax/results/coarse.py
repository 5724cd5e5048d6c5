"""Rounding for what a model takes from a single row, such as a quantile or a largest value.

At full precision, one row's fitted value or residual gives away its cells if they are whole
numbers, since few combinations of the coefficients add up to it.
"""

from typing import Any

import numpy as np

_STEPS = 128


def coarse(values: Any, unit: float, origin: float = 0.0, *, up: bool = False) -> Any:
    """On a grid that follows the user's units. `unit` and `origin` must rest on many rows.

    With `up`, the result is above the value.
    """
    step = unit / _STEPS
    return origin + step * (np.rint((values - origin) / step) + up) if step else values
