import numpy as np
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.datasets import simulate
from tests.support import TRUE_SUPPORT, support

DATA = simulate(contamination="y", signal="strong")


@pytest.fixture(scope="module")
def grid():
    """It runs down far enough to collapse."""
    return rpjax.sweep(DATA.X, DATA.y, [0.3, 0.6], np.geomspace(3, 0.004, 50))


@pytest.mark.parametrize("criterion", ["mdl", "hbic"])
def test_a_collapsed_point_is_never_chosen(grid, criterion):
    chosen = rpjax.select(DATA.X, DATA.y, grid, criterion=criterion)
    assert (grid.status == rpjax.Status.COLLAPSED).any()
    assert np.isinf(chosen.scores[~grid.ok]).all()
    assert support(chosen.fit.coef) == TRUE_SUPPORT
    assert chosen.fit.lam == grid.lam[tuple(chosen.position)]


def test_the_relaxed_fit_is_the_unpenalised_one_on_its_support(grid):
    chosen = rpjax.select(DATA.X, DATA.y, grid).fit
    factor = np.where(chosen.coef != 0, 0, np.inf)
    direct = rpjax.fit(DATA.X, DATA.y, alpha=chosen.alpha, lam=1.0, penalty_factor=factor)
    assert_allclose(chosen.coef, direct.coef, atol=1e-7)


def test_hbic_is_the_papers_formula(grid):
    scores = rpjax.select(DATA.X, DATA.y, grid, criterion="hbic").scores
    charge = np.log(np.log(100)) * np.log(500) / 100
    expected = np.log(grid.scale**2) + charge * np.count_nonzero(grid.coef, axis=-1)
    eligible = np.isfinite(scores)
    assert eligible.sum() > 30
    assert_allclose(scores[eligible], expected[eligible], rtol=1e-6)


@pytest.mark.slow
def test_with_no_signal_nothing_is_selected():
    tables = (simulate(signal="null", seed=seed) for seed in range(20))
    assert sum(rpjax.RPRegressor().fit(d.X, d.y).coef_.any() for d in tables) <= 1


@pytest.mark.slow
def test_a_tall_table_skips_hopeless_supports_and_finishes_the_best():
    data = simulate(9000, 24, contamination="y")
    model = rpjax.RPRegressor().fit(data.X, data.y)
    sizes, scores = np.count_nonzero(model.path_.coef[0], axis=1), model.scores_[0]
    assert support(model.coef_) == TRUE_SUPPORT
    assert model.path_.ok[0, sizes < 4].all() and np.isinf(scores[sizes < 4]).all()
    assert scores[sizes == 4].min() > scores[sizes == 5].max() + 500

    # The estimating equations, by hand.
    residuals = data.y - model.predict(data.X)
    design = np.c_[np.ones(9000), data.X[:, TRUE_SUPPORT]]
    assert_allclose((model.weights_ * residuals) @ design / 9000, 0, atol=1e-7)


@pytest.mark.slow
def test_a_tall_tables_path_still_empties_when_the_noise_is_tiny():
    data = simulate(9000, 24)
    y = data.X @ data.coef + 1e-5 * (data.y - data.X @ data.coef)
    model = rpjax.RPRegressor().fit(data.X, y)
    assert support(model.coef_) == TRUE_SUPPORT and not model.path_.coef[0, 0].any()
