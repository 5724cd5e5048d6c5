import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import lars_path

import rpjax
from rpjax.datasets import simulate
from rpjax.model.data import Data
from rpjax.responses.numbers.family import Gaussian
from rpjax.runtime import chunks
from rpjax.runtime.tracing import for_numpy
from rpjax.starts.elimination import eliminate
from rpjax.starts.rlars import lars_order, winsorised_correlations
from rpjax.starts.standardise import standardise
from tests.support import N, P, small, support

HARD = [
    {"contamination": "x-far", "share": 0.25},
    {"contamination": "x-mild", "share": 0.2},
    {"contamination": "x-cell"},
    {"contamination": "decoy"},
    {"contamination": "y", "share": 0.4, "signal": "strong"},
    {"contamination": "y", "signal": "wide"},
    {"contamination": "y", "signal": "strong", "correlation": 0.9},
]


@pytest.mark.parametrize("scenario", HARD, ids=str)
@pytest.mark.slow
def test_the_search_finds_the_support_in_most_hard_runs(scenario):
    tables = [simulate(seed=seed, **scenario) for seed in range(8)]
    exact = [support(rpjax.robust_start(d.X, d.y).coef) == support(d.coef) for d in tables]
    assert sum(exact) >= 6


@pytest.mark.slow
def test_one_dominant_column_does_not_end_the_search_for_many_equal_effects():
    exact = 0
    for rng in map(np.random.default_rng, range(25)):
        X, coef = rng.normal(size=(100, 500)), np.zeros(500)
        coef[:17] = 60, *2 * rng.choice([-1, 1], 16)
        model = rpjax.RPRegressor().fit(X, X @ coef + 0.5 * rng.normal(size=100))
        exact += support(model.coef_) == support(coef)
    assert exact >= 18


@pytest.mark.slow
def test_the_search_ignores_the_order_of_rows_and_columns():
    data, rng = simulate(contamination="x-mild", share=0.2, seed=3), np.random.default_rng(0)
    rows, columns = rng.permutation(100), rng.permutation(500)
    shuffled = rpjax.robust_start(data.X[rows][:, columns], data.y[rows])
    assert_allclose(shuffled.coef, rpjax.robust_start(data.X, data.y).coef[columns], atol=1e-7)


@pytest.mark.slow
def test_the_capacity_grows_for_a_large_model_unless_it_is_bounded():
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(150, 40)), np.r_[np.ones(26), np.zeros(14)]
    y = X @ (coef * 1.1 ** np.arange(40)) + 0.3 * rng.normal(size=150)
    assert support(rpjax.robust_start(X, y).coef) == support(coef)
    assert rpjax.robust_start(X, y, max_features=20).status == rpjax.Status.TOO_MANY_FEATURES


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rlars", "lts", "ransac"])
def test_published_starts_resist_outliers_and_lead_to_the_oracle(method):
    data = small(signal="strong")
    start = rpjax.robust_start(data.X, data.y, method=method)
    assert np.abs(start.coef - data.coef).max() < 0.5 and 0.25 < start.scale < 1
    result = rpjax.fit(data.X, data.y, lam=0.2, start=start)
    assert support(result.coef) == support(data.coef)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_sparse_lts_resists_far_leverage_points(seed):
    data = small("x-far", seed, signal="strong", share=0.2)
    assert np.abs(rpjax.robust_start(data.X, data.y, method="lts").coef - data.coef).max() < 0.6


def test_with_plain_correlations_the_order_is_that_of_lars():
    data = small("none")
    X, y = (data.X - data.X.mean(0)) / data.X.std(0), data.y - data.y.mean()
    correlations = jnp.asarray(X.T @ X / N)
    order, _ = lars_order(
        jnp.asarray(X.T @ y / N), lambda j: correlations[j], jnp.ones(P, bool), 12
    )
    assert order.tolist() == lars_path(X, y, method="lar")[1][:12]


def test_winsorised_correlation_survives_outliers_that_reverse_pearsons():
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 1000).T
    x[:50], y[:50] = 20, -20
    robust = jax.jit(winsorised_correlations)(x[None], y, np.full(1000, 1e-3))
    assert np.corrcoef(x, y)[0, 1] < 0 and 0.65 < robust[0] < 0.85


@pytest.mark.slow
def test_a_tall_table_is_searched_on_a_sample_and_finished_on_all_rows():
    data = simulate(12_000, 12, contamination="x-mild", share=0.2)
    coef = data.coef + 0.035 * np.eye(12)[11]
    start = rpjax.robust_start(data.X, data.y + data.X @ (coef - data.coef))
    assert support(start.coef) == support(coef)


def test_a_large_table_is_summarised_on_a_sample_that_loses_no_rare_column():
    n, p, rng = 600, 4096, np.random.default_rng(0)
    X, y = 5 + 3 * rng.normal(size=(n, p)), rng.normal(size=n)
    X[:, :n] = np.eye(n)
    X[:60, -1] += 100
    table = standardise(Gaussian(), Data(X, y, np.ones(n), np.ones(p)), 1.0)
    assert table.tied.tolist() == [True] * n + [False] * (p - n)
    assert_allclose(table.units.x_spread[:n], 0.5)
    assert_allclose(table.units.x_spread[n:], 3, rtol=0.25)
    assert_allclose(table.units.x_centre[n:], 5, atol=1)
    assert (table.outlyingness[:60] > 1).all() and (table.outlyingness[60:] > 1).mean() < 0.02


@pytest.mark.parametrize("width", [1, 7])
def test_chunks_give_what_the_whole_table_gives(monkeypatch, width):
    data = small("x-far")
    inputs = (Gaussian(), Data(data.X, data.y, jnp.ones(N), jnp.ones(P)), 1.0)
    whole = standardise(*inputs)
    monkeypatch.setattr(chunks, "_WHOLE_CELLS", 0)
    monkeypatch.setattr(chunks, "_CHUNK_CELLS", width * N)
    jax.tree.map(
        assert_allclose, jax.jit(lambda *args: standardise.__wrapped__(*args))(*inputs), whole
    )


def test_elimination_skips_only_the_columns_that_do_not_vary():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 8)) * [0, 1, 0, 0, 1, 1, 0, 1]
    y, ones = X @ np.arange(8) + rng.normal(size=40), np.ones(40)
    table = standardise(Gaussian(), Data(X, y, ones, ones[:8]), 1.0)
    inputs = (table.problem, table.prior, np.zeros(9), np.arange(8), np.ones(8, bool), ones, 4)
    skipping, plain = (jax.jit(each)(*inputs) for each in (for_numpy(eliminate), eliminate))
    assert sorted(skipping.columns[:4].tolist()) == [1, 4, 5, 7]
    assert_allclose(skipping.coefs, plain.coefs)
