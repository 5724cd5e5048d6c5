"""Padding to a few shapes, since each new shape costs a compilation."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

#: Past this many cells, memory and passes over X cost more than compiling and launching kernels.
LARGE = 4_000_000
# Small tables share these few sizes. The wasted arithmetic takes milliseconds.
NARROW, _NARROW_ROWS = 32, (104, 512, 1024, 2048, 8192)
_SMALL_ROWS, _SMALL_COLUMNS, _SMALL_CELLS = (104, 256, 512, 1024), (128, 256, 512, 1024), 2**17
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
    if p <= NARROW and n <= _NARROW_ROWS[-1]:
        is_halved = p <= NARROW // 2 and _NARROW_ROWS[0] < n <= _NARROW_ROWS[-2]
        return padded_rows(n), NARROW // 2 if is_halved else NARROW
    rows, columns = _next(n, _SMALL_ROWS), _next(p, _SMALL_COLUMNS)
    if rows and columns and rows * columns <= _SMALL_CELLS:
        return rows, columns
    return bucket(n, 32), bucket(p, 8) if p > NARROW else 4 * -(-p // 4)


def padded_rows(n: int) -> int:
    """For work on a few columns."""
    return _next(n, _NARROW_ROWS) or bucket(n, 32)


def _next(size: int, sizes: tuple[int, ...]) -> int:
    return next((each for each in sizes if each >= size), 0)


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
    inside = tuple(slice(length) for length in values.shape)
    padded[inside] = values
    for axis, length in enumerate(values.shape):
        padded[(*inside[:axis], slice(length, None))] = fill
    return padded
