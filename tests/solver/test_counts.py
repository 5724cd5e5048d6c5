import jax
import numpy as np
import pytest
import skglm
from numpy.testing import assert_allclose
from scipy import stats

import rpjax

N, P = 200, 6
RNG = np.random.default_rng(0)
X, OFFSET = RNG.normal(size=(N, P)), np.zeros(N)
MEAN = np.exp(1 + X[:, :2] @ [0.6, -0.5])
Y = 1.0 * RNG.poisson(MEAN * RNG.gamma(3, 1 / 3, N))
COLD = (np.zeros(P), 0.0, 1.0)
both_laws = pytest.mark.parametrize("family", ["poisson", "negative_binomial"])


def fit(y=Y, family="negative_binomial", table=X, **options):
    usual = {"lam": 0.0, "penalty": "lasso", "start": COLD, "offset": OFFSET, "tol": 1e-11}
    return rpjax.fit(table, y, family=family, **usual | options)


@pytest.mark.slow
def test_the_poisson_lasso_at_alpha_0_is_skglms():
    solver = skglm.solvers.ProxNewton(tol=1e-10, fit_intercept=True)
    peer = skglm.GeneralizedLinearEstimator(
        skglm.datafits.Poisson(), skglm.penalties.L1(0.2), solver
    ).fit(X, Y)
    ours = fit(family="poisson", alpha=0.0, lam=0.2)
    assert 0 < np.count_nonzero(ours.coef) < P
    assert_allclose(np.r_[ours.coef, ours.intercept], np.r_[peer.coef_, peer.intercept_], atol=1e-6)


@pytest.mark.parametrize("dispersion", [0.0, 0.4])
def test_on_the_law_itself_the_robust_fit_is_the_truth(dispersion):
    """Two groups, with every count weighed by its chance."""
    table, y = np.zeros((N, P)), np.tile(np.arange(N / 2), 2)
    table[N // 2 :, 0] = 1
    mean = np.exp(0.2 + 1.5 * table[:, 0])
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else None
    weights = (law or stats.poisson(mean)).pmf(y)
    ours = fit(y, "negative_binomial" if law else "poisson", table, weights=weights)
    assert_allclose([ours.intercept, ours.coef[0], ours.scale], [0.2, 1.5, dispersion], atol=1e-3)


@both_laws
def test_the_influence_is_the_derivative_in_a_rows_weight(family):
    result = rpjax.influence(X, Y, fit(family=family, lam=0.03), offset=OFFSET)
    for row in (3, int(Y.argmax())):
        high, low = (
            fit(family=family, lam=0.03, weights=(1 - step) / N + step * (np.arange(N) == row))
            for step in (1e-5, -1e-5)
        )
        for name in ("coef", "intercept", "scale"):
            change = (getattr(high, name) - getattr(low, name)) / 2e-5
            assert_allclose(getattr(result, name)[row], change, rtol=1e-4, atol=1e-5)


def test_a_mistyped_count_moves_the_likelihood_and_not_the_robust_fit():
    spoilt = np.where(np.arange(N) == 0, 1e5, Y)
    without = fit(weights=1.0 * (np.arange(N) > 0))
    assert_allclose(fit(spoilt).coef, without.coef, atol=1e-8)
    assert np.abs(fit(spoilt, alpha=0.0).coef - without.coef).max() > 0.5


def test_counts_that_vary_too_little_rest_on_the_least_dispersion():
    y = np.rint(MEAN)
    ours = fit(y)
    assert ours.ok and ours.scale == 1e-12
    assert_allclose(ours.coef, fit(y, "poisson").coef, atol=1e-8)
    assert rpjax.covariance(X, y, ours, offset=OFFSET).ok


def test_counts_in_the_billions():
    y = 1.0 * np.random.default_rng(1).poisson(1e9 * MEAN)
    ours = fit(y, start=(np.zeros(P), 21.0, 1.0))
    assert ours.ok and ours.scale < 1e-9
    assert_allclose(ours.coef, [0.6, -0.5, 0, 0, 0, 0], atol=1e-4)


@both_laws
def test_a_level_with_only_zeros_is_separated(family):
    table = np.c_[X[:, :-1], np.arange(N) < 30]
    ours = fit(Y * (1 - table[:, -1]), family, table, alpha=0.0)
    assert ours.status == rpjax.Status.SEPARATED


def test_a_robust_fit_that_sends_the_mean_sky_high_says_so():
    y = np.where(np.arange(N) % 8 < 5, 0, np.resize([30.0, 90, 180], N))
    assert fit(y, lam=10.0, alpha=1.0).status == rpjax.Status.SEPARATED
    assert_allclose(fit(y, lam=10.0, alpha=0.0).intercept, np.log(y.mean()))


@both_laws
def test_a_negative_count_is_refused(family):
    with pytest.raises(ValueError, match="at least 0, not -1"):
        fit(Y - 1, family)


@both_laws
@pytest.mark.slow
def test_it_lowers_for_cuda(family):
    def coef(table, y):
        return rpjax.sweep(table, y, [0.1, 0.5], n_lams=4, family=family, schedule="parallel").coef

    assert "cuda" in jax.export.export(jax.jit(coef), platforms=["cuda"])(X, Y).platforms


@both_laws
@pytest.mark.slow
def test_float32_and_groups(family):
    lam = 0.4 if family == "poisson" else 0.12
    options = {"family": family, "lam": lam, "feature_groups": [0, 0, 1, 1, 2, 2]}
    single, double = (rpjax.fit(X.astype(kind), Y, **options) for kind in ("float32", "float64"))
    assert single.ok and single.coef.dtype == np.float32
    assert np.flatnonzero(double.coef).tolist() == [0, 1]
    assert_allclose(single.coef, double.coef, atol=1e-3)
