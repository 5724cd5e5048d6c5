"""How the columns of a user's table become the model's numeric features."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpjax.tables.transforms import TRANSFORMS

KINDS = ("number", "date", "duration", "category")


def spacing_key(name: Any) -> str:
    """A name without its stray spaces or invisible marks."""
    text = str(name)
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf"
        )
    return " ".join(text.split())


def name_key(name: Any) -> str:
    """The same, and without its letter case."""
    return spacing_key(name).casefold()


def is_missing(values: np.ndarray) -> np.ndarray:
    return (
        np.array([value is None for value in values], bool)
        if values.dtype == object
        else np.isnan(values)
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
    unit: str | None = None  # that the numbers were written with
    case_matters: bool = False  # in the levels
    shares: tuple[float, ...] = ()  # of the training rows, by level; equal if not known

    @property
    def features(self) -> list[str]:
        if self.kind == "category":
            return [f"{self.name}={level}" for level in self.levels[1:]]
        return [self.name]

    @property
    def average_dummies(self) -> tuple[float, ...]:
        """Those of a level that the fit did not see."""
        return self.shares[1:] or (1 / len(self.levels),) * (len(self.levels) - 1)

    def codes(self, values: Iterable[str | None]) -> np.ndarray:
        """Each cell's place among the levels, or −1. A slip is taken if it can mean only one."""
        key, cells = spacing_key if self.case_matters else name_key, list(values)
        keys = Counter(map(key, self.levels))
        near = {key(level): place for place, level in enumerate(self.levels)}
        places = {c: near[key(c)] for c in set(cells) if c is not None and keys[key(c)] == 1}
        places |= {level: place for place, level in enumerate(self.levels)}
        return np.array([places.get(cell, -1) for cell in cells], int)  # type: ignore[arg-type]

    def encode(self, values: np.ndarray, averages_unseen: bool = False) -> np.ndarray:
        """Numbers with NaN for missing, or text with None. A row that cannot be encoded is NaN."""
        if self.kind != "category":
            filled = values if self.fill is None else np.where(np.isnan(values), self.fill, values)
            return filled[:, None]
        codes = self.codes(self.fill if value is None else value for value in values)  # type: ignore[misc]
        dummies = np.where(
            codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, len(self.levels))
        )
        if averages_unseen:
            dummies[(codes < 0) & ~is_missing(values)] = self.average_dummies
        return dummies


@dataclass(frozen=True)
class Encoding:
    sources: tuple[Source, ...]
    target: str = ""
    labels: tuple[str, ...] = ()  # the columns that name a row
    transform: str | None = None  # of the target
    exposure: str | None = None  # the column that holds it, for counts

    @property
    def is_from_file(self) -> bool:
        """Only the command names the target."""
        return bool(self.target)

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
