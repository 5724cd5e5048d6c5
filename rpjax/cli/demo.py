"""`rpjax demo`: three contaminated tables, each beside scikit-learn's ordinary fit."""

import argparse

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale

from rpjax import RPClassifierCV, RPRegressor
from rpjax.cli.console import tell, text_table
from rpjax.cli.file_fit import progress
from rpjax.datasets import simulate
from rpjax.runtime.cache import check_cache
from rpjax.runtime.wording import listing


def run(options: argparse.Namespace) -> None:
    check_cache(tell)
    progress(options, "Fitting; the first run takes some seconds")
    _simulated()
    _diabetes()
    _breast_cancer()


def _flagged(model: RPRegressor | RPClassifierCV, is_bad: np.ndarray) -> str:
    caught, false = model.outliers_[is_bad].sum(), model.outliers_[~is_bad].sum()
    return (
        f"rpjax flagged {caught} of the {is_bad.sum()} bad rows, and {false} of the "
        f"{(~is_bad).sum()} good ones."
    )


def _simulated() -> None:
    data = simulate(contamination="y")
    ours, lasso = RPRegressor().fit(data.X, data.y), LassoCV(eps=0.05).fit(data.X, data.y)
    coefs, is_true = (data.coef, ours.coef_, lasso.coef_), data.coef != 0
    rows = [[f"x{j}", *(f"{coef[j]:.2f}" for coef in coefs)] for j in np.flatnonzero(is_true)]
    rows.append(
        ["other columns selected", *(str(np.count_nonzero(coef[~is_true])) for coef in coefs)]
    )
    rows.append(
        ["squared error", "", *(f"{((coef - data.coef) ** 2).sum():.3f}" for coef in coefs[1:])]
    )
    print("A simulated table: 100 rows, 500 columns, and 20 added to a tenth of the responses.\n")
    print(text_table(["", "truth", "rpjax", "LassoCV"], rows))
    print(
        f"\n{_flagged(ours, data.outliers)} Its scale is {ours.scale_:.2f}; the truth is "
        f"{data.scale}.\n",
        flush=True,
    )


def _diabetes() -> None:
    diabetes, rng = load_diabetes(), np.random.default_rng(0)
    train, test = np.split(rng.permutation(len(diabetes.target)), [300])
    X, clean, is_bad = diabetes.data[train], diabetes.target[train], rng.permutation(300) < 30
    spoilt = np.where(is_bad, 10 * clean, clean)
    models = {
        "rpjax": RPRegressor().fit(X, spoilt),
        "LassoCV": LassoCV().fit(X, spoilt),
        "LassoCV on the clean data": LassoCV().fit(X, clean),
    }
    rows = [
        [
            name,
            f"{np.abs(model.predict(diabetes.data[test]) - diabetes.target[test]).mean():.1f}",
            listing(np.array(diabetes.feature_names)[model.coef_ != 0], 10) or "none",
        ]
        for name, model in models.items()
    ]
    print(
        "The diabetes data of Efron, Hastie, Johnstone and Tibshirani: 300 rows to fit, a tenth of"
    )
    print("their responses multiplied by 10, and 142 clean rows to test on.\n")
    print(text_table(["", "mean absolute error", "selected"], rows))
    print(f"\n{_flagged(models['rpjax'], is_bad)}\n", flush=True)


def _breast_cancer() -> None:
    (X, y), rng = load_breast_cancer(return_X_y=True), np.random.default_rng(0)
    X, (train, test) = scale(X), np.split(rng.permutation(len(y)), [370])
    is_bad = rng.permutation(370) < 37
    flipped = y[train] ^ is_bad

    models = {
        "rpjax": RPClassifierCV(undo_flips=True).fit(X[train], flipped),
        "LogisticRegression": LogisticRegression().fit(X[train], flipped),
        "The same on the clean labels": LogisticRegression().fit(X[train], y[train]),
    }
    rows = [
        [
            name,
            np.sum(model.predict(X[test]) != y[test]),
            f"{log_loss(y[test], model.predict_proba(X[test])):.3f}",
        ]
        for name, model in models.items()
    ]
    print("The breast cancer data of Wolberg, Street and Mangasarian: 370 rows to fit, a tenth of")
    print(f"their labels flipped, and {len(test)} clean rows to test on. rpjax is told that some")
    print("labels are wrong (undo_flips=True), but not which.\n")
    print(text_table(["", "errors", "log loss"], rows))
    print(f"\n{_flagged(models['rpjax'], is_bad)}")
