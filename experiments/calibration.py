"""Whether intervals, tests and the outlier rule keep their promised rates, selection included."""

import argparse

import jax
import numpy as np

import rpjax
from experiments.output import markdown, write_text
from rpjax.datasets import simulate


def one_run(data):
    """A true coefficient that is not selected counts as not covered, and its test as rejected."""
    model, new = (
        rpjax.RPRegressor().fit(data.X, data.y),
        simulate(signal="strong", seed=int(1e6 * abs(data.y[0]))),
    )
    true = np.flatnonzero(data.coef)
    table = model.summary().reindex([f"x{j}" for j in true])
    covered = (table.ci_low <= data.coef[true]) & (data.coef[true] <= table.ci_high)
    rows, rejections = np.eye(len(data.coef))[true], [True, True]
    if model.coef_[true].all():
        rejections = [
            model.wald_test(R, R @ data.coef).p_value < 0.05 for R in (rows[0] - rows[1], rows)
        ]
    low, high = model.predict_interval(new.X).T
    return [
        covered.mean(),
        *rejections,
        np.mean((low < new.y) & (new.y < high)),
        model.outliers_[~data.outliers].mean(),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--null-replications", type=int, default=60)
    parser.add_argument("--splits", type=int, default=20)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    names = [
        "95% intervals cover",
        "Wald, 1 equation, rejects",
        "Wald, 5 equations, rejects",
        "95% prediction intervals cover",
        "Good rows flagged",
    ]
    rows = []
    for kind in ("none", "y"):
        tables = (
            simulate(signal="strong", contamination=kind, seed=seed)
            for seed in range(options.replications)
        )
        rates = np.mean([one_run(data) for data in tables], axis=0)
        rows.append(
            {"Outliers": kind}
            | {name: f"{rate:.1%}" for name, rate in zip(names, rates, strict=True)}
        )
    print(markdown(rows), flush=True)
    nulls = (simulate(signal="null", seed=seed) for seed in range(options.null_replications))
    false = sum(
        bool(rpjax.split_p_values(d.X, d.y, n_splits=options.splits).min() < 0.05) for d in nulls
    )
    verdict = (
        f"With no signal, split p-values rejected something in {false} of "
        f"{options.null_replications} runs.\n"
    )
    write_text("results/calibration.md", f"{markdown(rows)}\n{verdict}")
    print(verdict)


if __name__ == "__main__":
    main()
