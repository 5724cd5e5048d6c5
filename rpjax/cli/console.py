"""Talking to the user. Results go to standard output, and all else to standard error."""

import math
import sys
from collections.abc import Sequence
from typing import Any

from rpjax.runtime.wording import number


class UserError(Exception):
    """A mistake that the user can mend. The message says how."""


def printable(text: object) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def tell(message: str) -> None:
    print("\n".join(map(printable, message.splitlines())), file=sys.stderr, flush=True)


def freedom(dof: float) -> str:
    return "∞" if dof == math.inf else number(dof, 2 if dof < 9.95 else 1)


def odds_ratio(ratio: float) -> str:
    """With enough digits to show how a ratio near 1 differs from it."""
    if ratio == math.inf:
        return "no bound"
    zeros = -math.log10(abs(ratio - 1)) if 0 < abs(ratio - 1) < 1 else 0
    return number(ratio, 3 + min(int(zeros), 9))


def percent(chance: float) -> str:
    """Never rounded to a certainty."""
    return ">99%" if chance > 0.99 else "<1%" if chance < 0.01 else f"{chance:.0%}"


def one_in(chance: float) -> str:
    if chance < 1e-6:
        return "under 1 in a million"
    return f"1 in {float(f'{1 / min(chance, 0.5):.2g}'):,.0f}"


def text_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in cells
    )


def listed(title: str, header: list[str], rows: list[list[Any]], most: int) -> str:
    """Nothing, if there are no rows."""
    first = f", of which the first {most}" * (most < len(rows))
    return f"{title}{first}:\n{text_table(header, rows[:most])}" if rows else ""
