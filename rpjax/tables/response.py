"""The response and the weights, from the table itself or from a second file joined by id."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from rpjax.runtime.wording import count, listing
from rpjax.tables.classes import on_too_many
from rpjax.tables.encoding import is_missing, name_key
from rpjax.tables.kinds import is_unnamed
from rpjax.tables.levels import category, on_merging
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading import numbers
from rpjax.tables.reading.columns import Columns
from rpjax.tables.reading.sheet import Sheet, read_sheet

# Without --id, the main file's ids are looked for among this many leading columns.
_LEADING = 3
_SKEWED, _FEW_ROWS = 0.3, 20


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


def _count_column(columns: Columns, options: TableOptions) -> np.ndarray:
    for flag in ("positive", "transform"):
        if getattr(options, flag) is not None:
            raise TableError(f"--{flag} cannot go with --family count. Leave one out.")
    column, values = response_column(columns, options.target, "--target")
    if (negative := np.flatnonzero(values < 0)).size:
        raise TableError(
            f"{columns.sheet.place(column, negative[0])}: a count cannot be negative. If that "
            "marks a missing one, name it with --missing."
        )
    return values


def _looks_counted(values: np.ndarray) -> bool:
    """Whole numbers that begin near zero, and are skewed to the right."""
    seen = values[np.isfinite(values)]
    if len(seen) < _FEW_ROWS or len(set(seen)) < 4 or not 0 <= seen.min() <= 1 or (seen % 1).any():
        return False
    return bool(np.mean(((seen - seen.mean()) / seen.std()) ** 3) > _SKEWED)


def target_column(
    columns: Columns, options: TableOptions, notes: list[str]
) -> tuple[int, np.ndarray, tuple[Any, ...]]:
    """Its place, its values, and its classes if it has them. The values then number those."""
    column = columns.sheet.find(options.target, "--target")
    name, is_asked = (
        columns.sheet.names[column],
        options.family in ("binomial", "multinomial") or options.positive is not None,
    )
    if options.family == "count":
        return column, _count_column(columns, options), ()
    if options.exposure:
        raise TableError("--exposure is for counts. Add --family count, or leave it out.")
    if options.family == "gaussian" and options.positive is not None:
        raise TableError("--positive names a class, so it cannot go with --family gaussian.")
    kind, values = columns.read(column)
    if kind == "boolean":
        kind, values = "text", columns.texts(column)
    is_text = kind in ("text", "category") and columns.codes(column) is None
    if options.family == "gaussian" or not (is_text or is_asked):
        _, values = response_column(columns, options.target, "--target")
        if options.family is None and set(values[~np.isnan(values)]) == {0, 1}:
            notes.append(
                f"{name} holds only 0 and 1, and was fitted as a number. To classify it, add "
                "--family binomial."
            )
        elif options.family is None and not options.transform and _looks_counted(values):
            notes.append(
                f"{name} looks like a count, and was fitted as a number. For rate ratios, add "
                "--family count."
            )
        return column, values, ()
    if options.transform:
        raise TableError(f"--transform is for a number, but {name!r} is classified. Leave it out.")
    if kind not in ("text", "category", "number"):
        raise TableError(f"{name!r} holds {kind}s, which are not classes. Choose another column.")
    if kind != "number":
        source = category(name, values, is_declared=kind == "category")
        notes += on_merging(source, values)
        values = np.array([*source.levels, None], object)[source.codes(values)]
    codes = columns.codes(column)
    code_of = {} if codes is None else dict(zip(values, codes.tolist(), strict=True))
    levels = _levels(name, values, code_of)
    if options.positive is None and len(levels) > 2:
        remark = on_too_many(len(levels), int((~is_missing(values)).sum()))
        # Weights may make up the rows, which the estimator will see.
        if remark and not options.weight:
            raise TableError(
                f"{name!r} holds {remark}: {listing(map(repr, levels))}. Choose another column, "
                "merge the rare values, or set one against the rest with --positive LEVEL."
            )
        if options.family == "binomial":
            raise TableError(
                f"--family binomial needs two classes, but {name!r} holds {len(levels)}. Use "
                "--family multinomial, or set one against the rest with --positive LEVEL."
            )
        if any(isinstance(level, float) for level in levels):
            raise TableError(
                f"{name!r} holds numbers that are not whole, which are not classes. Leave out "
                "--family, or set one against the rest with --positive LEVEL."
            )
        places = {level: place for place, level in enumerate(sorted(levels))}
        return column, np.array([places.get(x, np.nan) for x in values], float), tuple(places)

    # By default the positive class is the later in order, as with no and yes, or 0 and 1.
    one = levels[-1]
    if options.positive is not None:
        one = find_level("--positive", options.positive, levels, code_of)
    others = [level for level in levels if level != one]
    classes = (others[0], one) if len(others) == 1 else (f"not {one}", str(one))
    notes.append(
        f"The odds are those of {name} = {classes[1]}, against {classes[0]} (--positive chooses)."
    )
    return column, np.where(is_missing(values), np.nan, values == one), classes


def _levels(name: str, values: np.ndarray, code_of: dict[Any, float]) -> list[Any]:
    levels: list[Any]
    if values.dtype == object:
        levels = sorted(
            set(values) - {None}, key=lambda level: (code_of.get(level, 0), name_key(level), level)
        )
    else:
        levels = [
            int(x) if x.is_integer() else x for x in np.unique(values[~np.isnan(values)]).tolist()
        ]
    if len(levels) < 2:
        raise TableError(f"{name!r} has fewer than two values, so there is nothing to tell apart.")
    return levels


def find_level(flag: str, given: str, levels: list[Any], code_of: Any = None) -> Any:
    """By its text, in any letter case, or by its number."""
    wanted = {name_key(given), numbers.parse(given, ".")}
    matches = [x for x in levels if wanted & {x, name_key(x), (code_of or {}).get(x, x)}]
    if not matches:
        raise TableError(
            f"{flag} {given!r} is not a value of the target, which holds "
            f"{listing(map(repr, levels))}."
        )
    return given if given in matches else matches[0]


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
