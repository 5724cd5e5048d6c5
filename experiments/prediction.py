"""Test error on real data, over that of a standardised LassoCV trained on clean responses."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation
from sklearn.linear_model import LassoCV
from sklearn.model_selection import RepeatedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from experiments.output import markdown, write_text
from rpjax import RPRegressor, RPRegressorCV

TARGETS = {"eyedata": "y", "riboflavin": "y", "topgear": "MPG"}


def lasso():
    return make_pipeline(StandardScaler(), LassoCV(cv=5, alphas=50, eps=0.01))


def measure(path, target, seed):
    table, rng = pd.read_csv(path).select_dtypes("number"), np.random.default_rng(seed)
    X, y = table.drop(columns=target).to_numpy(float), table[target].to_numpy(float)
    errors = []
    for train, test in RepeatedKFold(n_splits=5, n_repeats=3, random_state=seed).split(X):
        clean = y[train]
        is_bad = rng.permutation(len(train)) < round(0.1 * len(train))
        spoilt = clean + 10 * median_abs_deviation(clean, scale="normal") * is_bad
        runs = {
            "LassoCV, clean": (lasso(), clean),
            "RPRegressorCV, clean": (RPRegressorCV(), clean),
            "RPRegressorCV, corrupted": (RPRegressorCV(), spoilt),
            "RPRegressor, corrupted": (RPRegressor(), spoilt),
            "LassoCV, corrupted": (lasso(), spoilt),
        }
        errors.append(
            {
                name: np.abs(model.fit(X[train], response).predict(X[test]) - y[test]).mean()
                for name, (model, response) in runs.items()
            }
        )
    means = pd.DataFrame(errors).mean()
    ratios = (means.iloc[1:] / means.iloc[0]).map("{:.2f}".format)
    return {"Data": path.stem, "LassoCV's clean error": f"{means.iloc[0]:.3g}", **ratios}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder with {', '.join(TARGETS)} as CSV")
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    paths = {options.data / f"{name}.csv": target for name, target in TARGETS.items()}
    if absent := [str(path) for path in paths if not path.exists()]:
        parser.error(f"missing: {', '.join(absent)}")
    warnings.filterwarnings("ignore", module="sklearn")
    table = markdown([measure(path, target, options.seed) for path, target in paths.items()])
    write_text("results/prediction.md", table)
    print(table)


if __name__ == "__main__":
    main()
