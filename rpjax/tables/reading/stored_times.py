"""Dates and durations that Stata, SPSS and SAS store as numbers, known by their display format.

pyreadstat's own conversion wraps durations at 24 hours, and knows only some of the formats.
"""

import functools
import re
from collections.abc import Callable
from datetime import datetime, timedelta

Clock = Callable[[float], datetime | timedelta]

_1960, _1582 = datetime(1960, 1, 1), datetime(1582, 10, 14)


def _since(origin: datetime | timedelta, seconds: float) -> Clock:
    return lambda count: origin + timedelta(seconds=count * seconds)


def _months(each: int) -> Clock:
    return lambda count: datetime(1960 + int(count) * each // 12, int(count) * each % 12 + 1, 1)


def _weeks(count: float) -> datetime:
    """Stata's years have 52."""
    return datetime(1960 + int(count) // 52, 1, 1) + timedelta(weeks=int(count) % 52)


_SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM[A-Z]+|(E|B|IS)8601(TM|TZ|TX|LZ)"
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
    r"|(E|B|IS)8601(D[TNXZ]|LX)"
)
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]"
    r"|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA"
)
_SAS = {
    rf"({_SAS_TIMES})[\d.]*": _since(timedelta(), 1),
    rf"({_SAS_MOMENTS})[\d.]*": _since(_1960, 1),
    rf"({_SAS_DAYS})[\d.]*": _since(_1960, 86400),
}
_CLOCKS: dict[str, dict[str, Clock]] = {
    "Stata": {
        r"%-?t[cC]([Hh]{2}|MM|mm|SS|ss|s|[AaPp]\.?[Mm]|[:._+ ])+": _since(timedelta(), 1e-3),
        r"%-?t[cC].*": _since(_1960, 1e-3),
        r"%-?t?d.*": _since(_1960, 86400),
        r"%-?tw.*": _weeks,
        r"%-?tm.*": _months(1),
        r"%-?tq.*": _months(3),
        r"%-?th.*": _months(6),
    },
    "SPSS": {
        r"[DM]?TIME[\d.]*": _since(timedelta(), 1),
        r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": _since(_1582, 1),
    },
    "SAS": _SAS,
    "SAS transport": _SAS,
}


@functools.lru_cache(1024)
def clock_of(package: str, display: str | None) -> Clock | None:
    text = (display or "") if package == "Stata" else (display or "").upper()
    clocks = _CLOCKS[package].items()
    return next((clock for pattern, clock in clocks if re.fullmatch(pattern, text)), None)
