"""Turning what users pass into float64 arrays, or into an error that names the cause."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from rpjax.model.by_name import column_names, per_column
from rpjax.model.data import Data
from rpjax.model.groups import Groups, as_groups
from rpjax.runtime.memory import MemoryLimitError, available_bytes
from rpjax.tables.encoding import Encoding
from rpjax.tables.foreign import as_frame, as_numbers
from rpjax.tables.frame_design import learn_design
from rpjax.tables.frames import encode_frame

MIN_ROWS = 3
# The peak of a fit, in copies of the dense float64 table.
_COPIES = 4
_ALWAYS_FITS = 2**20  # bytes


def check_training(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Data:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    frame, given = as_frame(X), estimator.penalty_factor
    names = estimator._columns = column_names(frame)
    if names is None:
        table = check_table(estimator, X, reset=True)
    p = table.shape[1] if names is None else len(names)
    factor = _per_item(
        "penalty_factor", per_column("penalty_factor", given, names, p, 1), p, "column"
    )
    widths = np.ones(p, int)
    if frame is not None:
        is_named = np.isin(names or (), [*map(str, given)] if isinstance(given, Mapping) else [])
        is_insisted = (factor == 0) | (is_named & (factor < np.inf))
        kept = np.array(names, object)[is_named & (factor < np.inf)] if is_named.any() else ()
        set_aside = [name for name in estimator._set_aside if name not in kept]
        encoding, is_left_out = learn_design(frame, is_insisted, factor == np.inf, set_aside)
        factor[is_left_out] = np.inf
        table = _features(estimator, frame, encoding)
        widths = np.array([len(each.features) for each in encoding.sources]) if encoding else widths
    response, weights = check_response(len(table), y, sample_weight)
    labels = per_column("feature_groups", estimator.feature_groups, names, p, None)
    return Data(table, response, weights, np.repeat(factor, widths), groups=_groups(labels, widths))


def check_response(n: int, y: Any, sample_weight: Any) -> tuple[np.ndarray, np.ndarray]:
    response = check_array(
        as_numbers(y), ensure_2d=False, dtype=np.float64, ensure_all_finite=False, input_name="y"
    )
    response = column_or_1d(response, warn=True)
    if response.shape[0] != n:
        raise ValueError(f"X has {n} rows, but y has {response.shape[0]}. They must match.")
    if not np.isfinite(response).all():
        row = int(np.argmin(np.isfinite(response)))
        raise ValueError(f"y holds {_describe(response[row])} in {describe_row(y, row)}. {_REMEDY}")

    weights = _per_item("sample_weight", sample_weight, n, "row")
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


def check_counts(y: Any, data: Data) -> None:
    """`y` is as the user gave it."""
    if (is_negative := (data.y < 0) & (data.weights > 0)).any():
        row = int(np.argmax(is_negative))
        raise ValueError(
            f"A count cannot be negative, but y is {data.y[row]:g} in {describe_row(y, row)}. If "
            "that marks a missing count, drop such rows. For other numbers, use RPRegressor."
        )
    if not data.y[data.weights > 0].any():
        raise ValueError(
            "Every count is zero, so there is no rate to explain. Check the column, or use rows "
            "in which something was counted."
        )


def _groups(labels: Any, widths: Any) -> Groups | None:
    """From a label for each of the table's columns. The dummies of a factor share its label."""
    if isinstance(labels, str) and labels == "separate":
        return None
    own = np.arange(len(widths))
    given = None if labels is None else as_groups(labels, len(widths))
    by_feature = np.repeat(own if given is None else given.leader, widths)
    return as_groups(by_feature, len(by_feature)) if given or max(widths) > 1 else None


def check_table(estimator: Any, X: Any, *, reset: bool) -> np.ndarray:
    """A dense float64 matrix. It may be the caller's own array, so it is never written to."""
    _check_memory(X, _COPIES if reset else 1)
    X = as_numbers(X)
    if not reset:
        _check_order(estimator, X)
    if hasattr(X, "iloc") and any(dtype.kind == "O" for dtype in np.atleast_1d(X.dtypes)):
        X = X.astype(object).where(X.notna(), np.nan)
    table = validate_data(
        estimator, X, reset=reset, accept_sparse=True, dtype=np.float64, ensure_all_finite=False
    )
    table = table.toarray() if sparse.issparse(table) else table
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(table.sum()):
            return table
    is_bad = np.isinf(table) if estimator.missing == "impute" else ~np.isfinite(table)
    if is_bad.any():
        column = int(np.argmax(is_bad.any(axis=0)))
        row = int(np.argmax(is_bad[:, column]))
        names = getattr(estimator, "feature_names_in_", None)
        name = f"{column}" if names is None else repr(names[column])
        remedy = (
            'Drop such rows, or set missing="impute".' if np.isnan(table[row, column]) else _REMEDY
        )
        raise ValueError(
            f"X holds {_describe(table[row, column])} in column {name}, "
            f"{describe_row(X, row)}. {remedy}"
        )
    return table


def check_no_gaps(table: np.ndarray, is_used: np.ndarray, names: list[str]) -> None:
    """For a model that passes over gaps in its idle columns, but has not learnt to fill any."""
    rows, places = np.nonzero(np.isnan(table[:, is_used]))
    if rows.size:
        raise ValueError(
            f"X holds NaN in column {names[np.flatnonzero(is_used)[places[0]]]!r}, row {rows[0]} "
            "(counting from 0). Drop such rows, or fit again with --impute auto."
        )


def _features(estimator: Any, frame: Any, encoding: Encoding | None) -> np.ndarray:
    if encoding is None:
        return check_table(estimator, frame, reset=True)
    estimator.encoding_ = encoding
    validate_data(estimator, frame, skip_check_array=True)
    every = np.ones(len(encoding.features), bool)
    _check_memory(np.broadcast_to(0.0, (len(frame), len(every))), _COPIES)
    return encode_frame(frame, encoding, every, every if estimator.missing == "impute" else None)


def new_features(
    estimator: Any,
    X: Any,
    helpful: np.ndarray | None,
    *,
    every: bool = False,
    optional: np.ndarray | None = None,
) -> np.ndarray:
    """An encoded model takes its table's columns. One from the command takes features too.

    Unless `every` one is needed, a column that the model does not use may be absent.
    """
    frame, encoding = as_frame(X), getattr(estimator, "encoding_", None)
    takes_features = encoding is None or bool(encoding.target)
    if (
        frame is not None
        and encoding
        and not (takes_features and list(frame.columns) == encoding.features)
    ):
        averages = estimator.handle_unknown == "average"
        needed = (estimator._coef != 0) | every
        helpful = needed if every and estimator.missing == "impute" else helpful
        return encode_frame(frame, encoding, needed, helpful, optional, averages)
    if not takes_features:
        raise ValueError(
            "This model was fitted on a table with text, categories, dates, clusters or an "
            "exposure, so X must be a data frame with the same column names."
        )
    return check_table(estimator, X if frame is None else frame, reset=False)


_REMEDY = "Drop such rows, or fill in the values."


def _describe(value: float) -> str:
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


def _per_item(name: str, values: Any, length: int, per: str) -> np.ndarray:
    vector = numbers_for(name, values, length, per)
    if not (vector >= 0).all():
        raise ValueError(f"{name} must be at least 0, not {vector[~(vector >= 0)].flat[0]}.")
    return vector


def _check_order(estimator: Any, X: Any) -> None:
    """scikit-learn names the columns that are missing or new, but not those out of order.

    Nor does it look at names that are numbers.
    """
    fitted, given = (
        estimator._columns or list(getattr(estimator, "feature_names_in_", ())),
        [str(name) for name in getattr(X, "columns", ())],
    )
    if fitted != given and len(fitted) == len(given) and set(fitted) == set(given):
        moved = [name for name, expected in zip(given, fitted, strict=True) if name != expected]
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            "Feature names must be in the same order as they were in fit.\n"
            f"Out of place: {', '.join(map(repr, moved[:10]))}. "
            "Put the columns back in that order."
        )


def _check_memory(X: Any, copies: int) -> None:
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
