"""What the generated source may call: NumPy, and XLA's meaning where NumPy's differs."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, special  # noqa: F401

from rpjax.runtime.uncompiled.windows import gather, places, scatter  # noqa: F401


def spread(x: Any, shape: tuple[int, ...]) -> np.ndarray:
    whole = np.empty(shape, x.dtype)
    whole[...] = x
    return whole


def to_integer(x: Any, kind: Any) -> Any:
    """It saturates, and NaN gives 0."""
    if not x.ndim and 0 <= x < 127:
        return kind(x)
    limits = np.iinfo(kind)
    inside = np.where(x > limits.min, x.astype(kind), kind(limits.min) * (x == x))
    return np.where(x >= limits.max, kind(limits.max), inside)[()]


def quotient(a: Any, b: Any) -> Any:
    """Of integers, toward zero."""
    return np.where(b == 0, ~b, (a - np.fmod(a, b)) // b)[()]


def window(sizes: tuple[int, ...], lasts: tuple[int, ...], *starts: Any) -> tuple[slice, ...]:
    firsts = (min(max(int(start), 0), last) for start, last in zip(starts, lasts, strict=True))
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def updated(x: np.ndarray, place: Any, update: Any) -> np.ndarray:
    x = x.copy()
    x[place] = update
    return x


def sort(axis: int, n_keys: int, *arrays: np.ndarray) -> Any:
    order = np.lexsort(arrays[:n_keys][::-1], axis)
    results = [np.take_along_axis(x, order, axis) for x in arrays]
    return results if arrays[1:] else results[0]


def top_k(x: np.ndarray, count: int, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Floats are ranked by their bits, which gives NaN and −0 a place."""
    keys = x.view(f"i{x.itemsize}") if x.dtype.kind == "f" else x
    if x.dtype.kind == "f":
        keys = np.where(keys < 0, keys ^ np.iinfo(keys.dtype).max, keys)
    order = (~keys).argsort(axis, kind="stable").take(np.arange(count), axis)
    return np.take_along_axis(x, order, axis), order.astype(np.int32)


@functools.cache
def _routine(name: str, dtype: np.dtype) -> Callable[..., Any]:
    find = linalg.get_blas_funcs if name == "trsm" else linalg.get_lapack_funcs
    return find(name, dtype=dtype)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    factor, failed = _routine("potrf", matrix.dtype)(matrix, lower=True)
    return factor * np.nan if failed else factor


def triangular_solve(a: np.ndarray, b: np.ndarray, *options: bool) -> np.ndarray:
    """The options are BLAS's: on the right, lower, transposed, with a unit diagonal."""
    return _routine("trsm", a.dtype)(1.0, a, b, *options)


def lu(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    factors, pivots, _ = _routine("getrf", matrix.dtype)(matrix)
    order = list(range(len(matrix)))
    for row, pivot in enumerate(pivots.tolist()):
        order[row], order[pivot] = order[pivot], order[row]
    return factors, pivots.astype(np.int32), np.array(order, np.int32)


def eigh(matrix: np.ndarray, is_lower: bool) -> tuple[np.ndarray, np.ndarray]:
    values, vectors, failed = _routine("syevd", matrix.dtype)(matrix, lower=is_lower)
    return (vectors * np.nan, values * np.nan) if failed else (vectors, values)


def singular_values(matrix: np.ndarray) -> np.ndarray:
    _, values, _, failed = _routine("gesdd", matrix.dtype)(matrix, compute_uv=False)
    return values * np.nan if failed else values
