"""Under separation, tests and intervals follow the exact ones, and survive saving."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import rpjax
from rpjax import RPClassifier, RPClassifierCV, RPCountRegressor, RPCountRegressorCV
from rpjax.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*from the likelihood ratio")


def two_by_two(table):
    sizes = np.ravel(table)
    return np.repeat([0.0, 0, 1, 1], sizes)[:, None], np.repeat([0, 1, 0, 1], sizes)


def forced(X, y, **given):
    return RPClassifier(penalty_factor=np.zeros(X.shape[1])).fit(X, y, **given)


def with_an_empty_level(level="c"):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.repeat(list("abc"), 30), "x": rng.normal(size=90)})
    return X, rng.poisson(1.0, 90) * (X.g != level).to_numpy()


@pytest.mark.parametrize(("n_zeros", "n_others", "mean"), [(90, 10, 3), (90, 90, 3), (15, 15, 20)])
def test_a_group_of_zeros_is_tested_by_the_likelihood_ratio(n_zeros, n_others, mean):
    X = np.repeat([0.0, 1], [n_zeros, n_others])[:, None]
    y = np.random.default_rng(0).poisson(mean * X[:, 0])
    model = RPCountRegressor().fit(X, y)
    row = model.summary().loc["x0"]
    assert row.p_value < 1e-10 and model.q_values(X, y).x0 < 1e-10
    # Given the total, the zeros' share of it is binomial.
    share = stats.binomtest(0, y.sum()).proportion_ci().high
    exact = np.log((1 - share) / share * n_zeros / n_others)
    assert row.ci_low == pytest.approx(exact, abs=0.2) and row.ci_high == np.inf


@pytest.mark.parametrize(
    "table", [*(k * np.eye(2, dtype=int) for k in (2, 3, 5, 7, 10)), [[10, 10], [0, 10]]]
)
def test_two_groups_follow_fishers_test(table):
    X, y = two_by_two(table)
    model, exact = forced(X, y), stats.fisher_exact(table).pvalue
    row = model.summary().loc["x0"]
    assert row.p_value == pytest.approx(exact, rel=0.25)
    assert model.wald_test({"x0": 1}).p_value == pytest.approx(row.p_value)
    assert (row.ci_low > 0) == (exact < 0.05) and row.ci_high == np.inf

    free = RPClassifier().fit(X, y)
    assert free.selected_ == ["x0"] * int(exact < 0.05)
    assert free.q_values(X, y).x0 == pytest.approx(exact, rel=0.25)


def test_a_continuous_column_is_no_surer_than_its_order():
    x = np.sort(np.random.default_rng(0).normal(size=10))
    p_value = forced(x[:, None], np.arange(10) > 4).summary().p_value.x0
    assert 2 / math.comb(10, 5) < p_value < 0.05


def test_tallies_count_and_a_surveys_weights_and_clusters_do_not():
    X, y = two_by_two([[5, 0], [0, 5]])
    expected = forced(X, y).summary().p_value.x0
    tallied = RPClassifier(weight_kind="tally", penalty_factor=0)
    tallied.fit(X[[0, 1, 8, 9]], y[[0, 1, 8, 9]], [2, 3, 2, 3])
    surveyed = RPClassifier(weight_kind="survey").fit(X, y, np.full(10, 100))
    rows = np.arange(100) // 10
    clustered = forced(X[rows], y[rows], clusters=rows)
    assert_allclose(
        [m.summary(which="all").p_value.x0 for m in (tallied, surveyed, clustered)], expected, 1e-3
    )
    assert clustered.q_values(X[rows], y[rows]).x0 == pytest.approx(expected, rel=1e-3)


def test_a_factor_is_tested_whole_and_its_other_levels_as_usual():
    X, counts = with_an_empty_level()
    y = counts > 0
    model = RPClassifier().fit(X[["g"]], y)
    plain = stats.chi2_contingency(pd.crosstab(X.g, y), lambda_="log-likelihood").statistic
    joint = model.wald_test([{"g=b": 1}, {"g=c": 1}])
    assert joint.df == 2 and 0.85 * plain < joint.statistic < plain
    peer = sm.Logit(y[:60], sm.add_constant(np.repeat([0.0, 1], 30))).fit(disp=0)
    assert model.summary().p_value["g=b"] == pytest.approx(peer.pvalues[1], abs=0.03)


@pytest.mark.parametrize("Model", [RPClassifierCV, RPCountRegressorCV])
def test_a_shrunken_fit_tests_an_empty_first_level(Model):
    X, y = with_an_empty_level("a")
    table = Model().fit(X, y > 0 if Model is RPClassifierCV else y).summary().loc[["g=b", "g=c"]]
    assert (table.p_value < 1e-4).all() and (table.ci_high == np.inf).all()


def test_a_ridge_keeps_its_intervals_where_only_many_columns_separate():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 16))
    y = 2 * X[:, :4].sum(axis=1) > rng.logistic(size=40)
    assert forced(X, y).status_ == rpjax.Status.SEPARATED
    table = RPClassifier(penalty="ridge", lam=0.1).fit(X, y).summary()
    assert np.isfinite(table[["ci_low", "ci_high"]]).all(axis=None)


def test_an_idle_column_that_completes_a_separation_is_rarely_significant():
    p_values = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(30, 10))
        model = forced(X, X[:, 0] + X[:, 1] > rng.logistic(size=30))
        if model.status_ == rpjax.Status.SEPARATED:
            p_values += model.summary().p_value.tolist()[3:]
    assert len(p_values) > 40 and np.mean(np.less(p_values, 0.05)) <= 0.05


@pytest.mark.parametrize("kind", ["counts", "two", "several"])
def test_a_saved_model_keeps_its_tests_and_no_row(kind, tmp_path):
    X, counts = with_an_empty_level()
    y = {"counts": counts, "two": counts > 0, "several": counts.clip(max=2)}[kind]
    Model, stored = RPCountRegressor if kind == "counts" else RPClassifier, []
    for rows in np.arange(90)[::-1], np.arange(90):
        model = Model(penalty_factor={"g": 0, "x": 0}).fit(X.iloc[rows], y[rows])
        model.save(tmp_path / "model.json")
        stored.append(json.loads((tmp_path / "model.json").read_text())["open_effects"])
    opened, factor = rpjax.load(tmp_path), [{"g=b": 1}, {"g=c": 1}]
    pd.testing.assert_frame_equal(opened.summary(0.8), model.summary(0.8))
    assert opened.wald_test(factor) == model.wald_test(factor)
    assert model.wald_test(factor).p_value < 1e-4
    # A few points of a curve, which do not know the rows' order.
    for one, other in zip(*(each["profiles"] for each in stored), strict=True):
        assert len(one[-1]) < 20
        assert_allclose(one[-2:], other[-2:], atol=1e-3)


def test_the_command_writes_the_same_test(tmp_path):
    X, y = two_by_two([[10, 0], [0, 10]])
    file, out = str(tmp_path / "t.csv"), tmp_path / "out"
    pd.DataFrame({"x": X[:, 0], "y": np.where(y, "yes", "no")}).to_csv(file, index=False)
    assert main(["fit", file, "--target", "y", "--out", str(out)]) == 0
    written = pd.read_csv(out / "coefficients.csv").p_value.iloc[-1]
    assert written == pytest.approx(2 / math.comb(20, 10), rel=0.25)
    assert rpjax.load(out).summary(which="all").p_value.x == pytest.approx(written, rel=1e-3)
