"""Clusters and time series in simulations: support, coverage, q-values, and the warning."""

import argparse
import functools
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import rpjax
from experiments.output import markdown, write_text

P, MEMORY = 30, 0.8


class Case(NamedTuple):
    """Each column and the error have variance 1, and the first column has the effect."""

    option: str = "clusters"
    sizes: tuple[int, ...] = (10,) * 30
    response: str = "number"
    pattern: str = "shared"  # within each cluster; or "AR(1)", or "none"
    slope_spread: float = 0.0  # of the second column's effect between clusters, whose mean is 0


CASES = {
    "30 clusters of 10": Case(),
    "10 of 30": Case(sizes=(30,) * 10),
    "100 of 3": Case(sizes=(3,) * 100),
    "24 of 1 to 24": Case(sizes=tuple(range(1, 25))),
    "slopes that differ": Case(slope_spread=0.7),
    "10 of 30, AR(1) within": Case(sizes=(30,) * 10, pattern="AR(1)"),
    "time": Case("time", pattern="AR(1)"),
    "independent, given clusters": Case(pattern="none"),
    "independent, given time": Case("time", pattern="none"),
    "two classes": Case(response="two classes"),
    "three classes": Case(response="three classes"),
    "counts": Case(response="counts"),
}
EFFECTS = {"number": 1.0, "two classes": 1.5, "three classes": 1.5, "counts": 0.5}


def draws(case, rng, width):
    clusters = np.repeat(np.arange(len(case.sizes)), case.sizes)
    values = rng.normal(size=(len(clusters), width))
    if case.pattern == "AR(1)":
        for row in 1 + np.flatnonzero((np.diff(clusters) == 0) | (case.option == "time")):
            values[row] = MEMORY * values[row - 1] + np.sqrt(1 - MEMORY**2) * values[row]
    elif case.pattern == "shared":
        values = (values + rng.normal(size=(len(case.sizes), width))[clusters]) / np.sqrt(2)
    return values, clusters


def table(case, seed, effect):
    """X, y, and each row's cluster or time. A twentieth of the numbers and counts are bad."""
    rng = np.random.default_rng(seed)
    values, clusters = draws(case, rng, P + 3)
    X, errors, n = values[:, :P], values[:, P:], len(values)
    slopes = case.slope_spread * rng.normal(size=len(case.sizes))
    eta, ranks = effect * X[:, 0] + slopes[clusters] * X[:, 1], special.ndtr(errors)
    is_bad = rng.permutation(n) < n // 20
    if case.response == "number":
        y = eta + errors[:, 0] + 20 * is_bad
    elif case.response == "counts":
        y = rng.poisson(np.exp(1 + eta + 0.5 * errors[:, 0])) + 100 * is_bad
    else:
        # The errors' ranks keep their dependence, and leave the model of a single row exact.
        scores = np.c_[0 * eta, eta, -eta] - np.log(-np.log(ranks))
        y = scores[:, : 2 if case.response == "two classes" else 3].argmax(axis=1)
    return X, y, np.arange(n) if case.option == "time" else clusters


def fitted(case, X, y, **order):
    """The model, its warnings, and the seconds that it took."""
    kinds = {"number": rpjax.RPRegressor, "counts": rpjax.RPCountRegressor}
    with warnings.catch_warnings(record=True, action="always") as said:
        began = time.perf_counter()
        model = kinds.get(case.response, rpjax.RPClassifier)().fit(X, y, **order)
    return model, " ".join(str(each.message) for each in said), time.perf_counter() - began


def covers(model, effect):
    """A column that is not selected is not covered."""
    table = model.summary()
    table = table.loc[1] if table.index.nlevels > 1 else table
    return "x0" in table.index and table.ci_low["x0"] <= effect <= table.ci_high["x0"]


def replicate(case, seed):
    effect = EFFECTS[case.response]
    X, y, order = table(case, seed, effect)
    model, _, seconds = fitted(case, X, y, **{case.option: order})
    plain, said, plain_seconds = fitted(case, X, y)
    figures = {
        "Exact": model.selected_ == ["x0"],
        "Covers": covers(model, effect),
        "Exact without": plain.selected_ == ["x0"],
        "Covers without": covers(plain, effect),
        "Warns without": "clusters=" in said,
        "Time": seconds / plain_seconds,
    }
    if case.response == "number":
        new_X, new_y, _ = table(case, seed + 10**6, effect)
        low, high = model.predict_interval(new_X).T
        figures["Predictions cover"] = ((low <= new_y) & (new_y <= high))[new_y < 12].mean()
    X, y, order = table(case, seed, 0.0)
    model = fitted(case, X, y, **{case.option: order})[0]
    return figures | {"Null: some q ≤ 0.1": model.q_values(X, y).min() <= 0.1}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=80_000, help="of the first replication")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes fit tables")
    options = parser.parse_args(arguments)
    rows, seeds = [], range(options.seed, options.seed + options.replications)
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for name in options.cases:
            runs = pd.DataFrame(pool.map(functools.partial(replicate, CASES[name]), seeds))
            rows.append({**runs.mean(), "Time": runs.Time.median()})
    cells = pd.DataFrame(rows, pd.Index(list(options.cases), name="Rows")).map("{:.3f}".format)
    text = markdown(cells.replace("nan", "–").reset_index().to_dict("records"))
    write_text("results/dependent-rows.md", text)
    print(text)


if __name__ == "__main__":
    main()
