"""Every format is read as rows of text cells. These carry what the file knew beyond the text."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple, Self


class Typed(str):
    """A cell that was stored as a number, so that its decimal mark is a point."""

    __slots__ = ()

    def strip(self, characters: str | None = None) -> Self:
        return self


class Flag(Typed):
    """A cell that was stored as true or false."""

    __slots__ = ()


class Labelled(str):
    """The value label of a number, as in Stata and SPSS."""

    code: str

    def strip(self, characters: str | None = None) -> Self:
        return self


class Row(NamedTuple):
    line: int
    cells: list[str]


class Declared(NamedTuple):
    """A table from a format that stores its names and types, so that neither is guessed."""

    names: list[str]
    columns: list[list[str]]
    kinds: Sequence[str | None]  # "text" or "category"; None where the cells show their kind


def as_cell(value: object) -> str:
    if isinstance(value, float | Decimal):
        return Typed(str(value).removesuffix(".0"))
    if isinstance(value, bool):
        return Flag(value)
    return "" if value is None else str(value)


def labelled(label: str, code: str) -> Labelled:
    cell = Labelled(label.strip() or code)
    cell.code = code
    return cell


def filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")
