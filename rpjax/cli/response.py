"""The response and the weights, from the table itself or from a second file joined by id."""

import argparse
from collections import Counter

import numpy as np

from rpjax.cli.console import UserError, count, listing
from rpjax.cli.reading.columns import Columns
from rpjax.cli.reading.sheet import Sheet, read_sheet
from rpjax.estimators.encoding import name_key


def response_column(columns: Columns, name: str, role: str) -> tuple[int, np.ndarray]:
    column = columns.sheet.find(name, role)
    kind, values = columns.read(column)
    if kind != "number":
        example = next(cell for cell in columns.sheet.columns[column] if cell)
        raise UserError(
            f"{role} needs a column of numbers, but {columns.sheet.names[column]!r} holds "
            f"{'dates' if kind == 'date' else 'text'} such as {example[:40]!r}. Choose another "
            "column."
        )
    if role == "--weight" and (negative := np.flatnonzero(values < 0)).size:
        raise UserError(f"{columns.sheet.place(column, negative[0])}: a weight cannot be negative.")
    return column, values


def join(
    sheet: Sheet, id_column: int, options: argparse.Namespace, notes: list[str]
) -> tuple[Columns, np.ndarray]:
    """The second file, and the row in it of each row of `sheet`, or −1."""
    other = read_sheet(options.response, options, [options.target], notes, is_main=False)
    ids, target = _ids(sheet, id_column), other.find(options.target, "--target")
    wanted = options.id if options.id and other.has(options.id) else None
    keys = set(ids)
    other_id = (
        other.find(wanted, "--id")
        if wanted
        else max(
            range(len(other.names)),
            key=lambda c: -1 if c == target else len(keys & set(map(name_key, other.columns[c]))),
        )
    )
    if not keys & set(map(name_key, other.columns[other_id])):
        raise UserError(
            f"No id of {sheet.file}, such as {sheet.columns[id_column][0]!r}, is in {other.file}. "
            "Name the column of ids with --id, or add --transpose if the samples are columns."
        )
    rows = {key: row for row, key in enumerate(_ids(other, other_id)) if key}
    matches = np.array([rows.get(key, -1) for key in ids])
    notes.append(f"{options.target} was taken from {other.file}, joined by id.")
    if unmatched := [sheet.columns[id_column][row] for row in np.flatnonzero(matches < 0)]:
        notes.append(
            f"{count(len(unmatched), 'row')} had no match in {other.file}: {listing(unmatched)}."
        )
    if unused := [other.columns[other_id][row] for key, row in rows.items() if key not in keys]:
        notes.append(f"{count(len(unused), 'id')} of {other.file} had no row: {listing(unused)}.")
    return Columns(other, options), matches


def _ids(sheet: Sheet, column: int) -> list[str]:
    ids = list(map(name_key, sheet.columns[column]))
    for key, times in Counter(ids).items():
        if key and times > 1:
            raise UserError(
                f"{sheet.file} has the duplicate id {sheet.columns[column][ids.index(key)]!r}, so "
                "the files cannot be joined. Make the ids unique, or name their column with --id."
            )
    return ids
