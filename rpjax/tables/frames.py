"""From a pandas, polars or pyarrow table to features, by the encoding that files get too."""

import contextlib
import dataclasses
import warnings
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from rpjax.tables import labels
from rpjax.tables.encoding import Encoding, Source, is_missing, levels_of, name_key
from rpjax.tables.messages import TableError, listing
from rpjax.tables.options import CENTURY_START
from rpjax.tables.reading import dates
from rpjax.tables.reading.durations import duration_days

if TYPE_CHECKING:
    import pandas as pd

_KINDS = {
    "datetime64": "date",
    "datetime": "date",
    "date": "date",
    "timedelta64": "duration",
    "timedelta": "duration",
}


def as_frame(X: Any) -> "pd.DataFrame | None":
    """Any table with named columns as pandas', or None for an array."""
    if hasattr(X, "schema") and hasattr(X, "to_pandas"):
        return X.to_pandas()
    return X if hasattr(X, "columns") and hasattr(X, "iloc") else None


def is_numeric(frame: "pd.DataFrame") -> bool:
    """Whether every column can be a feature as it stands."""
    places = (place for place, dtype in enumerate(frame.dtypes) if dtype.kind not in "biufc")
    return all(_kind(frame.iloc[:, place]) == "number" for place in places)


def _kind(cells: "pd.Series") -> str:
    import pandas as pd

    if cells.dtype.kind in "biuf":
        return "number"
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return "category"
    if cells.dtype.kind in "Mm":
        return "date" if cells.dtype.kind == "M" else "duration"
    present = cells.dropna()
    if (inferred := pd.api.types.infer_dtype(present)) in _KINDS:
        return _KINDS[inferred]
    is_number = _numbers(present)
    if is_number.all():
        return "number"
    if 2 * is_number.sum() > len(present):
        row = int(np.flatnonzero(cells.notna())[np.argmin(is_number)])
        raise TableError(
            f"Column {cells.name!r} holds mostly numbers, but {cells.iloc[row]!r} in row {row} "
            "(counting from 0). Correct the cell, or make the column a category."
        )
    return (
        "date"
        if 2 * sum(dates.looks_like_date(str(cell)) for cell in present) > len(present)
        else "text"
    )


def _numbers(present: "pd.Series") -> np.ndarray:
    import pandas as pd

    return np.asarray(pd.to_numeric(present.astype(object), errors="coerce").notna())


def _texts(cells: "pd.Series") -> np.ndarray:
    """None where missing. pandas holds whole numbers as 1.0 in a column that has a gap."""
    texts = [
        None
        if is_gap
        else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        for cell, is_gap in zip(cells.astype(object), cells.isna(), strict=True)
    ]
    return np.array(texts, object)


def learn_encoding(frame: "pd.DataFrame") -> Encoding:
    """A source for each column. Text that names the rows has no levels, and so no feature."""
    sources, left_out = [], []
    for name, cells in frame.items():
        kind = _kind(cells)
        levels = levels_of(_texts(cells)) if kind in ("text", "category") else ()
        if kind == "text" and not labels.is_category(len(levels), int(cells.notna().sum())):
            levels = ()
            left_out.append(name)
        source = Source(str(name), "category" if kind == "text" else kind, levels)
        sources.append(_with_date_choices(source, cells) if kind == "date" else source)
    encoding = Encoding(tuple(sources))
    names = Counter([*(s.name for s in sources if s.kind == "category"), *encoding.features])
    if clashes := [name for name, times in names.items() if times > 1]:
        raise TableError(f"Two columns or dummies of X are named {clashes[0]!r}. Rename one.")
    if not encoding.features:
        raise TableError("No column of X can be a predictor. Make text columns categories.")
    if left_out:
        warnings.warn(
            f"Left out {listing(map(repr, left_out))}: text with so many different values looks "
            "like the rows' labels. Drop such a column, or make it a category to use it.",
            stacklevel=5,
        )
    return encoding


def _with_date_choices(source: Source, cells: "pd.Series") -> Source:
    """The order that the training cells settle holds for new ones too."""
    order = None
    if cells.dtype.kind != "M":
        # `date_days` names a cell that cannot be read.
        with contextlib.suppress(dates.UnreadableDate):
            order = dates.read(
                [str(cell).strip() for cell in cells.dropna()], None, CENTURY_START
            ).order
    return dataclasses.replace(source, date_order=order, century_start=CENTURY_START)


def encode_frame(
    frame: "pd.DataFrame",
    encoding: Encoding,
    needed: np.ndarray,
    helpful: np.ndarray | None,
    optional: np.ndarray | None = None,
) -> np.ndarray:
    """The features that are `needed`, and those that are `helpful` for filling gaps in them.

    Only the needed ones must be there: the helpful and the `optional` are NaN otherwise. If
    `helpful` is None, a gap in a needed one is an error.
    """
    columns = {name_key(name): name for name in frame.columns} | {str(n): n for n in frame.columns}
    X = np.zeros((len(frame), len(needed)))
    for source, span in encoding.spans():
        is_needed = needed[span].any()
        if not any(mask is not None and mask[span].any() for mask in (needed, helpful, optional)):
            continue
        name = columns.get(source.name, columns.get(name_key(source.name)))
        if name is None and is_needed:
            raise TableError(f"X has no column {source.name!r}, which the model uses.")
        X[:, span] = (
            np.nan if name is None else source.encode(values := _values(frame[name], source))
        )
        if is_needed:
            is_bad = ~np.isfinite(X[:, span]).all(axis=1)
            _refuse(
                frame[name], source, is_bad & ~is_missing(values) if helpful is not None else is_bad
            )
    return X


def _values(cells: "pd.Series", source: Source) -> np.ndarray:
    if source.kind == "category":
        return _texts(cells)
    if source.kind == "date":
        return dates.date_days(cells, source.date_order, source.century_start)
    if source.kind == "duration":
        return duration_days(cells)
    try:
        return (
            cells.astype(object).where(cells.notna(), np.nan).to_numpy(float)
            if cells.dtype.kind == "O"
            else cells.to_numpy(float, na_value=np.nan)
        )
    except (TypeError, ValueError):
        raise TableError(
            f"Column {source.name!r} must hold numbers, as it did in the fit."
        ) from None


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
            f"It knows {listing(map(repr, source.levels))}. Correct the cell, or drop the row."
        )
    raise TableError(f"X holds {cells.iloc[row]!r} in {place}. Correct the cell, or drop the row.")
