"""`rpjax predict`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from rpjax.cli.analysis import collected_warnings
from rpjax.cli.console import UserError, count, listing, tell
from rpjax.cli.labels import is_unnamed, row_labels
from rpjax.cli.outputs import check_folder, csv_bytes, csv_text, json_number, write_folder
from rpjax.cli.reading.columns import Columns
from rpjax.cli.reading.sheet import Sheet, read_sheet
from rpjax.estimators.encoding import Encoding, Source
from rpjax.estimators.saving import load


def run(options: argparse.Namespace) -> None:
    if options.out:
        check_folder(
            Path(options.out).parent, [Path(options.out).name], [options.file, options.model]
        )
    with collected_warnings():
        model = load(options.model)
    encoding = getattr(model, "encoding_", None) or Encoding(
        tuple(map(Source, model._feature_names()))
    )
    used = [(source, span) for source, span in encoding.spans() if model.coef_[span].any()]
    notes: list[str] = []
    sheet = read_sheet(options.file, options, [source.name for source, _ in used], notes)
    X = _features(model, used, Columns(sheet, options), notes)

    is_known = ~np.isnan(X).any(axis=1)
    results = np.full((len(X), 3), np.nan)
    with collected_warnings() as messages:
        results[is_known, 0] = model._predict(X[is_known])
        results[is_known, 1:] = model._interval(X[is_known], options.level)
    for message in (*notes, *(f"Warning: {message}" for message in messages)):
        tell(message)

    header = ["label", sheet.unit, "prediction", "low", "high"]
    labels = row_labels(sheet, _label_columns(sheet, encoding, options.id))
    rows = [
        [*names, *numbers]
        for *names, numbers in zip(labels, sheet.lines, results.tolist(), strict=True)
    ]
    if options.out:
        write_folder(Path(options.out).parent, {Path(options.out).name: csv_bytes(header, rows)})
    if options.json:
        records = [
            dict(zip(header, [*row[:2], *map(json_number, row[2:])], strict=True)) for row in rows
        ]
        print(json.dumps({"level": options.level, "predictions": records}, indent=2))
    elif not options.out:
        print(csv_text(header, rows), end="")


def _features(
    model: Any, used: list[tuple[Source, slice]], columns: Columns, notes: list[str]
) -> np.ndarray:
    """NaN where a row lacks a value that the model needs."""
    sheet = columns.sheet
    if len(absent := [source.name for source, _ in used if not sheet.has(source.name)]) > 1:
        raise UserError(
            f"{sheet.file} lacks the columns {listing(map(repr, absent))}, which the model uses."
        )
    X = np.zeros((len(sheet.lines), model.n_features_in_))
    readers = {"number": columns.numbers, "date": columns.dates, "category": columns.texts}
    for source, span in used:
        column = sheet.find(source.name, "the model", unique=False)
        X[:, span] = source.encode(readers[source.kind](column))
        if (bad := np.flatnonzero(np.isnan(X[:, span]).any(axis=1))).size:
            cells = (
                f"{sheet.unit} {sheet.lines[row]} ({sheet.columns[column][row]!r})" for row in bad
            )
            known = f" or is none of {listing(source.levels)}" * (source.kind == "category")
            notes.append(
                f"No prediction for {count(bad.size, 'row')} where {source.name!r} is "
                f"missing{known}: {listing(cells)}."
            )
    return X


def _label_columns(sheet: Sheet, encoding: Encoding, given: str | None) -> list[int]:
    if given:
        return [sheet.find(given, "--id")]
    named = [
        sheet.find(name, "labels", unique=False)
        for name in encoding.labels
        if name and sheet.has(name)
    ]
    return named or [column for column, name in enumerate(sheet.names) if is_unnamed(name)][:1]
