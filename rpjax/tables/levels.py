"""The levels of a category, and which spellings are one level."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from rpjax.runtime.wording import listing
from rpjax.tables.encoding import Source, is_missing, name_key, spacing_key

# Alleles, as in AA, A/a and AaBb, whose case is all that they say.
_PAIRS = re.compile(r"(?:([^\W\d])\W?\1\W?)+")
_RARE = 0.1  # of the commonest spelling's rows
_LEAST_LETTERS = 3


def category(name: str, values: np.ndarray, is_declared: bool) -> Source:
    """The commonest level first, then by name. A declared level is never merged with another."""
    counts = Counter(values[~is_missing(values)])
    by_case = _grouped(counts, name_key)
    clashes = [each for each in by_case.values() if len(_grouped(each, spacing_key)) > 1]
    case_matters = all(map(_PAIRS.fullmatch, by_case)) or (
        bool(clashes) and (is_declared or not _are_slips(clashes))
    )
    merged = _grouped(counts, str if is_declared else spacing_key if case_matters else name_key)
    sizes = {each.most_common(1)[0][0]: each.total() for each in merged.values()}
    ordered = sorted(sizes, key=lambda level: (name_key(level), level))
    baseline = max(ordered, key=sizes.__getitem__, default=None)
    levels = tuple(sorted(ordered, key=lambda level: level != baseline))
    shares = tuple(sizes[level] / counts.total() for level in levels)
    return Source(name, "category", levels, case_matters=case_matters, shares=shares)


def _grouped(counts: Counter[str], key: Callable[[str], str]) -> dict[str, Counter[str]]:
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for spelling, times in counts.items():
        groups[key(spelling)][spelling] = times
    return groups


def _are_slips(clashes: list[Counter[str]]) -> bool:
    """Case says nothing in a word. In a short code it may, unless the other spellings are rare."""
    keys = [name_key(next(iter(each))) for each in clashes]
    if any(map(_PAIRS.fullmatch, keys)):
        return False
    return any(re.search(rf"[^\W\d]{{{_LEAST_LETTERS}}}", key) for key in keys) or all(
        each.most_common(2)[1][1] <= max(_RARE * max(each.values()), 1) for each in clashes
    )


def on_merging(source: Source, values: np.ndarray) -> list[str]:
    """A note, if some spellings were taken for others."""
    known = {" ".join(level.split()) for level in source.levels}
    slips = sorted(each for each in set(values) - {None} if " ".join(each.split()) not in known)
    pairs = zip(slips, source.codes(slips).tolist(), strict=True)
    taken = listing(f"{slip!r} as {source.levels[code]!r}" for slip, code in pairs)
    return [f"In {source.name}, read {taken}."] if slips else []


def on_doubts(source: Source) -> list[str]:
    """Levels that differ only in case or punctuation may be one, mistyped. Or not: C, C++."""
    letters = (re.sub(r"\W", "", level) for level in source.levels)
    keys = [each if _PAIRS.fullmatch(each.casefold()) else each.casefold() for each in letters]
    times = Counter(keys)
    alike = [level for level, key in zip(source.levels, keys, strict=True) if times[key] > 1]
    if not alike:
        return []
    return [
        f"In {source.name}, {listing(map(repr, alike))} were kept apart. If they are one, correct "
        "the file."
    ]
