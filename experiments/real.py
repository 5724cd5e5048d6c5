"""Score rpjax on wide real tables, beside peers trained on the clean responses."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import RepeatedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from experiments import panel
from experiments.output import markdown, write_text
from rpjax import RPRegressorCV


def lasso():
    return make_pipeline(StandardScaler(), LassoCV(cv=5, alphas=50))


def over_splits(measure, X, y, options):
    """What `measure` gives on each split."""
    rng = np.random.default_rng(options.seed)
    splits = RepeatedKFold(n_splits=5, n_repeats=options.repeats, random_state=options.seed)
    return pd.DataFrame(
        measure(X[train], y[train], X[test], y[test], rng) for train, test in splits.split(X)
    )


def prediction(X, y, new_X, new_y, rng):
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-5, 1e4, 40)))
    spoilt, scores = panel.corrupted(y, rng)[0], {}
    runs = {
        "lasso": (lasso(), y),
        "ridge": (ridge, y),
        "default": (RPRegressorCV(), y),
        "default_spoilt": (RPRegressorCV(), spoilt),
        "auto": (RPRegressorCV(penalty="auto"), y),
        "auto_spoilt": (RPRegressorCV(penalty="auto"), spoilt),
    }
    for name, (model, response) in runs.items():
        scores[name] = np.abs(model.fit(X, response).predict(new_X) - new_y).mean()
    return scores


def prediction_table(entries, options):
    rows = {}
    for entry in (entry for entry in entries if entry.package or options.data):
        runs = over_splits(prediction, *entry.load(options.data), options)
        mean, best = runs.mean(), runs.mean()[["lasso", "ridge"]].min()
        rows[entry.name] = {
            "Default": mean.default / mean.lasso,
            "Default, corrupted": mean.default_spoilt / mean.lasso,
            "Auto": mean.auto / best,
            "Auto, corrupted": mean.auto_spoilt / best,
        }
    table = pd.DataFrame(rows).T
    table.loc["Geometric mean"] = np.exp(np.log(table).mean())
    return markdown(table.map("{:.2f}".format).reset_index(names="Table").to_dict("records"))


def seconds(X, y, *_):
    times = {}
    for name, model in (("RPRegressorCV (s)", RPRegressorCV()), ("LassoCV (s)", lasso())):
        began = time.perf_counter()
        model.fit(X, y)
        times[name] = time.perf_counter() - began
    return times


def time_table(options):
    """Medians, which leave out the fit that compiles."""
    names = ("permeability_qsar", "pac")
    entries = [e for e in panel.WIDE if e.name in names and (e.package or options.data)]
    times = {e.name: over_splits(seconds, *e.load(options.data), options).median() for e in entries}
    return markdown(
        pd.DataFrame(times).T.map("{:.2f}".format).reset_index(names="Table").to_dict("records")
    )


PARTS = {
    "prediction": lambda options: prediction_table(panel.WIDE, options),
    "time": time_table,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--data", help="the folder of CSV tables; without it they are left out")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")
    for part in options.only:
        table = PARTS[part](options)
        write_text(f"results/real-{part}.md", table)
        print(table, flush=True)


if __name__ == "__main__":
    main()
