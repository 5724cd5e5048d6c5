import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rpjax
from tests.support import N, P, small, true_start

DATA = small("none")
START = true_start(DATA)
ONLY_TRUE = np.where(DATA.coef != 0, 0, np.inf)
DESIGN = np.c_[np.ones(N), DATA.X[:, DATA.coef != 0]]


def oracle(alpha, X=DATA.X, y=DATA.y):
    return rpjax.fit(X, y, alpha=alpha, lam=1.0, penalty_factor=ONLY_TRUE, start=START)


def covariance(fit, X=DATA.X, y=DATA.y, **options):
    return rpjax.covariance(X, y, fit, penalty_factor=ONLY_TRUE, **options)


@pytest.mark.parametrize("correction", [False, True])
def test_at_alpha_zero_it_is_whites_hc0_and_hc2(correction):
    inverse = np.linalg.pinv(DESIGN)
    residuals = DATA.y - DESIGN @ inverse @ DATA.y
    scaled = residuals / np.sqrt(1 - correction * np.diag(DESIGN @ inverse))
    result = covariance(oracle(0.0), correction=correction)
    assert_allclose(result.matrix[:-1, :-1], (inverse * scaled**2) @ inverse.T, atol=1e-10)
    assert_allclose(result.dof, N - 6)


@pytest.mark.parametrize("a", [0.0, 0.5])
def test_in_a_large_sample_it_is_the_closed_form(a):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 1))
    y = X[:, 0] + 0.5 * rng.normal(size=len(X))
    result = rpjax.covariance(X, y, rpjax.fit(X, y, alpha=a, lam=0.0, start=(np.ones(1), 0, 0.5)))
    of_coef = (1 + a) ** 3 / (1 + 2 * a) ** 1.5
    of_scale = (1 + a) ** 3 * (3 * a**2 + 4 * a + 2) / (4 * (1 + 2 * a) ** 2.5)
    assert_allclose(len(X) * result.std_err**2, 0.25 * np.r_[of_coef, of_coef, of_scale], rtol=0.04)


def test_under_jit_it_is_padded_but_the_same():
    fit = oracle(0.3)
    padded = jax.jit(covariance)(fit)
    assert padded.columns[:6].tolist() == [0, 1, 3, 6, 10, -1]
    assert_allclose(padded.matrix[:6, :6], covariance(fit).matrix[:6, :6], atol=1e-12)


def test_wald_test_is_the_quadratic_form_referred_to_f():
    result, rows = covariance(oracle(0.3)), np.zeros((2, P))
    rows[0, [0, 6]], rows[1, 1] = [1, -1], 1
    contrasts = np.array([[0, 1, 0, 0, -1, 0, 0], [2, 0, 1, 0, 0, 0, 0]])
    gap = contrasts @ result.estimate - np.array([0, 0.5])
    expected = gap @ np.linalg.solve(contrasts @ result.matrix @ contrasts.T, gap)
    test = rpjax.wald_test(result, rows, np.array([0, 0.5]), intercept=np.array([0, 2]))
    assert_allclose(
        [test.statistic, test.p_value],
        [expected, stats.f.sf(expected / 2 * result.dof / (result.dof + 3), 2, result.dof)],
    )


def test_a_hypothesis_on_unselected_columns_is_refused():
    with pytest.raises(ValueError, match="not selected"):
        rpjax.wald_test(covariance(oracle(0.3)), np.eye(P)[20])


def test_an_exact_fit_warns():
    y = DATA.X @ DATA.coef
    with pytest.warns(UserWarning, match="exact fit"):
        assert not covariance(oracle(0.3, y=y), y=y).ok


def test_a_singular_hessian_warns():
    X = DATA.X.copy()
    X[:, 1] = X[:, 0] + 3
    with pytest.warns(UserWarning, match="singular"):
        assert not covariance(oracle(0.3, X=X), X=X).ok


@pytest.mark.parametrize(("objective", "lam"), [("scaled", 0.2), ("log", 0.25), ("power", 0.1)])
def test_certify_accepts_a_converged_fit_and_rejects_a_moved_one(objective, lam):
    data = small()
    fit = rpjax.fit(data.X, data.y, lam=lam, objective=objective, start=START)
    good = rpjax.certify(data.X, data.y, fit)
    assert good.ok and good.off_support > 0 and good.min_eigenvalue > 0
    for change in ({"coef": fit.coef * 1.001}, {"scale": fit.scale * 1.001}):
        moved = rpjax.certify(data.X, data.y, dataclasses.replace(fit, **change))
        assert not moved.ok and moved.stationarity > 1e-4


def test_certify_rejects_a_missing_column():
    fit = dataclasses.replace(oracle(0.3), lam=np.float64(0.001))
    result = rpjax.certify(DATA.X, DATA.y, fit, penalty_factor=1.0 * (DATA.coef == 0))
    assert not result.ok and result.stationarity < 1e-7 and result.off_support < 0


def test_certify_rejects_a_saddle():
    """A column of variance 0.09 bends less than SCAD does, so a stationary point there is one."""
    X = np.zeros((N, P))
    X[:, 0] = np.resize([0.3, -0.3], N)
    slope_at_two = (3.7 - 2) / 2.7
    y = X[:, 0] * (2 + slope_at_two / 0.09) + np.resize([1, 1, -1, -1], N)
    coef = 2 * np.eye(P)[0]
    numbers = np.array([0, np.std(y - X @ coef), 1])
    changes = dict(zip(("intercept", "scale", "lam"), numbers, strict=True))
    saddle = dataclasses.replace(oracle(0.0), coef=coef, **changes)
    result = rpjax.certify(X, y, saddle)
    assert result.stationarity < 1e-10 and result.min_eigenvalue < 0 and not result.ok
