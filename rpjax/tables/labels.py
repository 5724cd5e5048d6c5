"""What the rows of a file are called."""

from rpjax.tables.reading.sheet import Sheet


def naming_columns(sheet: Sheet, candidates: list[int]) -> list[int]:
    """The first few candidates that together tell nearly all rows apart. Words beat numbers."""
    worded = [c for c in candidates if not all(cell.isdecimal() for cell in sheet.columns[c])]
    chosen: list[int] = []
    for column in (worded or candidates)[:3]:
        chosen.append(column)
        if len(set(row_labels(sheet, chosen))) >= 0.9 * len(sheet.lines):
            break
    return chosen


def pass_for_row_numbers(sheet: Sheet, columns: list[int]) -> bool:
    """Whole numbers that many rows share, as a subject's, would mislead as the rows' names."""
    names = row_labels(sheet, columns)
    return all(map(str.isdecimal, names)) and len(set(names)) < len(names)


def row_labels(sheet: Sheet, columns: list[int]) -> list[str]:
    """A row with no label is called by its number, counting from 1 under the header."""
    cells = (" ".join(sheet.columns[c][row] for c in columns) for row in range(len(sheet.lines)))
    return [" ".join(label.split()) or str(row) for row, label in enumerate(cells, 1)]
