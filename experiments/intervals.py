"""How often the printed intervals hold the truth, where selection would spoil them."""

import argparse
import warnings

import numpy as np

from experiments.output import markdown, write_text
from rpjax import RPRegressor, RPRegressorCV

#: Columns, their correlation, and the slope of each of three.
DESIGNS = [(5, 0.8, 0.3), (20, 0.8, 0.3), (200, 0.8, 0.3), (20, 0, 0.25), (200, 0, 0.35)]
DESIGNS += [(200, 0.5, 1.5), (20, 0.5, 1)]
ESTIMATORS = {"plain": RPRegressor, "cv": RPRegressorCV}


def chain(rng, n, p, correlation):
    X = rng.normal(size=(n, p))
    for column in range(1, p):
        X[:, column] = correlation * X[:, column - 1] + (1 - correlation**2) ** 0.5 * X[:, column]
    return X


def noise(rng, n, is_spoilt):
    return rng.normal(size=n) + 20 * is_spoilt * (rng.permutation(n) < n // 10)


def printed(estimator, design, is_spoilt, seeds):
    (p, correlation, slope), covering, shown, false = design, 0, 0, 0
    for seed in seeds:
        rng, truth = np.random.default_rng([seed, 1]), np.zeros(p)
        X, truth[[0, 2, 4]] = chain(rng, 100, p, correlation), slope
        table = estimator().fit(X, X @ truth + noise(rng, 100, is_spoilt)).summary().iloc[1:]
        own = truth[[int(name[1:]) for name in table.index]]
        covering += ((table.ci_low <= own) & (own <= table.ci_high)).sum()
        shown, false = shown + len(table), false + ((table.p_value < 0.05) & (own == 0)).any()
    return covering / shown, false / len(seeds)


def selected_rows(name, seeds):
    for design in DESIGNS:
        covers, false = zip(
            *(printed(ESTIMATORS[name], design, s, seeds) for s in (0, 1)), strict=True
        )
        yield dict(zip(("Columns", "Correlation", "Slopes"), design, strict=True)) | {
            "Cover: clean, with outliers": ", ".join(f"{each:.0%}" for each in covers),
            "Tables with an idle p < 0.05": ", ".join(f"{each:.0%}" for each in false),
        }


def forced_rows(seeds):
    """The treatment follows a control whose own effect is too weak to select beside it."""
    for p in (50, 500):
        for is_spoilt in (False, True):
            found = []
            for seed in seeds:
                X = (rng := np.random.default_rng([seed, 2])).normal(size=(200, p))
                treatment = X[:, 0] + 0.5 * rng.normal(size=200)
                y = 0.5 * treatment + 0.3 * X[:, 0] + X[:, 9] + noise(rng, 200, is_spoilt)
                model = RPRegressor(penalty_factor={f"x{p}": 0}).fit(np.c_[X, treatment], y)
                row = model.summary().iloc[-1]
                found.append([row.coef, row.estimate, row.ci_low <= 0.5 <= row.ci_high])
            coef, estimate, covers = np.mean(found, axis=0)
            yield {"Controls": p, "Outliers": "10%" if is_spoilt else "none"} | {
                "Mean coef": f"{coef:.2f}",
                "Mean estimate": f"{estimate:.2f}",
                "Covers 0.5": f"{covers:.0%}",
            }


def discovery_rows(seeds):
    for is_spoilt in (False, True):
        false, found = [], []
        for seed in seeds:
            rng, truth = np.random.default_rng([seed, 3]), np.zeros(20)
            X, truth[rng.choice(20, 4, replace=False)] = chain(rng, 100, 20, 0.9), 0.4
            y = X @ truth + noise(rng, 100, is_spoilt)
            is_found = RPRegressor().fit(X, y).q_values(X, y).to_numpy() <= 0.1
            false.append((is_found & (truth == 0)).sum() / max(is_found.sum(), 1))
            found.append(is_found[truth != 0].mean())
        yield {"Outliers": "10%" if is_spoilt else "none"} | {
            "False discovery rate": f"{np.mean(false):.3f}",
            "Found at q ≤ 0.1": f"{np.mean(found):.2f}",
        }


def main():
    parts = {name: lambda seeds, name=name: selected_rows(name, seeds) for name in ESTIMATORS}
    parts |= {"forced": forced_rows, "q-values": discovery_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--seed", type=int, default=70_000, help="of the first replication")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for part in options.only:
        table = markdown(
            list(parts[part](range(options.seed, options.seed + options.replications)))
        )
        write_text(f"results/intervals-{part}.md", table)
        print(table, flush=True)


if __name__ == "__main__":
    main()
