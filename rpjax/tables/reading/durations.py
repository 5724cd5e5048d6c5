"""Durations and times of day, as days."""

import re
from typing import TYPE_CHECKING

import numpy as np

from rpjax.tables.reading.missing import AMONG_NUMBERS

if TYPE_CHECKING:
    import pandas as pd

# 1:30 is left out: it could be hours and minutes, minutes and seconds, or a ratio.
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?|(-))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_WHOLE_DAYS = re.compile(r"(-?\d+) days")
_ISO = re.compile(r"(-)?P(?:(\d+)D)?T(?=\d)(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")


def looks_like_duration(cell: str) -> bool:
    """Not "7 days", which is as likely to be the level of a category."""
    return bool(_CLOCK.fullmatch(cell) or _ISO.fullmatch(cell))


def days(cell: str) -> float:
    """NaN if the cell is no duration."""
    if match := _CLOCK.fullmatch(cell):
        whole, sign, hours, minutes, seconds = match.groups("")
    elif match := _ISO.fullmatch(cell):
        sign, whole, hours, minutes, seconds = match.groups("")
    else:
        return float(match[1]) if (match := _WHOLE_DAYS.fullmatch(cell)) else np.nan
    clock = 3600 * float(hours or 0) + 60 * float(minutes or 0) + float(seconds or 0)
    return (-1 if sign else 1) * (float(whole or 0) + clock / 86400)


def duration_days(cells: "pd.Series") -> np.ndarray:
    """A frame's column of timedeltas, times or text, as a file's would be read. NaN if missing."""
    import pandas as pd

    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "m":
        return (cells.dt.total_seconds() / 86400).to_numpy(float, na_value=np.nan)
    texts = ["" if pd.isna(cell) else str(cell).strip() for cell in cells]
    values = np.array([days(text) for text in texts], float)
    for row in np.flatnonzero(np.isnan(values)):
        if texts[row] not in AMONG_NUMBERS:
            raise ValueError(
                f"Column {cells.name!r} holds {texts[row]!r} in row {row} (counting from 0), which "
                "is not a duration such as 1:30:00. Convert the column with pandas.to_timedelta."
            )
    return values
