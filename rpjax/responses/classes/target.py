"""A file's column of classes."""

import dataclasses
from typing import Any, Self

import numpy as np

from rpjax.responses.classes.labels import on_too_many
from rpjax.runtime.wording import listing
from rpjax.tables.encoding import is_missing, name_key
from rpjax.tables.levels import category, on_merging
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading import numbers
from rpjax.tables.reading.columns import Columns
from rpjax.tables.response import Target


@dataclasses.dataclass(frozen=True)
class ClassTarget(Target):
    classes: tuple[Any, ...]  # the values are places among these

    @property
    def observed(self) -> np.ndarray:
        return np.array(self.classes, object)[self.values.astype(int)]

    def of_kept_rows(self, values: np.ndarray) -> Self | None:
        """A class may have had no complete row."""
        present, places = np.unique(values, return_inverse=True)
        classes = tuple(self.classes[int(each)] for each in present)
        own = dataclasses.replace(self, values=places.astype(float), classes=classes)
        return own if classes[1:] else None


def read_classes(
    columns: Columns, column: int, options: TableOptions, notes: list[str]
) -> ClassTarget:
    name, (kind, values) = columns.sheet.names[column], columns.read(column)
    if kind == "boolean":
        kind, values = "text", columns.texts(column)
    if kind not in ("text", "category", "number"):
        raise TableError(f"{name!r} holds {kind}s, which are not classes. Choose another column.")
    if kind != "number":
        source = category(name, values, is_declared=kind == "category")
        notes += on_merging(source, values)
        values = np.array([*source.levels, None], object)[source.codes(values)]
    codes = columns.codes(column)
    code_of = {} if codes is None else dict(zip(values, codes.tolist(), strict=True))
    levels = _levels(name, values, code_of)
    if options.positive is None and len(levels) > 2:
        remark = on_too_many(len(levels), int((~is_missing(values)).sum()))
        # Weights may make up the rows, which the estimator will see.
        if remark and not options.weight:
            raise TableError(
                f"{name!r} holds {remark}: {listing(map(repr, levels))}. Choose another column, "
                "merge the rare values, or set one against the rest with --positive LEVEL."
            )
        if options.family == "binomial":
            raise TableError(
                f"--family binomial needs two classes, but {name!r} holds {len(levels)}. Use "
                "--family multinomial, or set one against the rest with --positive LEVEL."
            )
        if any(isinstance(level, float) for level in levels):
            raise TableError(
                f"{name!r} holds numbers that are not whole, which are not classes. Leave out "
                "--family, or set one against the rest with --positive LEVEL."
            )
        places = {level: place for place, level in enumerate(sorted(levels))}
        return ClassTarget(np.array([places.get(x, np.nan) for x in values], float), tuple(places))

    # By default the positive class is the later in order, as with no and yes, or 0 and 1.
    one = levels[-1]
    if options.positive is not None:
        one = find_level("--positive", options.positive, levels, code_of)
    others = [level for level in levels if level != one]
    classes = (others[0], one) if len(others) == 1 else (f"not {one}", str(one))
    notes.append(
        f"The odds are those of {name} = {classes[1]}, against {classes[0]} (--positive chooses)."
    )
    return ClassTarget(np.where(is_missing(values), np.nan, values == one), classes)


def _levels(name: str, values: np.ndarray, code_of: dict[Any, float]) -> list[Any]:
    levels: list[Any]
    if values.dtype == object:
        levels = sorted(
            set(values) - {None}, key=lambda level: (code_of.get(level, 0), name_key(level), level)
        )
    else:
        levels = [
            int(x) if x.is_integer() else x for x in np.unique(values[~np.isnan(values)]).tolist()
        ]
    if len(levels) < 2:
        raise TableError(f"{name!r} has fewer than two values, so there is nothing to tell apart.")
    return levels


def find_level(flag: str, given: str, levels: list[Any], code_of: Any = None) -> Any:
    """By its text, in any letter case, or by its number."""
    wanted = {name_key(given), numbers.parse(given, ".")}
    matches = [x for x in levels if wanted & {x, name_key(x), (code_of or {}).get(x, x)}]
    if not matches:
        raise TableError(
            f"{flag} {given!r} is not a value of the target, which holds "
            f"{listing(map(repr, levels))}."
        )
    return given if given in matches else matches[0]
