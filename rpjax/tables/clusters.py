"""The clusters or times that a fit is given, as an array or as the name of a column."""

from typing import Any, NamedTuple

import numpy as np

from rpjax import findings
from rpjax.model.by_name import check_aligned, column_names
from rpjax.model.dependence import Dependence, by_row, of_clusters
from rpjax.runtime.wording import count, listing
from rpjax.tables import frames, kinds, levels
from rpjax.tables.encoding import Source, is_missing
from rpjax.tables.foreign import as_column, as_frame
from rpjax.tables.messages import TableError
from rpjax.tables.options import CENTURY_START
from rpjax.tables.periods import periods
from rpjax.tables.reading.columns import Columns

_FEW_BLOCKS = 10


class Structure(NamedTuple):
    dependence: Dependence | None
    columns: list[str]  # of the frame, which are then no predictors
    times: np.ndarray | None  # the rank of each row's


def read_structure(X: Any, clusters: Any, time: Any) -> Structure:
    """Given both, the clusters decide, since they allow for any pattern within each over time."""
    if clusters is None and time is None:
        return Structure(None, [], None)
    frame, given = as_frame(X), {"clusters": clusters, "time": time}
    names, named = column_names(frame), []
    for option, value in given.items():
        if isinstance(value, list | tuple) and len(value) == 1:
            (value,) = value
        if np.isscalar(value):
            given[option] = frames.named_column(frame, option, value)
            named.append(str(value))
        elif _lists_columns(value, names or []):
            raise ValueError(
                f"{option} takes one column, but names {listing(map(repr, value))}. If one lies "
                "within the other, name the outer one. If only together they tell the rows apart, "
                "join them into one. For a panel, pass one as clusters and the other as time."
            )
    check_aligned(X=X, **given)
    times = None if time is None else time_ranks(given["time"])
    if clusters is not None:
        return Structure(of_clusters(_cluster_labels(given["clusters"])), named, times)
    return Structure(Dependence.of("time", times), named, times)  # type: ignore[arg-type]


def _lists_columns(value: Any, names: list[str]) -> bool:
    """Labels of rows would repeat, and be more than two."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        return False
    return len(value) == 2 or 2 < len(value) == len(set(value) & set(names))


def _cluster_labels(clusters: Any) -> np.ndarray:
    """Text is read as a factor's levels are."""
    cells = by_row("clusters", clusters := as_column(clusters))
    if not all(isinstance(cell, str) and cell.strip() for cell in cells):
        return cells
    is_declared = hasattr(clusters, "dtype") and str(clusters.dtype).startswith(("categ", "dict"))
    source = levels.category("clusters", cells, is_declared)
    for note in levels.on_merging(source, cells):
        findings.warn("merged-clusters", f"{note} Make it a category to keep them apart.")
    return np.array(source.levels, object)[source.codes(cells)]


def time_ranks(time: Any) -> np.ndarray:
    import pandas as pd

    by_row("time", time := as_column(time))
    cells = pd.Series(time, name="time")
    kind = frames.stored_kind(cells)
    if kind == "category" and cells.cat.ordered:
        values = cells.cat.codes.where(cells.notna()).to_numpy(float)
    elif cells.dtype.kind in "iuf" and (years := periods("time", frames.texts(cells))) is not None:
        values = years
    elif kind in ("number", "date", "duration"):
        # A float would merge times that are nanoseconds apart.
        values = cells.rank(method="dense").to_numpy(float, na_value=np.nan)
    else:
        cells = cells.astype(object)
        kind = kinds.kind_of_cells(frames.present_cells(cells))
        values = periods("time", frames.texts(cells))
        if values is None and kind == "text" and cells.notna().any():
            raise ValueError(
                f"time must hold numbers or dates, not text such as {cells.dropna().iloc[0]!r}. "
                "Convert it with pandas.to_datetime, or make it an ordered category."
            )
        if values is None:
            values = frames.values_of(cells, Source("time", kind, century_start=CENTURY_START))
    if (gaps := np.flatnonzero(np.isnan(values))).size:
        raise ValueError(
            f"time is missing in {count(gaps.size, 'row')}, first row {gaps[0]} (counting from 0). "
            "Drop such rows, or fill in their times."
        )
    return np.unique(values, return_inverse=True)[1]


class OrderColumn(NamedTuple):
    """A file's column of clusters or times."""

    name: str
    values: np.ndarray  # places in `levels`, or times; NaN where missing
    levels: tuple[str, ...] = ()
    is_date: bool = False


def order_column(columns: Columns, name: str, role: str, notes: list[str]) -> OrderColumn:
    column = columns.sheet.find(name, role)
    name = columns.sheet.names[column]
    if role == "--cluster":
        texts = columns.texts(column)
        source = levels.category(name, texts, columns.sheet.declared.get(column) == "category")
        notes += levels.on_merging(source, texts) + levels.on_doubts(source)
        places = source.codes(texts)
        return OrderColumn(name, np.where(places < 0, np.nan, places), source.levels)
    if (years := periods(f"--time {name!r}", columns.texts(column))) is not None:
        return OrderColumn(name, years)
    codes = columns.codes(column)
    kind, values = columns.read(column) if codes is None else ("number", codes)
    if values.dtype == object:
        example = next((cell for cell in columns.sheet.columns[column] if cell), "")
        raise TableError(
            f"--time needs numbers or dates, but {name!r} holds text such as {example[:40]!r}. "
            "Write them as in 2024-01-31 or 2024Q1, or use --cluster."
        )
    return OrderColumn(name, values, is_date=kind == "date")


def check_blocks(structure: Structure, weights: np.ndarray) -> None:
    dependence, n = structure.dependence, len(weights)
    if dependence is None:
        return
    for option, values in ((dependence.kind, dependence.steps), ("time", structure.times)):
        if values is not None and len(values) != n:
            raise ValueError(f"X has {n} rows, but {option} has {len(values)}. They must match.")
    sizes, noun = (
        dependence.by_block(weights),
        "cluster" if dependence.kind == "clusters" else "time",
    )
    if (n_blocks := np.count_nonzero(sizes)) < 2:
        raise ValueError(
            f"All rows have the same {noun}, so nothing shows how {noun}s differ. Check the "
            f"column, or leave {dependence.kind} out."
        )
    remedy = "Intervals and tests are then rough, and only strong effects can be selected."
    if sizes.max() > sizes.sum() / 2 and n_blocks > 2:
        findings.warn(
            "large-block",
            f"One {noun} holds {sizes.max() / sizes.sum():.0%} of the rows, so the fit describes "
            f"that one above all. {remedy} Try the fit without it too.",
            share=sizes.max() / sizes.sum(),
        )
    elif n_blocks < _FEW_BLOCKS:
        findings.warn(
            "few-blocks",
            f"There are only {n_blocks} {noun}s. {remedy} If these are all the {noun}s that "
            "matter, use them as a category among the predictors instead.",
            blocks=n_blocks,
        )


class LabelColumn(NamedTuple):
    codes: np.ndarray  # −1 where it is missing
    is_number: bool  # so that selecting it does not fit its levels


def label_column(values: np.ndarray) -> LabelColumn:
    """From a file's numbers or text."""
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(each, len(places)) for each in values.tolist()])
    return LabelColumn(np.where(is_missing(values), -1, codes), values.dtype != object)


def label_columns(X: Any) -> dict[str, LabelColumn]:
    """A frame's columns that might name clusters: text, categories, and numbers such as an id."""
    frame, found = as_frame(X), dict[str, LabelColumn]()
    if frame is None:
        return found
    for place, (name, dtype) in enumerate(zip(map(str, frame.columns), frame.dtypes, strict=True)):
        if dtype.kind in "OU" or kinds.may_name_clusters(name):
            codes = frame.iloc[:, place].astype(str).factorize()[0]
            found[name] = LabelColumn(codes, dtype.kind not in "OU")
    return found
