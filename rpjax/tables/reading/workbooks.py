"""Excel and OpenDocument workbooks: which sheet, and its cells as they are shown."""

import io
from typing import Any

from rpjax.runtime.wording import count, listing, nearest
from rpjax.tables.encoding import name_key
from rpjax.tables.messages import TableError
from rpjax.tables.reading.archives import Merge, inspect_archive
from rpjax.tables.reading.cells import Row, as_cell
from rpjax.tables.reading.limits import check_cells, refusing_damage


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_rows(
    content: bytes, name: str, wanted: str | None, hints: set[str], max_mb: float, notes: list[str]
) -> list[Row]:
    import python_calamine

    with refusing_damage(
        f"{name} is not a workbook that can be read: it may be damaged, locked with a "
        "password, or a zip archive. Save the table again as .xlsx or CSV."
    ):
        # calamine knows the merged cells of every format but OpenDocument.
        scanned = inspect_archive(content, name, max_mb) if content.startswith(b"PK") else None
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        visible = [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.visible == python_calamine.SheetVisibleEnum.Visible
        ] or names
        sheets, merges = {}, {}
        for title in visible if wanted is None else [find_sheet(names, visible, wanted, name)]:
            sheet = workbook.get_sheet_by_name(title, load_merged_cells=scanned is None)
            last_row, last_column = sheet.end or (0, 0)
            check_cells(name, last_row + 1, last_column + 1, max_mb)
            sheets[title] = sheet.to_python(skip_empty_area=False)
            merges[title] = sheet.merged_cell_ranges if scanned is None else scanned.get(title, [])
        chosen = _choose(sheets, hints, name)
    if wanted is None and (hidden := [title for title in names if title not in visible]):
        notes.append(f"Hidden sheets were skipped: {listing(map(repr, hidden))}.")
    if repeated := _fill_merged(sheets[chosen], merges[chosen]):
        notes.append(f"Merged cells gave their value to {count(repeated, 'cell')} below them.")
    return [Row(line, list(map(as_cell, row))) for line, row in enumerate(sheets[chosen], 1)]


def find_sheet(names: list[str], visible: list[str], wanted: str, name: str) -> str:
    """A number counts the tabs that the user sees. A hidden sheet is read only by its name."""
    for known in sorted(names, key=lambda known: known != wanted):
        if name_key(known) == name_key(wanted):
            return known
    if wanted.isdecimal() and 1 <= int(wanted) <= len(visible):
        return visible[int(wanted) - 1]
    raise TableError(f"{name} has no sheet {wanted!r}. {nearest(wanted, names)}")


def _choose(sheets: dict[str, list[list[Any]]], hints: set[str], name: str) -> str:
    filled = [title for title, rows in sheets.items() if rows]
    hinted = [
        title
        for title in filled
        if any(name_key(cell) in hints for row in sheets[title][:50] for cell in row)
    ]
    if len(filled) > 1 and len(hinted) != 1:
        raise TableError(
            f"{name} has the sheets {listing(map(repr, filled))}. Choose one with --sheet."
        )
    return (hinted or filled or list(sheets))[0]


def _fill_merged(rows: list[list[Any]], merges: list[Merge]) -> int:
    """Downwards only, and not into empty rows: a merged title must not pass for a row."""
    is_used = [any(cell != "" for cell in row) for row in rows] if merges else []
    repeated = 0
    for (top, column), (bottom, _) in merges:
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if is_used[row] and column < len(rows[row]) and rows[top][column] != "":
                rows[row][column] = rows[top][column]
                repeated += 1
    return repeated
