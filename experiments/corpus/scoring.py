"""One task's held-out errors and times, over three folds, divided by the peer's."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation
from sklearn.linear_model import LassoCV, LogisticRegressionCV, PoissonRegressor
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rpjax
from experiments.corpus.tasks import Task

MANY_FLAGGED = 0.15
_LEAST_CHANCE = 1e-6


class Trial(NamedTuple):
    """A task's table and folds, and what the peer made of its dummies and clean responses."""

    task: Task
    frame: pd.DataFrame
    dummies: np.ndarray
    y: np.ndarray
    splits: list[Any]
    peer_loss: float
    peer_seconds: float


def peer(kind):
    models = {
        "numbers": LassoCV(cv=5, alphas=50),
        "two-classes": LogisticRegressionCV(Cs=np.geomspace(1e-3, 100, 10), scoring="neg_log_loss"),
        "counts": GridSearchCV(
            PoissonRegressor(solver="newton-cholesky"),
            {"alpha": np.geomspace(1e-3, 10, 5)},
            scoring="neg_mean_poisson_deviance",
        ),
    }
    return make_pipeline(StandardScaler(), models["two-classes" if kind == "classes" else kind])


def spoilt(y, kind, rng):
    """A tenth of the labels or numbers are made wrong, or a twentieth of the counts."""
    is_bad = rng.permutation(len(y)) < len(y) // (20 if kind == "counts" else 10)
    if kind == "two-classes":
        return y ^ is_bad, is_bad
    if kind == "classes":
        return (y + is_bad * rng.integers(1, y.max() + 1, len(y))) % (y.max() + 1), is_bad
    if kind == "counts":
        return y + is_bad * np.ceil(10 * np.quantile(y, 0.95)), is_bad
    return y + 10 * is_bad * max(y.std(), median_abs_deviation(y, scale="normal")), is_bad


def total_loss(model, X, y, rows, kind):
    """On the `rows` of y, whose predictors are X."""
    if kind.endswith("classes"):
        chances = model.predict_proba(X)[np.arange(len(rows)), y[rows]]
        return -np.log(chances.clip(_LEAST_CHANCE)).sum()
    if kind == "counts":
        means = model.predict(X).clip(_LEAST_CHANCE, 10 * y.max())
        return len(rows) * mean_poisson_deviance(y[rows], means)
    return np.sum((y[rows] - model.predict(X)) ** 2)


def timed_fit(model, X, y):
    """The seconds that it takes, and what it warns of."""
    with warnings.catch_warnings(record=True, action="ignore") as said:
        warnings.simplefilter("always", UserWarning)
        began = time.perf_counter()
        model.fit(X, y)
        return time.perf_counter() - began, [str(each.message) for each in said]


def trial_of(task):
    frame, y = task.load()
    X, loss, seconds = pd.get_dummies(frame, drop_first=True).to_numpy(float), 0, []
    splits = list((StratifiedKFold if task.has_labels else KFold)(3).split(X, y))
    for train, test in splits:
        seconds.append(timed_fit(rival := peer(task.kind), X[train], y[train])[0])
        loss += total_loss(rival, X[test], y, test, task.kind)
    return Trial(task, frame, X, y, splits, loss, min(seconds))


def on_fold(model, trial, X, split, given, is_bad):
    (train, test), y = split, trial.y
    seconds, said = timed_fit(model, X[train], given)
    flagged = model.outliers_.mean()
    figures = {
        "loss": total_loss(model, X[test], y, test, trial.task.kind),
        "seconds": seconds,
        "flagged": flagged,
        "silent": flagged > MANY_FLAGGED and not any("are outliers" in each for each in said),
        "caught": model.outliers_[is_bad].mean() if is_bad.any() else np.nan,
        "covers": np.nan,
    }
    if not trial.task.has_labels:
        low, high = model.predict_interval(X[test]).T
        figures["covers"] = np.mean((low <= y[test]) & (y[test] <= high))
    return figures


def figures_of(trial, is_validated, spoils=False, as_frames=False):
    """The time is that of the quickest fold, which leaves compiling out."""
    kind, name, rng = trial.task.kind, trial.task.estimator(is_validated), np.random.default_rng(0)
    X, by_fold = trial.frame.iloc if as_frames else trial.dummies, []
    for split in trial.splits:
        given, is_bad = trial.y[split[0]], np.zeros(len(split[0]), bool)
        if spoils:
            given, is_bad = spoilt(given, kind, rng)
        model = getattr(rpjax, name)(handle_unknown="average")
        try:
            with warnings.catch_warnings(action="ignore"):
                by_fold.append(on_fold(model, trial, X, split, given, is_bad))
        except ValueError as error:
            return {"estimator": name, "failure": str(error)}
    figures = pd.DataFrame(by_fold).astype(float)
    return {
        "estimator": name,
        "error": (figures.pop("loss").sum() / trial.peer_loss) ** (0.5 if kind == "numbers" else 1),
        "time": figures.pop("seconds").min() / trial.peer_seconds,
        **figures.mean(),
        "failure": None,
    }


def score(task, spoils=False, as_frames=False):
    """A record for the plain estimator, and one for the cross-validated."""
    trial, known = trial_of(task), {"task": task.name, "target": task.target}
    return [known | figures_of(trial, each, spoils, as_frames) for each in (False, True)]
