"""The default fit where cells of X are bad or missing."""

import argparse

import numpy as np

from experiments.output import markdown, write_text
from rpjax import RPRegressor
from rpjax.datasets import simulate

# The share of bad cells, the number of true columns, and the size of a bad cell's error.
BAD = [(0.02, 5, 8), (0.05, 5, 4), (0.05, 5, 8), (0.1, 5, 8), (0.05, 10, 8)]


def with_bad_cells(share, k, size, seed, p=500):
    rng, X, coef = np.random.default_rng([seed, 1]), simulate(p=p, seed=seed).X, np.zeros(p)
    coef[rng.choice(p, k, replace=False)] = 1
    y, is_bad = X @ coef + 0.5 * rng.normal(size=100), rng.uniform(size=X.shape) < share
    errors = rng.choice([-1, 1], X.shape) * rng.normal(size, 1, X.shape)
    return X + is_bad * errors, y, coef, is_bad


def bad_row(share, k, size, seeds):
    tallies = []
    for seed in seeds:
        X, y, coef, is_bad = with_bad_cells(share, k, size, seed)
        model = RPRegressor().fit(X, y)
        cells, is_in = model.bad_cells_, model.coef_ != 0
        right = is_bad[cells.row, cells.column.map(model.coef_names_.index).astype(int)].sum()
        tallies.append([(is_in == (coef != 0)).all(), right, len(cells), is_bad[:, is_in].sum()])
    exact, right, named, bad = np.mean(tallies, axis=0)
    return {
        "Bad cells": f"{share:.0%} of size {size}",
        "True columns": k,
        "Exact support": f"{exact:.2f}",
        "Precision": f"{right / named:.2f}",
        "Recall": f"{right / bad:.2f}",
    }


def missing_row(signal, seeds):
    tallies = []
    for seed in seeds:
        data, new = (
            simulate(signal=signal, contamination="y", seed=seed),
            simulate(signal=signal, seed=seed + 10**6),
        )
        gaps = np.where(
            np.random.default_rng([seed, 1]).uniform(size=(2, 100, 500)) < 0.05, np.nan, 0
        )
        model, true = (
            RPRegressor(missing="impute").fit(data.X + gaps[0], data.y),
            np.flatnonzero(data.coef),
        )
        table = model.summary().reindex([f"x{j}" for j in true])
        low, high = model.predict_interval(new.X + gaps[1]).T
        tallies.append(
            [
                ((model.coef_ != 0) == (data.coef != 0)).all(),
                np.mean((table.ci_low <= data.coef[true]) & (data.coef[true] <= table.ci_high)),
                np.mean((low <= new.y) & (new.y <= high)),
            ]
        )
    exact, covered, predicted = np.mean(tallies, axis=0)
    return {
        "Signal": signal,
        "Exact support": f"{exact:.2f}",
        "95% intervals cover": f"{covered:.1%}",
        "95% prediction intervals cover": f"{predicted:.1%}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=50_000, help="of the first replication")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.replications)
    tables = [
        markdown([bad_row(*setting, seeds) for setting in BAD]),
        markdown([missing_row(signal, seeds) for signal in ("weak", "strong")]),
    ]
    write_text("results/cells.md", "\n".join(tables))
    print("\n".join(tables))


if __name__ == "__main__":
    main()
