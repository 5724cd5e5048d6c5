"""What pandas' labels say: which column an option is for, and whether rows line up."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rpjax import findings
from rpjax.runtime.wording import nearest


def is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


def column_names(X: Any) -> list[str] | None:
    return [str(name) for name in X.columns] if hasattr(X, "iloc") and X.ndim == 2 else None


def per_column(option: str, given: Any, names: Sequence[str] | None, p: int, default: Any) -> Any:
    """A dict or a Series as a list in the columns' order. Anything else is returned as it is.

    An array's columns are called x0, x1, …, and a Series is then taken in its own order.
    """
    if not isinstance(given, Mapping) and not (is_series(given) and names is not None):
        return given
    keys = [str(key) for key in given.keys()]  # noqa: SIM118 (a Series iterates over its values)
    if names is None:
        names = [f"x{j}" for j in range(p)]
        keys = [f"x{key}" if key.isdecimal() else key for key in keys]
    known = set(names)
    is_counted = keys == list(map(str, range(p))) and known.isdisjoint(keys)
    if is_series(given) and (keys == list(names) or is_counted):
        return given.tolist()
    if unknown := [key for key in keys if key not in known]:
        raise ValueError(
            f"{option} names {unknown[0]!r}, which is not a column of X. "
            f"{nearest(unknown[0], names)}"
            + f" To match by position, pass {option}.to_numpy()."
            * is_series(given)
        )
    if len(set(keys)) < len(keys):
        raise ValueError(f"{option} names a column twice. Give each one value.")
    values = dict(zip(keys, (value for _, value in given.items()), strict=True))
    return [values.get(name, default) for name in names]


def check_aligned(**by_row: Any) -> None:
    """Rows are matched by position, as in scikit-learn, unless their labels say otherwise."""
    indexed = [
        (name, each.index)
        for name, each in by_row.items()
        if hasattr(each, "iloc") and not hasattr(type(each), "dask")
    ]
    for (first, own), (name, index) in itertools.combinations(indexed, 2):
        if len(index) != len(own) or index.equals(own):
            continue
        by_position = f"If the positions are right, pass {name}.to_numpy()."
        if own.nlevels == index.nlevels and Counter(own) == Counter(index):
            remedy = f"pass {name}.loc[{first}.index]" if own.is_unique else "sort both alike"
            raise ValueError(
                f"{first} and {name} have the same index in different orders. To match their rows "
                f"by label, {remedy}. {by_position}"
            )
        if first == indexed[0][0]:
            findings.warn(
                "unaligned",
                f"{first} and {name} have different indexes, so their rows were matched by "
                f"position. {by_position}",
            )
