"""Each rival against a check that shares no code with it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.linear_model import Lasso

import rpjax
from experiments.paper import convex_rivals, glioblastoma, robust_rivals
from experiments.paper.estimate import Estimate
from rpjax.datasets import simulate
from tests.support import N, P, real_data, small, support, true_start

pytestmark = pytest.mark.slow

CLEAN, DIRTY = small("none"), small()


@pytest.mark.parametrize("lam", [0.2, 0.04])
def test_lad_on_a_working_set_solves_the_whole_linear_programme(lam):
    data = simulate(60, 150, contamination="y")
    coef, intercept, _ = convex_rivals.lad_on_working_set(data.X, data.y, lam, np.arange(100, 103))
    signed = np.c_[np.ones(60), data.X, np.eye(60)]
    costs = np.r_[0, np.full(150, lam), np.full(60, 1 / 60)]
    best = optimize.linprog(np.r_[costs, costs], A_eq=np.c_[signed, -signed], b_eq=data.y).fun
    assert_allclose(
        np.abs(data.y - intercept - data.X @ coef).mean() + lam * np.abs(coef).sum(), best
    )


@pytest.mark.parametrize(("name", "penalty"), [("LS-SCAD", "scad"), ("LS-MCP", "mcp")])
def test_skglms_paths_are_stationary_for_our_solver(name, penalty):
    coefs, intercepts = convex_rivals.concave_path(CLEAN.X, CLEAN.y, name, np.array([0.5, 0.15]))
    start = (coefs[-1], intercepts[-1], 0.5)
    ours = rpjax.fit(CLEAN.X, CLEAN.y, alpha=0.0, lam=0.15, penalty=penalty, start=start)
    assert_allclose(coefs[-1], ours.coef, atol=2e-3)


def test_least_squares_rivals_find_a_clean_signal_and_break_on_outliers():
    on_clean, on_dirty = (convex_rivals.least_squares(d.X, d.y) for d in (CLEAN, DIRTY))
    for name, estimate in on_clean.items():
        assert_allclose(estimate.coef, CLEAN.coef, atol=0.25)
        assert on_dirty[name].scale > 5 * estimate.scale


@pytest.mark.parametrize("objective", ["scaled", "power"])
def test_dpd_is_a_general_optimisers_minimum_of_the_divergence(objective):
    def divergence(theta, a=0.3):
        scale = np.exp(theta[-1])
        w = np.exp(-a * ((DIRTY.y - theta[0] - DIRTY.X @ theta[1:-1]) / scale) ** 2 / 2)
        return scale**-a * ((1 + a) ** -0.5 - (1 + 1 / a) * w.mean())

    best = optimize.minimize(divergence, np.r_[0, DIRTY.coef, -0.7], jac="3-point", tol=1e-9).x
    ours = rpjax.fit(
        DIRTY.X, DIRTY.y, lam=0.0, loss="dpd", objective=objective, start=true_start(DIRTY)
    )
    assert_allclose(np.r_[ours.intercept, ours.coef, np.log(ours.scale)], best, atol=1e-6)
    assert rpjax.certify(DIRTY.X, DIRTY.y, ours).ok


def test_dpd_has_its_own_derivative():
    def scale(lam):
        options = {"loss": "dpd", "objective": "power", "start": true_start(DIRTY), "tol": 1e-12}
        return rpjax.fit(DIRTY.X, DIRTY.y, lam=lam, **options).scale

    assert_allclose(jax.grad(scale)(0.2), (scale(0.2 + 1e-6) - scale(0.2 - 1e-6)) / 2e-6, rtol=1e-4)


def test_ldpd_lasso_is_the_lasso_under_its_own_weights():
    model = rpjax.RPRegressor(penalty="lasso", criterion="hbic", standardize=False).fit(
        DIRTY.X, DIRTY.y
    )
    peer = Lasso(model.lam_, tol=1e-12).fit(DIRTY.X, DIRTY.y, model.weights_)
    assert_allclose(model.coef_, peer.coef_, atol=1e-6)


@pytest.mark.parametrize("method", ["rlars", "lts", "ransac"])
def test_cross_validated_starts_are_near_least_squares_on_the_clean_rows(method):
    estimate, by_fold = robust_rivals.cross_validated_start(DIRTY.X, DIRTY.y, np.ones(N), method, 0)
    clean = np.linalg.lstsq(np.c_[DIRTY.X, np.ones(N)][~DIRTY.outliers], DIRTY.y[~DIRTY.outliers])[
        0
    ]
    assert len(by_fold) == 5
    assert_allclose(estimate.coef, clean[:P], atol=0.4)


def test_tuned_dpd_rivals_keep_the_true_columns():
    start, data = Estimate(*true_start(DIRTY)), (DIRTY.X, DIRTY.y, np.ones(N))
    (lasso,) = robust_rivals.dpd_lasso(*data, start, [0.3])
    (scad,) = robust_rivals.dpd_scad(*data, start, [start] * 5, [0.3])
    for estimate in (lasso, scad):
        assert set(support(estimate.coef)) >= set(support(DIRTY.coef))
        assert_allclose(estimate.coef, DIRTY.coef, atol=0.3)


def test_the_glioblastoma_preprocessing_gives_the_papers_figures_for_a_constant():
    printed = ([0.75, 0.94, 3.50, 0.02], [0.68, 0.78, 3.37, 0.02])
    for name, expected, n in zip(glioblastoma.FILES, printed, (50, 61), strict=True):
        X, y = glioblastoma.read_group(real_data(name))
        assert X.shape == (n, 3600) and np.isfinite(X).all()
        assert_allclose(list(glioblastoma.errors(y).values())[1:], expected, atol=0.005)
