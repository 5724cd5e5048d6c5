"""What a column is. Files and data frames are only decoded, and then come here.

A stored type is believed. Text is read as something else only where it plainly is, and whoever
calls says so.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rpjax.tables.encoding import is_missing
from rpjax.tables.messages import TableError
from rpjax.tables.reading import censored, dates, durations, numbers, quantities
from rpjax.tables.reading.cells import Flag

# What pandas and R call a column that had no name when they read it.
_ONCE_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_COUNTER = re.compile(
    r"(?i:#|no\.?|nr\.?|obs|index|level_0|row(.?(names?|number))?|(.*[ _.])?id)|.*[a-z]I[dD]"
)
_UNIT = re.compile(
    r"(?i)(subj(ect)?|participant|patient|person|individual|animal|household|family|school|firm"
    r"|company|hospital|clinic|site|cent(re|er)|village|district|county|state|country|cluster)"
    r"[ _.]?(id|no|nr|num(ber)?|code)?"
)
_PADDED = re.compile(r"0\d+")
_MOST_LEVELS, _MOST_LEVELS_IF_TALL = 20, 100
_MOST_DUMMY_CELLS = 6e7
_MOST_GROUPS = 200  # the time of a fit grows with their square


def kind_of_cells(present: Sequence[str]) -> str:
    """What most cells are: "number", "boolean", "date", "duration" or "text"."""
    if present and all(isinstance(cell, Flag) for cell in present):
        return "boolean"
    distinct = set(present)
    for kind, test in (
        ("date", dates.looks_like_date),
        ("duration", durations.looks_like_duration),
    ):
        if 2 * sum(map(set(filter(test, distinct)).__contains__, present)) > len(present):
            return kind
    bare = set(filter(numbers.is_number, distinct))
    # Limits do not vote: they may be most of a measurement, or bands such as <5, 5-9, >9.
    words = {cell for cell in distinct - bare if not censored.is_censored(cell)}
    if bare != distinct and quantities.are_measurements(distinct):
        if quantities.shared_unit(present):
            return "number"
        words = {cell for cell in words if not quantities.split(cell)[1]}
    votes = sum((cell in bare) - (cell in words) for cell in present)
    return "number" if votes > 0 else "text"


def kind_of_text(present: Sequence[str]) -> str:
    """For cells stored as text. They stay so, unless they are dates or would make no category."""
    kind, distinct = kind_of_cells(present), set(present)
    is_few = are_few(len(distinct), len(present))
    if kind == "number" and all(map(str.isdecimal, distinct)):
        are_codes = len(distinct) == len(present) or any(map(is_padded, distinct))
        return "text" if is_few or are_codes else kind
    if kind == "number" and quantities.are_measurements(distinct):
        return kind
    return "text" if is_few and kind != "date" else kind


def is_padded(cell: str) -> bool:
    return _PADDED.fullmatch(cell) is not None


def is_unnamed(name: str) -> bool:
    return not name or _ONCE_UNNAMED.fullmatch(name) is not None


def may_name_rows(name: str) -> bool:
    """Whether a column of numbers under this name could be a label."""
    return name == "X" or is_unnamed(name) or _COUNTER.fullmatch(name) is not None


def may_name_clusters(name: str) -> bool:
    """Whether numbers under this name could say whose rows they are. It decides only a warning."""
    return may_name_rows(name) or _UNIT.fullmatch(name) is not None


def role_of(name: str, kind: str, values: np.ndarray, is_insisted: bool) -> str:
    """ "number", "date", "duration" or "category" for a predictor; else "label", or "many" values.

    Of "groups" the user must decide. The `kind` "category" was declared as one, and "text" was not.
    """
    role = {"text": "category", "boolean": "number"}.get(kind, kind)
    if is_insisted:
        return role
    if is_unnamed(name) or (kind == "number" and _is_row_number(name, values)):
        return "label"
    if role != "category":
        return role
    present = values[~is_missing(values)]
    n, n_levels = len(present), len(set(present))
    if kind == "text":
        sizes = Counter(map(str.casefold, present)).values()
        return role if are_few(len(sizes), n) else _role_of_many(list(sizes))
    # Some programs store all text as categories, names and keys included.
    is_key = n_levels > max(0.9 * n, _MOST_LEVELS) or n * n_levels > _MOST_DUMMY_CELLS
    return "many" if is_key and not are_few(n_levels, n) else role


def _is_row_number(name: str, values: np.ndarray) -> bool:
    """A column such as "id" whose values are distinct whole numbers, but for a few gaps."""
    if not may_name_rows(name) or 2 * np.isfinite(values).sum() <= values.size:
        return False
    values = values[np.isfinite(values)]
    if name == "X":  # R's name for row names that it wrote and read back
        return np.array_equal(values, np.arange(1, values.size + 1))
    return bool((values % 1 == 0).all()) and np.unique(values).size == values.size


def _role_of_many(sizes: list[int]) -> str:
    """Values that rows share are states or subjects, and leaving them out could bias the rest."""
    if 2 * sizes.count(1) > len(sizes):
        return "many"
    is_quick = len(sizes) <= _MOST_GROUPS and sum(sizes) * len(sizes) <= _MOST_DUMMY_CELLS
    return "category" if is_quick else "groups"


def too_many_groups(name: str, fit: str, absorb: str, cluster: str, drop: str) -> TableError:
    return TableError(
        f"Column {name!r} sorts the rows into very many groups. Without an effect for each, the "
        "other effects mix differences between groups with those within them. Choose: "
        f"{absorb} fits them quickly for numbers and counts, {fit} fits them as dummies, which can "
        f"take many minutes, {cluster} allows for the groups only in the intervals, and {drop} "
        "ignores them."
    )


def are_few(n_levels: int, n_rows: int) -> bool:
    """Few enough values for each to be seen in several rows."""
    most = min(max(_MOST_LEVELS, n_rows // 10), _MOST_LEVELS_IF_TALL)
    return n_levels <= min(most, max(n_rows // 2, 2))
