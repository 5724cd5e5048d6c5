"""How to read a file, and the role of each column. This module loads nothing heavy."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

MAX_MB = 500
CENTURY_START = 1950
UNKNOWN_RULES = ("error", "average")
DATE_ORDERS = ("dmy", "mdy")
CENSORED_RULES = ("limit", "half", "zero", "missing")


def is_delimiter(text: str) -> bool:
    return len(text) == 1 and text not in '"\r\n'


def is_century_start(year: int) -> bool:
    return 100 <= year <= 9900


@dataclass(frozen=True)
class TableOptions:
    """Each field is the command's flag of that name. A layout that is left out is detected."""

    file: str
    transpose: bool = False
    sheet: str | None = None
    header_line: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    century_start: int | None = None
    censored: str | None = None
    missing: Sequence[str] = ()
    max_mb: float = MAX_MB
    handle_unknown: str | None = None

    target: str = ""
    family: str | None = None
    positive: str | None = None
    response: str | None = None
    id: str | None = None
    weight: str | None = None
    exposure: str | None = None
    cluster: str | None = None
    time: str | None = None
    absorb: Sequence[str] = ()
    transform: str | None = None
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    unpenalised: Sequence[str] = ()
    categorical: Sequence[str] = ()
    impute: str | None = None

    @classmethod
    def among(cls, arguments: Any) -> Self:
        """Those that an object has as attributes."""
        names = {field.name for field in dataclasses.fields(cls)}
        return cls(**{name: value for name, value in vars(arguments).items() if name in names})
