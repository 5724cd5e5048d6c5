"""Cells of X that are bad, or missing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from experiments.cells import with_bad_cells
from rpjax import RPRegressor, RPRegressorCV
from rpjax.responses.numbers.bad_cells import far_cells
from tests.support import TRUE_SUPPORT, N, P, small, support

DATA = small()


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).uniform(size=X.shape) < share, np.nan, X)


@pytest.mark.parametrize("setting", [(0.05, 5, 4), (0.1, 5, 8)], ids=str)
@pytest.mark.filterwarnings("ignore:.*are outliers")
@pytest.mark.slow
def test_bad_cells_in_every_row_do_not_hide_the_true_columns(setting):
    tables = [with_bad_cells(*setting, seed) for seed in range(10)]
    assert sum(support(RPRegressor().fit(X, y).coef_) == support(c) for X, y, c, _ in tables) >= 8


@pytest.mark.parametrize("seed", [5, 7, 14])
@pytest.mark.filterwarnings("ignore:.*are outliers")
@pytest.mark.slow
def test_a_fit_without_the_rows_of_bad_cells_does_not_displace_the_true_one(seed):
    X, y, coef, _ = with_bad_cells(0.05, 10, 8, seed)
    assert support(RPRegressor().fit(X, y).coef_) == support(coef)


def test_the_cell_that_explains_an_outlier_is_named_with_its_expected_value(tmp_path):
    frame = pd.DataFrame(DATA.X).add_prefix("c")
    first, second, third = np.flatnonzero(~DATA.outliers)[:3]
    frame.loc[first, "c6"], frame.loc[second, "c0"], frame.loc[third, "c20"] = -9999, 12, 50
    RPRegressor().fit(frame, DATA.y).save(tmp_path / "model.json", rows=True)
    cells = rpjax.load(tmp_path).bad_cells_
    assert cells[["row", "column", "value"]].values.tolist() == [
        [first, "c6", -9999],
        [second, "c0", 12],
    ]
    assert_allclose(cells.expected, DATA.X[[first, second], [6, 0]], atol=0.8)


def test_a_far_cell_on_the_fit_and_a_skewed_tail_are_not_bad():
    X = DATA.X.copy()
    X[:, 0], X[np.flatnonzero(~DATA.outliers)[0], 6] = np.exp(X[:, 0]), 15
    assert RPRegressor().fit(X, DATA.y + (X - DATA.X) @ DATA.coef).bad_cells_.empty
    skewed = np.random.default_rng(0).lognormal(size=(1000, 20))
    assert far_cells(skewed, np.ones(1000, bool)).mean() < 0.002


def test_gaps_in_columns_that_are_not_selected_cost_nothing():
    X = np.where(DATA.coef == 0, with_gaps(DATA.X, 0.3), DATA.X)
    X[:, 23] = np.nan
    model, whole = RPRegressor(missing="impute").fit(X, DATA.y), RPRegressor().fit(DATA.X, DATA.y)
    assert_allclose(model.summary().coef, whole.summary().coef, rtol=1e-6)
    assert_allclose(model.predict_interval(X), whole.predict_interval(DATA.X), atol=1e-6)


@pytest.mark.parametrize("Model", [RPRegressor, RPRegressorCV])
def test_a_gap_is_filled_from_its_neighbours_and_widens_the_interval(Model, tmp_path):
    Model(missing="impute").fit(with_gaps(DATA.X, 0.05), DATA.y).save(
        tmp_path / "model.json", rows=True
    )
    model, new = rpjax.load(tmp_path), rpjax.datasets.simulate(3000, P, seed=9)
    assert model.coef_[TRUE_SUPPORT].all() and model.outliers_[~DATA.outliers].sum() <= 2
    X = np.where(np.arange(P) == 6, np.nan, new.X)
    (low, high), whole = model.predict_interval(X).T, np.diff(model.predict_interval(new.X))
    assert (
        0.9 < np.mean((low < new.y) & (new.y < high)) < 0.99 and (high - low > 1.5 * whole.T).all()
    )
    by_mean = model.predict(np.nan_to_num(X))
    assert np.std(new.y - model.predict(X)) < 0.92 * np.std(new.y - by_mean)


def test_standard_errors_do_not_pretend_that_a_filled_cell_was_seen():
    ratios = []
    for data in (small("none", seed) for seed in range(8)):
        X = np.where((np.arange(P) == 6) & (np.arange(N) < 40)[:, None], np.nan, data.X)
        fits = RPRegressor(missing="impute").fit(X, data.y), RPRegressor().fit(data.X, data.y)
        ratios.append(np.divide(*(fit.summary().std_err["x6"] for fit in fits)))
    assert_allclose(np.mean(ratios), np.sqrt(100 / 60), rtol=0.15)


def test_gaps_in_a_frames_categories_are_filled_too():
    frame = pd.DataFrame(DATA.X[:, :20]).add_prefix("c").assign(town=np.resize(["a", "b", "b"], N))
    y = DATA.y + 4 * (frame.town == "a")
    frame.loc[:4, "town"] = None
    model = RPRegressor(missing="impute").fit(frame, y)
    assert abs(model.summary().coef["town=a"] - 4) < 0.4
    assert_array_equal(model.outliers_[:5], DATA.outliers[:5])
    with pytest.raises(ValueError, match="level 'z'"):
        model.predict(frame.assign(town="z"))
