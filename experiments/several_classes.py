"""Three or more classes: support and coverage in simulations, and scikit-learn's own tables."""

import argparse
import functools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.model_selection import StratifiedKFold, cross_val_score

import rpjax
from experiments.corpus.scoring import peer
from experiments.output import markdown, write_text

N_CLASSES, EFFECT = 4, 2.5
KINDS = ("none", "moved", "sure", "far")
TABLES = {"iris": datasets.load_iris, "wine": datasets.load_wine, "digits": datasets.load_digits}


def four_classes(kind, seed, n=500, p=500):
    """X, y, the coefficients, and which tenth of the rows is bad. Each class has two columns."""
    rng = np.random.default_rng(seed)
    X, coef = rng.normal(size=(n, p)), np.zeros((N_CLASSES, p))
    columns = rng.choice(p, (N_CLASSES, 2), replace=False)
    coef[np.arange(N_CLASSES)[:, None], columns] = EFFECT, -EFFECT
    eta = X @ coef.T
    y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    pool = np.argsort(-np.ptp(eta, axis=1))[: n // 3] if kind == "sure" else np.arange(n)
    is_bad = np.isin(np.arange(n), rng.choice(pool, n // 10, replace=False)) & (kind != "none")
    wrong = {"sure": eta.argmin(axis=1), "far": 1}.get(kind, y + rng.integers(1, N_CLASSES, n))
    if kind == "far":
        X[np.ix_(is_bad, columns[0])] += 5, -5
    return X, np.where(is_bad, wrong % N_CLASSES, y), coef, is_bad


def replicate(kind, seed):
    X, y, coef, is_bad = four_classes(kind, seed)
    with warnings.catch_warnings(action="ignore"):
        model = rpjax.RPClassifier().fit(X, y)
    is_in, is_true = model.coef_.any(axis=0), coef.any(axis=0)
    table = model.summary().drop("intercept", level="variable")
    truth = (coef[1:] - coef[0])[:, is_in].ravel()
    is_covered = ((table.ci_low <= truth) & (truth <= table.ci_high)).to_numpy()
    return {
        "Exact": np.array_equal(is_in, is_true),
        "Too many": (is_in > is_true).any(),
        "Covers": is_covered.reshape(N_CLASSES - 1, -1)[:, is_true[is_in]].sum()
        / ((N_CLASSES - 1) * is_true.sum()),
        "Bad rows flagged": model.outliers_[is_bad].mean() if is_bad.any() else np.nan,
        "Good rows flagged": model.outliers_[~is_bad].mean(),
    }


def accuracies(name):
    X, y = TABLES[name](return_X_y=True)
    models = {
        "RPClassifier": rpjax.RPClassifier(),
        "RPClassifierCV": rpjax.RPClassifierCV(),
        "Peer": peer("classes"),
    }
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        scores = {
            key: cross_val_score(each, X, y, cv=folds, scoring="accuracy").mean()
            for key, each in models.items()
        }
    return {"Table": name} | {key: f"{score:.3f}" for key, score in scores.items()}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=70_000, help="of the first replication")
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=TABLES)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes fit tables")
    options = parser.parse_args(arguments)
    rows, seeds = [], range(options.seed, options.seed + options.replications)
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for kind in options.kinds:
            figures = pd.DataFrame(pool.map(functools.partial(replicate, kind), seeds)).mean()
            rows.append({"Bad labels": kind, **figures.map("{:.3f}".format).replace("nan", "–")})
        real = list(pool.map(accuracies, options.tables))
    text = "\n".join(markdown(each) for each in (rows, real) if each)
    write_text("results/several-classes.md", text)
    print(text)


if __name__ == "__main__":
    main()
