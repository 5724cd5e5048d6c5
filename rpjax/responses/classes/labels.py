"""A response of classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from rpjax.runtime.wording import listing
from rpjax.tables.foreign import as_column
from rpjax.tables.levels import category

_FEW, _MOST, _LEAST_MEAN_SIZE = 10, 100, 3


def _labels(y: Any, warn: bool = False) -> np.ndarray:
    import pandas as pd

    # scikit-learn would turn pandas' own booleans and integers into floats.
    labels = column_or_1d(np.asarray(as_column(y)), warn=warn)
    is_masked = np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else False
    if (gaps := np.flatnonzero(pd.isna(labels) | is_masked)).size:
        raise ValueError(f"y holds NaN in row {gaps[0]} (counting from 0). Drop such rows.")
    return labels


def find_classes(y: Any) -> np.ndarray:
    """In rising order, as in scikit-learn."""
    labels = _labels(y, warn=True)
    if labels.dtype == object and len({type(label) for label in labels}) > 1:
        raise ValueError("y mixes labels of several types. Make them all text, or all numbers.")
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError("y holds infinity. Drop such rows.")
    classes = np.unique(labels)
    if len(classes) < 2:
        raise ValueError(f"Two classes are needed, but y has {len(classes)} class.")
    if len(classes) > 2:
        if labels.dtype.kind == "f" and (classes % 1).any():
            raise ValueError(
                "Unknown label type: continuous. y holds numbers that are not whole, so use "
                "RPRegressor, or turn them into classes."
            )
        if len(classes) > _MOST:
            check_class_count(classes, len(labels))
    return classes


def declared_order(y: Any, classes: np.ndarray) -> list[int]:
    """The places of the classes, in the order of y's categories if it declares any."""
    import pandas as pd

    # polars and pyarrow list unordered categories as they come, which declares nothing.
    is_foreign = hasattr(y, "to_pandas")
    y = y.to_pandas() if is_foreign else y
    dtype = getattr(y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y, "dtype", None)
    if not isinstance(dtype, pd.CategoricalDtype) or (is_foreign and not dtype.ordered):
        return list(range(len(classes)))
    return np.argsort(dtype.categories.get_indexer(classes), kind="stable").tolist()


def check_class_count(classes: np.ndarray, n_rows: float) -> None:
    if remark := on_too_many(len(classes), int(n_rows)):
        raise ValueError(
            f"y has {remark}: {listing(map(str, classes))}. If it is a number, use RPRegressor or "
            "RPCountRegressor. Otherwise merge the rare classes."
        )


def on_too_many(n_classes: int, n: int) -> str:
    """Nothing, unless the values look like an identifier's or a number's."""
    if n_classes <= _FEW or n_classes <= min(_MOST, n / _LEAST_MEAN_SIZE):
        return ""
    return f"{n_classes:,} different values in {n:,} rows, which are too many to be classes"


def class_factors(
    given: Any, classes: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """What scikit-learn's `class_weight` multiplies each class's rows by."""
    if isinstance(given, str) and given == "balanced":
        sizes = np.bincount(y.astype(int), weights, len(classes))
        return sizes.sum() / (len(classes) * np.where(sizes > 0, sizes, np.inf))
    if not hasattr(given, "items"):
        raise ValueError(f'class_weight must be "balanced", a dict or None, not {given!r}.')
    factors, known = dict(given.items()), classes.tolist()
    # As in scikit-learn, a fold may lack a class that the dict names.
    if (unknown := [key for key in factors if key not in known]) and set(known) - set(factors):
        raise ValueError(
            f"class_weight names {unknown[0]!r}, but the classes are {listing(map(repr, known))}."
        )
    values = np.array([factors.get(label, 1) for label in known])
    if values.dtype.kind not in "biuf" or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"class_weight must hold finite numbers of at least 0, not {given!r}.")
    return values.astype(float)


def _text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def class_places(y: Any, classes: np.ndarray, *, from_file: bool = False) -> np.ndarray:
    """A file's classes may be its text for numbers or booleans, and one may stand for the rest."""
    own = labels = _labels(y)
    known, places = classes, np.full(len(labels), -1.0)
    if from_file:
        texts, names = (
            np.array([*map(_text, each.tolist())], object) for each in (labels, classes)
        )
        source = category("y", np.r_[texts, names], is_declared=False)
        own, known = source.codes(texts), source.codes(names)
        if len(classes) == 2:
            own = np.where(own == known[1], own, known[0] if known[1] in own else -1)
    for place, label in enumerate(known):
        places[own == label] = place
    if (is_new := places < 0).any():
        listed = (" and " if len(classes) == 2 else ", ").join(map(repr, classes.tolist()))
        raise ValueError(f"y holds {labels[is_new].tolist()[0]!r}, but the classes are {listed}.")
    return places


def as_classes(labels: Sequence[Any]) -> np.ndarray:
    """Text stays Python's."""
    return np.array(labels, object if isinstance(labels[-1], str) else None)
