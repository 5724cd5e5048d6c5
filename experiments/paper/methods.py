"""Every method on one table."""

import numpy as np

import rpjax
from experiments.paper import convex_rivals, robust_rivals
from experiments.paper.estimate import of_model

STARTS = {"RLARS": "rlars", "sLTS": "lts", "RANSAC": "ransac"}


def widened(X, width):
    """Columns of zeros change no fit, and let tables of every p share one compiled program."""
    return np.pad(X, ((0, 0), (0, width - X.shape[1])))


def fit_all(X, y, rows, width, rp_alphas, dpd_alphas, seed):
    """Estimates by (method, α), from the rows where `rows` is 1. α is None where there is none."""
    present, varies = rows > 0, np.ptp(X[rows > 0], axis=0) > 0
    plain = convex_rivals.least_squares(X[present][:, varies], y[present])
    plain["LAD-lasso"] = convex_rivals.lad_lasso(X[present][:, varies], y[present])
    estimates = {}
    for name, estimate in plain.items():
        coef = np.zeros(X.shape[1])
        coef[varies] = estimate.coef
        estimates[name, None] = estimate._replace(coef=coef)

    data = (widened(X, width), y, rows)
    tuned = {
        name: robust_rivals.cross_validated_start(*data, method, seed)
        for name, method in STARTS.items()
    }
    estimates |= {(name, None): estimate for name, (estimate, _) in tuned.items()}
    start, fold_starts = tuned["RLARS"]
    families = {
        "DPD-lasso": (dpd_alphas, robust_rivals.dpd_lasso(*data, start, dpd_alphas)),
        "DPD-ncv": (dpd_alphas, robust_rivals.dpd_scad(*data, start, fold_starts, dpd_alphas)),
    }
    for name, penalty in (("LDPD-lasso", "lasso"), ("MNPRPE-SCAD", "scad"), ("MNPRPE-MCP", "mcp")):
        families[name] = (
            rp_alphas,
            [robust_rivals.by_hbic(*data, start, a, penalty) for a in rp_alphas],
        )
    for name, (alphas, fits) in families.items():
        estimates |= {(name, alpha): fit for alpha, fit in zip(alphas, fits, strict=True)}
    estimates["rpjax", None] = of_model(rpjax.RPRegressor(spread="constant").fit(*data), data[2])
    return {
        key: estimate._replace(coef=estimate.coef[: X.shape[1]])
        for key, estimate in estimates.items()
    }
