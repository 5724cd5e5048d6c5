"""Dates, as days since 1970."""

import re
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?)?"
_DAY_OR_MONTH_FIRST = r"\d\d?([-/.])\d\d?\1(?:\d{4}|\d\d)"
_DATE = re.compile(
    rf"(?:{_DAY_OR_MONTH_FIRST}|\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?\.?[- ]{_MONTH}[- ,]+\d{{2,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}}){_TIME}",
    re.IGNORECASE,
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def looks_like_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def parse(cells: list[str], order: str) -> np.ndarray:
    """NaN where a cell is no date in that order, "dmy" or "mdy"."""
    return np.array([_days(cell, order) for cell in cells])


def _days(cell: str, order: str) -> float:
    if not looks_like_date(cell):
        return np.nan
    is_numeric = re.match(_DAY_OR_MONTH_FIRST, cell) is not None
    day_first = is_numeric and (order == "dmy" or "." in cell[:3])
    try:
        moment = parser.parse(cell, dayfirst=day_first)
    except (ValueError, OverflowError):
        return np.nan
    # dateutil swaps day and month when the order given is impossible.
    if is_numeric and int(re.split("[-/.]", cell)[0]) != (
        moment.day if day_first else moment.month
    ):
        return np.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds() / 86400
