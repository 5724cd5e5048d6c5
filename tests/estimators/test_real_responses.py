"""Responses that spread unevenly, lean to one side, or come in whole numbers."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import RPRegressor, RPRegressorCV, Status
from rpjax.responses.numbers import tails
from tests.support import TRUE_SUPPORT, N, P, only, small, support

SEEDS = range(20)
both = pytest.mark.parametrize("Model", [RPRegressor, RPRegressorCV])


def draws(n=N, p=P, seeds=SEEDS):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        yield rng.normal(size=(n, p)), rng


def fanned(X, rng):
    scales = np.exp(0.7 * X[:, 0])
    return 6 * X[:, 0] + scales * rng.normal(size=len(X)), scales


def coverage(model, X, y):
    low, high = model.predict_interval(X).T
    return np.mean(y < low), np.mean(y > high)


@pytest.mark.slow
def test_where_the_spread_is_even_the_fit_is_the_papers():
    for data in (small(kind, seed) for kind in ("none", "y", "x-far") for seed in range(5)):
        auto, paper = (RPRegressor(spread=s).fit(data.X, data.y) for s in ("auto", "constant"))
        assert auto.spread_ == "constant"
        assert_array_equal(auto.coef_, paper.coef_)


@both
@pytest.mark.slow
def test_scales_fences_and_intervals_follow_an_uneven_spread(Model):
    (X, rng), (new_X, _) = next(draws(600)), next(draws(5000, seeds=[1]))
    (y, scales), new_y = fanned(X, rng), fanned(new_X, rng)[0]
    calm = np.argsort(scales)[40:50]
    y[calm] += 4
    model = Model().fit(X, y)
    assert model.spread_ == "varying" and model.outliers_[calm].all()
    assert np.delete(model.outliers_, calm).mean() < 0.015
    assert np.median(np.abs(np.log(model.row_scales_ / scales))) < 0.15
    for rows in (new_X[:, 0] < -0.5, new_X[:, 0] > 0.5):
        assert 0.01 < sum(coverage(model, new_X[rows], new_y[rows])) < 0.08
    assert Model(spread="constant").fit(X, y).spread_ == "constant"


@pytest.mark.parametrize("kind", ["x-far", "x-mild", "x-cell"])
@pytest.mark.slow
def test_an_uneven_spread_does_not_excuse_bad_leverage(kind):
    data, clean = (rpjax.datasets.simulate(600, P, contamination=c) for c in (kind, "none"))
    mean = clean.X @ clean.coef
    model = RPRegressor().fit(data.X, data.y + (clean.y - mean) * np.expm1(0.2 * mean))
    assert model.spread_ == "varying" and support(model.coef_) == TRUE_SUPPORT
    assert_allclose(model.coef_, data.coef, atol=0.12)
    assert model.outliers_[data.outliers].mean() > 0.7


@pytest.mark.slow
def test_each_tail_gets_its_own_quantile_and_fence():
    (X, rng), (new_X, _) = next(draws(600)), next(draws(5000, seeds=[1]))
    y, new_y = (3 * x[:, 0] + rng.gamma(2, size=len(x)) for x in (X, new_X))
    model = RPRegressor().fit(X, y)
    assert_allclose(coverage(model, new_X, new_y), 0.025, atol=0.015)
    low, high = model.residual_bounds_.T
    assert (high > -1.4 * low).all() and model.outliers_.mean() < 0.015
    assert_array_equal(model.outliers_, (model.residuals_ < low) | (model.residuals_ > high))


@pytest.mark.slow
def test_a_cluster_of_mild_outliers_is_not_a_tail_and_scores_grade_it():
    X, rng = next(draws(600))
    y = X[:, 0] + rng.normal(size=600) + np.repeat([50, 5.5, 0], [5, 55, 540])
    scores = RPRegressor().fit(X, y).outlier_scores_
    assert scores[:5].min() > 10 and np.mean(scores[5:60] > 1) > 0.9 and scores[5:60].max() < 3


@pytest.mark.parametrize(
    "Model", [RPRegressor, pytest.param(RPRegressorCV, marks=pytest.mark.slow)]
)
def test_a_long_tail_that_joins_the_others_is_no_error_but_rows_beyond_a_gap_are(Model):
    """Like medical costs, of which a fifth lie more than three scales out."""
    (X, rng), (new_X, _) = next(draws(600)), next(draws(5000, seeds=[1]))
    y, new_y = (x[:, 0] + rng.lognormal(0, 1.5, len(x)) for x in (X, new_X))
    is_wrong = np.arange(600) < 30
    for given in (y, y + 2000 * is_wrong):
        model = Model().fit(X, given)
        # Errors that widened the interval would leave no good row above it.
        below, above = coverage(model, new_X, new_y)
        assert below < 0.04 and 0.01 < above < 0.04
        assert model.outliers_[~is_wrong].mean() < 0.015
    assert model.outliers_[is_wrong].all()


@pytest.mark.parametrize(("low", "high"), [(5, 6), (6, 9), (4, 12), (10, 30), (3, 60)])
def test_errors_that_do_not_thin_out_are_no_tail(low, high):
    for X, rng in draws(600, seeds=range(10)):
        z = np.r_[rng.uniform(low, high, 60), X[60:, 0]]
        assert np.interp(2.81, tails.SCORES, tails.departures(z, np.ones(600), 0, False)) < 1


def test_a_few_very_wide_rows_do_not_make_an_exact_fit():
    for X, rng in draws(seeds=range(10)):
        model = RPRegressor().fit(X, 6 * X[:, 0] + np.exp(X[:, 0]) * rng.normal(size=N))
        assert model.spread_ == "varying" and model.outliers_.mean() < 0.05


def test_a_batch_gives_the_estimators_uneven_fit():
    X, rng = next(draws())
    y = 6 * X[:, 0] + np.exp(X[:, 0]) * rng.normal(size=N)
    model, fit = RPRegressor().fit(X, y), rpjax.fit_batch(X, y[None])[0]
    assert model.spread_ == "varying"
    assert_allclose(np.r_[fit.coef, fit.scale], np.r_[model.coef_, model.scale_])
    assert rpjax.certify(X, y, fit).ok
    own = model.result_.covariance.value.covariance
    assert_allclose(rpjax.covariance(X, y, fit).std_err[1:], own.std_err[1:], rtol=1e-6)


def test_counts_keep_their_effect_and_lose_their_outlier():
    right = 0
    for X, rng in draws():
        X[:, 0], X[:, 8:] = np.arange(N) % 2, 0
        y = np.r_[999, rng.poisson(1 + 2 * X[1:, 0])]
        model = RPRegressor().fit(X, y)
        right += abs(model.coef_[0] - 2) < 0.9 and model.outliers_[0] and model.alpha_ == 0.3
    assert right >= 19


@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_very_uneven_weights_let_no_gross_outlier_in():
    slopes = []
    for X, rng in draws():
        X[:, 8:] = 0
        y = 2 * X[:, 0] + 0.5 * rng.normal(size=N) + 999 * (np.arange(N) < 3)
        model = RPRegressor().fit(X, y, rng.lognormal(0, 1.5, N))
        assert model.outliers_[:3].all() and abs(model.intercept_) < 3
        slopes.append(model.coef_[0])
    assert np.sum(np.abs(np.array(slopes) - 2) < 0.6) >= 19


def test_a_collapse_holds_the_scale_and_keeps_the_outlier_out():
    data = small("none")
    with pytest.warns(UserWarning, match="collapsed"):
        model = RPRegressor(5.0, penalty_factor=0).fit(data.X, np.r_[999, data.y[1:]])
    assert model.alpha_ == 5 and model.outliers_[0] and abs(model.intercept_) < 1


def test_scores_on_a_grid_are_no_exact_fit():
    errors = []
    for X, rng in draws():
        X = np.clip(np.round(3 + X), 1, 5)
        y = np.clip(np.round(X[:, :2] @ [0.7, 0.4] + 0.5 * rng.normal(size=N)), 1, 5)
        model = RPRegressor().fit(X, y)
        assert model.status_ == Status.CONVERGED and model.outliers_.sum() <= 3
        errors.append(np.abs(model.coef_[:2] - [0.7, 0.4]).max())
    assert np.sort(errors)[18] < 0.25


def test_whole_numbers_that_do_lie_on_a_plane_are_an_exact_fit():
    X = np.round(2 * next(draws())[0])
    model = RPRegressor().fit(X, X[:, :3] @ [2, -1, 1] + 30 * (np.arange(N) < 5))
    assert model.status_ == Status.EXACT_FIT and support(model.outliers_) == list(range(5))


def test_two_rounded_groups_get_welchs_standard_error():
    for X, rng in draws():
        x = X[:, 0] > 0
        y = np.round(20 + 3 * x + 0.7 * rng.normal(size=N))
        welch = np.sqrt(sum(y[rows].var(ddof=1) / rows.sum() for rows in (x, ~x)))
        assert_allclose(RPRegressor().fit(only(x), y).summary().std_err["x0"], welch, rtol=0.25)


@pytest.mark.slow
def test_the_interval_for_two_unevenly_spread_groups_covers():
    x, covered = np.arange(N) < 40, []
    for _, rng in draws(seeds=range(100)):
        y = 10 * x + np.where(x, 10, 1) * rng.normal(size=N)
        row = RPRegressor().fit(only(x), y).summary().reindex(["x0"]).iloc[0]
        covered.append(row.ci_low < 10 < row.ci_high)
    assert np.mean(covered) >= 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*tied")
@pytest.mark.parametrize("share", [0.4, 0.6])
def test_a_floor_of_zeros_gets_least_squares_slopes_without_the_outlier(share):
    errors, flagged = [], []
    for X, rng in draws():
        y = X[:, :2] @ [2, 1] + 0.5 * rng.normal(size=N)
        y = np.maximum(y - np.quantile(y, share), 0)
        model = RPRegressor().fit(X, np.r_[999, y[1:]])
        flagged.append(model.outliers_)
        errors.append(model.coef_[:2] - np.linalg.lstsq(np.c_[X[:, :2], np.ones(N)], y)[0][:2])
    assert np.median(np.abs(errors)) < 0.12
    assert np.all(flagged, axis=0)[0] and np.mean(flagged) < 0.03


def test_mostly_zeros_get_a_remedy_and_intervals_that_cover():
    X, rng = next(draws())
    y = np.repeat([0, 1, 2, 3, 7, 12], [75, 6, 3, 3, 7, 6])  # as in Fair's survey of affairs
    with pytest.warns(UserWarning, match="75% .* classify y != 0"):
        model = RPRegressor().fit(X, y)
    assert sum(coverage(model, X, y)) < 0.1


def test_the_user_says_what_the_weights_are_or_is_asked():
    X = only(*np.array([(i, j) for i in range(5) for j in range(4)] * 5).T)
    selects = []
    for _, rng in draws():
        y, weights = np.round(rng.normal(size=N)), rng.integers(500, 2001, N)
        with pytest.raises(ValueError, match="tallies or survey weights.*weight_kind"):
            RPRegressor().fit(X, y, weights)
        selects.append(RPRegressor(weight_kind="survey").fit(X, y, weights).coef_.any())
    assert np.mean(selects) <= 0.05
    with warnings.catch_warnings(action="error"):
        errors = [
            RPRegressor(weight_kind=kind, penalty_factor=0).fit(X, y, weights).summary().std_err
            for kind in ("survey", "tally")
        ]
    kish = weights.sum() ** 2 / (weights**2).sum()
    assert_allclose(errors[0] / errors[1], np.sqrt(weights.sum() / kish), rtol=0.1)


@pytest.mark.slow
def test_the_scale_allows_for_the_coefficients():
    tables = ((X, 2 * X[:, :16].sum(axis=1) + rng.normal(size=N)) for X, rng in draws())
    assert_allclose(np.mean([RPRegressor().fit(*table).scale_ for table in tables]), 1, rtol=0.05)


@pytest.mark.slow
def test_intervals_allow_for_columns_that_won_by_luck():
    misses = []
    for X, rng in draws(p=500, seeds=range(30)):
        coef, new_X = np.r_[[0.45] * 20, np.zeros(480)], rng.normal(size=(300, 500))
        model = RPRegressor().fit(X, X @ coef + 0.3 * rng.normal(size=N))
        misses.append(sum(coverage(model, new_X, new_X @ coef + 0.3 * rng.normal(size=300))))
    assert np.mean(misses) < 0.08
