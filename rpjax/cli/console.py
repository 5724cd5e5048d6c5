"""Talking to the user. Results go to standard output, and all else to standard error."""

import difflib
import math
import sys
from collections.abc import Iterable, Sequence


class UserError(Exception):
    """A mistake that the user can mend. The message says how."""


def printable(text: object) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def tell(message: str) -> None:
    print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def number(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, 2)


def listing(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (
        f" and {len(texts) - most:,} more" if len(texts) > most else ""
    )


def nearest(name: str, names: Sequence[str]) -> str:
    """A sentence that offers the closest of `names`, or else the first few."""
    folded = {known.casefold(): known for known in names}
    close = [folded[key] for key in difflib.get_close_matches(name.casefold(), folded, 3, 0.5)]
    if close:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"The names are {listing(map(repr, names))}."


def text_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in cells
    )
