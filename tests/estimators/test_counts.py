import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import RPCountRegressor, RPCountRegressorCV, Status

N, P = 300, 10
COEF = np.r_[0.5, -0.4, 0.5, np.zeros(P - 3)]
IS_BAD = np.arange(N) < N // 10


def draw(seed=0, level=1.0, dispersion=0.2):
    rng = np.random.default_rng(seed)
    X, exposure = rng.normal(size=(N, P)), rng.uniform(0.2, 3, N)
    noise = rng.gamma(1 / dispersion, dispersion, N) if dispersion else 1
    return X, 1.0 * rng.poisson(exposure * np.exp(level + X @ COEF) * noise), exposure


X, Y, EXPOSURE = draw()
LARGE = Y + 200 * IS_BAD


def fitted(y=Y, table=X, kind=RPCountRegressor, **options):
    return kind(**options).fit(table, y, exposure=EXPOSURE)


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore"):
        return fitted(*args, **options)


@pytest.fixture(scope="module")
def model():
    return fitted(LARGE)


@pytest.fixture(scope="module")
def validated():
    return fitted(LARGE, kind=RPCountRegressorCV, cv=3)


def test_it_fits_as_if_told_the_columns_and_the_wrong_counts(model):
    assert model.selected_ == ["x0", "x1", "x2"]
    assert_array_equal(model.outliers_, IS_BAD)
    good = ~IS_BAD
    peer = sm.NegativeBinomial(Y[good], sm.add_constant(X[good, :3]), exposure=EXPOSURE[good])
    peer = peer.fit(disp=0).params
    assert_allclose(model.coef_[:3], peer[1:-1], atol=1e-3)
    assert_allclose(model.dispersion_, peer[-1], rtol=0.03)


@pytest.mark.parametrize("family", ["negative_binomial", "poisson"])
def test_at_alpha_0_with_no_penalty_it_is_statsmodels(family):
    law = sm.Poisson if family == "poisson" else sm.NegativeBinomial
    peer = law(Y, sm.add_constant(X), exposure=EXPOSURE)
    peer = peer.fit(peer.fit(disp=0, maxiter=200).params, "newton", disp=0).params
    ours = quietly(family=family, alpha=0, lam=0)
    assert_allclose(
        np.r_[ours.intercept_, ours.coef_, ours.dispersion_][: len(peer)], peer, atol=1e-6
    )


@pytest.mark.parametrize("count", [0, None], ids=["zero", "unchanged"])
def test_rows_with_wrong_predictors_do_not_flatten_the_fit(count):
    table = X + 5 * np.outer(IS_BAD, np.sign(COEF))
    ours = quietly(Y if count is None else Y * ~IS_BAD, table)
    assert ours.outliers_[IS_BAD].all()
    assert_allclose(ours.coef_, COEF, atol=0.1)


@pytest.mark.parametrize("name", ["model", "validated"])
def test_predictions_add_up_and_intervals_are_whole_and_cover(name, request):
    ours, (new, y, exposure) = request.getfixturevalue(name), draw(1)
    assert_allclose(ours.predict(X, EXPOSURE)[~IS_BAD].sum(), Y[~IS_BAD].sum(), rtol=1e-6)
    assert_allclose(
        ours.predict(new, exposure), exposure * np.exp(ours.intercept_ + new @ ours.coef_)
    )
    low, high = bounds = ours.predict_interval(new, exposure=exposure).T
    assert (bounds % 1 == 0).all() and 0.94 < np.mean((low <= y) & (y <= high)) < 0.995
    assert ours.score(new, y, exposure=exposure) > 0.6


def test_the_unit_of_exposure_moves_only_the_intercept(model):
    ours = RPCountRegressor().fit(X, LARGE, exposure=365 * EXPOSURE)
    assert_allclose(ours.coef_, model.coef_, atol=1e-7)
    assert_allclose(ours.intercept_, model.intercept_ - np.log(365), atol=1e-7)


def test_the_summary_has_rate_ratios_and_the_q_values_find_the_columns(model):
    table = model.summary()
    assert_allclose(table[["rate_ratio", "rate_low"]], np.exp(table[["estimate", "ci_low"]]))
    assert ((table.ci_low[1:] < COEF[:3]) & (COEF[:3] < table.ci_high[1:])).all()
    assert_array_equal(model.q_values(X, LARGE, exposure=EXPOSURE) < 0.01, COEF != 0)


def test_where_the_mean_is_not_log_linear_it_predicts_like_poissons_fit():
    skewed = np.c_[np.exp(1.2 * X[:, 0]), X[:, 1:]]
    y = np.random.default_rng(2).poisson(EXPOSURE * np.exp(1 + X[:, 0]) * np.resize([0.2, 1.8], N))
    ours = quietly(y, skewed)
    rows, cells = ours.weights_ > 0, sm.add_constant(skewed[:, ours.coef_ != 0])
    peer = sm.GLM(y[rows], cells[rows], sm.families.Poisson(), exposure=EXPOSURE[rows]).fit()
    assert_allclose(ours.coef_[ours.coef_ != 0], peer.params[1:], atol=1e-3)


def test_counts_in_the_millions():
    _, y, _ = draw(level=15.0, dispersion=0)
    ours = fitted(np.rint(y * np.where(IS_BAD, 1.5, 1)))
    assert_array_equal(ours.outliers_, IS_BAD)
    assert_allclose(ours.coef_, COEF, atol=2e-4)


def test_a_level_with_only_zeros_is_named_and_has_no_lower_bound():
    table = pd.DataFrame(X[:, :3]).add_prefix("x").assign(closed=1.0 * IS_BAD)
    with pytest.warns(UserWarning, match="all zero in the rows that closed sets apart"):
        ours = fitted(Y * ~IS_BAD, table)
    row = ours.summary().loc["closed"]
    assert ours.status_ == Status.SEPARATED and row.rate_low == 0 and -20 < row.coef < -4
    assert_allclose(ours.coef_[:3], COEF[:3], atol=0.1)


def test_columns_are_found_under_a_dispersion_that_blinds_the_robust_loss():
    rng = np.random.default_rng(0)
    y = rng.poisson(EXPOSURE * np.exp(2 + 1.2 * X[:, 0]) * rng.gamma(1 / 6, 6, N))
    ours = quietly(y)
    assert ours.selected_ == ["x0"] and ours.coef_[0] == pytest.approx(1.2, abs=0.4)


def test_many_counts_around_a_tight_majority_are_no_errors():
    rng = np.random.default_rng(0)
    y = np.where(np.arange(N) % 10 < 7, 100, rng.choice([2, 5, 20, 40, 180], N))
    with warnings.catch_warnings(action="ignore"):
        ours = RPCountRegressor().fit(X, y)
    assert ours.weights_.mean() > 0.95
    assert ours.predict(X).mean() == pytest.approx(y.mean(), rel=0.03)


def test_a_level_of_mostly_zeros_keeps_its_other_counts():
    is_in = np.arange(N) < 90
    y = np.where(is_in, np.resize([0, 0, 0, 2, 0, 0, 3, 0, 0, 4], N), draw(level=3.0)[1])
    ours = quietly(y, np.c_[X[:, :3], is_in])
    assert ours.weights_[is_in].mean() > 0.97
    assert_allclose(ours.predict(np.c_[X[:, :3], is_in], EXPOSURE)[is_in].mean(), 0.9, rtol=0.4)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (draw(level=3.0)[1] * (np.arange(N) % 3 > 0), {}, "far more zeros"),
        (Y, {"family": "poisson"}, "overdispersed"),
    ],
)
def test_counts_that_the_law_does_not_suit_get_a_warning(y, options, message):
    with warnings.catch_warnings(record=True, action="always") as said:
        ours = fitted(y, **options)
    assert any(message in str(each.message) for each in said)
    assert_allclose(ours.coef_, COEF, atol=0.15)


@pytest.mark.parametrize(
    ("y", "exposure", "message"),
    [
        (np.r_[Y[1:], -9], None, "cannot be negative, but y is -9 in row 299"),
        (0 * Y, None, "Every count is zero"),
        (Y, np.r_[0, EXPOSURE[1:]], "positive and finite, but is 0 in row 0"),
        (Y, np.r_[np.nan, EXPOSURE[1:]], "positive and finite, but is nan"),
        (Y, EXPOSURE[1:], "one value for each row"),
    ],
)
def test_bad_input_is_refused(y, exposure, message):
    with pytest.raises(ValueError, match=message):
        RPCountRegressor().fit(X, y, exposure=exposure)


def test_missing_cells_are_filled():
    table = np.where(np.arange(N * P).reshape(N, P) % 13 == 0, np.nan, X)
    ours = fitted(LARGE, table, missing="impute")
    assert_allclose(ours.coef_, COEF, atol=0.1)
    assert_allclose(ours.predict(table, EXPOSURE)[~IS_BAD].sum(), Y[~IS_BAD].sum(), rtol=0.05)


@pytest.mark.parametrize("name", ["model", "validated"])
def test_a_saved_model_gives_the_same_answers(name, request, tmp_path):
    ours = request.getfixturevalue(name)
    ours.save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path / "model.json")
    assert type(loaded) is type(ours) and loaded.path_.family == ours.path_.family
    assert_array_equal(loaded.predict_interval(X, 0.9, 2.0), ours.predict_interval(X, 0.9, 2.0))
    pd.testing.assert_frame_equal(loaded.summary(), ours.summary())
    for attribute in ("dispersion_", "outliers_", "tail_chances_", "weights_", "coef_"):
        assert_array_equal(getattr(loaded, attribute), getattr(ours, attribute))


def test_a_model_saved_in_format_3_keeps_its_answers():
    loaded = rpjax.load(Path(__file__).with_name("model-version-3-counts.json"))
    assert_allclose(loaded.predict(X[:2], 2.0), [8.772751145106293, 1.1479110120101585])
    assert loaded.predict_interval(X[:2], exposure=2.0).tolist() == [[2, 20], [0, 4]]
    assert_allclose(loaded.summary().std_err.iloc[1], 0.03765672765346023)
    assert_array_equal(loaded.outliers_, IS_BAD)
