"""Nearly collinear, duplicate and sparse 0/1 columns, and models as large as n."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import rpjax
from tests.support import cold_start

pytestmark = pytest.mark.slow

N, P = 100, 500


def spectra(rng):
    peaks = np.exp(-((np.linspace(0, 1, P) - rng.uniform(size=(12, 1))) ** 2) / 0.05)
    return rng.normal(size=(N, 12)) @ peaks + 1e-3 * rng.normal(size=(N, P))


def fingerprints(rng):
    return 1.0 * (rng.uniform(size=(N, 200)) < 0.05)[:, rng.integers(0, 200, P)]


@pytest.mark.parametrize("draw", [spectra, fingerprints, lambda rng: rng.normal(size=(N, P))])
def test_a_deep_lasso_path_meets_its_conditions_in_few_steps(draw):
    rng = np.random.default_rng(0)
    X = draw(rng)
    y = X[:, :: P // 10] @ rng.normal(size=10) + 0.3 * rng.normal(size=N)
    lams = np.abs(X.T @ (y - y.mean())).max() / N * np.geomspace(1, 1e-5, 40)
    path = rpjax.sweep(X, y, 0.0, lams, penalty="lasso", start=cold_start(y, P))[0]
    scores = (y - path.intercept[:, None] - path.coef @ X.T) @ X / N / lams[:, None]
    assert path.ok.all() and path.steps.mean() < 15
    assert np.abs(scores).max() < 1.01
    assert_allclose(scores[path.coef != 0], np.sign(path.coef[path.coef != 0]), atol=0.01)


def test_wide_ridge_honours_penalty_factors():
    rng = np.random.default_rng(0)
    X, y, factor = spectra(rng), rng.normal(size=N), rng.uniform(0.5, 2, P)
    options = {"alpha": 0.0, "lam": 0.01, "penalty": "ridge", "start": cold_start(y, P)}
    result = rpjax.fit(X, y, penalty_factor=factor, **options)
    expected = Ridge(0.01 * N).fit(X / np.sqrt(factor), y).coef_ / np.sqrt(factor)
    assert result.steps < 10
    assert_allclose(result.coef, expected, atol=1e-8)
    free = rpjax.fit(X, y, penalty_factor=np.r_[0, factor[1:]], **options)
    assert abs(X[:, 0] @ (y - free.intercept - X @ free.coef)) < 1e-5
