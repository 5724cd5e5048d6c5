"""Turning what users pass into float64 vectors, or into an error that names the cause."""

import os
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, column_or_1d

from rpjax.runtime.memory import MemoryLimitError, available_bytes
from rpjax.tables.foreign import as_numbers

MIN_ROWS = 3
#: The peak of a fit, in copies of the dense float64 table.
COPIES_IN_A_FIT = 4
REMEDY = "Drop such rows, or fill in the values."
_ALWAYS_FITS = 2**20  # bytes


def check_response(n: int, y: Any, sample_weight: Any) -> tuple[np.ndarray, np.ndarray]:
    response = check_array(
        as_numbers(y), ensure_2d=False, dtype=np.float64, ensure_all_finite=False, input_name="y"
    )
    response = column_or_1d(response, warn=True)
    if response.shape[0] != n:
        raise ValueError(f"X has {n} rows, but y has {response.shape[0]}. They must match.")
    if not np.isfinite(response).all():
        row = int(np.argmin(np.isfinite(response)))
        raise ValueError(
            f"y holds {describe_value(response[row])} in {describe_row(y, row)}. {REMEDY}"
        )

    weights = non_negative("sample_weight", sample_weight, n, "row")
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight must be finite.")
    present = np.count_nonzero(weights)
    if present == 0:
        raise ValueError("Every sample weight is zero. Give at least one a positive weight.")
    if present < MIN_ROWS:
        raise ValueError(
            f"At least {MIN_ROWS} rows with a positive weight are needed, "
            f"but there are only {present} (n_samples = {present})."
        )
    return response, weights


def describe_value(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinity"


def describe_row(source: Any, row: int) -> str:
    index = getattr(source, "index", None)
    has_label = index is not None and not callable(index) and str(index[row]) != str(row)
    return f"row {row} (counting from 0{f', labelled {index[row]}' if has_label else ''})"  # type: ignore[index]


def numbers_for(name: str, values: Any, length: int, per: str) -> np.ndarray:
    try:
        vector = np.asarray(1.0 if values is None else as_numbers(values), dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, one for each {per} of X.") from None
    if vector.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must have one value for each {per} of X, so shape ({length},), "
            f"not {vector.shape}."
        )
    return np.broadcast_to(vector, length).copy()


def non_negative(name: str, values: Any, length: int, per: str) -> np.ndarray:
    vector = numbers_for(name, values, length, per)
    if not (vector >= 0).all():
        raise ValueError(f"{name} must be at least 0, not {vector[~(vector >= 0)].flat[0]}.")
    return vector


def check_memory(X: Any, copies: int) -> None:
    shape: Any = getattr(X, "shape", ())
    if len(shape) != 2:
        return
    size = 8 * int(shape[0]) * int(shape[1])
    if size < _ALWAYS_FITS or os.environ.get("RPJAX_MEMORY_CHECK") == "0":
        return
    available = available_bytes()
    is_held = isinstance(X, np.ndarray) and X.dtype == np.float64 and 0 not in X.strides
    if size * (copies - is_held) > available:
        kind = "sparse matrix, made dense," if sparse.issparse(X) else "table"
        raise MemoryLimitError(
            f"This {shape[0]:,} × {shape[1]:,} {kind} takes {size / 1e9:,.1f} GB. The work needs "
            f"about {copies * size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is "
            "available. Use fewer rows or columns, or set RPJAX_MEMORY_CHECK=0 to try anyway."
        )
