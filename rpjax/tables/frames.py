"""A pandas, polars or pyarrow table, decoded into the values that a file's columns give."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rpjax.runtime.wording import listing, nearest
from rpjax.tables import kinds
from rpjax.tables.encoding import Encoding, Source, is_missing, name_key
from rpjax.tables.foreign import as_numbers
from rpjax.tables.messages import CellError, TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading import dates, missing
from rpjax.tables.reading.cells import as_cell
from rpjax.tables.reading.columns import Columns
from rpjax.tables.reading.durations import duration_days
from rpjax.tables.reading.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

_OF_DTYPES = {"M": "date", "m": "duration"} | dict.fromkeys("biufc", "number")
_OF_OBJECTS = (
    dict.fromkeys(("datetime64", "datetime", "date", "period"), "date")
    | dict.fromkeys(("timedelta64", "timedelta", "time"), "duration")
    | dict.fromkeys(("floating", "integer", "mixed-integer-float", "decimal"), "number")
    | dict.fromkeys(("boolean", "empty"), "number")
    | {"string": "text"}
)


def named_column(frame: "pd.DataFrame | None", option: str, name: Any) -> "pd.Series":
    if frame is None:
        raise ValueError(
            f"{option}={name!r} names a column, but X is not a data frame. Pass an array, "
            "with a value for each row."
        )
    if str(name) not in (names := list(map(str, frame.columns))):
        raise ValueError(
            f"{option} names {name!r}, which is not a column of X. {nearest(str(name), names)}"
        )
    return frame.iloc[:, names.index(str(name))]


def stored_kind(cells: "pd.Series") -> str | None:
    """None for a mixture, which declares nothing."""
    import pandas as pd
    from pyarrow import types

    arrow = getattr(cells.dtype, "pyarrow_dtype", None)
    if isinstance(cells.dtype, pd.CategoricalDtype) or (arrow and types.is_dictionary(arrow)):
        return "category"
    return _OF_DTYPES.get(cells.dtype.kind) or _OF_OBJECTS.get(
        pd.api.types.infer_dtype(cells.dropna().astype(object))
    )


def texts(cells: "pd.Series") -> np.ndarray:
    """None where missing. pandas holds whole numbers as 1.0 in a column that has a gap."""
    each = [
        None
        if is_gap
        else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        for cell, is_gap in zip(cells.astype(object), cells.isna(), strict=True)
    ]
    return np.array(each, object)


def present_cells(cells: "pd.Series") -> list[str]:
    """As a file's would be."""
    return [cell for cell in _as_cells(cells) if cell not in missing.AMONG_NUMBERS]


def _as_cells(cells: "pd.Series") -> list[str]:
    pairs = zip(cells.astype(object), cells.isna(), strict=True)
    return ["" if is_gap else as_cell(cell).strip() for cell, is_gap in pairs]


def encode_frame(
    frame: "pd.DataFrame",
    encoding: Encoding,
    needed: np.ndarray,
    helpful: np.ndarray | None,
    optional: np.ndarray | None = None,
    averages_unseen: bool = False,
) -> np.ndarray:
    """The features that are `needed`, and those that are `helpful` for filling gaps in them.

    Only the needed ones must be there: the helpful and the `optional` are NaN otherwise. If
    `helpful` is None, a gap in a needed one is an error.
    """
    columns = {name_key(name): name for name in frame.columns} | {str(n): n for n in frame.columns}
    X = np.zeros((len(frame), len(needed)))
    for source, span in encoding.spans():
        is_needed = bool(needed[span].any())
        if not any(mask is not None and mask[span].any() for mask in (needed, helpful, optional)):
            continue
        name = columns.get(source.name, columns.get(name_key(source.name)))
        if name is None and is_needed:
            raise TableError(f"X has no column {source.name!r}, which the model uses.")
        if name is None:
            X[:, span] = np.nan
            continue
        values = values_of(frame[name], source)
        X[:, span] = source.encode(values, averages_unseen and is_needed)
        if is_needed:
            is_bad = ~np.isfinite(X[:, span]).all(axis=1)
            _refuse(
                frame[name], source, is_bad & ~is_missing(values) if helpful is not None else is_bad
            )
    return X


def values_of(cells: "pd.Series", source: Source) -> np.ndarray:
    if source.kind == "category":
        return texts(cells)
    if source.kind == "date":
        return dates.date_days(cells, source.date_order, source.century_start)
    if source.kind == "duration":
        return duration_days(cells)
    if (plain := plain_numbers(cells)) is not None:
        return plain
    sheet = Sheet("X", [source.name], [_as_cells(cells)], list(range(len(cells))), "row")
    try:
        return Columns(sheet, TableOptions("X")).numbers(0, source.censored, source.unit)
    except CellError as error:
        is_most = kinds.kind_of_cells(present_cells(cells)) == "number"
        holds = "holds mostly numbers, but" if is_most else "must hold numbers, but has"
        raise TableError(
            f"Column {source.name!r} {holds} {cells.iloc[error.row]!r} in row {error.row} "
            "(counting from 0). Correct the cell, or make the column a category."
        ) from None


def plain_numbers(cells: "pd.Series") -> np.ndarray | None:
    try:
        if cells.dtype.kind in "mM":
            return as_numbers(cells).to_numpy()
        if cells.dtype.kind == "O":
            return cells.astype(object).where(cells.notna(), np.nan).to_numpy(float)
        return cells.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        return None


def _refuse(cells: "pd.Series", source: Source, is_bad: Any) -> None:
    if not is_bad.any():
        return
    row = int(np.argmax(is_bad))
    place = f"column {source.name!r}, row {row} (counting from 0)"
    if cells.isna().iloc[row]:
        raise TableError(f'X holds NaN in {place}. Drop such rows, or set missing="impute".')
    if source.kind == "category":
        raise TableError(
            f"X holds the level {cells.iloc[row]!r} in {place}, which is new to the model. "
            f"It knows {listing(map(repr, source.levels))}. Correct the cell, or give such rows "
            'the average level with handle_unknown="average".'
        )
    raise TableError(f"X holds {cells.iloc[row]!r} in {place}. Correct the cell, or drop the row.")
