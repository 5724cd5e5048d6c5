"""Delimited text, workbooks and Parquet, each as rows of text cells."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from rpjax.tables.encoding import name_key
from rpjax.tables.messages import TableError, listing, nearest
from rpjax.tables.reading.source import check_size

_DELIMITERS = "\t;|, "
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 60, 2**21
_BYTES_PER_CELL = 8


class Typed(str):
    """A cell that was stored as a number, so that its decimal mark is a point."""

    def strip(self, characters: str | None = None) -> "Typed":
        return self


class Row(NamedTuple):
    line: int
    cells: list[str]


def text_rows(text: str, name: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows, and the delimiter."""
    csv.field_size_limit(2**31 - 1)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _sniff(text, name)
    return list(_parse(text, delimiter, name)), delimiter


def _parse(text: str, delimiter: str, name: str | None = None) -> Iterator[Row]:
    lines: Any = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    line, width = 1, 0
    for cells in reader:
        # An unclosed quote swallows the rows after it. A cell with a line break in it does not.
        has_breaks = reader.line_num > line
        if name and has_breaks and width and _swallows_rows(cells, delimiter, width):
            raise TableError(
                f"{name}, line {line}: a quote is opened and not closed. Close it, or remove it."
            )
        yield Row(line, cells)
        line, width = reader.line_num + 1, max(width, len(cells))


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    later_lines = [line for cell in cells for line in cell.split("\n")[1:]]
    rows = sum(line.count(delimiter) == width - 1 for line in later_lines)
    return rows > (len(cells) == width) or cells[-1].endswith("\n") and len(cells) < width


def _sniff(text: str, name: str) -> str:
    """The delimiter that gives the most rows one width. R's header may be one cell short."""
    end = _SAMPLE_CHARACTERS
    for _ in range(3):
        end = max(text.find("\n", end) + 1, 0) or len(text)

    def agreement(delimiter: str) -> float:
        rows = (row for row in _parse(text[:end], delimiter) if "".join(row.cells).strip())
        widths = [len(row.cells) for row in itertools.islice(rows, _SAMPLE_ROWS)]
        tally = Counter(width for width in widths if width > 1)
        if not tally:
            return 0
        width, agreeing = tally.most_common(1)[0]
        return agreeing + 0.5 * (widths[0] == width - 1 > 1)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    # Dates and names hold spaces, so a space wins only where nothing else comes close.
    rival = max(_DELIMITERS[:-1], key=lambda delimiter: scores[delimiter])
    if (
        best == " "
        and scores[rival] > 0.5 * scores[" "]
        and not re.search(r"\d,\d+ +-?\d", text[:end])
    ):
        return rival
    return best if scores[best] else ","


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_rows(
    content: bytes, name: str, sheet: str | None, hints: set[str], max_mb: float
) -> list[Row]:
    import python_calamine

    try:
        if content.startswith(b"PK"):
            _check_archive(content, name, max_mb)
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = (
            workbook.sheet_names
            if sheet is None
            else [_find_sheet(workbook.sheet_names, sheet, name)]
        )
        sheets = {n: workbook.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (python_calamine.CalamineError, zipfile.BadZipFile):
        raise TableError(
            f"{name} is not a workbook that can be read: it may be damaged, locked with a "
            "password, or a zip archive. Save the table again as .xlsx or CSV."
        ) from None
    filled = [n for n, rows in sheets.items() if rows]
    hinted = [
        n for n in filled if any(name_key(cell) in hints for row in sheets[n][:50] for cell in row)
    ]
    if len(filled) > 1 and len(hinted) != 1:
        raise TableError(
            f"{name} has the sheets {listing(map(repr, filled))}. Choose one with --sheet."
        )
    rows = sheets[(hinted or filled or names)[0]]
    return [Row(line, list(map(_as_text, row))) for line, row in enumerate(rows, 1)]


def _find_sheet(names: list[str], wanted: str, name: str) -> str:
    for known in sorted(names, key=lambda known: known != wanted):
        if name_key(known) == name_key(wanted):
            return known
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise TableError(f"{name} has no sheet {wanted!r}. {nearest(wanted, names)}")


def _check_archive(content: bytes, name: str, max_mb: float) -> None:
    """A small workbook can unpack to a huge one, or name a cell far from all the others."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(name, sum(entry.file_size for entry in archive.infolist()), max_mb)
    for entry in archive.namelist():
        if entry.startswith("xl/worksheets/") and entry.endswith(".xml"):
            cells = re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', archive.read(entry))
            widest = max((letters for letters, _ in cells), key=lambda x: (len(x), x), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(widest[::-1]))
            check_size(
                name,
                _BYTES_PER_CELL * width * max((int(row) for _, row in cells), default=0),
                max_mb,
            )


def parquet_rows(content: bytes, name: str, hints: list[str], max_mb: float) -> list[Row]:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        info = file.metadata
        unpacked = sum(
            info.row_group(group).total_byte_size for group in range(info.num_row_groups)
        )
        check_size(name, max(unpacked, _BYTES_PER_CELL * info.num_rows * info.num_columns), max_mb)
        table = file.read()
        columns = [list(map(_as_text, column.to_pylist())) for column in table.columns]
    except (pyarrow.ArrowException, OSError):
        raise TableError(f"{name} is a damaged Parquet file. Get a new copy.") from None
    # pandas stores its index last. It labels the rows, so it goes first, and loses its name.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = table.column_names
    order = sorted(range(len(names)), key=lambda c: names[c] not in index)
    header = [names[c] if names[c] not in index or names[c] in hints else "" for c in order]
    columns = [columns[c] for c in order]
    rows = enumerate(zip(*columns, strict=True), 2)
    return [Row(1, header), *(Row(line, list(cells)) for line, cells in rows)]


def _as_text(value: object) -> str:
    if isinstance(value, float | Decimal):
        return Typed(str(value).removesuffix(".0"))
    return "" if value is None else str(value)
