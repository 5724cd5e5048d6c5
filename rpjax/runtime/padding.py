"""Padding to a few shapes, since each new shape costs a compilation."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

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


def pad_to(values: Any, shape: tuple[int, ...], fill: float = 0.0, dtype: Any = None) -> Any:
    """`values` with its last axes padded to `shape`.

    A NumPy array is copied, and aligned so that a CPU device can use it without copying it again.
    """
    shape, dtype = values.shape[: values.ndim - len(shape)] + shape, dtype or values.dtype
    if not isinstance(values, np.ndarray):
        if (values.shape, values.dtype) == (shape, dtype):
            return values
        widths = [(0, after - before) for before, after in zip(values.shape, shape, strict=True)]
        return jnp.pad(values.astype(dtype), widths, constant_values=fill)
    size = math.prod(shape)
    buffer = np.empty(size + 64, dtype)
    skip = (-buffer.ctypes.data % 64) // buffer.itemsize
    padded = buffer[skip : skip + size].reshape(shape)
    padded.fill(fill)
    padded[tuple(slice(length) for length in values.shape)] = values
    return padded
