"""The robust methods of the paper's tables. They take padded data, and `rows` of 0 or 1."""

import jax
import numpy as np

import rpjax
from experiments.paper.estimate import (
    FOLDS,
    Estimate,
    fold_of,
    held_out_residuals,
    of_fit,
    of_model,
    trimmed_error,
)

_N_LAMS = 14


def cross_validated_start(X, y, rows, method, seed):
    """RLARS, sLTS or RANSAC tuned by 5-fold cross-validation, and the same fit in each fold."""
    folds = fold_of(rows > 0)
    paths = [
        rpjax.start_candidates(X, y, method, weights=rows * (folds != k), random_state=seed)
        for k in range(FOLDS + 1)
    ]
    *by_fold, whole = jax.device_get(paths)
    best = np.argmin(
        trimmed_error(held_out_residuals(X, y, folds, [(f.coef, f.intercept) for f in by_fold]))
    )
    return of_fit(whole[best]), [of_fit(path[best]) for path in by_fold]


def by_hbic(X, y, rows, start, alpha, penalty):
    """MNPRPE with SCAD or MCP. With the lasso it is LDPD-lasso, which has the same loss."""
    model = rpjax.RPRegressor(
        alpha,
        penalty=penalty,
        start=tuple(start),
        criterion="hbic",
        relax=False,
        spread="constant",
        tol=1e-5,
    )
    return of_model(model.fit(X, y, rows), rows)


def _dpd_grid(X, y, rows, start, alphas, penalty, lams=None):
    """Columns are scaled by their spread in the rows that the start keeps."""
    kept = rows * np.exp(-0.15 * ((y - start.predict(X)) / start.scale) ** 2)
    spread = np.sqrt(np.average((X - np.average(X, 0, kept)) ** 2, 0, kept))
    spread = np.where(spread > 0, spread, 1)
    if lams is None:
        noise = start.scale * np.sqrt(2 * np.log(np.count_nonzero(X.any(axis=0))) / rows.sum())
        lams = np.geomspace(max(np.abs(start.coef * spread).max(), 4 * noise), 0.3 * noise, _N_LAMS)
    options = {"penalty": penalty, "loss": "dpd", "weights": rows, "tol": 1e-5, "max_steps": 200}
    scaled = start._replace(coef=start.coef * spread)
    grid = rpjax.sweep(
        X / spread,
        y,
        alphas,
        lams,
        start=tuple(scaled),
        max_features=int(rows.sum()) // 3,
        **options,
    )
    return jax.device_get(grid), spread


def _unscaled(fit, spread):
    return Estimate(np.asarray(fit.coef) / spread, float(fit.intercept), float(fit.scale))


def dpd_lasso(X, y, rows, start, alphas):
    """One estimate for each α, tuned by HBIC."""
    grid, spread = _dpd_grid(X, y, rows, start, alphas, "lasso")
    chosen = (
        rpjax.select(X / spread, y, grid[a], criterion="hbic", weights=rows)
        for a in range(len(alphas))
    )
    return [_unscaled(selection.fit, spread) for selection in chosen]


def dpd_scad(X, y, rows, start, fold_starts, alphas):
    """DPD-ncv: one estimate for each α, tuned by 5-fold cross-validation."""
    (grid, spread), folds = _dpd_grid(X, y, rows, start, alphas, "scad"), fold_of(rows > 0)
    by_fold = [
        _dpd_grid(X, y, rows * (folds != k), fold_start, alphas, "scad", grid.lam[0])
        for k, fold_start in enumerate(fold_starts)
    ]
    errors = trimmed_error(
        held_out_residuals(X, y, folds, [(g.coef / s, g.intercept) for g, s in by_fold])
    )
    best = np.where(grid.ok, errors, np.inf).argmin(axis=1)
    return [_unscaled(grid[a, m], spread) for a, m in enumerate(best)]
