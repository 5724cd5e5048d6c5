"""From a training frame to its encoding, with a warning for each guess."""

import contextlib
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpjax import findings
from rpjax.runtime.wording import listing
from rpjax.tables import frames, kinds, levels
from rpjax.tables.encoding import Encoding, Source
from rpjax.tables.messages import TableError
from rpjax.tables.options import CENTURY_START
from rpjax.tables.reading import dates, quantities

if TYPE_CHECKING:
    import pandas as pd

_INSIST = "To use one, name it in penalty_factor, as in {{{first}: 1}}."
_WARNINGS = {
    "label": "Left out {names}: such a column looks like the rows' labels. Drop it, or make it "
    f"the index. {_INSIST}",
    "many": "Left out {names}: text with so many different values looks like the rows' labels. "
    f"Drop such a column. {_INSIST}",
    "category": "Took the text in {names} for levels, though it looks like numbers. Convert such a "
    "column with pandas.to_numeric, or make it a category.",
    **{
        kind: f"Read the text in {{names}} as {kind}s. Convert such a column with pandas.{how}, or "
        "make it a category."
        for kind, how in (
            ("number", "to_numeric"),
            ("date", "to_datetime"),
            ("duration", "to_timedelta"),
        )
    },
}


class FrameEncoding(NamedTuple):
    encoding: Encoding | None  # None if every column is a feature as it stands
    is_left_out: np.ndarray  # by column. One of numbers keeps its feature, and one of text has none


def learn_encoding(
    frame: "pd.DataFrame", is_insisted: np.ndarray, is_barred: np.ndarray, set_aside: Sequence[str]
) -> FrameEncoding:
    """The columns that are `set_aside` get no features. A barred one can never be selected."""
    sources, is_left_out, is_plain = [], np.zeros(frame.shape[1], bool), True
    guesses: dict[str, list[str]] = defaultdict(list)
    for place, (name, dtype) in enumerate(zip(map(str, frame.columns), frame.dtypes, strict=True)):
        if name in set_aside:
            sources.append(Source(name, "category"))
            is_left_out[place], is_plain = True, False
            continue
        if dtype.kind == "c" or (dtype.kind in "biuf" and not kinds.may_name_rows(name)):
            sources.append(Source(name))
            continue
        cells = frame.iloc[:, place]
        stored = frames.stored_kind(cells)
        kind, source = _kind_and_source(name, cells, stored)
        values = frames.values_of(cells, source)
        role = kinds.role_of(name, kind, values, is_insisted[place])
        if role == "groups" and not is_barred[place]:
            remedies = (
                f"penalty_factor={{{name!r}: 1}}",
                f"absorb={name!r}",
                f"clusters={name!r}",
                "dropping it",
            )
            raise kinds.too_many_groups(name, *remedies)
        role = "many" if role == "groups" else role
        is_left_out[place] = role in ("label", "many")
        if role == "category":
            source = levels.category(name, values, is_declared=kind == "category")
            for merged in levels.on_merging(source, values):
                advice = "Make it a category to keep them apart."
                findings.warn("merged-levels", f"{merged} {advice}", columns=[name])
        is_read = stored in ("text", None) and role != "category"
        if is_left_out[place] or is_read or (kind == "text" and _looks_numeric(source)):
            guesses[role].append(name)
        is_plain = is_plain and source.kind == "number" and frames.plain_numbers(cells) is not None
        sources.append(source)

    encoding = None if is_plain else _checked(Encoding(tuple(sources)))
    for role, names in guesses.items():
        message = _WARNINGS[role].format(names=listing(map(repr, names)), first=repr(names[0]))
        code = "left-out" if role in ("label", "many") else "guessed-type"
        findings.warn(code, message, columns=names)
    return FrameEncoding(encoding, is_left_out)


def _kind_and_source(name: str, cells: "pd.Series", stored: str | None) -> tuple[str, Source]:
    """The source says how to read the cells, and has no levels yet."""
    kind, present = stored or "text", []
    if kind == "text":
        present = frames.present_cells(cells)
        kind = (kinds.kind_of_text if stored else kinds.kind_of_cells)(present)
    if kind in ("text", "category"):
        return kind, Source(name, "category")
    if kind in ("number", "boolean"):
        return kind, Source(name, unit=quantities.shared_unit(present))
    source = Source(name, kind)
    if kind == "date":
        source = dataclasses.replace(source, century_start=CENTURY_START)
        # The order that these cells settle holds for new ones. `values_of` names a bad cell.
        with contextlib.suppress(dates.UnreadableDate):
            order = dates.read(present, None, CENTURY_START).order
            source = dataclasses.replace(source, date_order=order)
    return kind, source


def _looks_numeric(source: Source) -> bool:
    """Leading zeros show that digits are codes."""
    is_padded = any(map(kinds.is_padded, source.levels))
    return not is_padded and kinds.kind_of_cells(source.levels) == "number"


def _checked(encoding: Encoding) -> Encoding:
    categories = (source.name for source in encoding.sources if source.kind == "category")
    names = Counter([*categories, *encoding.features])
    if clashes := [name for name, times in names.items() if times > 1]:
        raise TableError(f"Two columns or dummies of X are named {clashes[0]!r}. Rename one.")
    if not encoding.features:
        raise TableError("No column of X can be a predictor. Make text columns categories.")
    return encoding
