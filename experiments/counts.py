"""Counts in simulations: exact support, coverage and totals, for each kind of bad row."""

import argparse
import functools
import itertools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import rpjax
from experiments.output import markdown, write_text

EFFECTS = np.array([0.5, 0.4, -0.4, 0.5, 0.4])
LAWS = {"negative binomial": 0.2, "Poisson": 0.0}
KINDS = ("none", "large", "far")
FURTHER = ("times ten", "zeros", "shifted", "a cell")


def counts(kind, dispersion, has_exposure, seed, n=300, p=500, level=1.0):
    """X, y, the exposure, the coefficients, and which tenth of the rows is bad."""
    rng = np.random.default_rng(seed)
    X, coef = rpjax.datasets.simulate(n=n, p=p, seed=seed).X.copy(), np.zeros(p)
    support = rng.choice(p, len(EFFECTS), replace=False)
    coef[support] = EFFECTS
    exposure = rng.uniform(0.2, 3, n) if has_exposure else np.ones(n)
    mean = exposure * np.exp(level + X @ coef)
    y = 1.0 * rng.poisson(mean * (rng.gamma(1 / dispersion, dispersion, n) if dispersion else 1))
    is_bad = (rng.permutation(n) < n // 10) & (kind != "none")
    if kind in ("far", "shifted"):
        X[np.ix_(is_bad, support)] += 4
    elif kind == "a cell":
        X[is_bad, rng.choice(support, is_bad.sum())] += 10
    wrong = {"large": y + 100, "far": 0, "zeros": 0, "times ten": 10 * y}.get(kind, y)
    return X, np.where(is_bad, wrong, y), exposure, coef, is_bad


def replicate(case, seed):
    X, y, exposure, coef, is_bad = counts(*case, seed)
    with warnings.catch_warnings(action="ignore"):
        model = rpjax.RPCountRegressor().fit(X, y, exposure=exposure)
        totals = model.predict(X, exposure)[~is_bad].sum(), y[~is_bad].sum()
    table, truth = model.summary()[1:], coef[model.coef_ != 0]
    is_covered = ((table.ci_low <= truth) & (truth <= table.ci_high))[truth != 0]
    return {
        "Exact": np.array_equal(model.coef_ != 0, coef != 0),
        "Covers": is_covered.sum() / len(EFFECTS),
        "Bad rows flagged": model.outliers_[is_bad].mean() if is_bad.any() else np.nan,
        "Good rows flagged": model.outliers_[~is_bad].mean(),
        "Total within 5%": abs(totals[0] / totals[1] - 1) < 0.05,
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--kinds", nargs="+", choices=KINDS + FURTHER, default=KINDS + FURTHER)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes fit tables")
    options = parser.parse_args(arguments)
    rows, seeds = [], range(90_000, 90_000 + options.replications)
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for kind, law, has_exposure in itertools.product(options.kinds, LAWS, (False, True)):
            if kind in KINDS or (LAWS[law] and has_exposure):
                measure = functools.partial(replicate, (kind, LAWS[law], has_exposure))
                figures = pd.DataFrame(pool.map(measure, seeds)).mean().map("{:.3f}".format)
                rows.append({"Bad rows": kind, "Law": law, "Exposure": has_exposure, **figures})
    write_text("results/counts.md", text := markdown(rows))
    print(text)


if __name__ == "__main__":
    main()
