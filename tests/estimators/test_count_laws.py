"""Counts in bursts, amounts in any unit, and rates beyond the fitted ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import RPCountRegressor, RPCountRegressorCV
from rpjax.responses.counts.unit import count_unit

N, P = 300, 10
both = pytest.mark.parametrize(
    "Model", [RPCountRegressor, pytest.param(RPCountRegressorCV, marks=pytest.mark.slow)]
)


def table(seed, n=N):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, P))
    return X, np.exp(0.5 * X[:, 0] - 0.4 * X[:, 1]), rng


def bursts(seed, n=N):
    """The variance is five times the mean."""
    X, rates, rng = table(seed, n)
    exposure = np.exp(rng.uniform(0, np.log(2000), n))
    return X, rng.negative_binomial(rates * exposure / 4, 0.2), exposure


def covers(model, X, y, **options):
    low, high = model.predict_interval(X, **options).T
    return (low <= y) & (y <= high)


def reopened(model, folder):
    model.save(folder / "model.json")
    return rpjax.load(folder)


@both
def test_a_variance_in_proportion_to_the_mean_flags_only_errors_and_covers(Model, tmp_path):
    (X, y, exposure), (new_X, new_y, new_exposure) = bursts(0), bursts(1, 4000)
    y[:5] = 30 * y[:5] + 500
    model = Model().fit(X, y, exposure=exposure)
    # One clean table in five has a count that is flagged by chance.
    assert model.outliers_[:5].all() and model.outliers_[5:].sum() <= 1
    assert_allclose(model.variance_terms_[0], 5, rtol=0.2)
    is_covered = covers(reopened(model, tmp_path), new_X, new_y, exposure=new_exposure)
    # The ends are whole numbers, so small counts are covered a little more often.
    assert 0.94 < is_covered[new_exposure < 10].mean() < 0.985
    assert 0.92 < is_covered[new_exposure > 200].mean() < 0.975


@pytest.mark.slow
def test_the_slopes_intervals_cover_under_such_a_variance():
    covered = []
    for X, y, exposure in map(bursts, range(40)):
        rows = RPCountRegressor().fit(X, y, exposure=exposure).summary().loc[["x0", "x1"]]
        covered += list((rows.ci_low < [0.5, -0.4]) & (rows.ci_high > [0.5, -0.4]))
    assert np.mean(covered) >= 0.9


def test_a_negative_binomial_keeps_its_own_variance():
    X, rates, rng = table(0)
    model = RPCountRegressor().fit(X, rng.poisson(5 * rates * rng.gamma(4, 0.25, N)))
    assert model.variance_terms_ == (1, model.dispersion_)


AMOUNTS = {
    "counts": lambda rates, rng: 1.0 * rng.poisson(3 * rates),
    "costs": lambda rates, rng: rates * rng.gamma(4, 0.25, len(rates)),
    "claims": lambda rates, rng: rng.gamma(4 * rng.poisson(2 * rates), 0.25),
}


@both
@pytest.mark.parametrize("kind", AMOUNTS)
def test_the_unit_of_y_moves_only_the_intercept(Model, kind, tmp_path):
    (X, rates, rng), (new_X, new_rates, _) = table(0), table(1, 3000)
    y, new_y = (AMOUNTS[kind](each, rng) for each in (rates, new_rates))
    first = Model().fit(X, y)
    assert_allclose(first.coef_[:2], [0.5, -0.4], atol=0.12)
    assert 0.93 < covers(first, new_X, new_y).mean() < 0.99
    for unit in (1e-3, 1e6):
        model = Model().fit(X, unit * y)
        assert_allclose(model.coef_, first.coef_, atol=1e-5)
        assert_array_equal(model.outliers_, first.outliers_)
        model = reopened(model, tmp_path)
        assert_allclose(model.predict(X), unit * first.predict(X), rtol=1e-4)
        assert_allclose(model.predict_interval(X), unit * first.predict_interval(X), rtol=2e-3)
    assert (model.q_values(X, unit * y)[:2] < 1e-4).all()


@pytest.mark.parametrize(
    ("y", "unit"),
    [
        ([0, 2, 4, 4, 6], 1),
        ([0, 0, 13000, 13000], 1),
        ([3.7, *range(40)], 1),
        ([0, 1000, 3000, 7000], 1000),
        (np.float32([0, 0.03, 0.07, 0.12, 1.15]), 0.01),
        ([0.5, 1.5, 2, 2.5], 0.5),
    ],
    ids=["even by chance", "two groups", "a slip", "thousands", "single precision", "halves"],
)
def test_the_unit_is_the_step_of_the_grid(y, unit):
    assert_allclose(count_unit(np.array(y, float), np.ones(len(y))), unit, rtol=1e-6)


@both
def test_a_trend_goes_on_with_an_interval_that_allows_for_its_slope(Model, tmp_path):
    t = np.arange(60.0)[:, None]
    y = np.random.default_rng(0).poisson(5 * np.exp(0.1 * t[:, 0]))
    model = reopened(Model().fit(t, y), tmp_path)
    (mean,), ((low, high),) = model.predict([[80]]), model.predict_interval([[80]])
    assert_allclose(mean, 5 * np.exp(8), rtol=0.05)
    assert low < 5 * np.exp(8) < high and 1.5 < (high - low) / (4 * np.sqrt(mean)) < 6


@both
def test_a_new_combination_of_levels_is_not_held(Model):
    X, _, rng = table(0)
    X[:, 1:5] = np.arange(N)[:, None] % 6 == np.arange(4)
    y = rng.poisson(5 * np.exp(0.3 * X[:, 0] + X[:, 1:5].sum(axis=1)))
    new = np.r_[1, 1, 1, 1, 1, np.zeros(P - 5)]
    assert_allclose(Model().fit(X, y).predict([new]), 5 * np.exp(4.3), rtol=0.3)


def test_a_wrong_cell_is_held_and_its_interval_reaches_the_models_own_rate():
    X, rates, rng = table(0)
    model = RPCountRegressor().fit(X, rng.poisson(3 * rates))
    new = np.outer([0, 12, 1e300], np.eye(P)[0])
    with pytest.warns(UserWarning, match="first row 1 .* was held"):
        held, (low, high) = model.predict(new), model.predict_interval(new).T
    top = model.predict(X).max()
    assert held[1] == held[2] < np.exp(model.intercept_ + 5 * np.linalg.norm(model.coef_))
    assert low[1] < top and high[1] > np.exp(model.intercept_ + 12 * model.coef_[0])


@pytest.mark.parametrize("shape", ["skewed", "levelling"])
def test_the_ceiling_stays_low_where_the_counts_do_not_bear_the_exponential_out(shape):
    X, _, rng = table(0)
    if shape == "skewed":
        X[:, 0] = np.exp(X[:, 0])
        means = 5 * np.sqrt(X[:, 0])
    else:
        X[:, 0] = np.linspace(0, 6, N)
        means = 300 / (1 + np.exp(5 - X[:, 0]))
    model = RPCountRegressor().fit(X, rng.poisson(means))
    with pytest.warns(UserWarning, match="was held"):
        assert (
            model.predict(3 * X.max(axis=0)[None])
            < 3.1 * np.exp(X @ model.coef_ + model.intercept_).max()
        )


def rising(is_spoilt):
    t = np.linspace(0, 6, N)
    y = np.random.default_rng(0).poisson(5 * np.exp(0.7 * t))
    return RPCountRegressor().fit(t[:, None], np.where(is_spoilt(t), 0, y))


def test_counts_that_fall_short_at_the_top_rates_lower_the_ceiling():
    model = rising(lambda t: (t > 5) & (np.arange(N) % 3 == 0))
    with pytest.warns(UserWarning, match="was held"):
        assert model.predict([[10]]) < 3.1 * model.predict([[6]])


@pytest.mark.filterwarnings("ignore:There are far more zeros")
@pytest.mark.parametrize("rows", [range(0, N, 10), [N - 1]])
def test_false_zeros_all_along_a_trend_or_one_at_its_end_leave_it_going_on(rows):
    model = rising(lambda t: np.isin(np.arange(N), rows))
    assert_allclose(model.coef_, 0.7, atol=0.02)
    assert_allclose(np.log(model.predict([[10]])), model.intercept_ + 10 * model.coef_)
