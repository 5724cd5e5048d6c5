"""Finding the table in a file: its header, its rows, and where each cell came from."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from rpjax.tables.encoding import name_key
from rpjax.tables.messages import TableError, count, listing, nearest
from rpjax.tables.options import TableOptions
from rpjax.tables.reading import formats
from rpjax.tables.reading.formats import Row
from rpjax.tables.reading.source import decode, read_bytes

_HEADER_SEARCH = 100
_SUMMARY_ROW = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|sd|std\.? ?dev\.?|minimum|maximum)"
    r":?( ?\(.*\))?"
)


@dataclass
class Sheet:
    """Named columns of trimmed text. An unnamed column has the name ""."""

    file: str
    names: list[str]
    columns: list[list[str]]
    lines: list[int]  # of each row in the file; its column if the file is transposed
    unit: str = "line"
    delimiter: str | None = None
    repeated: set[str] = field(default_factory=set)  # names that stood twice in the header
    removed: list[str] = field(default_factory=list)  # rows taken out by name

    def without_rows(self, labels: Sequence[str]) -> "Sheet":
        """A transposed file's columns of annotations are rows here."""
        kept = [row for row, label in enumerate(self.columns[0]) if label not in labels]
        if len(kept) == len(self.lines):
            return self
        columns = [[cells[row] for row in kept] for cells in self.columns]
        removed = [label for label in labels if label in self.columns[0]]
        return replace(
            self, columns=columns, lines=[self.lines[row] for row in kept], removed=removed
        )

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(name_key(name), []).append(position)
        return positions

    def has(self, name: str) -> bool:
        return name_key(name) in self._positions

    def find(self, name: str, role: str, *, unique: bool = True) -> int:
        """A column by its name, in any letter case unless that is ambiguous."""
        found = self._positions.get(name_key(name), [])
        found = [position for position in found if self.names[position] == name.strip()] or found
        if not found:
            advice = nearest(name, [known for known in self.names if known])
            if self.unit == "line" and name_key(name) in map(name_key, self.columns[0]):
                advice = "A row has that name: if the variables are in rows, add --transpose."
            raise TableError(f"{self.file} has no column {name!r} for {role}. {advice}")
        if len(found) > 1 or (unique and self.names[found[0]] in self.repeated):
            raise TableError(
                f"{self.file} has duplicate columns named {name!r}, so {role} is ambiguous. "
                "Rename one of them."
            )
        return found[0]

    def place(self, column: int, row: int) -> str:
        axis = "column" if self.unit == "line" else "row"
        return f"{self.file}, {self.unit} {self.lines[row]}, {axis} {self.names[column]!r}"


def read_sheet(
    path: str,
    options: TableOptions,
    hints: list[str],
    notes: list[str],
    *,
    is_main: bool = True,
) -> Sheet:
    """`hints` are names that the header should hold. Layout options apply to the main file."""
    name, keys = "standard input" if path == "-" else path, set(map(name_key, hints))
    content, delimiter = read_bytes(path, name, options.max_mb), None
    if formats.is_workbook(content):
        rows = formats.workbook_rows(
            content, name, options.sheet if is_main else None, keys, options.max_mb
        )
    elif content.startswith(b"PAR1") and b"\0" in content[:4096]:
        rows = formats.parquet_rows(content, name, hints, options.max_mb)
    else:
        text = decode(content, name, options.encoding, notes)
        rows, delimiter = formats.text_rows(text, name, options.delimiter if is_main else None)
    del content

    rows = [Row(line, cells) for line, raw in rows if any(cells := [cell.strip() for cell in raw])]
    transpose = is_main and options.transpose
    header, *body = _from_header(
        rows, name, options.header_line if is_main else None, set() if transpose else keys, notes
    )
    body = _without_footer(body, header, notes)
    if not body:
        raise TableError(f"{name} has no rows under its header.")
    table = _rectangle(header, body, name, delimiter, transpose, notes)
    if transpose:
        kept = [place for place, cells in enumerate(zip(*table, strict=True)) if any(cells)]
        table, lines = (
            [[row[place] for place in kept] for row in table],
            [place + 1 for place in kept[1:]],
        )
        table[0][0] = ""
    else:
        table, lines = (
            [list(cells) for cells in zip(*table, strict=True) if any(cells)],
            [row.line for row in body],
        )
    names, repeated = _distinct([" ".join(cells[0].split()) for cells in table], notes)
    unit = "column" if transpose else "line"
    return Sheet(name, names, [cells[1:] for cells in table], lines, unit, delimiter, repeated)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _from_header(
    rows: list[Row], name: str, line: int | None, hints: set[str], notes: list[str]
) -> list[Row]:
    if not rows:
        raise TableError(f"{name} is empty.")
    if line is not None:
        if line not in [row.line for row in rows]:
            raise TableError(f"--header-line {line} is an empty line of {name}, or past its end.")
        return [row for row in rows if row.line >= line]
    sizes = sorted(map(_filled, rows[-_HEADER_SEARCH:]))
    least = max(min(2, sizes[len(sizes) // 2]), 0.6 * sizes[len(sizes) // 2])
    full = [i for i, row in enumerate(rows[:_HEADER_SEARCH]) if _filled(row) >= least] or [0]
    # The first few full rows are searched for a known name; a title may be as wide as the table.
    named = (
        i for i in full[:10] if hints and any(name_key(cell) in hints for cell in rows[i].cells)
    )
    first = max(
        named, key=lambda i: min(_filled(rows[i]), sizes[len(sizes) // 2] - 1), default=full[0]
    )
    if first:
        notes.append(f"The header is on line {rows[first].line}; the text above it was skipped.")
    return rows[first:]


def _without_footer(body: list[Row], header: Row, notes: list[str]) -> list[Row]:
    """Notes and totals under the table are not rows of it."""
    end = len(body)
    while end > 1:
        row = body[end - 1]
        first = next(cell for cell in row.cells if cell)
        is_note = _filled(row) == 1 < _filled(header) and re.search(r"[^\W\d]{2}", first)
        is_level = sum(first in other.cells[:2] for other in body[-1000:]) > 1
        if not is_note and (is_level or not _SUMMARY_ROW.fullmatch(first.casefold())):
            break
        end -= 1
    if end < len(body):
        notes.append(f"Skipped the notes or totals under the table, from line {body[end].line}.")
    return body[:end]


def _rectangle(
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


def _distinct(names: list[str], notes: list[str]) -> tuple[list[str], set[str]]:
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
