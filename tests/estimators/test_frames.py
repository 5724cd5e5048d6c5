"""Tables with text, categories, booleans, dates and durations."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import RPRegressor, RPRegressorCV
from tests.support import N, small

DATA, RNG = small(), np.random.default_rng(0)
DAYS, HOURS = RNG.integers(0, 300, N), RNG.integers(0, 48, N)
FRAME = (
    pd.DataFrame(DATA.X[:, :16])
    .add_prefix("c")
    .assign(
        town=np.resize(["Oslo", "Rome", "Rome"], N),
        zone=pd.Categorical(np.resize([3, 3, 7, 9], N)),
        treated=DATA.X[:, 20] > 0,
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D"),
        wait=pd.to_timedelta(HOURS, "h"),
    )
)
EFFECTS = {"town=Oslo": 2, "zone=9": 3, "treated": -2, "day": 0.02, "wait": 2.4}
Y = (
    DATA.y
    + 2 * (FRAME.town == "Oslo")
    + 3 * (FRAME.zone == 9)
    - 2 * FRAME.treated
    + 0.02 * DAYS
    + 0.1 * HOURS
)


@pytest.fixture(scope="module")
def model():
    return RPRegressor().fit(FRAME, Y)


def test_results_speak_in_the_tables_own_names(model):
    assert_allclose(model.summary().coef[list(EFFECTS)], list(EFFECTS.values()), rtol=0.15)
    assert list(model.feature_names_in_) == list(FRAME) and model.n_features_in_ == FRAME.shape[1]
    assert model.coef_[model.coef_names_.index("zone=9")] == model.summary().coef["zone=9"]


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        lambda frame: pl.from_pandas(frame.astype({"zone": str}).astype({"zone": "category"})),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.assign(day=frame.day.dt.date),
        lambda frame: frame.assign(day=frame.day.dt.to_period("D")),
        lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: pl.from_pandas(
            frame.astype({"zone": str}).astype({"zone": "category"})
        ).lazy(),
        lambda frame: frame.assign(day=frame.day.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    ],
    ids=["pyarrow", "polars", "nullable", "date objects", "periods", "arrow", "lazy", "time zone"],
)
def test_every_kind_of_table_gives_the_same_fit(model, convert):
    other = RPRegressor().fit(convert(FRAME), Y)
    assert_allclose(other.coef_, model.coef_, atol=1e-9)
    assert_allclose(other.predict(convert(FRAME[:3])), model.predict(FRAME[:3]))


def test_a_numeric_pyarrow_table_can_be_predicted():
    table = pa.Table.from_pandas(pd.DataFrame(DATA.X).add_prefix("c"))
    assert_array_equal(
        RPRegressor().fit(table, DATA.y).predict(table),
        RPRegressor().fit(DATA.X, DATA.y).predict(DATA.X),
    )


def test_predict_matches_by_name_and_names_what_it_cannot_take(model):
    assert_array_equal(model.predict(FRAME.iloc[:, ::-1]), model.predict(FRAME))
    for new, message in [
        (FRAME.assign(town="Bern"), "level 'Bern' in column 'town'.*'Rome', 'Oslo'"),
        (FRAME.assign(town=None), "NaN in column 'town'.*impute"),
        (FRAME.drop(columns="wait"), "no column 'wait'"),
        (np.zeros(FRAME.shape), "must be a data frame"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(new)


def test_whole_number_names_cannot_be_reordered_in_silence():
    frame = pd.DataFrame(DATA.X)
    with pytest.raises(ValueError, match="Out of place"):
        RPRegressor().fit(frame, DATA.y).predict(frame.iloc[:, ::-1])


def test_labels_are_left_out_with_a_warning_and_factors_go_by_column(model):
    with pytest.warns(UserWarning, match="Left out 'name'"):
        named = RPRegressor().fit(FRAME.assign(name=[f"row {i}" for i in range(N)]), Y)
    assert_array_equal(named.coef_, model.coef_)
    forced = RPRegressor(penalty_factor=FRAME.columns != "zone").fit(FRAME, Y)
    assert "zone=7" in forced.summary().index


def test_such_a_model_is_saved_and_drawn(tmp_path):
    model = RPRegressorCV().fit(FRAME, Y)
    model.save(tmp_path / "model.json")
    loaded = rpjax.load(tmp_path)
    assert_array_equal(loaded.predict_interval(FRAME), model.predict_interval(FRAME))
    assert list(loaded.feature_names_in_) == list(FRAME)
    ax = rpjax.plots.coefficients(loaded, FRAME, ax=Figure().add_subplot())
    assert "zone=9" in [label.get_text() for label in ax.get_yticklabels()]
