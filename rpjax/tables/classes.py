"""A response of two classes."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from rpjax.tables.encoding import name_key
from rpjax.tables.messages import listing


def _labels(y: Any, warn: bool = False) -> np.ndarray:
    import pandas as pd

    # scikit-learn would turn pandas' own booleans and integers into floats.
    labels = column_or_1d(np.asarray(y), warn=warn)
    if (gaps := np.flatnonzero(pd.isna(labels))).size:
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


def _key(label: Any) -> str:
    return name_key(int(label) if isinstance(label, float) and label.is_integer() else label)


def as_zero_or_one(y: Any, classes: np.ndarray, *, from_file: bool = False) -> np.ndarray:
    """A file's classes may be its text for numbers or booleans, and one may stand for the rest."""
    labels = _labels(y)
    is_one = labels == classes[1]
    is_new = ~is_one & (labels != classes[0])
    if from_file:
        is_one = np.array([_key(label) for label in labels.tolist()]) == _key(classes.tolist()[1])
        is_new = np.full(len(labels), not is_one.any())
    if is_new.any():
        known = " and ".join(map(repr, classes.tolist()))
        raise ValueError(f"y holds {labels[is_new].tolist()[0]!r}, but the classes are {known}.")
    return is_one.astype(float)
