"""The default fit with factors and blocks of columns, and the false discovery rate of q-values."""

import argparse

import numpy as np
import pandas as pd

from experiments.output import markdown, write_text
from rpjax import RPRegressor
from rpjax.datasets import simulate

LEVEL_EFFECTS = np.array([-0.4, -0.25, -0.1, 0.1, 0.25, 0.4])


def spoilt(y, rng):
    return y + 20 * (rng.permutation(len(y)) < 0.1 * len(y))


def factors(seed, n_levels=6, effects=LEVEL_EFFECTS):
    """The table, its response, the labels of its groups, and the columns that matter."""
    rng = np.random.default_rng([seed, 2])
    levels, numbers = rng.integers(n_levels, size=(200, 20)), rng.normal(size=(200, 100))
    table = pd.DataFrame(levels).astype("category").add_prefix("f")
    table = table.join(pd.DataFrame(numbers).add_prefix("x"))
    y = numbers[:, 0] + effects[levels[:, 0]] + 0.5 * rng.normal(size=200)
    return table, spoilt(y, rng), None, {"x0", "f0"} if effects.any() else {"x0"}


def blocks(seed):
    rng, X, labels = np.random.default_rng([seed, 2]), simulate(seed=seed).X, np.arange(500) // 5
    coef = np.isin(labels, rng.choice(100, 3, replace=False)) * rng.choice([-0.5, 0.5], 500)
    y = X @ coef + 0.5 * rng.normal(size=100)
    return X, spoilt(y, rng), labels, {f"x{j}" for j in np.flatnonzero(coef)}


SCENARIOS = {
    "Factors": factors,
    "Blocks": blocks,
    "Idle factors of 6 levels": lambda seed: factors(seed, 6, np.zeros(6)),
    "Idle factors of 30 levels": lambda seed: factors(seed, 30, np.zeros(30)),
}


def support_row(name, seeds):
    tallies = []
    for X, y, labels, true in map(SCENARIOS[name], seeds):
        chosen = set(RPRegressor(feature_groups=labels).fit(X, y).selected_)
        tallies.append([chosen == true, bool(true - chosen), bool(chosen - true)])
    shares = (f"{share:.2f}" for share in np.mean(tallies, axis=0))
    return {"Scenario": name} | dict(
        zip(("Exact support", "Too few", "Too many"), shares, strict=True)
    )


def screening(seed, weak, kind="normal", strong=1.5):
    """Three strong effects and five weak ones, on random columns."""
    rng = np.random.default_rng([seed, 3])
    X = simulate(seed=seed, correlation=0.9 if kind == "correlation 0.9" else 0.5).X
    columns, coef = rng.choice(500, 8, replace=False), np.zeros(500)
    coef[columns] = np.r_[[strong] * 3, weak * rng.choice([-1, 1], 5)]
    noise = rng.standard_t(3, 100) if kind == "t₃ errors" else rng.normal(size=100)
    if kind == "uneven spread":
        noise *= np.exp(0.2 * X @ coef)
    if kind == "spread follows an idle column":
        noise *= np.exp(0.6 * X[:, np.argmin(coef != 0)])
    y = X @ coef + 0.5 * noise
    if kind == "far leverage":
        X[np.ix_(rng.permutation(100) < 10, np.r_[columns[:3], rng.choice(500, 7)])] += 20
        return X, y, coef, columns[3:]
    return X, spoilt(y, rng), coef, columns[3:]


KINDS = (
    "t₃ errors",
    "uneven spread",
    "spread follows an idle column",
    "far leverage",
    "correlation 0.9",
)
SCREENS = {
    "no signal": (0, "normal", 0),
    "no weak effects": (0,),
    "±0.2": (0.2,),
    "±0.3": (0.3,),
    **{f"±0.3, {kind}": (0.3, kind) for kind in KINDS},
}


def discovery_row(name, seeds):
    tallies = []
    for seed in seeds:
        X, y, coef, weak = screening(seed, *SCREENS[name])
        model = RPRegressor().fit(X, y)
        is_found = model.q_values(X, y).to_numpy() <= 0.1
        false_share = (is_found & (coef == 0)).sum() / max(is_found.sum(), 1)
        tallies.append([false_share, is_found[weak].mean(), np.mean(model.coef_[weak] != 0)])
    rate, found, selected = np.mean(tallies, axis=0)
    has_weak = SCREENS[name][0] > 0
    return {
        "Weak effects": name,
        "False discovery rate": f"{rate:.3f}",
        "Found at q ≤ 0.1": f"{found:.2f}" if has_weak else "–",
        "Selected": f"{selected:.2f}" if has_weak else "–",
    }


def main():
    parts = {"groups": (support_row, SCENARIOS, 100), "q-values": (discovery_row, SCREENS, 500)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--replications", type=int, help="by default 100, and 500 for q-values")
    parser.add_argument("--seed", type=int, default=60_000, help="of the first replication")
    options = parser.parse_args()
    for part in options.only:
        row, names, count = parts[part]
        seeds = range(options.seed, options.seed + (options.replications or count))
        table = markdown([row(name, seeds) for name in names])
        write_text(f"results/{part}.md", table)
        print(table, flush=True)


if __name__ == "__main__":
    main()
