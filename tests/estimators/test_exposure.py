"""The exposure of counts: by name, as a duration, and after the fit."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import rpjax
from rpjax import RPCountRegressor, RPCountRegressorCV

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 3)), columns=["a", "b", "c"])
DAYS = RNG.integers(1, 60, 200)
Y = RNG.poisson(DAYS * np.exp(0.5 * X.a.to_numpy()))
TABLE = X.assign(days=DAYS)


@pytest.fixture(scope="module")
def model():
    return RPCountRegressor().fit(X, Y, exposure=DAYS)


@pytest.fixture(params=["fitted", "opened"])
def kept(request, tmp_path):
    def kept(model):
        model.save(tmp_path / "model.json")
        return model if request.param == "fitted" else rpjax.load(tmp_path / "model.json")

    return kept


@pytest.mark.parametrize("method", ["score", "q_values"])
def test_counts_are_not_compared_with_rates(model, kept, method):
    with pytest.raises(ValueError, match="fitted with an exposure"):
        getattr(kept(model), method)(X, Y)


def test_a_named_column_is_no_predictor_and_is_read_again(model, kept):
    named = kept(RPCountRegressor().fit(TABLE, Y, exposure="days"))
    assert named.selected_ == ["a"]
    assert_allclose(named.predict(TABLE), model.predict(X, DAYS))
    assert_allclose(named.predict_interval(TABLE), model.predict_interval(X, exposure=DAYS))
    assert_allclose(named.score(TABLE, Y), model.score(X, Y, exposure=DAYS))
    assert named.q_values(TABLE, Y)["a"] < 1e-20
    assert_allclose(named.predict(X, 1), model.predict(X))
    with pytest.raises(ValueError, match="no column 'days'"):
        named.predict(X)


def test_cross_validation_reads_a_named_exposure_and_refuses_to_go_without():
    scores = cross_val_score(RPCountRegressor(), TABLE, Y, cv=2, params={"exposure": "days"})
    assert scores.min() > 0.9
    with pytest.raises(ValueError, match="name it at the fit"):
        cross_val_score(
            RPCountRegressor(), X, Y, cv=2, params={"exposure": DAYS}, error_score="raise"
        )


@pytest.mark.slow
def test_the_cross_validated_estimator_takes_a_name_too():
    named = RPCountRegressorCV().fit(TABLE, Y, exposure="days")
    assert named.score(TABLE, Y) > 0.9 and named.q_values(TABLE, Y)["a"] < 1e-20


DURATIONS = pd.Series(pd.to_timedelta(DAYS, "D"))
FORMS = {
    **{unit: DURATIONS.to_numpy().astype(f"m8[{unit}]") for unit in ("ns", "us", "s", "D")},
    "series": DURATIONS,
    "index": pd.TimedeltaIndex(DURATIONS),
    "list": [each.to_pytimedelta() for each in DURATIONS],
    "list of NumPy's": list(DURATIONS.to_numpy()),
    "polars": pl.from_pandas(DURATIONS),
    "pyarrow": pa.array(DURATIONS),
    "pandas on pyarrow": DURATIONS.astype("duration[us][pyarrow]"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_duration_counts_in_days_whatever_holds_it(model, form):
    assert_allclose(model.predict(X, FORMS[form]), model.predict(X, DAYS))


@pytest.mark.parametrize("week", [pd.Timedelta(days=7), np.timedelta64(168, "h")])
def test_one_duration_serves_all_rows(week):
    model = RPCountRegressor().fit(X, Y, exposure=FORMS["ns"])
    assert_allclose(model.predict(X, week), 7 * np.exp(0.5 * X.a), rtol=0.05)
