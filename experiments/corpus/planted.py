"""Planted truths: a task's real columns, with a drawn response and drawn bad rows.

Only where the truth is known can a fit be seen to resist bad rows, or an interval to cover.
"""

import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import rpjax
from experiments.corpus.tasks import ESTIMATORS
from experiments.output import markdown

PLANTED_KINDS = ("numbers", "counts", "two-classes")
LOST = 3  # times the oracle's error
_SIGNAL_SDS = {"numbers": (0.5, 1.5, 4), "counts": (0.3, 0.8), "two-classes": (1, 2)}
_WORST_CONDITION, _ROWS_FOR_EACH, _WIDEST_ETA, _CLEAR = 30, 5, 5, 5


class Planted(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    intercept: float
    slopes: np.ndarray
    information: np.ndarray  # Fisher's, on each row's η
    is_bad: np.ndarray
    errors: str = "none"


def usable_columns(frame):
    """Standardised, without those that hardly vary or that the earlier ones nearly determine."""
    dummies = pd.get_dummies(frame, drop_first=True).astype(float)
    varied = dummies.loc[:, (dummies != dummies.mode().iloc[0]).sum() >= 4]
    standard, kept = ((varied - varied.mean()) / varied.std()).to_numpy(), []
    for j in range(standard.shape[1]):
        if np.linalg.cond(standard[:, [*kept, j]]) < _WORST_CONDITION:
            kept.append(j)
    return standard[:, kept[: len(frame) // _ROWS_FOR_EACH]]


def with_response(kind, X, rng):
    """One to five of the columns matter."""
    n, p = X.shape
    slopes = rng.lognormal(0, 0.5, p) * rng.choice([-1, 1], p)
    slopes *= rng.permutation(p) < rng.integers(1, 6)
    slopes *= rng.choice(_SIGNAL_SDS[kind]) / np.std(X @ slopes)
    if kind != "numbers":
        slopes /= max(1, np.abs(X @ slopes).max() / _WIDEST_ETA)
    intercept = rng.choice([0.5, 3]) if kind == "counts" else 0.0
    eta = intercept + X @ slopes
    if kind == "numbers":
        y, information = rng.normal(eta), np.ones(n)
    elif kind == "counts":
        size, mean = rng.choice([5, 1000]), np.exp(eta)
        y, information = (
            rng.negative_binomial(size, size / (size + mean)),
            1 / (1 / mean + 1 / size),
        )
    else:
        y, information = rng.binomial(1, expit(eta)), expit(eta) * expit(-eta)
    return Planted(X, y.astype(float), intercept, slopes, information, np.zeros(n, bool))


def with_errors(kind, table, rng):
    """Gross ones, in 5 to 20% of the rows: in y, in one true column's cells, or in a clump."""
    X, y, (n, p) = table.X.copy(), table.y.copy(), table.X.shape
    movable = [j for j in range(p) if table.slopes[j] and len(np.unique(X[:, j])) > 10]
    errors = str(rng.choice(["none", "response", *["clump", "cells"] * bool(movable)]))
    # A flipped label in an ordinary row is no gross error.
    if errors == "none" or (kind == "two-classes" and errors == "response"):
        return table
    rows = rng.choice(n, int(np.ceil(n * rng.choice([0.05, 0.1, 0.2]))), replace=False)
    if errors != "response":
        j, k = rng.choice(movable), len(rows)
        past = (
            rng.uniform(5, 30, k) if errors == "cells" else rng.normal(rng.uniform(1.5, 4), 0.3, k)
        )
        X[rows, j] = X[:, j].max() + past if rng.random() < 0.5 else X[:, j].min() - past
    if errors != "cells":
        y[rows] = _wrong_response(kind, table.intercept + X[rows] @ table.slopes, y, rng)
    return table._replace(X=X, y=y, is_bad=np.isin(np.arange(n), rows), errors=errors)


def _wrong_response(kind, eta, y, rng):
    if kind == "numbers":
        return rng.normal(eta + rng.uniform(10, 30) * rng.choice([-1, 1]))
    if kind == "counts":
        return rng.poisson(10 * np.exp(eta).clip(1 + np.quantile(y, 0.95)))
    return eta < 0


def against_oracle(model, table):
    """The oracle is the likelihood's fit of all the columns, told which rows are bad."""
    design = np.insert(table.X, 0, 1, axis=1)[~table.is_bad]
    covariance = np.linalg.pinv((table.information[~table.is_bad] * design.T) @ design)
    misses = design @ np.r_[model.intercept_ - table.intercept, model.coef_.ravel() - table.slopes]
    summary = model.summary().reindex(model.coef_names_)
    is_clear = np.abs(table.slopes) > _CLEAR * np.sqrt(covariance.diagonal()[1:])
    return {
        "error": np.sqrt(np.sum(misses**2) / np.trace(design.T @ design @ covariance)),
        "printed": summary.coef.count(),
        "covering": ((summary.ci_low <= table.slopes) & (summary.ci_high >= table.slopes)).sum(),
        "false": (summary.p_value[table.slopes == 0] < 0.05).any(),
        "clear": is_clear.sum(),
        "found": (summary.p_value[is_clear] < 0.05).sum(),
    }


def score(task, kind, seed=0):
    """The plain estimator's record, on 40, 100 or 300 rows of the task's columns."""
    rng = np.random.default_rng([zlib.crc32(task.name.encode()), seed])
    X = usable_columns(task.load()[0].head(rng.choice([40, 100, 300])))
    table = with_errors(kind, with_response(kind, X, rng), rng)
    with warnings.catch_warnings(action="ignore"):
        model = getattr(rpjax, ESTIMATORS[kind])().fit(table.X, table.y)
        figures = against_oracle(model, table)
    return {"task": task.name, "rows": len(X), "errors": table.errors, **figures}


def overview(scores):
    rows = [
        {
            "Bad rows": errors,
            "Fits": len(own),
            "Median error": f"{own.error.median():.2f}",
            "Lost": f"{(own.error > LOST).mean():.1%}",
            "Intervals cover": f"{own.covering.sum() / max(own.printed.sum(), 1):.0%}",
            "An idle column has p < 0.05": f"{own['false'].mean():.0%}",
            "Clear effects found": f"{own.found.sum() / max(own.clear.sum(), 1):.0%}",
        }
        for errors, own in [("all", scores), *scores.groupby("errors")]
    ]
    return markdown(rows)
