"""Names and numbers in messages. This module loads nothing heavy."""

import difflib
import math
from collections.abc import Iterable, Sequence


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def number(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, 2)


def p_clause(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "< ")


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
