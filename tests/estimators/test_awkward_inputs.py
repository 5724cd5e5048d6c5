"""Inputs that have broken other sparse or robust regression libraries."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from rpjax import RPRegressor, RPRegressorCV, Status
from rpjax.datasets import simulate
from tests.support import TRUE_SUPPORT, N, P, small, support

DATA = small()
NAMES = [f"c{column}" for column in range(P)]
both = pytest.mark.parametrize("Model", [RPRegressor, RPRegressorCV])


def changed(array, index, value):
    copy = np.array(array)
    copy[index] = value
    return copy


@both
def test_a_line_with_one_wild_point(Model):
    model = Model().fit(np.arange(1, 17)[:, None], [*range(1, 16), 1000])
    assert_allclose(
        [model.coef_[0], model.intercept_, model.scale_],
        [1, 0, 0],
        atol=1e-9 if Model is RPRegressor else 0.01,
    )
    assert support(model.outliers_) == [15]


@pytest.mark.slow
def test_noise_free_wide_data_is_an_exact_fit():
    data = simulate(scale=0.0)
    model = RPRegressor().fit(data.X, data.y)
    assert model.status_ == Status.EXACT_FIT and model.scale_ == 0 and not model.outliers_.any()
    assert support(model.coef_) == TRUE_SUPPORT
    assert_allclose(model.coef_, data.coef, atol=1e-10)
    with pytest.warns(UserWarning, match="exact fit"):
        model.summary()


@both
@pytest.mark.parametrize("constant", [0.0, 0.1, -3e9])
def test_constant_y(Model, constant):
    model = Model().fit(DATA.X, np.full(N, constant))
    assert not model.coef_.any() and model.intercept_ == constant and not model.outliers_.any()


@both
def test_mostly_tied_y_warns(Model):
    with pytest.warns(UserWarning, match="60% of the values of y are tied at 2"):
        model = Model().fit(DATA.X, changed(DATA.y, slice(60), 2.0))
    assert np.isfinite(model.predict(DATA.X)).all()


@both
def test_constant_columns_get_zero(Model):
    model = Model().fit(changed(DATA.X, (slice(None), [2, 4]), [0.0, 0.3]), DATA.y)
    assert not model.coef_[[2, 4]].any() and model.coef_[TRUE_SUPPORT].all()
    flat = Model().fit(np.full((N, P), 0.1), DATA.y)
    assert not flat.coef_.any() and abs(flat.intercept_ - DATA.y[~DATA.outliers].mean()) < 1


@pytest.mark.parametrize("effect", [4.0, 40.0, 4000.0])
@pytest.mark.parametrize("size", [3, 30])
def test_a_dummy_is_fitted_and_its_rows_are_not_outliers(effect, size):
    rows = np.flatnonzero(~DATA.outliers)[:size]
    dummy = changed(np.zeros(N), rows, 1)
    model = RPRegressor().fit(changed(DATA.X, (slice(None), 20), dummy), DATA.y + effect * dummy)
    assert support(model.coef_) == [*TRUE_SUPPORT, 20]
    assert abs(model.coef_[20] - effect) < 1 and model.outliers_[rows].mean() < 0.1


@both
@pytest.mark.parametrize("shift", [0.0, 1000.0])
def test_duplicate_columns(Model, shift):
    X = changed(DATA.X, (slice(None), 20), DATA.X[:, 0] + shift)
    model, alone = Model().fit(X, DATA.y), Model().fit(changed(X, (slice(None), 20), 0), DATA.y)
    assert np.abs(model.coef_).max() < 2
    assert_allclose(model.predict(X), alone.predict(X), atol=1e-6 if Model is RPRegressor else 0.1)


def test_a_timestamp_column():
    X = changed(DATA.X, (slice(None), 0), 1.7e12 + 1000 * DATA.X[:, 0])
    model, base = RPRegressor().fit(X, DATA.y), RPRegressor().fit(DATA.X, DATA.y)
    assert_allclose(model.predict(X), base.predict(DATA.X), atol=1e-5)
    assert_allclose(model.summary().z.iloc[1:], base.summary().z.iloc[1:], rtol=1e-4)
    assert_allclose(model.predict_interval(X), base.predict_interval(DATA.X), atol=1e-4)


@both
def test_three_rows_are_enough_and_two_are_not(Model):
    X, y = [[0.0], [1.0], [2.0]], [0.1, 1.0, 2.2]
    assert np.isfinite(Model().fit(X, y).predict(X)).all()
    with pytest.raises(ValueError, match="At least 3 rows"):
        Model().fit(X[:2], y[:2])


def test_a_grid_of_one_lam():
    model = RPRegressor(lam=[0.2]).fit(DATA.X, DATA.y)
    assert model.lam_ == 0.2 and support(model.coef_) == TRUE_SUPPORT


@pytest.mark.parametrize("options", [{"lam": 0.0}, {"penalty_factor": 0.0}])
def test_no_penalty_is_the_unpenalised_fit_if_that_exists(options):
    model = RPRegressor(0.0, **options).fit(DATA.X, DATA.y)
    assert_allclose(
        model.coef_, np.linalg.lstsq(np.c_[DATA.X, np.ones(N)], DATA.y)[0][:-1], atol=1e-7
    )
    with pytest.raises(ValueError, match="25 free parameters and only 20 rows"):
        RPRegressor(**options).fit(DATA.X[:20], DATA.y[:20])


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype(int),
        lambda X: X.astype(np.float32),
        np.asfortranarray,
        np.ndarray.tolist,
        sparse.csr_array,
        sparse.csc_matrix,
        lambda X: pd.DataFrame(X, columns=NAMES),
        lambda X: pl.DataFrame(X, schema=NAMES),
    ],
)
def test_every_container_gives_the_float64_answer(convert):
    X = np.round(4 * DATA.X)
    X.flags.writeable = False
    model = RPRegressor().fit(convert(X), DATA.y.tolist())
    assert_array_equal(model.coef_, RPRegressor().fit(X, DATA.y).coef_)
    assert list(getattr(model, "feature_names_in_", NAMES)) == NAMES
    assert hasattr(model, "feature_names_in_") == hasattr(convert(X), "columns")


def test_boolean_columns():
    X = DATA.X > 0
    y = 5 * X[:, 2] + (DATA.y - DATA.X @ DATA.coef)
    assert support(RPRegressor().fit(X, y).coef_) == [2]


def test_reordered_or_renamed_columns_are_named_at_predict():
    frame = pd.DataFrame(DATA.X, columns=NAMES)
    model = RPRegressor().fit(frame, DATA.y)
    with pytest.raises(ValueError, match="Out of place: 'c1', 'c0'"):
        model.predict(frame[["c1", "c0", *NAMES[2:]]])
    with pytest.raises(ValueError, match="(?s)other.*c3"):
        model.predict(frame.rename(columns={"c3": "other"}))


def test_nan_infinity_and_text_are_located():
    with pytest.raises(ValueError, match="NaN in column 'c3', row 7"):
        RPRegressor().fit(pd.DataFrame(changed(DATA.X, (7, 3), np.nan), columns=NAMES), DATA.y)
    with pytest.raises(ValueError, match="y holds infinity in row 5"):
        RPRegressor().fit(DATA.X, changed(DATA.y, 5, -np.inf))
    sizes = changed([f"{1 + row / 8:.3f}" for row in range(N)], 4, "2,5")
    with pytest.raises(ValueError, match="Column 'size' holds mostly numbers, but '2,5' in row 4"):
        RPRegressor().fit(pd.DataFrame({"size": sizes}), DATA.y)
    with pytest.raises(ValueError, match="X has 100 rows, but y has 99"):
        RPRegressor().fit(DATA.X, DATA.y[1:])


@pytest.mark.parametrize("code", [1e300, -1.7e308, -9999.0])
@pytest.mark.parametrize("where", ["y", "cell", "row"])
def test_a_wild_value_is_flagged_and_otherwise_absent(code, where):
    row = np.flatnonzero(~DATA.outliers)[0]
    X = changed(DATA.X, {"y": [], "cell": (row, 0), "row": row}[where], code)
    y = DATA.y if where == "cell" else changed(DATA.y, row, code)
    model = RPRegressor().fit(X, y)
    without = RPRegressor().fit(np.delete(X, row, 0), np.delete(y, row))
    assert model.outliers_[row]
    assert_allclose(
        np.r_[model.coef_, model.scale_], np.r_[without.coef_, without.scale_], atol=1e-7
    )
    assert_allclose(model.summary().std_err, without.summary().std_err, rtol=1e-6)


@pytest.mark.slow
def test_integer_weights_repeat_and_drop_rows():
    data = simulate(80, P, contamination="y")
    counts = np.resize([0, 1, 3, 1], 80)
    weighted = RPRegressor().fit(data.X, data.y, counts)
    repeated = RPRegressor().fit(np.repeat(data.X, counts, 0), np.repeat(data.y, counts))
    assert_allclose(weighted.path_.lam, repeated.path_.lam, rtol=1e-8)
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=1e-7)


def test_grid_points_that_do_not_converge_get_one_warning_and_are_not_chosen():
    with pytest.warns(ConvergenceWarning, match=r"did not converge.*lam=") as caught:
        model = RPRegressor(max_steps=3).fit(DATA.X, DATA.y)
    assert len(caught) == 1
    assert np.isinf(model.scores_[model.path_.status == Status.OUT_OF_STEPS]).all()


def test_a_collapse_at_a_given_lam_is_an_error_with_a_remedy():
    with pytest.raises(ValueError, match="collapsed.*Raise lam"):
        RPRegressor(3.0, lam=1e-6).fit(DATA.X, DATA.y)


@pytest.mark.parametrize(
    "option",
    [
        {"alpha": -1},
        {"alpha": []},
        {"lam": -1},
        {"lam": "auto"},
        {"penalty": "l0"},
        {"criterion": "aic"},
        {"start": "best"},
        {"start": (1, 2)},
        {"relax": "yes"},
        {"penalty_factor": [1, 2]},
    ],
    ids=str,
)
def test_bad_parameters_are_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must"):
        RPRegressor(**option).fit(DATA.X, DATA.y)


@pytest.mark.parametrize(
    "X", [np.broadcast_to(1.0, (10**6, 10**6)), sparse.eye_array(10**6)], ids=["dense", "sparse"]
)
def test_a_table_too_large_for_memory_is_refused_with_its_size(X):
    with pytest.raises(MemoryError, match="8,000.0 GB"):
        RPRegressor().fit(X, np.zeros(10**6))
