"""The gene expression study, on the data of Horvath et al. (2006)."""

from pathlib import Path

import numpy as np
import pandas as pd

import rpjax
from experiments.paper.estimate import Estimate, of_model
from experiments.paper.methods import fit_all

FILES = ("glioblastoma_group1.csv", "glioblastoma_group2.csv")
OUTLYING_PATIENTS = (27, 29)  # counting from 1 among those of group 1 who died


def read_group(path):
    """Those who died: log10 expression standardised by patient then gene; centred log days."""
    table = pd.read_csv(path).query("died == 1")
    X, y = (
        np.log10(table.iloc[:, 5:].to_numpy(float)),
        np.log(table["SurvivalTimeDays"].to_numpy(float)),
    )
    for axis in (1, 0):
        spread = X.std(axis=axis, ddof=1, keepdims=True)
        X = (X - X.mean(axis=axis, keepdims=True)) / np.where(spread > 0, spread, 1)
    return X, y - y.mean()


def errors(residuals):
    sizes = np.abs(residuals)
    values = (residuals.mean(), sizes.mean(), np.mean(sizes**2), sizes.max(), sizes.min())
    return dict(zip(("BIAS", "ABS", "MSPE", "MAX", "MIN"), map(float, values), strict=True))


def glioblastoma(folder, rp_alphas, dpd_alphas, seed):
    (X, y), (X_test, y_test) = (read_group(Path(folder) / name) for name in FILES)

    def fits(rows):
        estimates = fit_all(X, y, rows, X.shape[1], rp_alphas, dpd_alphas, seed)
        estimates["RPRegressorCV", None] = of_model(
            rpjax.RPRegressorCV(spread="constant").fit(X, y, rows), rows
        )
        return {
            ("constant", None): Estimate(np.zeros(X.shape[1]), np.average(y, weights=rows), 0)
        } | estimates

    everyone = fits(np.ones(len(y)))
    without = fits(1.0 - np.isin(np.arange(1, len(y) + 1), OUTLYING_PATIENTS))
    records = []
    for (method, alpha), estimate in everyone.items():
        parts = {
            "train": y - estimate.predict(X),
            "test": y_test - estimate.predict(X_test),
            "change": estimate.predict(X) - without[method, alpha].predict(X),
        }
        shared = {"method": method, "alpha": alpha, "MS": int(np.count_nonzero(estimate.coef))}
        records += [
            shared | {"part": part} | errors(residuals) for part, residuals in parts.items()
        ]
    return records
