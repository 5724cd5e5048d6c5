"""Two classes with bad labels: simulations, and real tables beside a peer with clean labels."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from experiments.output import markdown, write_text
from rpjax import RPClassifier, RPClassifierCV
from rpjax.datasets import simulate

KINDS = (
    "none",
    "random",
    "one-way",
    "sure",
    "far",
    "unsure",
    "by a column",
    "near cluster",
    "decoy",
    "none, 5% of class 1",
)
COEF = np.zeros(500)
COEF[[0, 1, 3, 6, 10]] = 3, -2, 2, 3, -2


def two_classes(kind, seed, n=400):
    """X, the labels, the true log odds' intercept, and the rows that were spoilt."""
    rng, X = np.random.default_rng([seed, 4]), simulate(n, seed=seed).X
    intercept = -8.6 if kind == "none, 5% of class 1" else 0.0
    odds = X @ COEF + intercept
    y = (rng.uniform(size=n) < special.expit(odds)).astype(float)
    sureness = np.argsort(np.argsort(np.abs(odds))) / n
    eligible = {
        "one-way": y == 1,
        "sure": sureness >= 2 / 3,
        "unsure": sureness < 1 / 3,
        "by a column": X[:, 20] > 0.5,
    }.get(kind, np.ones(n, bool))
    rows = rng.choice(np.flatnonzero(eligible), 0 if kind.startswith("none") else n // 10, False)
    if kind == "far":
        X[rows, :10], y[rows] = X[rows, :10] + 5, 0
    elif kind == "near cluster":
        X[rows, :10], y[rows] = X[rows, :10] + 2, 0
    elif kind == "decoy":
        X[rows, 20:25], y[rows] = X[rows, 20:25] + 8, 1
    else:
        y[rows] = 1 - y[rows]
    return X, y, intercept, np.isin(np.arange(n), rows)


def simulated_row(kind, seeds, undo_flips):
    true, new, tallies = np.flatnonzero(COEF), simulate(20_000, seed=10**6).X, []
    for seed in seeds:
        X, y, intercept, is_bad = two_classes(kind, seed)
        model, chances = (
            RPClassifier(undo_flips=undo_flips).fit(X, y),
            special.expit(new @ COEF + intercept),
        )
        table = model.summary().reindex([f"x{j}" for j in true])
        used = np.flatnonzero(model.coef_)
        says_one = new[:, used] @ model.coef_[0, used] + model.intercept_ > 0
        errors = np.where(says_one, 1 - chances, chances) - np.minimum(chances, 1 - chances)
        tallies.append(
            [
                np.array_equal(used, true),
                errors.mean(),
                np.mean((table.ci_low <= COEF[true]) & (COEF[true] <= table.ci_high)),
                model.outliers_[is_bad].mean() if is_bad.any() else np.nan,
                model.outliers_[~is_bad].mean(),
            ]
        )
    exact, error, covered, caught, false = np.mean(tallies, axis=0)
    return {
        "Bad labels": kind,
        "Exact support": f"{exact:.2f}",
        "Test error over the best": f"{error:.3f}",
        "95% intervals cover": f"{covered:.1%}",
        "Bad rows flagged": "–" if np.isnan(caught) else f"{caught:.0%}",
        "Good rows flagged": f"{false:.1%}",
    }


def peer():
    options = {"solver": "liblinear", "scoring": "neg_log_loss", "use_legacy_attributes": False}
    return make_pipeline(
        StandardScaler(), LogisticRegressionCV(l1_ratios=[1], random_state=0, **options)
    )


def real_tables(folder):
    yield "breast cancer", *load_breast_cancer(return_X_y=True)
    for name in ("alon", "golub") if folder else ():
        table = pd.read_csv(Path(folder) / f"{name}.csv")
        label = next(column for column in table if table[column].nunique() == 2)
        X = table.drop(columns=label).select_dtypes("number").to_numpy(float)
        yield name, X, pd.factorize(table[label], sort=True)[0]


def real_row(name, X, y, options):
    rng, errors = np.random.default_rng(options.seed), []
    undo = {"undo_flips": options.undo_flips}
    splits = RepeatedStratifiedKFold(
        n_splits=5, n_repeats=options.repeats, random_state=options.seed
    )
    for train, test in splits.split(X, y):
        flipped = y[train] ^ (rng.permutation(len(train)) < round(0.1 * len(train)))
        runs = {
            "Peer": (peer(), y[train]),
            "Peer, flipped": (peer(), flipped),
            "RPClassifierCV": (RPClassifierCV(**undo), y[train]),
            "RPClassifierCV, flipped": (RPClassifierCV(**undo), flipped),
            "RPClassifier, flipped": (RPClassifier(**undo), flipped),
        }
        errors.append(
            {
                key: np.mean(model.fit(X[train], labels).predict(X[test]) != y[test])
                for key, (model, labels) in runs.items()
            }
        )
    means = pd.DataFrame(errors).mean().map("{:.3f}".format)
    return {"Table": name, "n × p": "{:,} × {:,}".format(*X.shape), **means}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=["simulated", "real"], default=["simulated", "real"]
    )
    parser.add_argument("--data", help="the folder of CSV tables; without it they are left out")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seed", type=int, default=70_000, help="of the first replication")
    parser.add_argument("--undo-flips", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.seed, options.seed + options.replications)
    for part in options.only:
        if part == "real":
            rows = [real_row(*table, options) for table in real_tables(options.data)]
        else:
            rows = [simulated_row(kind, seeds, options.undo_flips) for kind in options.kinds]
        write_text(f"results/classes-{part}{'-undone' * options.undo_flips}.md", markdown(rows))
        print(markdown(rows), flush=True)


if __name__ == "__main__":
    main()
