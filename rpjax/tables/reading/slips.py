"""Cells that are numbers, but not written like their neighbours. Each test gives their rows."""

from collections.abc import Set

from rpjax.tables.reading.cells import Typed
from rpjax.tables.reading.censored import is_censored


def lone_grouping(cells: list[str], mark: str, missing: Set[str]) -> list[int]:
    """Among decimals such as 1.567, the cell 1,234 is a slip rather than a thousand."""
    other = "," if mark == "." else "."
    grouped = [row for row, cell in enumerate(cells) if other in cell and cell not in missing]
    is_decimal = sum(mark in cell for cell in cells) > 0.8 * len(cells)
    return grouped if is_decimal and len(grouped) == 1 and mark not in cells[grouped[0]] else []


def odd_percentages(cells: list[str], missing: Set[str]) -> list[int]:
    """The fewer of those with a % sign and those without."""
    written = [row for row, c in enumerate(cells) if c not in missing and not isinstance(c, Typed)]
    signed = [row for row in written if "%" in cells[row]]
    if not signed:
        return []
    bare = [row for row in written if "%" not in cells[row] and not is_censored(cells[row])]
    return min(bare, signed, key=len)
