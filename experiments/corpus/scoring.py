"""One task's held-out errors and times, over three folds, divided by the peer's."""

import time
import warnings
from typing import Any, NamedTuple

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


class Trial(NamedTuple):
    """A task's table and folds, and what the peer made of its dummies and clean responses."""

    frame: pd.DataFrame
    dummies: np.ndarray
    y: np.ndarray
    has_labels: bool
    splits: list[Any]
    peer_loss: float
    peer_seconds: float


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


def timed_fit(model, X, y):
    """The seconds that it takes, and what it warns of."""
    with warnings.catch_warnings(record=True, action="ignore") as said:
        warnings.simplefilter("always", UserWarning)
        began = time.perf_counter()
        model.fit(X, y)
        return time.perf_counter() - began, [str(each.message) for each in said]


def trial_of(task):
    (frame, y), has_labels = task.load(), task.has_labels
    X = pd.get_dummies(frame, drop_first=True).to_numpy(float)
    splits, loss, seconds = list((StratifiedKFold if has_labels else KFold)(3).split(X, y)), 0, []
    for train, test in splits:
        seconds.append(timed_fit(rival := peer(has_labels), X[train], y[train])[0])
        loss += total_loss(rival, X[test], y[test], has_labels)
    return Trial(frame, X, y, has_labels, splits, loss, min(seconds))


def on_fold(model, X, y, new_X, new_y, is_bad, has_labels):
    seconds, said = timed_fit(model, X, y)
    flagged = model.outliers_.mean()
    figures = {
        "loss": total_loss(model, new_X, new_y, has_labels),
        "seconds": seconds,
        "flagged": flagged,
        "silent": flagged > MANY_FLAGGED and not any("are outliers" in each for each in said),
        "caught": model.outliers_[is_bad].mean() if is_bad.any() else np.nan,
        "covers": np.nan,
    }
    if not has_labels:
        low, high = model.predict_interval(new_X).T
        figures["covers"] = np.mean((low <= new_y) & (new_y <= high))
    return figures


def figures_of(trial, is_validated, spoils=False, as_frames=False):
    """The time is that of the quickest fold, which leaves compiling out."""
    y, has_labels, rng = trial.y, trial.has_labels, np.random.default_rng(0)
    name = ("RPClassifier" if has_labels else "RPRegressor") + "CV" * is_validated
    X, by_fold = trial.frame.iloc if as_frames else trial.dummies, []
    for train, test in trial.splits:
        given, is_bad = y[train], np.zeros(len(train), bool)
        if spoils:
            given, is_bad = spoilt(given, has_labels, rng)
        model = getattr(rpjax, name)(handle_unknown="average")
        try:
            with warnings.catch_warnings(action="ignore"):
                by_fold.append(
                    on_fold(model, X[train], given, X[test], y[test], is_bad, has_labels)
                )
        except ValueError as error:
            return {"estimator": name, "failure": str(error)}
    figures = pd.DataFrame(by_fold).astype(float)
    return {
        "estimator": name,
        "error": (figures.pop("loss").sum() / trial.peer_loss) ** (1 if has_labels else 0.5),
        "time": figures.pop("seconds").min() / trial.peer_seconds,
        **figures.mean(),
        "failure": None,
    }


def score(task, spoils=False, as_frames=False):
    """A record for the plain estimator, and one for the cross-validated."""
    trial, known = trial_of(task), {"task": task.name, "target": task.target}
    return [known | figures_of(trial, each, spoils, as_frames) for each in (False, True)]
