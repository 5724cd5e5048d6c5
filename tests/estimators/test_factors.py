import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import rpjax
from rpjax import RPRegressor, RPRegressorCV
from tests.support import N

EFFECTS = np.array([-0.8, -0.5, -0.2, 0.2, 0.5, 0.8])


def table(seed=0, outliers=10):
    """24 features: two factors of six levels, and 14 numbers."""
    rng = np.random.default_rng(seed)
    levels = rng.permuted(np.tile(np.arange(N)[:, None] % 6, 2), axis=0)
    frame = pd.DataFrame(rng.normal(size=(N, 14))).add_prefix("x")
    frame[["soil", "idle"]] = np.array(list("abcdef"))[levels]
    y = frame.x0 + EFFECTS[levels[:, 0]] + 0.4 * rng.normal(size=N)
    return frame, y.to_numpy() + 20 * (np.arange(N) < outliers)


def dummies(frame, baseline):
    X = pd.get_dummies(frame, dtype=float).drop(columns=[f"soil_{baseline}", f"idle_{baseline}"])
    return X, [name.split("_")[0] for name in X]


def test_a_factor_is_selected_whole_and_named_once(tmp_path):
    frame, y = table()
    model = RPRegressor().fit(frame, y)
    assert model.selected_ == ["x0", "soil"]
    assert np.count_nonzero(model.coef_) == 6 and model.outliers_[:10].all()
    q = model.q_values(frame, y)
    assert q.index.tolist() == frame.columns.tolist()
    assert q[q < 0.01].index.tolist() == ["x0", "soil"]
    model.save(tmp_path / "model.json")
    loaded = rpjax.load(tmp_path / "model.json")
    assert loaded.selected_ == model.selected_
    assert_allclose(loaded.q_values(frame, y), q)
    assert_allclose(loaded.predict_interval(frame), model.predict_interval(frame))


@pytest.mark.parametrize("kind", [RPRegressor, pytest.param(RPRegressorCV, marks=pytest.mark.slow)])
def test_the_baseline_changes_no_prediction(kind):
    frame, y = table(1)
    predictions = []
    for X, labels in (dummies(frame, baseline) for baseline in "adf"):
        model = kind(feature_groups=labels).fit(X, y)
        predictions.append(np.c_[model.predict(X), model.predict_interval(X)])
    assert_allclose(predictions[1:], [predictions[0]] * 2, atol=1e-6)


@pytest.mark.slow
def test_a_dense_model_is_tested_by_way_of_a_sparse_one():
    data = rpjax.datasets.simulate(contamination="y")
    dense, sparse = (RPRegressor(penalty=name).fit(data.X, data.y) for name in ("ridge", "scad"))
    for model in (dense, sparse):
        assert ((model.q_values(data.X, data.y) < 1e-4) == (data.coef != 0)).all()


def test_separate_levels_are_plain_dummies():
    frame, y = table()
    model = RPRegressor(feature_groups="separate").fit(frame, y)
    plain = pd.get_dummies(frame, prefix_sep="=", dtype=float)[model.coef_names_]
    assert_allclose(model.coef_, RPRegressor().fit(plain, y).coef_)
    assert 0 < model.summary().index.str.startswith("soil").sum() < 5


def test_a_full_set_of_dummies_is_tested_together_and_by_its_contrasts():
    frame, y = table()
    X = pd.get_dummies(frame.drop(columns=["x12", "x13"]), dtype=float)
    model = RPRegressor(feature_groups=[name.split("_")[0] for name in X]).fit(X, y)
    assert model.selected_ == ["x0", *(f"soil_{level}" for level in "abcde")]
    summary = model.summary()
    assert summary.index[summary.std_err.notna()].tolist() == ["x0"]
    assert "determine each other" in summary.attrs["note"]
    assert model.wald_test([{f"soil_{level}": 1} for level in "abcdef"]).df == 5
    assert model.wald_test({"soil_a": 1, "soil_e": -1}).p_value < 0.001


@pytest.mark.parametrize("error", [0, 30])
def test_a_level_seen_once_harms_no_other_and_is_as_unsure_as_one_row(error):
    frame, y = table(2)
    frame, usual = frame.drop(columns="x13"), RPRegressor().fit(frame, y).summary()
    frame.loc[N - 1, "soil"], y[-1] = "rare", y[-1] + error
    model = RPRegressor().fit(frame, y)
    summary = model.summary()
    assert model.selected_ == ["x0", "soil"]
    assert abs(summary.coef["x0"] - usual.coef["x0"]) < 0.02
    assert model.outliers_[-1] == bool(error)
    if not error:
        assert 0.9 < summary.std_err["soil=rare"] / model.scale_ < 1.2


def test_at_alpha_0_a_factors_test_is_the_analysis_of_variance():
    frame, y = table(3, outliers=0)
    model = RPRegressor(alpha=0.0, spread="constant").fit(frame, y)
    tests = {row["variable"]: row for row in model.summary(which="all").attrs["factors"]}
    whole = smf.ols(f"y ~ {' + '.join(frame)}", frame.assign(y=y)).fit()
    for name, row in tests.items():
        classical = whole.f_test(np.eye(len(whole.params))[whole.params.index.str.startswith(name)])
        # Where the sandwich is the larger, the test is more cautious.
        assert row["df"] == 5 and 0.85 < row["statistic"] / 5 / classical.fvalue <= 1 + 1e-6
    assert list(tests) == ["soil", "idle"]


@pytest.mark.slow
def test_a_factor_of_many_levels_is_fitted_if_it_matters_and_left_out_if_not():
    rng = np.random.default_rng(0)
    levels, effects = rng.integers(50, size=(500, 2)), rng.normal(size=50)
    frame = pd.DataFrame(levels, columns=["school", "idle"]).astype("category")
    frame["x"] = rng.normal(size=500)
    truth = frame.x + effects[levels[:, 0]]
    y = truth + 0.5 * rng.normal(size=500) + 20 * (np.arange(500) < 25)
    model = RPRegressor().fit(frame, y)
    assert model.selected_ == ["school", "x"] and 0.42 < model.scale_ < 0.58
    assert np.median(np.abs(model.predict(frame) - truth)) < 0.2
    assert model.outliers_[:25].mean() > 0.9 and model.outliers_[25:].mean() < 0.03
