"""How the columns of a user's table become the model's numeric features."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpjax.tables.reading.dates import date_days
from rpjax.tables.reading.durations import duration_days
from rpjax.tables.transforms import TRANSFORMS

KINDS = ("number", "date", "duration", "category")


def name_key(name: Any) -> str:
    """A name without its letter case, stray spaces or invisible marks."""
    text = str(name)
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf"
        )
    return " ".join(text.split()).casefold()


@dataclass(frozen=True)
class Source:
    """One column of the table. A date is in days since 1970, and a duration in days."""

    name: str
    kind: str = "number"
    levels: tuple[str, ...] = ()  # of a category; the first is the baseline, and has no feature
    fill: float | str | None = None  # what stands in for a missing cell, if anything
    date_order: str | None = None  # "dmy" or "mdy"; None if the table did not settle it
    century_start: int | None = None  # of two-digit years; None is within 50 years of today
    censored: str | None = None  # the rule for cells such as <7.9, if the table had any

    @property
    def features(self) -> list[str]:
        if self.kind == "category":
            return [f"{self.name}={level}" for level in self.levels[1:]]
        return [self.name]

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Numbers with NaN for missing, or text with None. A row that cannot be encoded is NaN."""
        if self.kind != "category":
            filled = values if self.fill is None else np.where(np.isnan(values), self.fill, values)
            return filled[:, None]
        positions = {name_key(level): position for position, level in enumerate(self.levels)}
        cells = [self.fill if value is None else value for value in values]
        codes = np.array(
            [-1 if cell is None else positions.get(name_key(cell), -1) for cell in cells]
        )
        return np.where(
            codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, len(self.levels))
        )


@dataclass(frozen=True)
class Encoding:
    sources: tuple[Source, ...]
    target: str = ""
    labels: tuple[str, ...] = ()  # the columns that name a row
    transform: str | None = None  # of the target

    @property
    def response(self) -> str:
        """The name of what the model fits."""
        return (
            TRANSFORMS[self.transform].label.format(self.target) if self.transform else self.target
        )

    def in_target_units(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return TRANSFORMS[self.transform].inverse(values) if self.transform else values

    def spans(self) -> list[tuple[Source, slice]]:
        """Each source, and where its features lie."""
        ends = np.cumsum([len(source.features) for source in self.sources])
        return [
            (s, slice(end - len(s.features), end))
            for s, end in zip(self.sources, ends, strict=True)
        ]

    def encode_frame(self, frame: Any, coef: np.ndarray) -> np.ndarray:
        """The features of a data frame with the table's own columns. Unused ones may be absent."""
        import pandas as pd

        columns = {name_key(name): name for name in frame.columns}
        X = np.zeros((len(frame), len(coef)))
        for source, span in self.spans():
            if not coef[span].any():
                continue
            name = (
                source.name if source.name in frame.columns else columns.get(name_key(source.name))
            )
            if name is None:
                raise ValueError(f"X has no column {source.name!r}, which the model uses.")
            cells = pd.Series(np.asarray(frame[name]), name=source.name)
            if source.kind == "category":
                values = cells.astype(object).where(cells.notna(), None).to_numpy()
            elif source.kind == "date":
                values = date_days(cells, source.date_order, source.century_start)
            elif source.kind == "duration":
                values = duration_days(cells)
            else:
                values = cells.to_numpy(float, na_value=np.nan)
            X[:, span] = source.encode(values)
            if (bad := np.flatnonzero(~np.isfinite(X[:, span]).all(axis=1))).size:
                raise ValueError(
                    f"Column {source.name!r} holds {cells[bad[0]]!r} in row {bad[0]} (counting "
                    "from 0), which is missing or new to the model. Drop the row, or fill it in."
                )
        return X
