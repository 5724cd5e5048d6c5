"""The simulation studies. Each function runs a block of replications, and returns plain records."""

import numpy as np

import rpjax
from experiments.accuracy import oracle
from experiments.paper import robust_rivals
from experiments.paper.estimate import Estimate, of_model
from experiments.paper.methods import fit_all, widened
from rpjax.datasets import simulate

MEASURES = ("MS", "TP", "TN", "MSES", "MSEN", "EE", "APrB")
_TEST_SEEDS = 10**9


def measures(estimate, data, test):
    is_true, is_in, errors = data.coef != 0, estimate.coef != 0, (estimate.coef - data.coef) ** 2
    values = (
        is_in.sum(),
        is_in[is_true].mean(),
        1 - is_in[~is_true].mean(),
        errors[is_true].mean(),
        errors[~is_true].mean(),
        abs(estimate.scale - data.scale),
        abs((test.y - estimate.predict(test.X)).mean()),
    )
    return dict(zip(MEASURES, map(float, values), strict=True))


def _clean_test(data, seed):
    n, p = data.X.shape
    noise = simulate(n, p, signal="null", seed=_TEST_SEEDS + seed)
    return type(data)(noise.X, noise.y + noise.X @ data.coef, data.coef, data.scale, noise.outliers)


def tables(seeds, n, p, signal, contamination, width, rp_alphas, dpd_alphas):
    records = []
    for seed in seeds:
        data = simulate(n, p, signal=signal, contamination=contamination, seed=seed)
        estimates = fit_all(data.X, data.y, np.ones(n), width, rp_alphas, dpd_alphas, seed)
        estimates["oracle", None], test = Estimate(*oracle(data)), _clean_test(data, seed)
        setting = {"p": p, "signal": signal, "outliers": contamination, "seed": seed}
        records += [
            setting | {"method": method, "alpha": alpha} | measures(estimate, data, test)
            for (method, alpha), estimate in estimates.items()
        ]
    return records


def rmse(seeds, n, p, share, width, alphas):
    """The prediction errors of MNPRPE and the default, on the strong signal with Y-outliers."""
    records = []
    for seed in seeds:
        data = simulate(n, p, signal="strong", contamination="y", share=share, seed=seed)
        table, test = (widened(data.X, width), data.y, np.ones(n)), _clean_test(data, seed)
        start, _ = robust_rivals.cross_validated_start(*table, "rlars", seed)
        estimates = {
            ("MNPRPE-SCAD", alpha): robust_rivals.by_hbic(*table, start, alpha, "scad")
            for alpha in alphas
        }
        estimates["rpjax", None] = of_model(rpjax.RPRegressor(spread="constant").fit(*table))
        test_X = widened(test.X, width)
        for (method, alpha), estimate in estimates.items():
            residuals = test.y - estimate.predict(test_X)
            records.append(
                {"p": p, "share": share, "seed": seed, "method": method, "alpha": alpha}
                | {"RMSE": float(np.sqrt(np.mean(residuals**2)))}
            )
    return records


def asymptotics(seeds, n, p):
    """The default fit on the weak signal: is the support exact, and is the error normal?"""
    draws = [simulate(n, p, seed=seed) for seed in seeds]
    fits = rpjax.fit_batch(
        [d.X for d in draws], [d.y for d in draws], spread="constant", progress=False
    )
    coefs, true = np.asarray(fits.coef), np.flatnonzero(draws[0].coef)
    precision = np.linalg.inv(0.5 ** np.abs(np.subtract.outer(true, true)))[0, 0]
    # The closed form of Theorem 10 at α = 0.3.
    sd = draws[0].scale * np.sqrt(1.3**3 / 1.6**1.5 * precision / n)
    return [
        {
            "n": n,
            "seed": seed,
            "exact": bool(((coef != 0) == (data.coef != 0)).all()),
            "z": float((coef[0] - data.coef[0]) / sd),
        }
        for seed, data, coef in zip(seeds, draws, coefs, strict=True)
    ]
