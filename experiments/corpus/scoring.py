"""One task's held-out errors, over three folds, divided by the peer's."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rpjax

MANY_FLAGGED = 0.15
_LEAST_CHANCE = 1e-6


def peer(has_labels):
    logistic = LogisticRegressionCV(Cs=np.geomspace(1e-3, 100, 10), scoring="neg_log_loss")
    return make_pipeline(StandardScaler(), logistic if has_labels else LassoCV(cv=5, alphas=50))


def spoilt(y, has_labels, rng):
    """A tenth of the labels are flipped, or of the numbers raised by ten standard deviations."""
    is_bad = rng.permutation(len(y)) < len(y) // 10
    if has_labels:
        return y ^ is_bad, is_bad
    return y + 10 * is_bad * max(y.std(), median_abs_deviation(y, scale="normal")), is_bad


def total_loss(model, X, y, has_labels):
    if not has_labels:
        return np.sum((y - model.predict(X)) ** 2)
    return -np.log(model.predict_proba(X)[np.arange(len(y)), y].clip(_LEAST_CHANCE)).sum()


def on_fold(kind, X, y, new_X, new_y, is_bad, has_labels):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as said:
        model = kind(handle_unknown="average").fit(X, y)
    flagged = model.outliers_.mean()
    is_told = any("are outliers" in str(each.message) for each in said)
    figures = {
        "loss": total_loss(model, new_X, new_y, has_labels),
        "flagged": flagged,
        "silent": flagged > MANY_FLAGGED and not is_told,
        "caught": model.outliers_[is_bad].mean() if is_bad.any() else np.nan,
        "covers": np.nan,
    }
    if not has_labels:
        low, high = model.predict_interval(new_X).T
        figures["covers"] = np.mean((low <= new_y) & (new_y <= high))
    return figures


def score(task, spoils=False, as_frames=False):
    """A record for each estimator. The peer always gets dummies, and the clean responses."""
    (frame, y), has_labels = task.load(), task.has_labels
    dummies, rng = pd.get_dummies(frame, drop_first=True).to_numpy(float), np.random.default_rng(0)
    X, folds, peer_loss = frame.iloc if as_frames else dummies, [], 0.0
    with warnings.catch_warnings(action="ignore"):
        for train, test in (StratifiedKFold if has_labels else KFold)(3).split(dummies, y):
            rival = peer(has_labels).fit(dummies[train], y[train])
            peer_loss += total_loss(rival, dummies[test], y[test], has_labels)
            given, is_bad = y[train], np.zeros(len(train), bool)
            if spoils:
                given, is_bad = spoilt(given, has_labels, rng)
            folds.append((X[train], given, X[test], y[test], is_bad, has_labels))
        name = "RPClassifier" if has_labels else "RPRegressor"
        return [
            {"task": task.name, "target": task.target, "estimator": each}
            | _over_folds(getattr(rpjax, each), folds, peer_loss, 1 if has_labels else 0.5)
            for each in (name, name + "CV")
        ]


def _over_folds(kind, folds, peer_loss, power):
    try:
        figures = pd.DataFrame([on_fold(kind, *fold) for fold in folds]).astype(float)
    except ValueError as error:
        return {"failure": str(error)}
    ratio = (figures.pop("loss").sum() / peer_loss) ** power
    return {"error": ratio, **figures.mean(), "failure": None}
