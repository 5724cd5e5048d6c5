"""Which columns name the rows, rather than describe them."""

import re

import numpy as np

from rpjax.tables.messages import listing
from rpjax.tables.reading.sheet import Sheet

# What pandas and R call a column that had no name when they read it.
_ONCE_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_COUNTER = re.compile(
    r"#|no\.?|nr\.?|obs|index|level_0|row(.?(names?|number))?|(.*[ _.])?id", re.IGNORECASE
)
_MOST_LEVELS = 20
_MOST_LEVELS_IF_TALL = 100


def is_unnamed(name: str) -> bool:
    return not name or _ONCE_UNNAMED.fullmatch(name) is not None


def is_row_number(name: str, values: np.ndarray) -> bool:
    """A column such as "id" whose values are distinct whole numbers."""
    if name == "X":  # R's name for row names that it wrote and read back
        return np.array_equal(values, np.arange(1, values.size + 1))
    if not _COUNTER.fullmatch(name) and not re.search("[a-z]I[dD]$", name):
        return False
    return bool((values % 1 == 0).all()) and np.unique(values).size == values.size


def is_category(n_levels: int, n_rows: int) -> bool:
    """Few enough values for each to be seen in several rows."""
    most = min(max(_MOST_LEVELS, n_rows // 10), _MOST_LEVELS_IF_TALL)
    return n_levels <= min(most, max(n_rows // 2, 2))


def naming_columns(sheet: Sheet, candidates: list[int]) -> list[int]:
    """The first few candidates that together tell nearly all rows apart. Words beat numbers."""
    worded = [c for c in candidates if not all(cell.isdecimal() for cell in sheet.columns[c])]
    chosen: list[int] = []
    for column in (worded or candidates)[:3]:
        chosen.append(column)
        if len(set(row_labels(sheet, chosen))) >= 0.9 * len(sheet.lines):
            break
    return chosen


def row_labels(sheet: Sheet, columns: list[int]) -> list[str]:
    """A row with no label is called by its number, counting from 1 under the header."""
    cells = (" ".join(sheet.columns[c][row] for c in columns) for row in range(len(sheet.lines)))
    return [" ".join(label.split()) or str(row) for row, label in enumerate(cells, 1)]


def doubts_about_levels(name: str, levels: tuple[str, ...]) -> list[str]:
    """Levels that differ only in punctuation may be one, mistyped. They are not merged: C, C++."""
    keys = [re.sub(r"\W", "", level.casefold()) for level in levels]
    alike = [level for level, key in zip(levels, keys, strict=True) if keys.count(key) > 1]
    if not alike:
        return []
    return [
        f"In {name}, {listing(map(repr, alike))} were kept apart. If they are one, correct the "
        "file."
    ]
