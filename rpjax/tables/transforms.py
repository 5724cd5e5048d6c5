"""Transforms of the response."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpjax.tables.messages import TableError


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
