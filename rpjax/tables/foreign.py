"""Other libraries' tables and columns, as pandas' or as NumPy's plain numbers."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_DAY = np.timedelta64(1, "D")


def as_frame(X: Any) -> "pd.DataFrame | None":
    """Any table with named columns as pandas', or None for an array."""
    if hasattr(type(X), "dask") and hasattr(type(X), "columns"):
        raise ValueError("X is a Dask frame, but its rows must be in memory. Pass X.compute().")
    if hasattr(type(X), "collect_schema") and hasattr(type(X), "collect"):  # polars' LazyFrame
        X = X.collect()
    if hasattr(type(X), "get_columns") and any(map(_is_unusual, set(X.dtypes))):
        import pandas as pd

        return pd.DataFrame({column.name: as_column(column) for column in X.get_columns()})
    if hasattr(type(X), "to_pandas") and hasattr(X, "schema"):
        return X.to_pandas()
    if not (hasattr(X, "columns") and hasattr(X, "iloc")):
        return None
    if any(map(_is_unusual, set(X.dtypes))):
        X = X.copy(deep=False)
        for place in range(X.shape[1]):
            X.isetitem(place, as_column(X.iloc[:, place]))
    return X


def as_column(values: Any) -> Any:
    """A column of polars or pyarrow as a Series. Anything else keeps its class."""
    is_foreign = hasattr(type(values), "to_pandas") and not hasattr(values, "schema")
    if not _is_unusual(getattr(values, "dtype", None)):
        return values.to_pandas() if is_foreign else values
    import pandas as pd

    return pd.Series(values.to_list(), getattr(values, "index", None), name=values.name)


def _is_unusual(dtype: Any) -> bool:
    """The types that pandas cannot work on, as their own libraries name them."""
    return str(dtype) in ("Int128", "UInt128", "string_view[pyarrow]", "binary_view[pyarrow]")


def as_numbers(values: Any) -> Any:
    """Durations in days, dates in days since 1970, and NaN for NaT or a masked cell.

    Whatever holds none of those is returned as it is.
    """
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, as_numbers(values.data)).astype(float)
    if hasattr(values, "iloc") and values.ndim == 2:
        has_times = any(dtype.kind in "mM" for dtype in set(values.dtypes))
        return values.apply(as_numbers) if has_times else values
    values = as_column(values)
    if (days := _days(values)) is None:
        return values
    return type(values)(days, values.index) if hasattr(values, "iloc") else days


def _days(values: Any) -> np.ndarray | None:
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind not in "OmM":
        return None
    try:
        cells = np.asarray(values)
    except (TypeError, ValueError):
        return None
    if cells.dtype == object:
        cells = _stored_times(cells)
    if cells.dtype.kind not in "mM":
        return None
    if np.datetime_data(cells.dtype)[0] in ("Y", "M"):
        cells = cells.astype(f"{cells.dtype.kind}8[s]")
    return (cells - np.datetime64(0, "D") if cells.dtype.kind == "M" else cells) / _DAY


def _stored_times(cells: np.ndarray) -> np.ndarray:
    """Python's own dates or durations in NumPy's types."""
    types = set(map(type, cells.flat)) - {type(None)}
    if not any(issubclass(each, datetime.timedelta | datetime.date) for each in types):
        return cells
    import pandas as pd

    times = pd.Series(cells.ravel().tolist())
    if pd.api.types.infer_dtype(times) in ("date", "datetime", "datetime64"):
        times = pd.to_datetime(times, utc=True).dt.tz_localize(None)
    return times.to_numpy().reshape(cells.shape)
