"""Padding to a few shapes, since each new shape costs a compilation.

An added row has weight zero and an added column is all zero, so neither changes a fit.
"""

from typing import Any

import numpy as np

from rpjax.model.inputs import Data

_LEAST_ROWS, _LEAST_COLUMNS = 32, 8
_COARSE = (1.25, 1.625, 2.0)
# Past this size the wasted arithmetic and memory outweigh a compilation.
_FINE_FROM = 2048
_FINE = tuple(1 + step / 16 for step in range(1, 17))


def bucket(size: int, least: int) -> int:
    if size <= least:
        return least
    octave = 1 << ((size - 1).bit_length() - 1)
    ratios = _FINE if size > _FINE_FROM else _COARSE if size > 32 else (2.0,)
    return next(int(octave * ratio) for ratio in ratios if octave * ratio >= size)


def padded_shape(n: int, p: int) -> tuple[int, int]:
    return bucket(n, _LEAST_ROWS), bucket(p, _LEAST_COLUMNS)


def pad_to(
    values: np.ndarray, shape: tuple[int, ...], fill: float = 0.0, dtype: Any = None
) -> np.ndarray:
    """A padded copy, aligned so that a CPU device can use it without copying it again."""
    size = int(np.prod(shape))
    buffer = np.empty(size + 64, dtype or values.dtype)
    skip = (-buffer.ctypes.data % 64) // buffer.itemsize
    padded = buffer[skip : skip + size].reshape(shape)
    padded.fill(fill)
    padded[tuple(slice(length) for length in values.shape)] = values
    return padded


def pad_data(X: np.ndarray, y: np.ndarray, weights: np.ndarray, factor: np.ndarray) -> Data:
    n, p = padded_shape(*X.shape)
    padded = (pad_to(X, (n, p)), pad_to(y, (n,)), pad_to(weights, (n,)), pad_to(factor, (p,), 1))
    return Data(*padded)  # type: ignore[arg-type]
