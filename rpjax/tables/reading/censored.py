"""Cells such as <7.9, which give only a limit on the value."""

import re

from rpjax.tables.reading import numbers

_BOUND = re.compile(r"([<≤>≥])=? ?(.+)")
_UNSTATED = re.compile(r"(?:< ?)?(?:l?lo[dq]|m?dl|bdl|blo?[dq]|bql)", re.IGNORECASE)
_SHARE_OF_LIMIT = {"limit": 1.0, "half": 0.5, "zero": 0.0}


def bare(cell: str) -> str:
    """The cell without its < or >."""
    return bound[2] if (bound := _BOUND.fullmatch(cell)) else cell


def is_censored(cell: str) -> bool:
    if _UNSTATED.fullmatch(cell):
        return True
    return (limit := bare(cell)) != cell and numbers.is_number(limit)


def value(cell: str, mark: str, rule: str) -> float | None:
    """None if the rule needs a limit that the cell does not state. An upper limit stands."""
    if rule == "missing":
        return float("nan")
    if _UNSTATED.fullmatch(cell):
        return 0.0 if rule == "zero" else None
    limit = numbers.parse(bare(cell), mark)
    return limit if limit is None or cell[0] in ">≥" else limit * _SHARE_OF_LIMIT[rule]
