"""A response of two classes."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from rpjax.runtime.wording import listing
from rpjax.tables.levels import category


def _labels(y: Any, warn: bool = False) -> np.ndarray:
    import pandas as pd

    # scikit-learn would turn pandas' own booleans and integers into floats.
    labels = column_or_1d(np.asarray(y), warn=warn)
    is_masked = np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else False
    if (gaps := np.flatnonzero(pd.isna(labels) | is_masked)).size:
        raise ValueError(f"y holds NaN in row {gaps[0]} (counting from 0). Drop such rows.")
    return labels


def two_classes(y: Any) -> np.ndarray:
    """In rising order, as in scikit-learn."""
    labels = _labels(y, warn=True)
    if labels.dtype == object and len({type(label) for label in labels}) > 1:
        raise ValueError("y mixes labels of several types. Make them all text, or all numbers.")
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError("y holds infinity. Drop such rows.")
    classes = np.unique(labels)
    if len(classes) == 2:
        return classes
    if len(classes) < 2:
        raise ValueError(f"Two classes are needed, but y has {len(classes)} class.")
    check_classification_targets(labels)
    raise ValueError(
        f"Only binary classification is supported, but y has {len(classes)} classes: "
        f"{listing(map(str, classes))}. Wrap the estimator in scikit-learn's OneVsRestClassifier."
    )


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


def as_zero_or_one(y: Any, classes: np.ndarray, *, from_file: bool = False) -> np.ndarray:
    """A file's classes may be its text for numbers or booleans, and one may stand for the rest."""
    labels = _labels(y)
    is_one = labels == classes[1]
    is_new = ~is_one & (labels != classes[0])
    if from_file:
        texts, pair = (np.array([*map(_text, each.tolist())], object) for each in (labels, classes))
        source = category("y", np.r_[texts, pair], is_declared=False)
        is_one = source.codes(texts) == source.codes(pair)[1]
        is_new = np.full(len(labels), not is_one.any())
    if is_new.any():
        known = " and ".join(map(repr, classes.tolist()))
        raise ValueError(f"y holds {labels[is_new].tolist()[0]!r}, but the classes are {known}.")
    return is_one.astype(float)
