"""Times, labels and other libraries' columns are read by what they mean."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import RPClassifier, RPCountRegressor, RPRegressor
from rpjax.tables.clusters import read_structure, time_ranks
from rpjax.tables.filling import without_gaps

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(60, 3)), columns=["a", "b", "c"])
Y = 10 + 2 * X.a + 0.3 * RNG.normal(size=60)
GROUPS = np.arange(60) // 4
MONTHS = pd.date_range("2019-01-01", periods=60, freq="MS")
HAS_GAP = np.arange(60) == 7


@pytest.mark.parametrize("form", [np.asarray, pd.Series, pl.Series, pa.array, list])
@pytest.mark.parametrize("kind", [RPRegressor, RPCountRegressor])
def test_nat_in_y_is_missing(form, kind):
    y = pd.to_timedelta(Y.round().mask(HAS_GAP), "D").to_numpy()
    with pytest.raises(ValueError, match="y holds NaN in row 7"):
        kind().fit(X, form(y))


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, lambda X: list(map(list, X))])
def test_nat_in_x_is_missing(form):
    dates = np.where(HAS_GAP, np.datetime64("NaT"), MONTHS.to_numpy())[:, None]
    y = np.arange(60) + X.b.to_numpy()
    with pytest.raises(ValueError, match=r"X holds NaN in column .*row 7"):
        RPRegressor().fit(form(dates), y)
    model = RPRegressor(missing="impute").fit(form(dates), y)
    assert_allclose(model.coef_, 12 / 365.25, rtol=0.03)


def test_the_functions_refuse_durations():
    with pytest.raises(ValueError, match="y holds dates or durations"):
        rpjax.fit(X.to_numpy(), pd.to_timedelta(Y, "D").to_numpy(), lam=0.1)


def test_a_gap_is_filled_without_bias_where_the_rows_that_have_the_cell_are_untypical():
    x = np.random.default_rng(0).normal(size=2000)
    table = np.c_[x, np.where(x < 0, 5 + 2 * x, np.nan)]
    assert abs(np.mean((without_gaps(table, np.ones(2000, bool))[:, 1] - 5 - 2 * x)[x > 0])) < 0.25


def test_a_duration_as_y_counts_in_days():
    y = pd.to_timedelta(Y, "D")
    model, plain = RPRegressor().fit(X, y), RPRegressor().fit(X, Y)
    assert_allclose(model.coef_, plain.coef_, rtol=1e-6)
    assert_allclose(model.score(X, y), plain.score(X, Y))


@pytest.mark.parametrize(
    ("kind", "y"), [(RPRegressor, Y), (RPClassifier, Y > 10), (RPCountRegressor, Y.round())]
)
def test_the_same_index_in_another_order_names_both_remedies(kind, y):
    with pytest.raises(ValueError, match=r"y\.loc\[X\.index\].*y\.to_numpy\(\)"):
        kind().fit(X, y.sample(frac=1, random_state=0))


@pytest.mark.parametrize("option", ["sample_weight", "clusters", "time", "exposure"])
def test_so_it_does_for_whatever_else_is_by_row(option):
    shuffled = pd.Series(GROUPS + 1).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=rf"{option}\.loc\[X\.index\]"):
        RPCountRegressor().fit(X, Y.round(), **{option: shuffled})


@pytest.mark.parametrize(
    "layout",
    ["%m.%Y", "%-m.%Y", "%m/%Y", "%m-%Y", "%m%Y", "%Y%m", "%Y.%m", "%Y.%-m", "%Y-%m", "%YM%m"],
)
def test_months_as_text_are_in_the_calendars_order(layout):
    assert_array_equal(time_ranks(MONTHS.strftime(layout)), np.arange(60))


@pytest.mark.parametrize(
    "time",
    [
        MONTHS.strftime("%m.%Y").astype(float),
        MONTHS.strftime("%m%Y").astype(int),
        2019 + np.arange(60) / 12,
        np.round(2019 + np.arange(60) / 4, 2).astype(str),
        [f"Q{k % 4 + 1} {2000 + k // 4}" for k in range(60)],
        pa.array(MONTHS),
        pa.chunked_array([range(30), range(30, 60)]),
        pl.Series(MONTHS),
        pl.Series(range(60), dtype=pl.Int128),
        pl.Series(list(map(str, range(60, 0, -1))), dtype=pl.Enum(map(str, range(60, 0, -1)))),
        pa.array(MONTHS.strftime("%Y-%m"), pa.string_view()),
    ],
    ids=lambda time: type(time).__name__,
)
def test_times_keep_their_order_whatever_holds_them(time):
    assert_array_equal(time_ranks(time), np.arange(60))


@pytest.mark.parametrize(("layout", "kind"), [("%m.%y", str), ("%d%m%Y", str), ("%d%m%Y", int)])
def test_a_time_that_could_be_a_number_or_a_date_is_refused(layout, kind):
    with pytest.raises(ValueError, match="a number or a date"):
        time_ranks(MONTHS.strftime(layout).astype(kind))


@pytest.mark.parametrize("option", ["clusters", "time"])
@pytest.mark.parametrize(
    "labels",
    [
        np.ma.array(GROUPS, mask=HAS_GAP),
        np.ma.array(MONTHS.to_numpy(), mask=HAS_GAP),
        pa.array(GROUPS, mask=HAS_GAP),
        pl.Series(pa.array(GROUPS.astype(str), mask=HAS_GAP)),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_a_masked_label_is_missing(option, labels):
    with pytest.raises(ValueError, match="first row 7"):
        RPRegressor().fit(X, Y, **{option: labels})


def test_clusters_are_read_as_a_factors_levels_are():
    labels = pd.Series(["Alder", "Alder", "ALDER", "Birch", "Birch "])
    with pytest.warns(UserWarning, match="'ALDER' as 'Alder'"):
        assert read_structure(None, labels, None).dependence.steps.tolist() == [0, 0, 0, 1, 1]
    declared = read_structure(None, labels.astype("category"), None)
    assert declared.dependence.steps.tolist() == [0, 0, 1, 2, 3]


SITES = np.resize(["north", "south", "south"], 60)
VIEWS = pa.table({**X, "site": pa.array(SITES, pa.string_view())})
WIDE = pl.from_pandas(X).with_columns(site=pl.Series(1 * (SITES == "north"), dtype=pl.Int128))


@pytest.mark.parametrize(
    "table",
    [VIEWS, VIEWS.to_pandas(types_mapper=pd.ArrowDtype), WIDE, WIDE.lazy()],
    ids=["pyarrow", "pandas", "polars", "lazy"],
)
def test_types_that_pandas_lacks_give_the_usual_fit(table):
    y = Y.to_numpy() + 3 * (SITES == "north")
    usual = X.assign(site=SITES)
    model = RPRegressor().fit(table, y)
    assert_allclose(model.predict(table), RPRegressor().fit(usual, y).predict(usual), rtol=1e-6)


@pytest.mark.parametrize("names", [["g", "h"], ("g", "absent"), ["g", "h", "a"]])
def test_several_columns_of_clusters_are_refused_with_the_remedies(names):
    with pytest.raises(ValueError, match=r"takes one column.*join them"):
        RPRegressor().fit(X.assign(g=GROUPS, h=SITES), Y, clusters=names)


def test_a_dask_frame_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"X\.compute\(\)"):
        RPRegressor().fit(dd.from_pandas(X), Y)
