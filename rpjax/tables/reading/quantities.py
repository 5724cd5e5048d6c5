"""Numbers with a unit, such as 7.9 mg/L."""

import re
from collections.abc import Collection

from rpjax.tables.reading import numbers

# With no space, one letter after a whole number makes a code: 2b, 1990s.
_QUANTITY = re.compile(
    r"((?:[<≤>≥]=? ?)?[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?)"
    r"(?: ([^\d\s<>=+–-]\S{0,11})|((?:[^\W\d_]|°)\S{1,11}|°)"
    r"|(?<=[.,]\d)([^\W\d_])|(?<=[.,]\d\d)([^\W\d_]))"
)
_LEAST_VALUES = 6


def split(cell: str) -> tuple[str, str]:
    """The number with any < or >, and the unit. A cell that has none is returned whole."""
    if (match := _QUANTITY.fullmatch(cell)) and not numbers.is_number(cell):
        return match[1], match[match.lastindex or 1]
    return cell, ""


def are_measurements(distinct: Collection[str]) -> bool:
    """Whether the numbers, with a unit or without, are too many to be the names of levels."""
    return len(set(filter(numbers.is_number, (split(c)[0] for c in distinct)))) >= _LEAST_VALUES


def shared_unit(present: Collection[str]) -> str | None:
    """That of most cells, if no number has another or none. A limit may go without."""
    pairs = [split(cell) for cell in present]
    units = [unit for number, unit in pairs if unit or numbers.is_number(number)]
    return units[0] or None if 2 * len(units) > len(pairs) and len(set(units)) == 1 else None
