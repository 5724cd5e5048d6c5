"""Whether a point or a comma is the decimal mark, in a file and in each of its columns."""

import itertools
from collections import Counter
from functools import cached_property

from rpjax.tables.messages import CellError
from rpjax.tables.reading import censored, numbers, slips
from rpjax.tables.reading.cells import Typed
from rpjax.tables.reading.sheet import Sheet

_EVIDENCE_CELLS = 5000


class DecimalMarks:
    def __init__(self, sheet: Sheet, given: str | None) -> None:
        self.sheet, self._given = sheet, given

    @cached_property
    def of_file(self) -> str | None:
        """The decimal mark, if it is given or the file shows it."""
        if self._given:
            return self._given
        by_row = itertools.chain.from_iterable(zip(*self.sheet.columns, strict=True))
        marked = (
            cell for cell in by_row if ("." in cell or "," in cell) and not isinstance(cell, Typed)
        )
        sample = list(map(censored.bare, itertools.islice(marked, _EVIDENCE_CELLS)))
        if proven := Counter(numbers.marks_proven(sample)):
            # One stray comma must not turn every 1.125 into a thousand.
            is_stray = self.sheet.delimiter != ";" and slips.lone_grouping(sample, ".", set())
            return "." if is_stray else proven.most_common(1)[0][0]
        # With no proof, 1.234 is a decimal, except in the layout that goes with decimal commas.
        has_comma = any("," in cell and numbers.parse(cell, ",") is not None for cell in sample)
        return None if self.sheet.delimiter == ";" or has_comma else "."

    def of_column(self, column: int) -> str:
        if self._given:
            return self._given
        cells = [
            "" if isinstance(cell, Typed) else censored.bare(cell)
            for cell in self.sheet.columns[column]
        ]
        if proven := Counter(numbers.marks_proven(cells)):
            # One stray mark in a column of whole numbers follows the file, and is then an error.
            mark, times = proven.most_common(1)[0]
            return mark if times > 1 or self.of_file is None else self.of_file
        for row, cell in enumerate(cells):
            if self.of_file is None and numbers.parse(cell, ".") != numbers.parse(cell, ","):
                raise CellError(
                    f"{self.sheet.place(column, row)}: {cell!r} could be a decimal or a number in "
                    "the thousands. Give the decimal mark with --decimal . or --decimal ,",
                    row,
                )
        return self.of_file or "."
