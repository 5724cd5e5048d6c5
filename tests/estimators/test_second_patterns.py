"""Regressors tell errors from a second pattern, and say what their line misses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import SplineTransformer

import rpjax
from rpjax import RPRegressor, RPRegressorCV, Status, plots
from tests.support import N, P, only, public_table, small

both = pytest.mark.parametrize("Model", [RPRegressor, RPRegressorCV])
quietly = pytest.mark.filterwarnings("ignore:.*(are outliers|second pattern|are tied)")


def draws(count, n=N):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield only(*rng.normal(size=(6, n))), rng


def against_least_squares(model, X, y):
    return np.sqrt((1 - model.score(X, y)) / (1 - LinearRegression().fit(X, y).score(X, y)))


def two_slopes(X, rng):
    X[:, 1] = np.arange(len(X)) % 3 == 0
    return np.where(X[:, 1], -4, 4) * X[:, 0] + 0.2 * rng.normal(size=len(X))


@both
@quietly
def test_a_level_with_its_own_slope_is_kept_and_gross_errors_still_go(Model):
    for X, rng in draws(4):
        y, is_bad = two_slopes(X, rng), np.arange(N) % 13 == 1
        model = Model().fit(X, y + 60 * is_bad)
        assert against_least_squares(model, X[~is_bad], y[~is_bad]) < 1.15
        assert model.outliers_[is_bad].all() and model.outliers_[~is_bad].mean() < 0.05


def test_a_constant_spread_takes_the_level_for_errors_and_says_what_they_share():
    X, rng = next(draws(1))
    y = two_slopes(X, rng)
    with pytest.warns(UserWarning, match=r"3\d% of the rows are outliers.*100% have x1 = 1"):
        model = RPRegressor(spread="constant").fit(X, y)
    assert_allclose(model.coef_[0], 4, atol=0.1)


@quietly
def test_a_batch_keeps_the_same_rows():
    X, rng = next(draws(1))
    y = two_slopes(X, rng)
    assert_allclose(rpjax.fit_batch(X, y[None]).coef[0], RPRegressor().fit(X, y).coef_)


@pytest.mark.slow
@both
@quietly
def test_rows_far_along_a_bend_are_no_bad_leverage(Model):
    ratios = []
    for X, rng in draws(8):
        X[:, 0] = np.exp(1.3 * X[:, 0])
        y = np.log1p(X[:, 0]) + 0.03 * rng.normal(size=N)
        model, tight = (Model(spread=spread).fit(X, y) for spread in ("auto", "constant"))
        ratios.append([against_least_squares(each, X, y) for each in (model, tight)])
        assert model.outliers_.mean() < 0.05 and "second pattern" in model.notes_[0]
    ours, rejecting = np.transpose(ratios)
    assert np.median(ours) < 1.3 and (ours < rejecting).all() and np.median(rejecting) > 2


@both
@quietly
@pytest.mark.parametrize("spread", ["auto", "constant"])
def test_never_over_half_of_the_rows_are_flagged(Model, spread):
    for X, rng in draws(4):
        y = rng.choice([0, 5, 9, 20], N, p=[0.2, 0.42, 0.2, 0.18]) + 0.01 * rng.normal(size=N)
        model = Model(spread=spread).fit(X, y)
        assert model.outliers_.mean() <= 0.5
        assert spread == "constant" or against_least_squares(model, X, y) < 1.1


@pytest.mark.parametrize(
    ("kind", "shared"), [("y", "y at least"), ("x-far", r"x\d at least"), ("x-mild", "Of them")]
)
def test_many_errors_stay_out_with_a_warning_that_says_what_they_share(kind, shared):
    data = small(kind, share=0.3)
    with pytest.warns(UserWarning, match=f"30% of the rows are outliers.*{shared}.*alpha=0"):
        model = RPRegressor().fit(data.X, data.y)
    assert_array_equal(model.outliers_, data.outliers)
    assert_allclose(model.coef_, data.coef, atol=0.25)


@quietly
def test_a_code_that_many_rows_share_is_no_level():
    data = small("none")
    data.X[:20, 0] = -9999
    assert_allclose(RPRegressor().fit(data.X, data.y).coef_, data.coef, atol=0.25)


@both
@quietly
@pytest.mark.slow
# Some of these are in the order of time, or of their maker.
@pytest.mark.filterwarnings("ignore:The residuals run")
@pytest.mark.parametrize(
    ("table", "target", "left_out"),
    [
        ("modeldata/taxi", "distance", []),
        ("DAAG/progression", "year", []),
        ("MASS/cpus", "mmax", ["name"]),
        ("DAAG/leafshape", "logpet", []),
        ("DAAG/hurricNamed", "BaseDamage", ["Name", "firstLF", "AffectedStates"]),
    ],
)
def test_real_tables_with_a_second_pattern(Model, table, target, left_out):
    X, y = public_table(table, target, left_out)
    X = pd.get_dummies(X[:1500], drop_first=True, dtype=float)
    model = Model().fit(X, y[:1500])
    assert model.outliers_.mean() < 0.15 and against_least_squares(model, X, y[:1500]) < 1.5
    # The damage's Box-Cox power is a quarter, between these two.
    transforms = (f"log({target}) describes", f"sqrt({target}) describes")
    said = transforms if target == "BaseDamage" else ("second pattern",)
    assert any(words in note for words in said for note in model.notes_)


@both
@quietly
@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "target", "rows"),
    [
        ("salinity", "Y", [16]),
        ("hbk", "Y", range(1, 11)),
        ("wood", "y", [4, 6, 8, 19]),
        ("starsCYG", "log.light", [11, 20, 30, 34]),
    ],
)
def test_the_classic_outliers_are_flagged(Model, table, target, rows):
    model = Model().fit(*public_table(f"robustbase/{table}", target))
    assert (np.flatnonzero(model.outliers_) + 1).tolist() == list(rows)


def test_an_exact_fits_intervals_cover_its_plane_and_tell_of_the_rest():
    X, _ = next(draws(1))
    y = X[:, :3] @ [0.1, 1 / 3, -7.7] + 1e3
    model = RPRegressor().fit(X, y + 5 * (np.arange(N) < 8))
    assert model.status_ == Status.EXACT_FIT
    for rows, truth in ((X, y), (1e6 * X, 1e6 * X[:, :3] @ [0.1, 1 / 3, -7.7] + 1e3)):
        with pytest.warns(UserWarning, match="exact but for 8% of the rows"):
            low, high = model.predict_interval(rows).T
        assert ((low <= truth) & (truth <= high) & (high - low < 1e-6 * abs(rows).max())).all()


def treated(X, rng):
    X[:, 0] = np.arange(len(X)) % 5 < 2
    return X[:, 0] + 10 * X[:, 1] + np.where(X[:, 0], 10, 1) * rng.normal(size=len(X))


@pytest.mark.slow
def test_the_spread_may_follow_a_column():
    covered, flagged = [], []
    for X, rng in draws(60):
        model = RPRegressor(penalty_factor=np.arange(P) > 0).fit(X, treated(X, rng))
        covered.append(model.summary().ci_low["x0"] < 1 < model.summary().ci_high["x0"])
        flagged.append(model.outliers_.mean())
    assert np.mean(covered) >= 0.9 and np.mean(flagged) < 0.01


@both
def test_intervals_follow_a_column_that_is_not_selected(Model, tmp_path):
    X, rng = next(draws(1))
    y = treated(X, rng)
    model = Model(penalty_factor=np.where(np.arange(P), 1, 1e6)).fit(X, y)
    assert model.coef_[0] == 0
    model.save(tmp_path / "model.json")
    widths = np.diff(rpjax.load(tmp_path).predict_interval(X))[:, 0]
    assert_array_equal(widths, np.diff(model.predict_interval(X))[:, 0])
    assert_allclose([np.median(widths[X[:, 0] == each]) for each in (0, 1)], [4, 40], rtol=0.5)
    assert len(plots.residuals(model, X, y).collections[0].get_segments()) == N


@pytest.mark.slow
def test_the_spread_may_follow_a_factor_which_new_rows_may_lack():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=450), "site": np.resize(list("abc"), 450)})
    scales = frame.site.map({"a": 6, "b": 0.5, "c": 2})
    model = RPRegressor().fit(frame, 10 * frame.x + scales * rng.normal(size=450))
    assert model.selected_ == ["x"]
    assert_allclose(model.row_scales_, scales, rtol=0.3)
    widths = np.diff(model.predict_interval(frame[["x"]]))
    assert (widths >= np.diff(model.predict_interval(frame.assign(site="a")))).all()
    assert_allclose(widths, 2 * 1.96 * 6, rtol=0.2)


def test_a_bend_and_a_log_scale_get_notes_and_a_line_gets_none():
    for X, rng in draws(10):
        noise = rng.normal(size=N)
        assert RPRegressor().fit(X, X[:, :2] @ [2, 1] + noise).notes_ == []
        assert RPRegressor().fit(X, 5 * X[:, 0] + np.exp(X[:, 0] / 2) * noise).notes_ == []
    curved = RPRegressor().fit(X, 3 * X[:, 0] + 2 * X[:, 1] + 0.8 * X[:, 1] ** 2 + 0.5 * noise)
    assert "bends along x1," in curved.notes_[-1] and "bends along x1," in repr(curved.summary())
    with warnings.catch_warnings(action="ignore"):
        skewed = RPRegressor().fit(X, np.exp(X[:, 0] + 0.3 * noise))
    assert any("log(y) describes" in note for note in skewed.notes_)


@pytest.mark.slow
def test_grouped_splines_take_the_bend_away():
    X, rng = next(draws(1, 300))
    y = np.sin(2 * X[:, 0]) + 0.1 * rng.normal(size=300)
    basis = SplineTransformer(n_knots=7, include_bias=False).fit_transform(X[:, :3])
    model = RPRegressor(feature_groups=np.repeat([0, 1, 2], 8)).fit(basis, y + 9 * (X[:, 5] > 1.5))
    assert np.flatnonzero(model.coef_).tolist() == list(range(8)) and model.notes_ == []
    assert model.score(basis, y) > 0.95


def test_cross_validation_goes_on_until_nearly_equal_columns_are_told_apart():
    X, rng = next(draws(1, 2000))
    X[:, 1], t = X[:, 0] + 0.002 * X[:, 1], rng.uniform(10, 20, 2000)
    quartic = only(t, t**2, t**3, t**4), (t - 11) * (t - 14) * (t - 17) * (t - 19)
    for table, mean in ((X, 2000 * (X[:, 1] - X[:, 0])), quartic):
        y = mean + rng.normal(size=2000)
        assert np.std(RPRegressorCV().fit(table[:N], y[:N]).predict(table[N:]) - y[N:]) < 1.12


def test_small_survey_weights_on_a_coarse_table_select_no_noise():
    for _, rng in draws(10):
        X, y = only(*rng.integers(2, size=(4, N))), rng.integers(1, 6, N)
        weights = rng.integers(1, 4, N)
        with pytest.raises(ValueError, match="tallies or survey weights"):
            RPRegressor().fit(X, y, weights)
        assert not RPRegressor(weight_kind="survey").fit(X, y, weights).coef_.any()


@pytest.mark.slow
def test_a_second_mode_that_is_under_half_of_its_level_is_kept():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 8))
    X[:, 0] = np.arange(len(X)) % 10 < 7
    y = X[:, 1] + rng.normal(size=len(X)) + 40 * X[:, 0] * (rng.random(len(X)) < 0.42)
    with pytest.warns(UserWarning, match="second pattern"):
        model = RPRegressor().fit(X, y)
    assert not model.outliers_.any()
    assert_allclose(model.coef_[0], 40 * 0.42, atol=1.5)
