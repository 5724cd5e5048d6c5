"""The least-squares and least-absolute-deviation rivals, from scikit-learn and skglm."""

import numpy as np
from skglm.datafits import Quadratic
from skglm.penalties import SCAD, MCPenalty
from skglm.solvers import AndersonCD
from sklearn.linear_model import LassoCV, QuantileRegressor

from experiments.paper.estimate import FOLDS, Estimate, fold_of, held_out_residuals

_PENALTIES = {"LS-SCAD": lambda: SCAD(1.0, 3.7), "LS-MCP": lambda: MCPenalty(1.0, 3.0)}
_N_LAMS = 12
# The LAD score is a sign, so the λ that keeps noise out does not depend on σ.
_LAD_SHARES = np.geomspace(1.2, 0.5, 5)


def _standardise(X):
    centre, spread = X.mean(axis=0), X.std(axis=0)
    return np.asfortranarray((X - centre) / spread), centre, spread


def _restore(coef, intercept, centre, spread, scale):
    return Estimate(coef / spread, float(intercept - (coef / spread) @ centre), float(scale))


def _residual_sd(residuals, coef):
    return np.sqrt(residuals @ residuals / max(len(residuals) - np.count_nonzero(coef) - 1, 1))


def concave_path(Z, y, name, lams):
    """Coefficients and intercepts by λ. Centring removes the intercept from least squares."""
    centre = Z.mean(axis=0)
    solver = AndersonCD(tol=1e-4 * y.std(), fit_intercept=False)
    coefs = solver.path(
        np.asfortranarray(Z - centre), y - y.mean(), Quadratic(), _PENALTIES[name](), lams
    )[1].T
    return coefs, y.mean() - coefs @ centre


def least_squares(X, y):
    """LS-lasso, LS-SCAD and LS-MCP, each tuned by 5-fold cross-validation."""
    n, folds = len(y), fold_of(np.ones(len(y), bool))
    Z, centre, spread = _standardise(X)
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(FOLDS)]
    top = np.abs(Z.T @ (y - y.mean())).max() / n
    # The grid goes deeper for as long as its lowest λ is the best.
    for depth in (0.2, 0.03, 0.004):
        lasso = LassoCV(
            alphas=top * np.geomspace(1, depth, 30), cv=splits, tol=1e-4 if depth > 0.1 else 1e-5
        ).fit(Z, y)
        if lasso.alpha_ > lasso.alphas_[-3]:
            break
    paths = {"LS-lasso": (lasso.coef_, lasso.intercept_)}
    lams = np.geomspace(top, 0.7 * lasso.alpha_, _N_LAMS)
    for name in _PENALTIES:
        by_fold = [concave_path(Z[train], y[train], name, lams) for train, _ in splits]
        best = np.argmin((held_out_residuals(Z, y, folds, by_fold) ** 2).mean(axis=-1))
        paths[name] = tuple(part[-1] for part in concave_path(Z, y, name, lams[: best + 1]))
    return {
        name: _restore(b, b0, centre, spread, _residual_sd(y - b0 - Z @ b, b))
        for name, (b, b0) in paths.items()
    }


def lad_at(Z, y, lam):
    """Minimises mean|r| + λ‖β‖₁."""
    model = QuantileRegressor(
        alpha=lam / 2, solver="highs-ds", solver_options={"presolve": False}
    ).fit(Z, y)
    return np.where(np.abs(model.coef_) > 1e-9, model.coef_, 0), model.intercept_


def lad_on_working_set(Z, y, lam, columns):
    """The same, on columns that grow until no other one violates the optimality conditions."""
    n, coef = len(y), np.zeros(Z.shape[1])
    while True:
        coef[columns], intercept = lad_at(Z[:, columns], y, lam)
        residuals = y - intercept - Z @ coef
        # Rows on the fit have the signs in [−1, 1] that make the support stationary.
        signs, on_fit = np.sign(residuals), np.abs(residuals) < 1e-7 * y.std()
        signs[on_fit] = 0
        active = np.c_[np.ones(n), Z[:, coef != 0]]
        wanted = n * lam * np.r_[0, np.sign(coef[coef != 0])] - active.T @ signs
        signs[on_fit] = np.linalg.lstsq(active[on_fit].T, wanted)[0]
        pulls = np.abs(Z.T @ signs) / n
        outside = np.setdiff1d(np.arange(len(coef)), columns)
        if not np.any(pulls[outside] > lam * (1 + 1e-6)):
            return coef, intercept, np.flatnonzero(pulls > 0.6 * lam)
        columns = np.union1d(columns, outside[np.argsort(-pulls[outside])[:20]])


def lad_lasso(X, y):
    """LAD-lasso (Wang, Li and Jiang, 2007), tuned by BIC."""
    (n, p), fits = X.shape, []
    Z, centre, spread = _standardise(X)
    first = np.argsort(-np.abs(Z.T @ np.sign(y - np.median(y))))[:30]
    columns = first
    for share in _LAD_SHARES:
        coef, intercept, near = lad_on_working_set(
            Z, y, share * np.sqrt(2 * np.log(p) / n), columns
        )
        columns, sizes = np.union1d(first[:5], near), np.abs(y - intercept - Z @ coef)
        bic = np.log(sizes.mean()) + np.count_nonzero(coef) * np.log(n) / n
        fits.append((bic, _restore(coef, intercept, centre, spread, 1.4826 * np.median(sizes))))
    return min(fits, key=lambda fit: fit[0])[1]
