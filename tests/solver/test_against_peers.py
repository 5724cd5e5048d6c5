import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from skglm import MCPRegression
from sklearn import linear_model

import rpjax
from rpjax.datasets import simulate
from tests.support import N, P, cold_start, small, true_start


def least_squares_fit(data, **options):
    start = cold_start(data.y, data.X.shape[1])
    result = rpjax.fit(data.X, data.y, alpha=0.0, start=start, **options)
    assert result.status == rpjax.Status.CONVERGED
    return result


def assert_same_fit(ours, theirs):
    assert_allclose(ours.coef, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept, theirs.intercept_, atol=1e-6)


@pytest.mark.parametrize("lam", [0.5, 0.05, 0.004])
def test_lasso_is_scikit_learns_as_the_working_set_grows(lam):
    data = simulate()
    peer = linear_model.Lasso(lam, tol=1e-13, max_iter=10**6).fit(data.X, data.y)
    assert_same_fit(least_squares_fit(data, lam=lam, penalty="lasso"), peer)


def test_ridge_wider_than_any_working_set_is_scikit_learns():
    data = simulate()
    peer = linear_model.Ridge(N * 2.0).fit(data.X, data.y)
    assert_same_fit(least_squares_fit(data, lam=2.0, penalty="ridge"), peer)


def test_weighted_elastic_net_without_intercept_is_scikit_learns():
    data, weights = small(), np.random.default_rng(0).uniform(0, 3, N)
    peer = linear_model.ElasticNet(0.1, l1_ratio=0.5, fit_intercept=False, tol=1e-13)
    ours = least_squares_fit(
        data, lam=0.1, penalty="elastic_net", weights=weights, fit_intercept=False
    )
    assert_same_fit(ours, peer.fit(data.X, data.y, weights))


def test_penalty_factors_are_a_rescaling_of_the_lasso():
    data, factor = simulate(), np.linspace(0.5, 2, 500)
    peer = linear_model.Lasso(0.1, tol=1e-13).fit(data.X / factor, data.y)
    ours = least_squares_fit(data, lam=0.1, penalty="lasso", penalty_factor=factor)
    assert_allclose(ours.coef, peer.coef_ / factor, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.3, 0.05])
def test_mcp_is_skglms_where_it_is_convex(lam):
    data = small("none")
    assert np.linalg.eigvalsh(np.cov(data.X.T, bias=True))[0] > 1 / 12
    peer = MCPRegression(lam, gamma=12, tol=1e-11, max_iter=500).fit(data.X, data.y)
    assert_same_fit(least_squares_fit(data, lam=lam, penalty=rpjax.MCP(12)), peer)


@pytest.mark.parametrize("objective", ["scaled", "log", "power"])
def test_unpenalised_fit_is_a_general_optimisers(objective):
    data = small()

    def loss(theta):
        u = (data.y - theta[0] - data.X @ theta[1:-1]) / np.exp(theta[-1])
        return theta[-1] / 1.2 - np.log(np.mean(np.exp(-0.1 * u**2))) / 0.2

    best = optimize.minimize(loss, np.r_[0, data.coef, np.log(0.5)], jac="3-point", tol=1e-9).x
    ours = rpjax.fit(
        data.X, data.y, alpha=0.2, lam=0.0, objective=objective, start=true_start(data)
    )
    assert_allclose(np.r_[ours.intercept, ours.coef, np.log(ours.scale)], best, atol=1e-6)


def test_a_penalty_given_by_its_value_matches_the_built_in_one():
    def mcp(size, lam):
        capped = jnp.minimum(size, 12 * lam)
        return lam * capped - capped**2 / 24

    data, factor = small("none"), np.r_[0, np.ones(P - 1)]
    custom, built_in = (
        least_squares_fit(data, lam=0.1, penalty=penalty, penalty_factor=factor)
        for penalty in (mcp, rpjax.MCP(12))
    )
    assert_allclose(custom.coef, built_in.coef, atol=1e-7)
