"""Times that are written as periods, such as 2001Q3 or 03.2019, in years and a share of one."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from rpjax.tables.messages import TableError

_YEAR_FIRST = re.compile(r"(?P<year>\d{4})(?P<mark>[-/: ]? ?[A-Za-z]|[-/:. ])(?P<part>\d{1,3})")
_YEAR_LAST = re.compile(r"(?P<mark>[A-Za-z]?)(?P<part>[0-4]?\d|5[0-3])[-/. ]?(?P<year>(19|20)\d\d)")
# Nobody writes a decimal or a counter so: 03.19, or 01032019.
_DATE_LIKE = re.compile(r"0[1-9](\.\d\d|\d{4}|\d{6})")
# Such dates once they have lost their zeros, as in 1032019.
_PACKED_DATE = re.compile(r"([12]?[1-9]|[123]0|31)(0[1-9]|[12]\d|3[01])(19|20)\d\d")


def periods(name: str, texts: np.ndarray) -> np.ndarray | None:
    """None if they are not all such."""
    distinct = {text: text.strip() for text in set(texts) - {None}}
    for read in (_year_first, _year_last):
        if distinct and (parts := read(list(distinct.values()))):
            most = max(1, *(part for _, part in parts))
            years = {t: y + (p - 1) / most for t, (y, p) in zip(distinct, parts, strict=True)}
            return np.array([years.get(text, np.nan) for text in texts])
    are_packed = all(map(_PACKED_DATE.fullmatch, distinct.values()))
    if doubtful := sorted(t for t in distinct.values() if are_packed or _DATE_LIKE.fullmatch(t)):
        raise TableError(
            f"{name} holds {doubtful[0]!r}, which could be a number or a date, and their orders "
            "differ. Write dates as in 2019-03 or 2019-03-31, and numbers with no leading zero."
        )
    return None


def _leading_matches(pattern: re.Pattern[str], texts: Iterable[str]) -> list[re.Match[str]]:
    return list(filter(None, itertools.takewhile(bool, map(pattern.fullmatch, texts))))


def _year_first(texts: list[str]) -> list[tuple[int, int]] | None:
    matches = _leading_matches(_YEAR_FIRST, texts)
    if len(matches) < len(texts) or len(marks := {match["mark"] for match in matches}) != 1:
        return None
    parts = [match["part"] for match in matches]
    # 2019.5 is a decimal, unless 2019.10 stands beside it.
    is_unpadded = min(map(len, parts)) == 1 and any(re.fullmatch("[1-9]0", p) for p in parts)
    if marks == {"."} and not is_unpadded:
        return None
    return [(int(match["year"]), int(match["part"])) for match in matches]


def _year_last(texts: list[str]) -> list[tuple[int, int]] | None:
    # A spreadsheet or pandas that has read 10.2020 as a number leaves 10.202.
    whole = (re.sub(r"(?<=\.)\d{1,3}$", lambda m: m[0].ljust(4, "0"), text) for text in texts)
    matches = _leading_matches(_YEAR_LAST, whole)
    if len(matches) < len(texts) or len({match["mark"] for match in matches}) != 1:
        return None
    # With nothing between them, 201903 is a month of 2019 and not the 20th week of 1903.
    if any(match[0].isdecimal() and int(match["part"]) > 12 for match in matches):
        return None
    return [(int(match["year"]), int(match["part"])) for match in matches]
