"""How the columns of a user's table become the model's numeric features."""

import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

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


def is_missing(values: np.ndarray) -> np.ndarray:
    return (
        np.array([value is None for value in values])
        if values.dtype == object
        else np.isnan(values)
    )


def levels_of(values: np.ndarray) -> tuple[str, ...]:
    """The commonest first, then by name. Spellings that differ only in case are one level."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for value, times in Counter(values[~is_missing(values)]).items():
        spellings[name_key(value)][value] = times
    keys = sorted(spellings)
    baseline = max(keys, key=lambda key: spellings[key].total(), default=None)
    return tuple(
        spellings[key].most_common(1)[0][0] for key in sorted(keys, key=lambda key: key != baseline)
    )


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

    @property
    def features(self) -> list[str]:
        return [feature for source in self.sources for feature in source.features]

    def spans(self) -> list[tuple[Source, slice]]:
        """Each source, and where its features lie."""
        ends = np.cumsum([len(source.features) for source in self.sources])
        return [
            (s, slice(end - len(s.features), end))
            for s, end in zip(self.sources, ends, strict=True)
        ]
