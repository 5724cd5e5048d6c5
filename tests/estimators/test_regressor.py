import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rpjax import RPRegressor
from rpjax.datasets import simulate
from tests.support import TRUE_SUPPORT, N, P, small, support

DATA = small()
FRAME = pd.DataFrame(DATA.X).add_prefix("gene")


@pytest.fixture(scope="module")
def model():
    return RPRegressor().fit(FRAME, DATA.y)


def test_a_wide_table_gives_the_truth_with_no_tuning():
    data = simulate(contamination="x-far")
    model = RPRegressor().fit(data.X, data.y)
    assert support(model.coef_) == TRUE_SUPPORT
    assert_allclose(model.coef_, data.coef, atol=0.2)
    assert abs(model.scale_ - 0.5) < 0.1
    assert model.outliers_[data.outliers].all() and model.outliers_[~data.outliers].sum() <= 2
    assert model.weights_[data.outliers].max() < 1e-6 and model.weights_.max() <= 1
    assert model.lam_ in model.path_.lam and model.path_.coef.shape[::2] == (1, 500)


@given(st.integers(0, 100), st.sampled_from([-1e8, -1.0, 1e-8, 7.0]))
def test_it_follows_shifts_and_rescalings(seed, y_unit):
    data, rng = small(seed=seed), np.random.default_rng(seed)
    units = rng.choice([-1, 1], P) * 10 ** rng.uniform(-6, 6, P)
    X, y = (data.X + rng.normal(0, 100, P)) * units, (data.y + 50) * y_unit
    base, moved = RPRegressor().fit(data.X, data.y), RPRegressor().fit(X, y)
    assert_allclose(moved.coef_ * units / y_unit, base.coef_, atol=1e-7)
    assert_allclose(moved.predict(X) / y_unit - 50, base.predict(data.X), atol=1e-6)
    assert_allclose(moved.lam_ / abs(y_unit), base.lam_, rtol=1e-5)
    assert_array_equal(moved.outliers_, base.outliers_)


@pytest.mark.filterwarnings("ignore:.*(tied|collapsed|are outliers|second pattern)")
@given(st.integers(3, 32), st.integers(1, 8), st.integers(0, 2), st.integers(0, 10**6))
def test_any_shape_with_ties_and_weights_gives_a_finite_fit(n, p, decimals, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, (n, p)).round(decimals)
    y = (X[:, 0] + rng.standard_t(2, n)).round(decimals)
    model = RPRegressor().fit(X, y, weights := rng.uniform(0.5, 2, n))
    assert np.isfinite(model.predict(X)).all() and np.isfinite(model.scale_)
    assert ((model.weights_ >= 0) & (model.weights_ <= 1)).all()
    assert np.average(model.outliers_, weights=weights) <= 0.5


def test_at_alpha_zero_it_is_the_standardised_lasso():
    ours = RPRegressor(0.0, penalty="lasso", lam=0.2).fit(DATA.X * 5, DATA.y)
    peer = make_pipeline(StandardScaler(), Lasso(0.2, tol=1e-13)).fit(DATA.X * 5, DATA.y)
    assert_allclose(ours.predict(DATA.X), peer.predict(DATA.X), atol=1e-6)


def test_unstandardised_and_through_the_origin_it_is_the_plain_lasso():
    X = np.c_[np.ones(N), DATA.X[:, 1:] * 5 + 1]
    ours = RPRegressor(0.0, penalty="lasso", lam=0.2, standardize=False, fit_intercept=False)
    peer = Lasso(0.2, fit_intercept=False, tol=1e-13, max_iter=10**5).fit(X, DATA.y + 9)
    assert_allclose(ours.fit(X, DATA.y + 9).coef_, peer.coef_, atol=1e-6)
    assert ours.intercept_ == 0


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "adaptive_lasso"},
        {"penalty": lambda size, lam: lam * 0.1 * jnp.log1p(size / 0.1)},
        {"criterion": "hbic", "start": "rlars"},
        {"objective": "power"},
        {"start": (DATA.coef, 0.0, 0.5)},
    ],
    ids=lambda options: str(list(options)),
)
def test_other_settings_find_the_truth_too(options):
    assert support(RPRegressor(**options).fit(DATA.X, DATA.y).coef_) == TRUE_SUPPORT


def test_a_column_with_no_penalty_stays_in():
    factor = np.r_[np.ones(P - 1), 0]
    assert support(RPRegressor(penalty_factor=factor).fit(DATA.X, DATA.y).coef_) == [
        *TRUE_SUPPORT,
        P - 1,
    ]


@pytest.mark.filterwarnings("ignore:.*are outliers", "ignore:The residuals run")
@pytest.mark.slow
def test_alpha_is_chosen_low_on_clean_data_and_higher_on_dirty():
    def chosen(shift):
        tables = [small("none", seed) for seed in range(5)]
        outliers = shift * (np.arange(N) < 15)
        return [RPRegressor([0.0, 0.1, 0.3, 0.6]).fit(d.X, d.y + outliers).alpha_ for d in tables]

    assert np.median(chosen(0.0)) <= 0.1 and min(chosen(2.5)) >= 0.3


@pytest.mark.slow
def test_about_one_clean_row_in_two_hundred_is_flagged():
    rates = [
        RPRegressor().fit(d.X, d.y).outliers_.mean() for d in (small("none", s) for s in range(40))
    ]
    assert 0.001 < np.mean(rates) < 0.01


def test_summary_is_by_name_and_in_the_users_units(model):
    table = model.summary()
    assert list(table.index) == ["intercept", "gene0", "gene1", "gene3", "gene6", "gene10"]
    assert list(table.columns) == [
        "coef",
        "estimate",
        "std_err",
        "z",
        "p_value",
        "ci_low",
        "ci_high",
        "dof",
    ]
    assert_allclose(table.coef, np.r_[model.intercept_, model.coef_[TRUE_SUPPORT]])
    assert_allclose(
        table.ci_high[1:] - table.estimate[1:], (stats.t.ppf(0.975, table.dof) * table.std_err)[1:]
    )
    moved = RPRegressor().fit(FRAME * 1e-3 + 5, DATA.y * 10).summary()
    assert_allclose(moved.std_err.iloc[1:], 1e4 * table.std_err.iloc[1:], rtol=1e-6)
    assert "allow for the search" in table.attrs["note"]


def test_a_wald_test_of_one_coefficient_is_the_summarys(model):
    assert_allclose(model.wald_test({"gene1": 1}).p_value, model.summary().p_value["gene1"])
    assert model.wald_test([{"gene0": 1, "gene6": -1}]).p_value > 0.05


@pytest.mark.slow
def test_prediction_intervals_cover_new_rows():
    new = simulate(2000, P, seed=99)
    models = [RPRegressor().fit(d.X, d.y) for d in (small(seed=seed) for seed in range(20))]
    bounds = np.array([model.predict_interval(new.X, 0.9) for model in models])
    assert abs(np.mean((bounds[..., 0] < new.y) & (new.y < bounds[..., 1])) - 0.9) < 0.02


def test_it_works_in_a_grid_search_and_survives_pickling(model):
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), RPRegressor())
    grid = {"rpregressor__alpha": [0.0, 0.3]}
    search = GridSearchCV(pipeline, grid, scoring="neg_median_absolute_error", cv=6).fit(
        FRAME, DATA.y
    )
    assert search.best_params_ == {"rpregressor__alpha": 0.3}
    assert list(search.best_estimator_[-1].feature_names_in_) == list(FRAME)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).summary(), model.summary())


@pytest.mark.slow
def test_many_unpenalised_columns_all_stay_in():
    data = simulate()
    model = RPRegressor(0.1, penalty_factor=np.arange(500) >= 25).fit(data.X, data.y)
    assert support(model.coef_) == list(range(25))


def test_an_empty_start_does_not_bound_the_models_size():
    data = small("none")
    y = data.y + DATA.X[:, 11:23].sum(axis=1)
    model = RPRegressor(start=(np.zeros(P), 0.0, y.std())).fit(data.X, y)
    assert support(model.coef_) == [*TRUE_SUPPORT, *range(11, 23)]


def test_a_fitted_start_survives_cloning(model):
    again = clone(RPRegressor(start=model)).fit(FRAME, DATA.y)
    assert_allclose(again.coef_, model.coef_, atol=1e-7)


@pytest.mark.parametrize("unit", [1.0, -1.8])
def test_of_columns_that_repeat_each_other_the_first_is_selected(unit):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(100, 6))
    table[:, 3:] = 32 + unit * table[:, :3]
    y = table[:, :3].sum(axis=1) + 0.3 * rng.normal(size=100)
    assert RPRegressor().fit(table, y).selected_ == ["x0", "x1", "x2"]
    assert RPRegressor().fit(table[:, ::-1], y).selected_ == ["x0", "x1", "x2"]
