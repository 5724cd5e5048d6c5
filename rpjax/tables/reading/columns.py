"""What each column holds, and its values. A cell that does not fit is an error that names it."""

import itertools
from collections import Counter
from functools import cached_property

import numpy as np

from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading import dates, numbers
from rpjax.tables.reading.formats import Typed
from rpjax.tables.reading.sheet import Sheet

_MISSING_TEXT = (
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "#NA",
    "<NA>",
    "NaN",
    "nan",
    "NULL",
    "null",
    "NaT",
    "\\N",
)
_SHEET_ERRORS = ("#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#NV")
# These could be a category's level, but not a number.
_MISSING_NUMBER = (
    "na",
    "n.a.",
    "n/a",
    "nd",
    "n.d.",
    "none",
    "null",
    "missing",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
)
_EVIDENCE_CELLS = 5000


class Columns:
    def __init__(self, sheet: Sheet, options: TableOptions) -> None:
        self.sheet, self._options = sheet, options
        self._missing_text = {*_MISSING_TEXT, *_SHEET_ERRORS, *options.missing}
        spellings = (
            case(word) for word in _MISSING_NUMBER for case in (str.lower, str.upper, str.title)
        )
        self._missing = self._missing_text | set(spellings)

    def texts(self, column: int) -> np.ndarray:
        """None where missing."""
        cells = self.sheet.columns[column]
        return np.array(
            [None if c in self._missing_text else " ".join(c.split()) for c in cells], object
        )

    def read(self, column: int) -> tuple[str, np.ndarray]:
        """The kind that most cells have, "number", "date" or "text", and the values."""
        if (values := self._plain(column)) is not None:
            return "number", values
        present = [cell for cell in self.sheet.columns[column] if cell not in self._missing]
        if 2 * sum(map(dates.looks_like_date, present)) > len(present):
            return "date", self.dates(column)
        is_number = (any(numbers.parse(c, mark) is not None for mark in ".,") for c in present)
        if 2 * sum(is_number) > len(present):
            return "number", self.numbers(column)
        return "text", self.texts(column)

    def numbers(self, column: int) -> np.ndarray:
        """NaN where missing."""
        if (values := self._plain(column)) is not None:
            return values
        cells = self.sheet.columns[column]
        mark = self._mark(column)
        parsed = [
            np.nan
            if c in self._missing
            else numbers.parse(c, "." if isinstance(c, Typed) else mark)
            for c in cells
        ]
        for row, value in enumerate(parsed):
            if value is None or np.isinf(value):
                raise self._bad_cell(
                    column, row, "a finite number" if "inf" in cells[row].lower() else "a number"
                )
        self._check_lone_grouping(column, mark)
        self._check_percentages(column)
        return self._without_codes(np.array(parsed, np.float64))

    def dates(self, column: int) -> np.ndarray:
        cells, order = self.sheet.columns[column], self._options.date_order
        is_present = np.array([cell not in self._missing for cell in cells])
        readings = [dates.parse(cells, each) for each in ([order] if order else ["dmy", "mdy"])]
        failures = [np.flatnonzero(np.isnan(days) & is_present) for days in readings]
        if all(rows.size for rows in failures):
            raise self._bad_cell(column, min(failures, key=len)[0], "a date like the others")
        valid = [days for days, rows in zip(readings, failures, strict=True) if not rows.size]
        if (differing := np.flatnonzero((valid[0] != valid[-1]) & is_present)).size:
            raise TableError(
                f"{self.sheet.place(column, differing[0])}: the date {cells[differing[0]]!r} could "
                "have the day or the month first. Pass --date-order dmy or --date-order mdy."
            )
        return valid[0]

    def _plain(self, column: int) -> np.ndarray | None:
        cells = self.sheet.columns[column]
        if not self._missing.isdisjoint(cells):
            cells = ["nan" if cell in self._missing else cell for cell in cells]
        mark = self._file_mark
        if self.sheet.delimiter is None or mark is None:
            # Then only cells that leave no doubt take the fast way.
            if any("." in c or "," in c for c in cells if not isinstance(c, Typed)):
                return None
            mark = "."
        values = numbers.parse_plain(cells, mark)
        return None if values is None or np.isinf(values).any() else self._without_codes(values)

    @cached_property
    def _file_mark(self) -> str | None:
        """The decimal mark, if it is given or the file shows it."""
        if self._options.decimal:
            return str(self._options.decimal)
        by_row = itertools.chain.from_iterable(zip(*self.sheet.columns, strict=True))
        marked = (
            cell for cell in by_row if ("." in cell or "," in cell) and not isinstance(cell, Typed)
        )
        sample = list(itertools.islice(marked, _EVIDENCE_CELLS))
        if proven := Counter(numbers.marks_proven(sample)):
            return proven.most_common(1)[0][0]
        # With no proof, 1.234 is a decimal, except in the layout that goes with decimal commas.
        has_comma = any("," in cell and numbers.parse(cell, ",") is not None for cell in sample)
        return None if self.sheet.delimiter == ";" or has_comma else "."

    def _mark(self, column: int) -> str:
        cells = ["" if isinstance(cell, Typed) else cell for cell in self.sheet.columns[column]]
        if self._options.decimal:
            return str(self._options.decimal)
        if proven := Counter(numbers.marks_proven(cells)):
            # One stray mark in a column of whole numbers follows the file, and is then an error.
            mark, times = proven.most_common(1)[0]
            return mark if times > 1 or self._file_mark is None else self._file_mark
        for row, cell in enumerate(cells):
            if self._file_mark is None and numbers.parse(cell, ".") != numbers.parse(cell, ","):
                raise TableError(
                    f"{self.sheet.place(column, row)}: {cell!r} could be a decimal or a number in "
                    "the thousands. Give the decimal mark with --decimal . or --decimal ,"
                )
        return self._file_mark or "."

    def _check_lone_grouping(self, column: int, mark: str) -> None:
        """Among decimals such as 1.567, the cell 1,234 is a slip rather than a thousand."""
        cells, other = self.sheet.columns[column], "," if mark == "." else "."
        grouped = [
            row for row, cell in enumerate(cells) if other in cell and cell not in self._missing
        ]
        is_decimal = sum(mark in cell for cell in cells) > 0.8 * len(cells)
        if (
            is_decimal
            and len(grouped) == 1
            and mark not in cells[grouped[0]]
            and not self._options.decimal
        ):
            raise self._bad_cell(column, grouped[0], "written like the other numbers")

    def _check_percentages(self, column: int) -> None:
        cells = self.sheet.columns[column]
        written = [
            row
            for row, c in enumerate(cells)
            if c not in self._missing and not isinstance(c, Typed)
        ]
        bare = [row for row in written if "%" not in cells[row]]
        if bare and len(bare) < len(written):
            odd = bare if 2 * len(bare) <= len(written) else sorted(set(written) - set(bare))
            raise self._bad_cell(column, odd[0], "like the others in having a % sign or none")

    def _without_codes(self, values: np.ndarray) -> np.ndarray:
        """--missing -9999 also means -9999.0."""
        for code in self._options.missing:
            values[values == numbers.parse(code, ".")] = np.nan
        return values

    def _bad_cell(self, column: int, row: int, expected: str) -> TableError:
        cell = self.sheet.columns[column][row]
        return TableError(
            f"{self.sheet.place(column, row)}: {cell[:60]!r} is not {expected}. Correct the cell, "
            "or name it with --missing if it means that there is no value."
            + self._first_row_advice()
            * (row == 0)
        )

    def _first_row_advice(self) -> str:
        if self.sheet.unit == "column":
            return f" If {self.sheet.columns[0][0]!r} is not a sample, name it with --drop."
        return " If this is a row of units, delete it; if it is the header, set --header-line."
