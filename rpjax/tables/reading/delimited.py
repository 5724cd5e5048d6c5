"""Delimited text, as rows of cells."""

import contextlib
import csv
import io
import itertools
import re
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any

from rpjax.tables.messages import TableError
from rpjax.tables.reading.cells import Row

_DELIMITERS = "\t;|, "
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 60, 2**21
_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_LIMIT_LOCK = threading.Lock()


def geo_table(text: str, name: str, notes: list[str]) -> str:
    """Of a GEO series matrix, only the table, on its own lines. Other text is left as it is."""
    begin = _GEO_BEGIN in text and re.search(rf'(?<![^\r\n])"?{_GEO_BEGIN}[^\r\n]*', text)
    if not begin:
        return text
    if (end := text.find(_GEO_END, begin.end())) < 0:
        raise TableError(f"{name} is cut off: it has no line {_GEO_END}. Get a new copy.")
    notes.append("Only the table between GEO's markers was read, not the metadata.")
    skipped = len(re.findall(r"\r\n?|\n", text[: begin.end()]))
    return "\n" * skipped + text[begin.end() : end - (text[end - 1] == '"')]


def text_rows(text: str, name: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    with _cells_of_any_length():
        delimiter = delimiter or _sniff(text, name)
        return list(_parse(text, delimiter, name)), delimiter


@contextlib.contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The csv module's limit is the whole process's, so it is put back."""
    with _LIMIT_LOCK:
        limit = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(limit)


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
