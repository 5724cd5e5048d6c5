import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import rpjax
from rpjax.inference.discovery import benjamini_hochberg, score_tests
from tests.support import TRUE_SUPPORT, N, P, small, true_start

ONLY_TRUE = np.where(np.isin(np.arange(P), TRUE_SUPPORT), 0, np.inf)


def on_true_support(X, y, alpha=0.3):
    return rpjax.fit(
        X, y, alpha=alpha, lam=1.0, penalty_factor=ONLY_TRUE, start=true_start(small())
    )


def p_values(X, y, fit):
    return np.asarray(score_tests(16, rpjax.model.data.as_data(X, y, None, None), fit, 0).p_values)


def test_the_rule_is_scipys_and_ignores_what_is_not_a_test():
    p, is_test = np.random.default_rng(0).uniform(size=30) ** 3, np.arange(30) < 25
    p[25:] = p[0], p[7], 1, 1, 1
    expected = stats.false_discovery_control(p[:25])
    q = benjamini_hochberg(jnp.array(p), jnp.array(is_test))
    assert_allclose(q, np.r_[expected, expected[[0, 7]], 1, 1, 1])


def test_at_alpha_0_the_p_values_are_least_squares_or_more_cautious():
    data = small("none")
    ours, expected = p_values(data.X, data.y, on_true_support(data.X, data.y, 0.0)), []
    for column in range(P):
        columns = [column, *(j for j in TRUE_SUPPORT if j != column)]
        expected.append(sm.OLS(data.y, sm.add_constant(data.X[:, columns])).fit().pvalues[1])
    assert (ours > np.array(expected) * (1 - 1e-6)).all()
    assert np.isclose(ours, expected, rtol=1e-6, atol=0).mean() > 0.5


def test_idle_columns_have_no_excess_of_small_p_values_whatever_the_outliers():
    idle = []
    for seed in range(60):
        data = small(["y", "x-far", "t2"][seed % 3], seed)
        idle.append(p_values(data.X, data.y, on_true_support(data.X, data.y))[data.coef == 0])
    assert 0.02 < np.mean(np.array(idle) < 0.05) < 0.065


def test_a_weak_effect_is_found_and_its_neighbour_is_not():
    data = small()
    X = data.X.copy()
    X[:, 19] = X[:, 20] + 0.5 * X[:, 19]
    y = data.y + 0.35 * X[:, 20]
    q = jax.jit(rpjax.q_values)(X, y, on_true_support(X, y))
    assert np.flatnonzero(q <= 0.1).tolist() == [*TRUE_SUPPORT, 20]


def test_units_and_the_size_of_an_outlier_change_nothing():
    data = small()
    first = rpjax.q_values(data.X, data.y, on_true_support(data.X, data.y))
    X, y = data.X.copy(), np.where(data.outliers, 1e200, data.y)
    X[:, 12:] = X[:, 12:] * 1e-4 + 7
    X[data.outliers, 15] = 1e200
    assert_allclose(rpjax.q_values(X, y, on_true_support(X, y)), first, rtol=1e-5)


def test_constant_duplicate_and_barred_columns_get_1():
    data = small()
    X, factor = data.X.copy(), np.where(np.arange(P) == 22, np.inf, 1)
    X[:, 20], X[:, 21] = 0.1, 3 * X[:, 0] + 1
    y = data.y + X[:, 22]
    q = rpjax.q_values(X, y, on_true_support(X, y), penalty_factor=factor)
    assert q[20:23].tolist() == [1, 1, 1] and q[0] < 1e-6


def test_an_exact_fit_finds_its_own_columns_and_a_failed_one_warns():
    data = small()
    y = data.X @ data.coef + 20 * data.outliers
    assert (rpjax.q_values(data.X, y, on_true_support(data.X, y)) == (data.coef == 0)).all()
    failed = on_true_support(np.where(np.eye(N, P), np.nan, data.X), y)
    with pytest.warns(UserWarning, match="q-values cannot be computed"):
        assert np.isnan(rpjax.q_values(data.X, y, failed)).all()
