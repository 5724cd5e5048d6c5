"""The default fit against the oracle, in float64 and float32."""

import argparse

import jax
import numpy as np

import rpjax
from experiments.output import markdown, write_text
from experiments.scenarios import FURTHER, HARD, PAPER

GROUPS = {"paper": PAPER, "hard": HARD, "further": FURTHER}


def oracle(data):
    """Least squares on the true support and the rows that follow the model."""
    design = np.c_[np.ones(len(data.y)), data.X[:, data.coef != 0]][~data.outliers]
    solution = np.linalg.lstsq(design, data.y[~data.outliers])[0]
    coef = np.zeros_like(data.coef)
    coef[data.coef != 0] = solution[1:]
    residuals = data.y[~data.outliers] - design @ solution
    return coef, solution[0], np.sqrt(residuals @ residuals / (len(design) - design.shape[1]))


def measure(name, draw, seeds, with_float32):
    tables = [draw(seed=seed) for seed in seeds]
    Xs, ys, truth = (np.stack([getattr(t, field) for t in tables]) for field in ("X", "y", "coef"))
    coef = np.asarray(rpjax.fit_batch(Xs, ys).coef)
    errors, best = (
        ((b - truth) ** 2).sum(axis=1) for b in (coef, np.array([oracle(t)[0] for t in tables]))
    )
    has_signal = truth.any()
    row = {
        "Scenario": name,
        "Exact support": f"{((coef != 0) == (truth != 0)).all(axis=1).mean():.2f}",
        "Error ratio": f"{errors.mean() / best.mean():.2f}" if has_signal else "–",
        "Median error ratio": f"{np.median(errors) / np.median(best):.2f}" if has_signal else "–",
        "MSES·10²": f"{100 * ((coef - truth)[truth != 0] ** 2).mean():.2f}" if has_signal else "–",
    }
    if with_float32:
        single = np.asarray(rpjax.fit_batch(Xs.astype(np.float32), ys).coef)
        row["Same in float32"] = f"{((single != 0) == (coef != 0)).all(axis=1).mean():.2f}"
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=50_000, help="of the first replication")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    seeds = range(options.seed, options.seed + options.replications)
    for group in options.only:
        table = markdown(
            [measure(*item, seeds, group == "paper") for item in GROUPS[group].items()]
        )
        write_text(f"results/accuracy-{group}.md", table)
        print(table, flush=True)


if __name__ == "__main__":
    main()
