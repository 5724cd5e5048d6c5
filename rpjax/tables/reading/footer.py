"""Notes and summary rows under a table, which are not rows of it."""

import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from rpjax.tables.reading import numbers
from rpjax.tables.reading.cells import Row, Typed, filled

_SUMMARY_WORD = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|std\.? ?dev\.?|minimum|maximum)"
    r":?( ?\(.*\))?"
)
# These could also be a person or a state, so the values must agree.
_DOUBTFUL_WORD = re.compile(r"(min|max|sd|se|n|avg)\.?:?")
_PROSE_OR_RULE = re.compile(r"[^\W\d]{2}|^[-=*`~]{3,}$")
_STATISTICS: tuple[Callable[[np.ndarray], float], ...] = (
    np.sum,
    np.mean,
    np.min,
    np.max,
    len,
    np.std,
    lambda values: values.std(ddof=1),
    lambda values: values.var(ddof=1),
    lambda values: values.std(ddof=1) / math.sqrt(values.size),
    np.median,
    lambda values: np.quantile(values, 0.25),
    lambda values: np.quantile(values, 0.75),
)
_MOST_SUMMARIES, _MOST_COLUMNS, _LEAST_ROWS, _NEARBY_ROWS = 12, 12, 3, 1000
# Rows are skipped only if real ones would match so well less often than this.
_MOST_CHANCE, _MOST_CHANCE_OF_FIRST = 1e-4, 1e-2
_CHANCE_OF_WORD = 1e-3


def without_footer(body: list[Row], header: Row, notes: list[str]) -> list[Row]:
    end = len(body)
    while end > 1 and _is_note(body[end - 1], header):
        end -= 1
    worded = end
    while worded > 1 and _is_footer_by_words(body[worded - 1], body, header):
        worded -= 1
    end = min(worded, _Summaries(body[:end], header).start())
    if end < len(body):
        labels = ", ".join(repr(_first(row)[:20]) for row in body[end : end + _MOST_SUMMARIES])
        notes.append(
            f"Skipped the notes or totals under the table, from line {body[end].line}: {labels}."
        )
    return body[:end]


def _first(row: Row) -> str:
    return next(cell for cell in row.cells if cell)


def _is_note(row: Row, header: Row) -> bool:
    return filled(row) == 1 < filled(header) and bool(_PROSE_OR_RULE.search(_first(row)))


def _is_footer_by_words(row: Row, body: list[Row], header: Row) -> bool:
    first = _first(row)
    if _SUMMARY_WORD.fullmatch(first.casefold()):
        return sum(first in other.cells[:2] for other in body[-_NEARBY_ROWS:]) <= 1
    return _is_note(row, header)


def _shape(label: str) -> str:
    return re.sub(r"\d+", "0", label)


class _Summaries:
    """Finds the last rows whose numbers are statistics of the rows above them."""

    def __init__(self, body: list[Row], header: Row) -> None:
        self._body, self._header = body, header
        nearby = body[-_NEARBY_ROWS:]
        written = [c for row in nearby[-30:] for c in row.cells[:50] if not isinstance(c, Typed)]
        self._mark = max(".,", key=numbers.marks_proven(written).count)
        self._shapes = Counter(_shape(self._label(row)) for row in nearby)
        self._columns: dict[int, np.ndarray] = {}

    def start(self) -> int:
        """Where they start, or the number of rows if there are none."""
        n = len(self._body)
        for start in range(max(n - _MOST_SUMMARIES, _LEAST_ROWS), n):
            if self._is_footer(start):
                return start
        return n

    def _is_footer(self, start: int) -> bool:
        chance = 1.0
        for row in self._body[start:]:
            is_worded = _is_footer_by_words(row, self._body, self._header)
            with np.errstate(all="ignore"):
                own = self._row_chance(row, start)
            if own is None and not is_worded:
                return False
            if own is None:
                continue
            if is_worded or _DOUBTFUL_WORD.fullmatch(_first(row).casefold()):
                own *= 0 if is_worded else _CHANCE_OF_WORD
            # The last real row must not be taken on the strength of the summaries under it.
            if row is self._body[start] and own > _MOST_CHANCE_OF_FIRST:
                return False
            # A further row has many statistics to match by luck.
            chance *= own if row is self._body[start] else min(own * len(_STATISTICS), 1)
        return chance < _MOST_CHANCE

    def _number(self, cell: str) -> float | None:
        return numbers.parse(cell, "." if isinstance(cell, Typed) else self._mark)

    def _label(self, row: Row) -> str:
        return next((cell for cell in row.cells[:3] if cell and self._number(cell) is None), "")

    def _values(self, column: int) -> np.ndarray:
        if column not in self._columns:
            cells = [row.cells[column] if column < len(row.cells) else "" for row in self._body]
            split = max(len(cells) - _MOST_SUMMARIES, 0)
            plain = numbers.parse_plain([cell or "nan" for cell in cells[:split]], self._mark)
            known = {cell: self._number(cell) for cell in set(cells[split * (plain is not None) :])}
            values = np.array([known.get(cell) for cell in cells], float)
            if plain is not None:
                values[:split] = plain
            self._columns[column] = values
        return self._columns[column]

    def _row_chance(self, row: Row, start: int) -> float | None:
        """How often a real row would match a statistic as this does. None if it matches none."""
        label = self._label(row)
        if label and self._shapes[_shape(label)] > 1 and not re.fullmatch(r"Q[13]", label):
            return None  # a level, or one of a series such as s1, s2
        places = [c for c, cell in enumerate(row.cells[:50]) if self._number(cell) is not None]
        places = places[:_MOST_COLUMNS]
        if not places:
            return None
        above = np.column_stack([self._values(c)[:start] for c in places])
        columns = [values[np.isfinite(values)] for values in above.T]
        if min(values.size for values in columns) < _LEAST_ROWS:
            return None
        shown = np.array([self._number(row.cells[c]) for c in places], float)
        steps = np.array([numbers.last_place(row.cells[c], self._mark) for c in places])
        slack = steps / 2 + 1e-9 * np.abs(shown)
        if (chance := _chance_as_total(shown, slack, columns, bool(label))) is not None:
            return chance
        # With no label, a row at the mean may be the centre of a designed experiment.
        if not label or not any(
            all(abs(statistic(v) - x) <= s for v, x, s in zip(columns, shown, slack, strict=True))
            for statistic in _STATISTICS
        ):
            return None
        is_near = np.abs(above - shown) <= slack
        if is_near.all(axis=1).any():
            return 1.0  # a row above is just like it
        ties = (is_near.sum(axis=0) - 1) / start
        density = slack / np.array([values.std() for values in columns])
        return float(np.fmin(np.fmax(ties, density), 1).prod())


def _chance_as_total(
    shown: np.ndarray, slack: np.ndarray, columns: list[np.ndarray], is_labelled: bool
) -> float | None:
    """A labelled row of totals may hold other figures too, such as rates."""
    sizes, sums, largest = np.array([(v.size, v.sum(), np.abs(v).max()) for v in columns]).T
    # Decimals may have been summed before they were rounded.
    slack = np.where(slack < 0.1, slack * (1 + np.sqrt(sizes)), slack)
    is_sum = np.abs(sums - shown) <= slack
    is_telling = is_sum & (np.abs(shown) > 1.5 * largest)
    if not is_telling.any() or is_sum.mean() < (0.5 if is_labelled else 1):
        return None
    # No real row is far beyond all the others and also at their sum.
    chances = 2 * slack * largest / shown**2
    chance = float(np.fmin(chances[is_telling], 1).prod())
    return chance if is_sum.all() or chance < _MOST_CHANCE else None
