import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

import rpjax
from rpjax import RPRegressor, RPRegressorCV
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.results.folds import make_folds
from rpjax.tables.clusters import time_ranks
from tests.support import P, dependent

X, Y, SUBJECTS = dependent("clusters")
FRAME = pd.DataFrame(X).add_prefix("x").assign(subject=[f"s{each}" for each in SUBJECTS])
N = len(Y)


@pytest.fixture(scope="module")
def model():
    return RPRegressor().fit(FRAME, Y, clusters="subject")


@pytest.fixture(scope="module")
def careless():
    with pytest.warns(UserWarning, match="run in the rows' order"):
        return RPRegressor().fit(X, Y)


def test_idle_columns_lose_the_evidence_that_dependence_lent_them(model, careless):
    assert model.selected_ == ["x0"] != careless.selected_
    assert careless.q_values(X, Y).iloc[1:].min() < 0.01
    q = model.q_values(FRAME, Y)
    assert q["x0"] < 1e-3 and q.iloc[1:].min() > 0.1
    assert "30 clusters" in str(model.summary()) and repr(careless.selected_[1]) in model.notes_[-1]


def test_the_standard_errors_are_near_the_cluster_sandwich_of_the_good_rows(model):
    good, options = ~model.outliers_, {"groups": SUBJECTS[~model.outliers_]}
    peer = sm.OLS(Y[good], sm.add_constant(X[good])).fit(cov_type="cluster", cov_kwds=options)
    table = model.summary()
    assert (table.std_err / peer.bse[:2]).between(0.95, 1.5).all()
    assert model.wald_test({"x0": 1}).p_value == pytest.approx(table.p_value["x0"])


def test_a_named_column_is_no_predictor_and_is_not_needed_to_predict(model):
    assert model.coef_.shape == (P,) and model.feature_importances_.shape == (P + 1,)
    assert_allclose(model.predict(FRAME.drop(columns="subject")), model.predict(FRAME))


def test_labels_and_the_order_of_the_rows_change_nothing(model):
    order = np.random.default_rng(0).permutation(N)
    shuffled = RPRegressor().fit(X[order], Y[order], clusters=-0.5 * SUBJECTS[order])
    assert_allclose(shuffled.summary(), model.summary(), rtol=1e-5)


def test_a_saved_model_keeps_its_clusters(model, tmp_path):
    model.save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path / "model.json")
    assert_allclose(loaded.summary(), model.summary())
    assert_allclose(loaded.q_values(FRAME, Y), model.q_values(FRAME, Y))
    assert_allclose(loaded.predict_interval(FRAME), model.predict_interval(FRAME))
    with pytest.raises(ValueError, match="rows that were fitted"):
        loaded.q_values(FRAME[1:], Y[1:])


def test_dates_may_be_unsorted_and_have_gaps():
    X, y, steps = dependent("time")
    rng = np.random.default_rng(0)
    order, days = rng.permutation(N), np.datetime64("2020-01-01") + rng.integers(1, 4, N).cumsum()
    plain = RPRegressor().fit(X, y, time=steps)
    frame = pd.DataFrame(X).add_prefix("x").assign(day=days).iloc[order]
    dated = RPRegressor().fit(frame, y[order], time="day")
    assert plain.selected_ == ["x0"] and "15 blocks" in plain.notes_[-1]
    assert_allclose(dated.summary(), plain.summary(), rtol=1e-5)


@pytest.mark.parametrize(
    "times",
    [
        ["2001M10", "2001M9", "2002M1", "2001M9"],
        ["2001-10-01", "2001-09-30", "2002-01-01", "2001-09-30"],
        ["10", "9", "11", "9"],
        pd.PeriodIndex(["2001Q2", "2001Q1", "2001Q3", "2001Q1"], freq="Q"),
        pd.to_datetime([2, 1, 3, 1], utc=True) + pd.Timedelta(days=20_000),
        pd.to_timedelta([2, 1, 3, 1], "h"),
        pd.Categorical(["mid", "pre", "post", "pre"], ["pre", "mid", "post"], ordered=True),
    ],
)
def test_times_of_any_kind_are_put_in_order(times):
    assert time_ranks(times).tolist() == [1, 0, 2, 0]


def test_a_column_that_one_cluster_holds_has_no_evidence():
    marked, y = np.c_[X[:, :-1], SUBJECTS == 3], Y + 3 * (SUBJECTS == 3)
    model = RPRegressor().fit(marked, y, clusters=SUBJECTS)
    assert model.selected_ == ["x0"] and "no evidence on 'x23'" in model.notes_[-1]
    assert model.q_values(marked, y)["x23"] == 1
    kept = RPRegressor(penalty_factor={"x23": 0}).fit(marked, y, clusters=SUBJECTS).summary()
    assert (kept.p_value["x23"], kept.ci_high["x23"]) == (1, np.inf) and kept.p_value["x0"] < 1e-3


def test_a_selected_factors_lone_level_needs_no_remedy():
    region = np.select([SUBJECTS == 3, SUBJECTS % 2 == 0], ["island", "north"], "south")
    frame = pd.DataFrame(X[:, :-2]).add_prefix("x").assign(region=region)
    model = RPRegressor().fit(frame, Y + 4 * (region == "north"), clusters=SUBJECTS)
    assert model.selected_ == ["x0", "region"] and "penalty_factor" not in model.notes_[-1]


def test_a_model_with_no_term_at_all_has_a_summary():
    model = RPRegressor(fit_intercept=False).fit(X, Y - X[:, 0], clusters=SUBJECTS)
    assert model.summary().empty and model.q_values(X, Y - X[:, 0]).min() > 0.05


@pytest.mark.slow
def test_independent_rows_cost_a_ridge_with_more_columns_than_rows_little():
    data = rpjax.datasets.simulate(40, 60)
    plain, clustered = (
        RPRegressor(penalty="ridge", lam=1.0).fit(data.X, data.y, clusters=each).summary().std_err
        for each in (None, np.arange(40) // 4)
    )
    assert 0.95 < (clustered / plain).median() < 1.2 and (clustered / plain).between(0.8, 1.6).all()


@pytest.mark.slow
def test_a_class_that_one_cluster_holds_is_named():
    with pytest.warns(UserWarning) as said:
        rpjax.RPClassifier().fit(X, np.where(SUBJECTS == 3, 2, Y > 0), clusters=SUBJECTS)
    assert any("class 2 occurs in only one cluster" in str(each.message) for each in said)


@pytest.mark.parametrize("name", ["patient_id", "Subject"])
def test_a_label_column_that_the_residuals_follow_is_named(name):
    order = np.random.default_rng(0).permutation(N)
    frame = pd.DataFrame(X).add_prefix("x").assign(**{name: SUBJECTS}).iloc[order]
    with pytest.warns(UserWarning, match=f"clusters='{name}'"):
        RPRegressor().fit(frame, Y[order])


@pytest.mark.parametrize("growth", [0.1, 10])
@pytest.mark.parametrize("periods", [10, 25])
def test_a_panel_in_long_form_is_not_taken_for_sorted_rows(periods, growth):
    rng = np.random.default_rng(0)
    subject, time = np.divmod(np.arange(N), periods)
    X = np.c_[time, rng.normal(size=(N, P - 1))]
    y = growth * time + X[:, 1] + rng.normal(size=N)[subject] + 0.5 * rng.normal(size=N)
    with pytest.warns(UserWarning, match="run in the rows' order"):
        RPRegressor().fit(X, y)


@pytest.mark.parametrize("key", ["y", "a bent column", "a level, then y", "steps", "a grid"])
def test_sorted_rows_are_no_time_series(key):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(N, P))
    X[:, 2] = rng.integers(4, size=N)
    if key == "a grid":
        X[:, 2], X[:, 1] = np.arange(N) // 20, np.arange(N) % 20 / 5
    y = X[:, 0] + 0.7 * X[:, 1] ** 2 + (X[:, 2] % 2) + 0.5 * rng.normal(size=N)
    keys = {
        "y": [y],
        "a bent column": [X[:, 1]],
        "a level, then y": [y, X[:, 2]],
        "steps": [X[:, 2]],
        "a grid": [X[:, 1], X[:, 2]],
    }
    order = np.lexsort(keys[key])
    with warnings.catch_warnings(record=True, action="always") as said:
        RPRegressor(spread="constant").fit(X[order], y[order])
    assert not [each for each in said if "time=" in str(each.message)]


@pytest.mark.slow
def test_classes_may_be_sorted_in_any_order():
    y = np.random.default_rng(0).integers(4, size=N)
    with warnings.catch_warnings(action="error"):
        model = rpjax.RPClassifier().fit(
            np.random.default_rng(1).normal(size=X.shape), np.array([1, 3, 0, 2])[np.sort(y)]
        )
    assert not model.notes_


@pytest.mark.slow
def test_a_named_column_can_give_fixed_effects_too():
    model = RPRegressor(penalty_factor={"subject": 0}).fit(FRAME, Y, clusters="subject")
    assert model.selected_ == ["x0"] and len(model.absorbed_["subject"]) == 30


def test_a_panel_is_clustered_and_warns_of_shocks_that_all_share(model):
    years = np.tile(np.arange(10), 30)
    panel = RPRegressor().fit(X, Y, clusters=SUBJECTS, time=years)
    assert_allclose(panel.summary(), model.summary(), rtol=1e-5)
    with pytest.warns(UserWarning, match="Rows of the same time"):
        RPRegressor().fit(X, Y + np.sin(years), clusters=SUBJECTS, time=years)


@pytest.mark.parametrize("are_labels", [False, True])
@pytest.mark.parametrize(("kind", "steps"), [("clusters", SUBJECTS), ("time", np.arange(N) // 2)])
def test_folds_keep_blocks_whole(kind, steps, are_labels):
    dependence, data = Dependence.of(kind, steps), Data(X, 1.0 * (Y > 0), np.ones(N), None)
    folds = make_folds(5, data, None, dependence, are_labels, shuffles=True)
    assert (folds.test.sum(axis=0) == 1).all() and len(folds.test) == 5
    assert not (dependence.by_block(folds.train) * dependence.by_block(folds.test)).any()
    with pytest.warns(UserWarning, match="cv splits most"):
        make_folds(KFold(shuffle=True, random_state=0), data, None, dependence, are_labels, True)


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ({"clusters": np.zeros(N)}, "the same cluster"),
        ({"clusters": SUBJECTS[1:]}, "must match"),
        ({"clusters": np.where(SUBJECTS == 2, np.nan, SUBJECTS)}, "no label in 10 rows"),
        ({"clusters": FRAME.subject.where(SUBJECTS > 0).astype("string")}, "no label"),
        ({"clusters": X[:, :2]}, "join them"),
        ({"clusters": "subjects"}, "'subject'"),
        ({"time": "subject"}, "numbers or dates"),
        ({"time": np.where(SUBJECTS == 2, np.nan, SUBJECTS)}, "missing in 10 rows"),
    ],
)
def test_mistakes_name_their_cause(order, cause):
    with pytest.raises(ValueError, match=cause):
        RPRegressor().fit(FRAME, Y, **order)


@pytest.mark.parametrize(
    ("clusters", "cause"), [(SUBJECTS // 8, "only 4 clusters"), (SUBJECTS.clip(17), "holds 60%")]
)
def test_clusters_that_can_show_little_get_a_warning(clusters, cause):
    with pytest.warns(UserWarning, match=cause):
        RPRegressor().fit(X, Y, clusters=clusters)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RPRegressor, RPRegressorCV])
def test_metadata_routing_hands_each_fold_its_clusters(kind):
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(kind().set_fit_request(clusters=True))
        given = {"clusters": SUBJECTS, "groups": SUBJECTS}
        result = cross_validate(
            pipeline, X, Y, cv=GroupKFold(3), params=given, return_estimator=True
        )
    assert all("20 clusters" in each[-1].notes_[-1] for each in result["estimator"])


@pytest.mark.slow
@pytest.mark.parametrize("tuning", ["", "CV"])
@pytest.mark.parametrize(
    ("name", "y"),
    [
        ("RPClassifier", Y > 0),
        ("RPClassifier", np.digitize(Y, [-0.7, 0.7])),
        ("RPCountRegressor", np.random.default_rng(0).poisson(np.exp(1.5 + 0.6 * Y.clip(max=4)))),
    ],
)
def test_classes_and_counts_take_clusters(name, y, tuning, tmp_path):
    kind = getattr(rpjax, name + tuning)
    model = kind().fit(FRAME, y, clusters="subject")
    q = model.q_values(FRAME, y)
    assert q.index[q < 0.01].tolist() == ["x0"]
    if not tuning:
        with warnings.catch_warnings(action="ignore"):
            careless = kind(penalty_factor=[0] + [np.inf] * (P - 1)).fit(X, y)
        assert model.selected_ == ["x0"]
        ratios = model.summary().std_err / careless.summary().std_err
        assert ratios.min() > 1.1 and ratios.mean() > 1.3
    model.save(tmp_path / "model.json")
    assert_allclose(rpjax.load(tmp_path / "model.json").summary(), model.summary())
