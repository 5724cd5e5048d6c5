"""What pandas' labels say: which column an option is for, and whether rows line up."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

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
    if is_series(given) and (keys == list(names) or (len(keys) == p and known.isdisjoint(keys))):
        if keys not in (list(names), list(map(str, range(p)))):
            warnings.warn(
                f"No label of {option} is a column of X, so it was taken in its own order. Index "
                "it by the columns' names, or pass an array.",
                stacklevel=4,
            )
        return given.tolist()
    if unknown := [key for key in keys if key not in known]:
        raise ValueError(
            f"{option} names {unknown[0]!r}, which is not a column of X. "
            f"{nearest(unknown[0], names)}"
        )
    if len(set(keys)) < len(keys):
        raise ValueError(f"{option} names a column twice. Give each one value.")
    values = dict(zip(keys, (value for _, value in given.items()), strict=True))
    return [values.get(name, default) for name in names]


def warn_unless_aligned(**by_row: Any) -> None:
    """Rows are matched by position, as in scikit-learn, which may not be what their labels say."""
    indexed = [(name, each.index) for name, each in by_row.items() if hasattr(each, "iloc")]
    for name, index in indexed[1:]:
        first, own = indexed[0]
        if len(index) != len(own) or index.equals(own):
            continue
        is_shuffled = own.is_unique and own.isin(index).all()
        warnings.warn(
            f"{first} and {name} have "
            f"{'the same index in different orders' if is_shuffled else 'different indexes'}, but "
            "their rows were matched by position. "
            f"{f'To match them by label, pass {name}.loc[{first}.index]. ' * bool(is_shuffled)}"
            f"If the positions are right, pass {name}.to_numpy().",
            stacklevel=5,
        )
