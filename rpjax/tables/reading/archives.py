"""What must be known of a zipped workbook before its cells are loaded."""

import io
import re
import zipfile
from collections import defaultdict
from xml.parsers import expat

from rpjax.tables.reading.limits import check_cells, check_size

# The first and the last cell, each as a row and a column from 0.
Merge = tuple[tuple[int, int], tuple[int, int]]

_EXCEL_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>')


def inspect_archive(content: bytes, name: str, max_mb: float) -> dict[str, list[Merge]] | None:
    """Checks its size and checksums. If it is an OpenDocument, returns each sheet's merged cells.

    A small workbook can unpack to a huge one, or name a cell far from all the others.
    """
    archive, document = zipfile.ZipFile(io.BytesIO(content)), _OpenDocument(name, max_mb)
    check_size(name, sum(entry.file_size for entry in archive.infolist()), max_mb)
    for entry in archive.namelist():
        part = archive.read(entry)
        if entry.startswith("xl/worksheets/") and entry.endswith(".xml"):
            check_cells(name, *_excel_extent(part), max_mb)
        elif entry == "content.xml":
            document.scan(part)
    return document.merges if "content.xml" in archive.namelist() else None


def _excel_extent(part: bytes) -> tuple[int, int]:
    cells = _EXCEL_CELL.findall(part)
    widest = max((letters for letters, _ in cells), key=lambda x: (len(x), x), default=b"")
    width = sum((letter - 64) * 26**place for place, letter in enumerate(widest[::-1]))
    return max((int(row) for _, row in cells), default=0), width


class _OpenDocument:
    """One element may stand for a million rows, so cells are counted without being made."""

    def __init__(self, name: str, max_mb: float) -> None:
        self.merges: dict[str, list[Merge]] = defaultdict(list)
        self._name, self._max_mb, self._sheet = name, max_mb, ""
        self._row = self._next_row = self._column = self._width = 0

    def scan(self, part: bytes) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._enter
        parser.Parse(part, True)

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        def number(of: str) -> int:
            return int(attributes.get(f"table:number-{of}", 1))

        if tag == "table:table":
            self._sheet, self._next_row, self._width = attributes.get("table:name", ""), 0, 0
        elif tag == "table:table-row":
            self._row, self._column = self._next_row, 0
            self._next_row += number("rows-repeated")
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first = self._column
            self._column += number("columns-repeated")
            if "office:value-type" in attributes or "office:value" in attributes:
                self._width = max(self._width, self._column)
                check_cells(self._name, self._next_row, self._width, self._max_mb)
                if (last := self._row + number("rows-spanned") - 1) > self._row:
                    self.merges[self._sheet] += [
                        ((self._row, column), (last, column))
                        for column in range(first, self._column)
                    ]
