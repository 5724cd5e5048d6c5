"""Numbers as people write them: decimal commas, thousands separators, signs and units."""

import contextlib
import re
import unicodedata

import numpy as np

from rpjax.tables.reading.cells import Typed

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_DRESSED = re.compile(
    r"(\()?([-+]?) ?[$€£¥]? ?([-+]?)([\d.,' ]*?[\d.,])([eE][-+]?\d+)? ?[$€£¥]?(%)?(-)?(?(1)\))"
)
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}](\d*))?"
    )
    for mark, group in (".,", ",.")
}


def parse(cell: str, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, if it is one."""
    dressed = _DRESSED.fullmatch(
        unicodedata.normalize("NFKC", cell).translate(_SIGNS).removeprefix("'")
    )
    digits = dressed and _DIGITS[mark].fullmatch(dressed[4])
    if not dressed or not digits or not (digits[1] or digits[2]):
        return None
    signs = [dressed[1], dressed[2], dressed[3], dressed[7]]
    if sum(map(bool, signs)) > 1:
        return None
    value = float(f"{re.sub('[^0-9]', '', digits[1]) or 0}.{digits[2] or 0}{dressed[5] or ''}")
    return (-value if any(sign in ("(", "-") for sign in signs) else value) / (
        100 if dressed[6] else 1
    )


def is_number(cell: str) -> bool:
    return any(parse(cell, mark) is not None for mark in ".,")


def last_place(cell: str, mark: str) -> float:
    """The worth of a number's last digit: 0.01 for 7.92."""
    decimals = re.search(rf"[{'.' if isinstance(cell, Typed) else mark}](\d*)", cell)
    exponent = re.search(r"[eE]([-+]?\d{1,3})", cell)
    power = (int(exponent[1]) if exponent else 0) - (len(decimals[1]) if decimals else 0)
    return float(f"1e{power - 2 * ('%' in cell)}")


def parse_plain(cells: list[str], mark: str) -> np.ndarray | None:
    """The fast way, for a column of bare numbers. Missing cells must be "nan" already."""
    joined = "\0".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    with contextlib.suppress(ValueError):
        return np.array(joined.replace(",", ".").split("\0") if mark == "," else cells, np.float64)
    return None


def marks_proven(cells: list[str]) -> list[str]:
    """For each cell that can be read in only one way, its decimal mark. 1,234 proves nothing."""
    proven = []
    for cell in cells:
        if "." in cell or "," in cell:
            readable = [mark for mark in ".," if parse(cell, mark) is not None]
            proven += readable if len(readable) == 1 else []
    return proven
