"""Where a table's header is, and how its rows line up under it."""

import re
from collections import Counter
from itertools import starmap

from rpjax.runtime.wording import count, listing
from rpjax.tables.encoding import name_key
from rpjax.tables.messages import TableError
from rpjax.tables.reading import censored, dates, durations, missing, numbers
from rpjax.tables.reading.cells import Row, filled

_HEADER_SEARCH, _MOST_SUBHEADINGS = 100, 5


def from_header(
    rows: list[Row], name: str, line: int | None, hints: set[str], notes: list[str]
) -> list[Row]:
    if not rows:
        raise TableError(f"{name} is empty.")
    if line is not None:
        if line not in [row.line for row in rows]:
            raise TableError(f"--header-line {line} is an empty line of {name}, or past its end.")
        return [row for row in rows if row.line >= line]
    sizes = sorted(map(filled, rows[-_HEADER_SEARCH:]))
    least = max(min(2, sizes[len(sizes) // 2]), 0.6 * sizes[len(sizes) // 2])
    full = [i for i, row in enumerate(rows[:_HEADER_SEARCH]) if filled(row) >= least] or [0]
    # The first few full rows are searched for a known name; a title may be as wide as the table.
    named = (
        i for i in full[:10] if hints and any(name_key(cell) in hints for cell in rows[i].cells)
    )
    first = max(
        named, key=lambda i: min(filled(rows[i]), sizes[len(sizes) // 2] - 1), default=full[0]
    )
    if first:
        notes.append(f"The header is on line {rows[first].line}; the text above it was skipped.")
    return rows[first:]


def without_subheadings(body: list[Row], notes: list[str]) -> list[Row]:
    """Rows of units, questions or types under the header have words where numbers belong.

    They hold no number at all, so none is lost with them.
    """
    first = next(
        (
            i
            for i, row in enumerate(body[: _MOST_SUBHEADINGS + 1])
            if any(map(_is_value, row.cells))
        ),
        0,
    )
    below = body[first : first + _HEADER_SEARCH]

    def is_misplaced(column: int, cell: str) -> bool:
        cells = {cell} | {row.cells[column] for row in below if column < len(row.cells)}
        present = cells - missing.AMONG_NUMBERS
        return cell in present and 2 * sum(map(_is_value, present)) > len(present)

    worded = [i for i in range(first) if any(starmap(is_misplaced, enumerate(body[i].cells)))]
    skipped = body[: max(worded, default=-1) + 1]
    if skipped:
        lines = (f"line {row.line} ({next(filter(None, row.cells))[:30]!r})" for row in skipped)
        notes.append(f"Skipped further rows of the header: {listing(lines)}.")
    return body[len(skipped) :]


def _is_value(cell: str) -> bool:
    tests = (dates.looks_like_date, durations.looks_like_duration, censored.is_censored)
    return numbers.is_number(censored.bare(cell)) or any(test(cell) for test in tests)


def rectangle(
    header: Row,
    body: list[Row],
    name: str,
    delimiter: str | None,
    transpose: bool,
    notes: list[str],
) -> list[list[str]]:
    names, widths = header.cells, {len(row.cells) for row in body}
    if names[0] == "#" and widths == {len(names) - 1}:
        names = names[1:]
    elif names[0].startswith("# "):
        names = [names[0][2:], *names[1:]]
    # R leaves the column of row names out of the header.
    firsts = [row.cells[0] for row in body]
    could_name_rows = (transpose or len(set(firsts)) == len(body)) and not all(
        re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in firsts
    )
    if widths == {len(names) + 1} and any(row.cells[-1] for row in body) and could_name_rows:
        names = ["", *names]
        notes.append("The header is one cell short, so the first column was taken as row names.")
    if short := [row.line for row in body if any(names[len(row.cells) :])]:
        problem = f"{name}, line {listing(short)}: fewer cells than the header's {len(names)}."
        if delimiter == " ":
            raise TableError(f"{problem} Write NA for a missing cell, and quote names with spaces.")
        notes.append(f"{problem} The last ones were taken as missing.")
    width = len(names)
    for row in body:
        if any(row.cells[width:]):
            raise TableError(
                f"{name}, line {row.line}: it has {count(len(row.cells), 'cell')}, but the header "
                f"on line {header.line} has {width}. Put quotes around cells that hold the "
                "delimiter, or set --delimiter or --header-line."
            )
    return [names, *((row.cells + [""] * (width - len(row.cells)))[:width] for row in body)]


def distinct_names(names: list[str], notes: list[str]) -> tuple[list[str], set[str]]:
    seen, taken, distinct, renamed = Counter[str](), set(names), [], []
    for name in names:
        seen[name] += 1
        new = name
        if name and seen[name] > 1:
            while (new := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            taken.add(new)
            renamed.append(new)
        distinct.append(new)
    if renamed:
        notes.append(f"Duplicate names were numbered: {listing(renamed)}.")
    return distinct, {name for name, times in seen.items() if name and times > 1}
