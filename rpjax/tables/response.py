"""The response and the weights, from the table itself or from a second file joined by id."""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from rpjax.runtime.wording import count, listing
from rpjax.tables.encoding import name_key
from rpjax.tables.kinds import is_unnamed
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.reading.sheet import Sheet, read_sheet

# Without --id, the main file's ids are looked for among this many leading columns.
_LEADING = 3


@dataclasses.dataclass(frozen=True)
class Target:
    """The response's column, as its kind reads it."""

    values: np.ndarray
    family: str = dataclasses.field(default="", kw_only=True)  # as --family has it
    absorbs: bool = dataclasses.field(default=False, kw_only=True)  # whether that kind can

    @property
    def observed(self) -> np.ndarray:
        """As the user wrote them."""
        return self.values

    def of_kept_rows(self, values: np.ndarray) -> Self | None:
        """None if they are all alike, and its kind cannot be fitted so."""
        return dataclasses.replace(self, values=values)


#: From the columns, the target's place, the options and the notes, to which it may add.
TargetReader = Callable[[Columns, int, TableOptions, list[str]], Target]


def response_column(columns: Columns, name: str, role: str) -> tuple[int, np.ndarray]:
    column = columns.sheet.find(name, role)
    codes = columns.codes(column)
    kind, values = columns.read(column) if codes is None else ("number", codes)
    if kind == "duration":
        columns.note("Durations turned into days", column)
    elif kind not in ("number", "boolean"):
        example = next((cell for cell in columns.sheet.columns[column] if cell), "")
        raise TableError(
            f"{role} needs a column of numbers, but {columns.sheet.names[column]!r} holds "
            f"{'dates' if kind == 'date' else 'text'} such as {example[:40]!r}. Choose another "
            "column."
        )
    if role == "--weight" and (negative := np.flatnonzero(values < 0)).size:
        raise TableError(
            f"{columns.sheet.place(column, negative[0])}: a weight cannot be negative."
        )
    if role == "--exposure" and (empty := np.flatnonzero(values <= 0)).size:
        raise TableError(
            f"{columns.sheet.place(column, empty[0])}: an exposure must be positive. Drop the rows "
            "that had none, or name the mark of a missing one with --missing."
        )
    return column, values


class Join(NamedTuple):
    columns: Columns  # of the second file
    rows: np.ndarray  # the row in it of each row of the main file, or −1
    id_column: int  # of the main file


def join(sheet: Sheet, options: TableOptions, notes: list[str]) -> Join:
    assert options.response is not None
    other = read_sheet(options.response, options, [options.target], notes, is_main=False)
    ours, theirs = _id_columns(sheet, other, other.find(options.target, "--target"), options.id)
    ids, other_ids = _unique_ids(sheet, ours), _unique_ids(other, theirs)
    rows, present = {key: row for row, key in enumerate(other_ids) if key}, set(ids)
    matches = np.array([rows.get(key, -1) for key in ids])
    names = [
        repr(name) if name else "the row names" for name in (other.names[theirs], sheet.names[ours])
    ]
    notes.append(f"{options.target} was taken from {other.file}, matching {' to '.join(names)}.")
    if unmatched := [sheet.columns[ours][row] for row in np.flatnonzero(matches < 0)]:
        notes.append(
            f"{count(len(unmatched), 'row')} had no match in {other.file}: {listing(unmatched)}."
        )
    if unused := [other.columns[theirs][row] for key, row in rows.items() if key not in present]:
        notes.append(f"{count(len(unused), 'id')} of {other.file} had no row: {listing(unused)}.")
    return Join(Columns(other, options), matches, ours)


def _id_columns(sheet: Sheet, other: Sheet, target: int, wanted: str | None) -> tuple[int, int]:
    """The pair with the most ids in common. Row numbers match anything, so they come last."""
    if wanted and not other.has(wanted):
        sheet.find(wanted, "--id")
    candidates = (
        range(min(_LEADING, len(sheet.names))),
        [c for c in range(len(other.names)) if c != target],
    )
    ours, theirs = (
        {
            c: _ids(file, c)
            for c in ([file.find(wanted, "--id")] if wanted and file.has(wanted) else columns)
        }
        for file, columns in zip((sheet, other), candidates, strict=True)
    )

    def merit(a: int, b: int) -> tuple[bool, int, bool, int]:
        shared = len(set(ours[a]) & set(theirs[b]) - {""})
        is_plausible = 2 * shared > min(len(ours[a]), len(theirs[b]))
        counters = _is_counter(sheet, a) + _is_counter(other, b)
        return is_plausible, -counters, name_key(sheet.names[a]) == name_key(other.names[b]), shared

    merits = {(a, b): merit(a, b) for a in ours for b in theirs}
    best = max(merits, key=lambda pair: merits[pair], default=None)
    if best is None or not merits[best][-1] or not (merits[best][0] or wanted):
        raise TableError(
            f"The ids of {sheet.file}, such as {sheet.columns[next(iter(ours))][0]!r}, are mostly "
            f"not in {other.file}. Name the column of ids with --id, or add --transpose if the "
            "samples are columns."
        )
    return best


def _is_counter(sheet: Sheet, column: int) -> bool:
    return is_unnamed(sheet.names[column]) and all(map(str.isdecimal, sheet.columns[column]))


def _ids(sheet: Sheet, column: int) -> list[str]:
    """pandas writes whole numbers as 1.0 in a column that has a gap."""
    return [re.sub(r"^(\d+)\.0$", r"\1", name_key(cell)) for cell in sheet.columns[column]]


def _unique_ids(sheet: Sheet, column: int) -> list[str]:
    ids = _ids(sheet, column)
    for key, times in Counter(ids).items():
        if key and times > 1:
            raise TableError(
                f"{sheet.file} has the duplicate id {sheet.columns[column][ids.index(key)]!r}, so "
                "the files cannot be joined. Make the ids unique, or name their column with --id."
            )
    return ids
