"""Dates, as days since 1970. Files and data frames go through the one parser."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from dateutil import parser

from rpjax.tables.reading.missing import AMONG_NUMBERS

if TYPE_CHECKING:
    import pandas as pd

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_ZONE = r"(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
_TIME = rf"(?:(?P<gap>[ T,]+|:)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?{_ZONE})?"
_ORDINAL = r"\d\d?(?:st|nd|rd|th)?"
_DAY_OR_MONTH_FIRST = r"\d\d?(?P<mark>[-/.])\d\d?(?P=mark)(?:\d{4}|\d\d)"
_DATE = re.compile(
    rf"{_WEEKDAY}(?P<day>{_DAY_OR_MONTH_FIRST}|\d{{4}}[-/.]\d\d?[-/.]\d\d?"
    rf"|{_ORDINAL}\.?[-/ ]{_MONTH}[-/ ,]+\d{{2,4}}|{_MONTH}[- ]{_ORDINAL},?[- ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?|\d\d?(?=[a-z]{{3}}\d){_MONTH}(?:\d{{4}}|\d\d)){_TIME}",
    re.IGNORECASE,
)
_MONTH_OF_YEAR = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Reading(NamedTuple):
    days: np.ndarray
    order: str | None  # None if it was not given and makes no difference


class UnreadableDate(ValueError):
    def __init__(self, row: int, is_ambiguous: bool) -> None:
        super().__init__(row, is_ambiguous)
        self.row, self.is_ambiguous = row, is_ambiguous


class _FixedCentury(parser.parserinfo):
    """dateutil's own century moves with the clock."""

    def __init__(self, start: int) -> None:
        super().__init__()
        self._start = start

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        is_whole = century_specified or year >= 100
        return year if is_whole else self._start + (year - self._start) % 100


def looks_like_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None or is_padded_month(cell)


def is_padded_month(cell: str) -> bool:
    """Nobody writes a decimal as 03.2019."""
    return cell.startswith("0") and _MONTH_OF_YEAR.fullmatch(cell) is not None


def has_short_year(cell: str) -> bool:
    date = _DATE.fullmatch(cell)
    return date is not None and not re.search(r"\d{3}", date["day"])


def read(cells: Sequence[str], order: str | None, century_start: int | None) -> Reading:
    """An empty cell is NaN. Without an order, "dmy" or "mdy", the cells must settle it."""
    reader = parser.parser(None if century_start is None else _FixedCentury(century_start))
    is_present = np.array([bool(cell) for cell in cells], bool)
    readings, failures = {}, []
    for each in [order] if order else ["dmy", "mdy"]:
        known = {cell: _days(cell, each, reader) for cell in set(cells)}
        days = np.array([known[cell] for cell in cells], float)
        if (failed := np.flatnonzero(np.isnan(days) & is_present)).size:
            failures.append(failed)
        else:
            readings[each] = days
    if not readings:
        raise UnreadableDate(int(min(failures, key=len)[0]), is_ambiguous=False)
    if len(readings) == 1:
        ((order, days),) = readings.items()
        return Reading(days, order)
    if (differing := np.flatnonzero((readings["dmy"] != readings["mdy"]) & is_present)).size:
        raise UnreadableDate(int(differing[0]), is_ambiguous=True)
    return Reading(readings["dmy"], None)


def date_days(cells: "pd.Series", date_order: str | None, century_start: int | None) -> np.ndarray:
    """A frame's column of datetimes or text, as a file's would be read. NaN where missing."""
    import pandas as pd

    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    if cells.dtype.kind == "M":
        return _moment_days(cells)
    texts = ["" if pd.isna(cell) else str(cell).strip() for cell in cells]
    texts = ["" if text in AMONG_NUMBERS else text for text in texts]
    try:
        return read(texts, date_order, century_start).days
    except UnreadableDate as error:
        if century_start is None:  # a model of format version 1, which left these to pandas
            return _moment_days(cells)
        fault = "could have the day or the month first" if error.is_ambiguous else "is not a date"
        raise ValueError(
            f"Column {cells.name!r} holds {texts[error.row]!r} in row {error.row} (counting from "
            f"0), which {fault}{f' in the order {date_order}' if date_order else ''}. Correct it, "
            "or convert the column with pandas.to_datetime."
        ) from None


def _moment_days(cells: "pd.Series") -> np.ndarray:
    import pandas as pd

    moments = pd.to_datetime(cells, utc=True).dt.tz_localize(None)
    since = moments.to_numpy("datetime64[us]", na_value=np.datetime64("NaT", "us"))
    return (since - np.datetime64(0, "us")) / np.timedelta64(1, "s") / 86400


def _days(cell: str, order: str, reader: parser.parser) -> float:
    cell = f"01.{cell}" if _MONTH_OF_YEAR.fullmatch(cell) else cell
    if not (date := _DATE.fullmatch(cell)):
        return np.nan
    day_first = date["mark"] is not None and (order == "dmy" or date["mark"] == ".")
    try:
        # dateutil knows neither SAS's colon before the time, nor a zone in small letters.
        text = cell.replace(":", " ", date["gap"] == ":").upper()
        moment = reader.parse(text, dayfirst=day_first)
        days = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds() / 86400
    except (ValueError, OverflowError):
        return np.nan
    # dateutil swaps day and month when the order given is impossible.
    if date["mark"] and int(date["day"].split(date["mark"])[0]) != (
        moment.day if day_first else moment.month
    ):
        return np.nan
    return days
