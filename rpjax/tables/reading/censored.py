"""Cells such as <7.9, which give only a limit on the value."""

import re

from rpjax.tables.reading import numbers, quantities

_BELOW = r"(?:l?lo[dq]|m?dl|bdl|blo?[dq]|bql)"
_BOUND = re.compile(r"([<≤>≥])=? ?(.+)")
_UNSTATED = re.compile(rf"(?:< ?)?{_BELOW}", re.IGNORECASE)
# Laboratories mark a limit in words too: 7.9 U for undetected, or ND (<7.9).
_MARK = rf"(?:UJ?|(?i:n\.?d\.?|{_BELOW}))"
_MARKED = re.compile(rf"(?:< ?)?([\d.,]+) ?\(?{_MARK}\)?|(?:< ?)?{_MARK} ?[(<]+ ?([\d.,]+)\)?")
_SHARE_OF_LIMIT = {"limit": 1.0, "half": 0.5, "zero": 0.0}


def bare(cell: str) -> str:
    """The cell's number, without its < or >, its mark or its unit."""
    if marked := _MARKED.fullmatch(cell):
        return marked[1] or marked[2]
    cell = quantities.split(cell)[0]
    return bound[2] if (bound := _BOUND.fullmatch(cell)) else cell


def is_censored(cell: str) -> bool:
    if _UNSTATED.fullmatch(cell):
        return True
    return bool(_BOUND.fullmatch(cell) or _MARKED.fullmatch(cell)) and numbers.is_number(bare(cell))


def value(cell: str, mark: str, rule: str) -> float | None:
    """None if the rule needs a limit that the cell does not state. An upper limit stands."""
    if rule == "missing":
        return float("nan")
    if _UNSTATED.fullmatch(cell):
        return 0.0 if rule == "zero" else None
    limit = numbers.parse(bare(cell), mark)
    return limit if limit is None or cell[0] in ">≥" else limit * _SHARE_OF_LIMIT[rule]
