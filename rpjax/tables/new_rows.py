"""From a file of new rows to the features of a fitted model."""

from typing import NamedTuple

import numpy as np

from rpjax.runtime.wording import count, listing
from rpjax.tables.absorbed import LevelEffects, Shift, level_texts
from rpjax.tables.encoding import Encoding, Source, is_missing
from rpjax.tables.kinds import is_unnamed
from rpjax.tables.labels import row_labels
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.reading.sheet import Sheet, read_sheet
from rpjax.tables.response import response_column


class NewRows(NamedTuple):
    X: np.ndarray  # NaN where a cell is missing
    is_known: np.ndarray  # whether the row can be predicted
    labels: list[str]
    lines: list[int]
    unit: str  # what `lines` counts
    notes: list[str]
    shift: Shift  # by row


def read_new_rows(
    options: TableOptions,
    encoding: Encoding,
    is_used: np.ndarray,
    helpful: np.ndarray | None = None,
    optional: np.ndarray | None = None,
    absorbed: tuple[LevelEffects, ...] = (),
) -> NewRows:
    """Given the features that are `helpful` for filling gaps, a missing cell is no obstacle.

    Those, and the `optional` ones, are NaN if the file lacks them.
    """
    used = [(source, span) for source, span in encoding.spans() if is_used[span].any()]
    notes: list[str] = []
    averages = options.handle_unknown == "average"
    sheet = read_sheet(options.file, options, [source.name for source, _ in used], notes)
    columns = Columns(sheet, options)
    X, is_known = _features(len(is_used), used, columns, helpful is not None, averages, notes)
    for source, span in encoding.spans():
        is_wanted = any(mask is not None and mask[span].any() for mask in (helpful, optional))
        if is_wanted and not is_used[span].any():
            X[:, span] = np.nan
            if sheet.has(source.name):
                column = sheet.find(source.name, "the model", unique=False)
                X[:, span] = source.encode(_values(columns, column, source))
    offset = np.zeros(len(X))
    if exposure := options.exposure or encoding.exposure:
        offset = _log_exposure(columns, exposure, notes)
    codes = [_codes(columns, each.source, averages, notes) for each in absorbed]
    is_known &= averages or np.all(np.array(codes) >= 0, axis=0)
    shift = Shift(offset, 0 * offset).plus(absorbed, codes)
    notes += columns.notes()
    labels = row_labels(sheet, _label_columns(sheet, encoding, options.id))
    return NewRows(X, is_known & ~np.isnan(offset), labels, sheet.lines, sheet.unit, notes, shift)


def _log_exposure(columns: Columns, name: str, notes: list[str]) -> np.ndarray:
    if not columns.sheet.has(name):
        raise TableError(
            f"{columns.sheet.file} lacks the exposure, {name!r}. Name its column with --exposure, "
            "or add one: an exposure of 1 gives rates."
        )
    _, values = response_column(columns, name, "--exposure")
    if n_missing := int(np.isnan(values).sum()):
        notes.append(f"No prediction for {count(n_missing, 'row')} where {name!r} is missing.")
    return np.log(values)


def _codes(columns: Columns, source: Source, averages: bool, notes: list[str]) -> np.ndarray:
    """Of an absorbed factor. A new level has −1."""
    sheet, remedy = columns.sheet, "--handle-unknown average gives such rows the average level."
    if sheet.has(source.name):
        column = sheet.find(source.name, "the model", unique=False)
        codes = source.codes(level_texts(columns.texts(column)))
    elif averages:
        codes = np.full(len(sheet.lines), -1)
    else:
        raise TableError(f"{sheet.file} lacks {source.name!r}, which the model absorbed. {remedy}")
    if n_new := int((codes < 0).sum()):
        rows = f"{count(n_new, 'row')} whose {source.name!r} is missing or new"
        notes.append(
            f"The average level for {rows}." if averages else f"No prediction for {rows}. {remedy}"
        )
    return codes


def _features(
    p: int,
    used: list[tuple[Source, slice]],
    columns: Columns,
    fills: bool,
    averages: bool,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    sheet = columns.sheet
    if len(absent := [source.name for source, _ in used if not sheet.has(source.name)]) > 1:
        raise TableError(
            f"{sheet.file} lacks the columns {listing(map(repr, absent))}, which the model uses."
        )
    X, is_known = np.zeros((len(sheet.lines), p)), np.ones(len(sheet.lines), bool)
    for source, span in used:
        column = sheet.find(source.name, "the model", unique=False)
        X[:, span] = source.encode(values := _values(columns, column, source), averages)
        if averages and source.kind == "category":
            unseen = sorted(set(values[source.codes(values) < 0]) - {None})
            if unseen:
                notes.append(
                    f"In {source.name}, {listing(map(repr, unseen))} got the average level."
                )
        is_bad = np.isnan(X[:, span]).any(axis=1) & ~(fills & is_missing(values))
        bad, is_known = np.flatnonzero(is_bad & is_known), is_known & ~is_bad
        if bad.size:
            cells = (
                f"{sheet.unit} {sheet.lines[row]} ({sheet.columns[column][row]!r})" for row in bad
            )
            known = f" or is none of {listing(source.levels)}" * (source.kind == "category")
            notes.append(
                f"No prediction for {count(bad.size, 'row')} where {source.name!r} is "
                f"missing{known}: {listing(cells)}."
                + " --handle-unknown average predicts for a new level."
                * bool(known and not averages)
            )
    return X, is_known


def _values(columns: Columns, column: int, source: Source) -> np.ndarray:
    if source.kind == "date":
        return columns.dates(column, source.date_order, source.century_start)
    if source.kind == "number":
        return columns.numbers(column, source.censored, source.unit)
    return columns.durations(column) if source.kind == "duration" else columns.texts(column)


def _label_columns(sheet: Sheet, encoding: Encoding, given: str | None) -> list[int]:
    if given:
        return [sheet.find(given, "--id")]
    named = [
        sheet.find(name, "labels", unique=False)
        for name in encoding.labels
        if name and sheet.has(name)
    ]
    return named or [column for column, name in enumerate(sheet.names) if is_unnamed(name)][:1]
