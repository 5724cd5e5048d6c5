"""What each column holds, and its values. A cell that does not fit is an error that names it."""

import contextlib
from collections import defaultdict
from typing import Any

import numpy as np

from rpjax.runtime.wording import listing
from rpjax.tables import kinds
from rpjax.tables.messages import CellError
from rpjax.tables.options import CENTURY_START, TableOptions
from rpjax.tables.reading import censored, dates, durations, missing, numbers, quantities, slips
from rpjax.tables.reading.cells import Labelled, Typed
from rpjax.tables.reading.decimal_marks import DecimalMarks
from rpjax.tables.reading.sheet import Sheet

_TRUTHS = {"true": 1.0, "false": 0.0}
_SAMPLE = 12  # cells


class Columns:
    def __init__(self, sheet: Sheet, options: TableOptions) -> None:
        self.sheet, self._options = sheet, options
        # How each column was read, as fields of the `Source` that must read new rows alike.
        self.choices: dict[int, dict[str, Any]] = defaultdict(dict)
        self._marks = DecimalMarks(sheet, options.decimal)
        self._missing_text = missing.AMONG_TEXT.union(options.missing)
        self._missing = missing.AMONG_NUMBERS.union(options.missing)
        self._noted: dict[str, dict[str, None]] = defaultdict(dict)

    def notes(self) -> list[str]:
        """What was assumed in the columns read so far."""
        return [f"{note}: {listing(names, 20)}." for note, names in self._noted.items()]

    def read(self, column: int) -> tuple[str, np.ndarray]:
        """The kind, as `kinds.role_of` takes it, and the values."""
        declared = self.sheet.declared.get(column)
        if declared == "category":
            return declared, self.texts(column)
        if declared == "text":
            return self._from_text(column)
        may_be_months = any(map(dates.is_padded_month, self.sheet.columns[column][:_SAMPLE]))
        if not may_be_months and (values := self._plain(column)) is not None:
            return "number", values
        return self._as(kinds.kind_of_cells(self._present(column)), column)

    def _as(self, kind: str, column: int) -> tuple[str, np.ndarray]:
        if kind == "date":
            return kind, self.dates(column, None, CENTURY_START)
        if kind == "duration":
            return kind, self.durations(column)
        if kind == "text":
            return kind, self.texts(column)
        return kind, self.numbers(column, unit=quantities.shared_unit(self._present(column)))

    def _from_text(self, column: int) -> tuple[str, np.ndarray]:
        present = self._present(column)
        if (kind := kinds.kind_of_text(present)) != "text":
            with contextlib.suppress(CellError):
                result = self._as(kind, column)
                self.note(f"Stored as text, but read as {kind}s (--categorical overrides)", column)
                return result
        if (looks := kinds.kind_of_cells(present)) != "text":
            self.note(f"Kept as text, as the file declares, though most look like {looks}s", column)
        return "text", self.texts(column)

    def _present(self, column: int) -> list[str]:
        return [cell for cell in self.sheet.columns[column] if cell not in self._missing]

    def texts(self, column: int) -> np.ndarray:
        """None where missing."""
        is_declared = column in self.sheet.declared
        gaps = {"", *self._options.missing} if is_declared else self._missing_text
        return np.array(
            [
                None
                if c in gaps or isinstance(c, Labelled) and c.code in gaps
                else " ".join(c.split())
                for c in self.sheet.columns[column]
            ],
            object,
        )

    def codes(self, column: int) -> np.ndarray | None:
        """The numbers behind a column of value labels or categories, if that is what it is."""
        if self.sheet.declared.get(column) != "category":
            return None
        cells = [c.code if isinstance(c, Labelled) else c for c in self.sheet.columns[column]]
        texts = self.texts(column)
        values = numbers.parse_plain(
            ["nan" if t is None else c for c, t in zip(cells, texts, strict=True)], "."
        )
        return None if values is None or np.isinf(values).any() else values

    def numbers(
        self, column: int, saved_rule: str | None = None, unit: str | None = None
    ) -> np.ndarray:
        """NaN where missing. A rule for censored cells yields to the option."""
        if (values := self.codes(column)) is not None or (
            values := self._plain(column)
        ) is not None:
            return values
        cells, mark = self.sheet.columns[column], self._marks.of_column(column)
        rule = self._options.censored or saved_rule
        if all(cell.lower() in _TRUTHS for cell in self._present(column)):
            return np.array([np.nan if c in self._missing else _TRUTHS[c.lower()] for c in cells])
        if unit:
            pairs = zip(cells, map(quantities.split, cells), strict=True)
            cells = [
                bare if own == unit and c not in self._missing else c for c, (bare, own) in pairs
            ]
            self.choices[column]["unit"] = unit
            self.note(f"Read as numbers, in {unit}", column)
        parsed = [
            np.nan
            if c in self._missing
            else numbers.parse(c, "." if isinstance(c, Typed) else mark)
            for c in cells
        ]
        for row, value in enumerate(parsed):
            if value is None and censored.is_censored(cells[row]):
                parsed[row] = self._censored(column, row, mark, rule)
            elif value is None and (own := quantities.split(cells[row])[1]):
                raise self._bad_cell(column, row, f"a number like the others, since it has {own!r}")
            elif value is None or np.isinf(value):
                raise self._bad_cell(
                    column, row, "a finite number" if "inf" in cells[row].lower() else "a number"
                )
        if not self._options.decimal and (odd := slips.lone_grouping(cells, mark, self._missing)):
            raise self._bad_cell(column, odd[0], "written like the other numbers")
        if odd := slips.odd_percentages(cells, self._missing):
            raise self._bad_cell(column, odd[0], "like the others in having a % sign or none")
        return self._without_codes(np.array(parsed, np.float64))

    def dates(self, column: int, order: str | None, century_start: int | None) -> np.ndarray:
        """NaN where missing. The order and the century yield to the options."""
        cells = ["" if cell in self._missing else cell for cell in self.sheet.columns[column]]
        order = self._options.date_order or order
        start = self._options.century_start or century_start
        try:
            reading = dates.read(cells, order, start)
        except dates.UnreadableDate as error:
            if not error.is_ambiguous:
                like = f"in the order {order} (see --date-order)" if order else "like the others"
                raise self._bad_cell(column, error.row, f"a date {like}") from None
            raise CellError(
                f"{self.sheet.place(column, error.row)}: the date {cells[error.row]!r} could "
                "have the day or the month first. Pass --date-order dmy or --date-order mdy.",
                error.row,
            ) from None
        if start and any(map(dates.has_short_year, set(cells))):
            span = f"{start} to {start + 99}"
            self.note(f"Two-digit years were read as {span} (--century-start overrides)", column)
        self.choices[column] = {"date_order": reading.order, "century_start": start}
        return reading.days

    def durations(self, column: int) -> np.ndarray:
        """In days. NaN where missing."""
        cells = self.sheet.columns[column]
        days = np.array([np.nan if c in self._missing else durations.days(c) for c in cells], float)
        for row in np.flatnonzero(~np.isfinite(days)).tolist():
            if cells[row] not in self._missing:
                raise self._bad_cell(column, row, "a duration such as 1:30:00")
        return days

    def note(self, note: str, column: int) -> None:
        self._noted[note][self.sheet.names[column] or "(unnamed column)"] = None

    def _censored(self, column: int, row: int, mark: str, rule: str | None) -> float:
        cell = self.sheet.columns[column][row]
        if rule is None or (value := censored.value(cell, mark, rule)) is None:
            rules = "limit, half, zero" if censored.value(cell, mark, "limit") else "zero"
            raise CellError(
                f"{self.sheet.place(column, row)}: {cell[:60]!r} is not a number, but a limit. Say "
                f"what such cells mean with --censored ({rules} or missing), or name the column "
                "with --categorical.",
                row,
            )
        self.choices[column]["censored"] = rule
        self.note(f"Cells beyond a limit were read by the rule {rule!r}", column)
        return value

    def _plain(self, column: int) -> np.ndarray | None:
        cells = self.sheet.columns[column]
        if not self._missing.isdisjoint(cells):
            cells = ["nan" if cell in self._missing else cell for cell in cells]
        mark = self._marks.of_file
        if self.sheet.delimiter is None or mark is None:
            # Then only cells that leave no doubt take the fast way.
            if any("." in c or "," in c for c in cells if not isinstance(c, Typed)):
                return None
            mark = "."
        values = numbers.parse_plain(cells, mark)
        return None if values is None or np.isinf(values).any() else self._without_codes(values)

    def _without_codes(self, values: np.ndarray) -> np.ndarray:
        """--missing -9999 also means -9999.0."""
        for code in self._options.missing:
            values[values == numbers.parse(code, ".")] = np.nan
        return values

    def _bad_cell(self, column: int, row: int, expected: str) -> CellError:
        cell = self.sheet.columns[column][row]
        return CellError(
            f"{self.sheet.place(column, row)}: {cell[:60]!r} is not {expected}. Correct the cell, "
            "or name it with --missing if it means that there is no value."
            + self._first_row_advice()
            * (row == 0),
            row,
        )

    def _first_row_advice(self) -> str:
        if self.sheet.unit == "column":
            return f" If {self.sheet.columns[0][0]!r} is not a sample, name it with --drop."
        return " If this row is part of the header, delete it or set --header-line."
