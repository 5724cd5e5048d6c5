"""The factors whose levels get an intercept each: as a fit is given them, and as it learnt them."""

import re
from typing import Any, NamedTuple

import numpy as np

from rpjax import findings
from rpjax.model.by_name import check_aligned, column_names
from rpjax.runtime.wording import count, listing
from rpjax.tables import frames, levels
from rpjax.tables.encoding import Source, is_missing
from rpjax.tables.foreign import as_column, as_frame

MOST_FACTORS = 2
_WHOLE = re.compile(r"^(-?\d+)\.0+$")


class Factor(NamedTuple):
    source: Source
    codes: np.ndarray  # each row's place among its levels

    @classmethod
    def of(cls, name: str, texts: np.ndarray, is_declared: bool) -> "Factor":
        source = levels.category(name, texts, is_declared)
        for note in levels.on_merging(source, texts):
            advice = "Make it a category to keep them apart."
            findings.warn("merged-levels", f"{note} {advice}", columns=[name])
        return cls(source, source.codes(texts))


class LevelEffects(NamedTuple):
    source: Source
    effects: np.ndarray  # on η
    variances: np.ndarray  # of their estimates
    average: float  # which a new level gets

    def at(self, codes: np.ndarray) -> np.ndarray:
        """The effects, and then their variances. The code −1 is a new level."""
        new = [[self.average], [np.var(self.effects)]]
        return np.c_[np.array([self.effects, self.variances]), new][:, codes]


class Shift(NamedTuple):
    """What an exposure and the absorbed levels add to each new row's η, and to its variance."""

    offset: Any = 0.0
    variance: Any = 0.0

    def plus(self, absorbed: tuple[LevelEffects, ...], codes: Any) -> "Shift":
        offset, variance = sum(map(LevelEffects.at, absorbed, codes), np.zeros((2, 1)))
        return Shift(self.offset + offset, self.variance + variance)


NO_SHIFT = Shift()


def level_texts(texts: np.ndarray) -> np.ndarray:
    """pandas writes a whole number as 7.0 if its column has a gap."""
    return np.array([text and _WHOLE.sub(r"\1", text) for text in texts], object)


def read_factors(X: Any, absorb: Any) -> tuple[list[Factor], list[str]]:
    """Also gives the columns of X that were named, which are then no predictors."""
    given, factors = _each(absorb), list[Factor]()
    for place, each in enumerate(given):
        cells = _cells(X, each)
        name = str(cells.name) if cells.name is not None else "absorb" + "2" * place
        if (gaps := np.flatnonzero(is_missing(texts := level_texts(frames.texts(cells))))).size:
            raise ValueError(
                f"The absorbed factor {name!r} has no level in {count(gaps.size, 'row')}, first "
                f"row {gaps[0]} (counting from 0). Drop such rows, or give them a level."
            )
        if name in [other.source.name for other in factors]:
            raise ValueError(f"Both absorbed factors are named {name!r}. Rename one.")
        factors.append(Factor.of(name, texts, frames.stored_kind(cells) != "text"))
    return factors, [str(each) for each in given if np.isscalar(each)]


def twin_column(frame: Any, codes: np.ndarray) -> str | None:
    """A column of text or categories that sorts the rows as these codes do."""
    for place, name in enumerate(column_names(frame) or ()):
        if frame.dtypes.iloc[place].kind in "OU" and len(frame) == len(codes):
            cells = frame.iloc[:, place]
            is_factor = frames.stored_kind(cells) in ("text", "category") and cells.notna().all()
            if is_factor and are_twins(cells.factorize()[0], codes):
                return name
    return None


def are_twins(a: np.ndarray, b: np.ndarray) -> bool:
    """Levels that most rows have to themselves are labels, and no factor."""
    sizes = [len(np.unique(each)) for each in (a, b, a * (b.max() + 1) + b)]
    return min(sizes) == max(sizes) <= len(a) / 2


def note_absorbed_clusters(name: str) -> None:
    findings.note(
        "absorbed-clusters",
        f"The levels of {name!r} are the clusters, so they were absorbed: each has an intercept, "
        "and the effects are those within them.",
        columns=[name],
    )


def new_codes(
    absorbed: tuple[LevelEffects, ...], X: Any, absorb: Any, n: int, averages: bool
) -> list[np.ndarray]:
    """Each factor's levels come from `absorb`, or else from X's column of its name."""
    names, columns = [each.source.name for each in absorbed], column_names(as_frame(X)) or ()
    are_labels = isinstance(absorb, list | tuple) and len(absorb) == n and len(names) == 1
    are_labels = are_labels and all(np.isscalar(each) and each not in columns for each in absorb)
    given = [absorb] if are_labels else _each(absorb)
    if given and len(given) != len(names):
        raise ValueError(
            f"absorb gives {count(len(given), 'factor')}, but the model absorbed "
            f"{listing(map(repr, names)) or 'none'}. Pass the same, in the same order."
        )
    found = []
    for known, each in zip(absorbed, given or names, strict=True):
        name, remedy = known.source.name, 'the average level with handle_unknown="average".'
        if not given and name not in columns:
            if not averages:
                raise ValueError(
                    f"The model has an intercept for each level of {name!r}. Give the new rows' "
                    f"levels, in a column of that name or as absorb=, or give them {remedy}"
                )
            found.append(np.full(n, -1))
            continue
        found.append(
            codes := known.source.codes(texts := level_texts(frames.texts(_cells(X, each))))
        )
        if (codes < 0).any() and not averages:
            row = int(np.argmax(codes < 0))
            raise ValueError(
                f"The level {texts[row]!r} of {name!r}, in row {row} (counting from 0), is new to "
                f"the model. Correct the cell, or give such rows {remedy}"
            )
    return found


def _each(absorb: Any) -> list[Any]:
    """The labels of fitted rows would be more than two, and some would repeat."""
    if absorb is None:
        return []
    if (frame := as_frame(absorb)) is not None:
        given = [frame.iloc[:, place] for place in range(frame.shape[1])]
    elif isinstance(absorb, np.ndarray) and absorb.ndim == 2:
        given = list(absorb.T)
    elif isinstance(absorb, list | tuple):
        is_few = len(absorb) <= MOST_FACTORS or np.ndim(absorb[0]) > 0
        are_names = all(isinstance(each, str) for each in absorb) and len(set(absorb)) == len(
            absorb
        )
        given = list(absorb) if are_names or is_few else [absorb]
    else:
        given = [absorb]
    if len(given) > MOST_FACTORS:
        raise ValueError(
            f"absorb takes one factor or two, not {len(given):,}. Absorb the two with most levels, "
            "and give the others a penalty_factor of 0."
        )
    return given


def _cells(X: Any, given: Any) -> Any:
    import pandas as pd

    if np.isscalar(given):
        return frames.named_column(as_frame(X), "absorb", given)
    check_aligned(X=X, absorb=(given := as_column(given)))
    n = X.shape[0] if hasattr(X, "shape") else len(X)
    if np.shape(given) != (n,):
        raise ValueError(
            f"absorb must have a label for each of the {n} rows of X, not the shape "
            f"{np.shape(given)}."
        )
    return pd.Series(given)
