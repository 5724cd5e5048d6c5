"""Each printed effect is given all the other columns, and allows for the search."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import rpjax
from rpjax import RPClassifier, RPCountRegressor, RPRegressor, RPRegressorCV
from rpjax.datasets import simulate
from tests.support import N, P, public_table, small

DATA = small()
pytestmark = pytest.mark.filterwarnings("ignore:Took the text")


def confounded(seed, n=N, p=P):
    """The last column is a treatment with an effect of 0.5. The first is its weak confounder."""
    X = (rng := np.random.default_rng([seed, 5])).normal(size=(n, p))
    X[:, -1] = X[:, 0] + 0.5 * X[:, -1]
    return X, 0.5 * X[:, -1] + 0.3 * X[:, 0] + X[:, 9] + rng.normal(size=n)


def forcing_the_last(p):
    return {"penalty_factor": {f"x{p - 1}": 0}}


def test_at_alpha_0_the_effects_are_those_of_least_squares_on_every_column():
    X, y = confounded(0)
    model, peer = RPRegressor(0.0, spread="constant").fit(X, y), sm.OLS(y, sm.add_constant(X)).fit()
    table = model.summary(which="all")
    assert table.selected.sum() < 5 and not table.forced.any()
    assert_allclose(table.coef, np.r_[model.intercept_, model.coef_])
    assert_allclose(table.estimate, peer.params, atol=1e-8)
    assert_allclose(table.std_err, np.maximum(peer.bse, peer.HC2_se), rtol=1e-6)
    assert_allclose(model.q_values(X, y), stats.false_discovery_control(table.p_value[1:]))
    assert model.wald_test({"x3": 1}).p_value == pytest.approx(table.p_value.x3)
    assert model.wald_test({"x9": 1}).p_value == pytest.approx(model.summary().p_value.x9)


def test_the_robust_sandwich_is_that_of_the_implicit_derivative():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 3))
    y = X[:, 0] + np.hypot(0.7, X[:, 1]) * rng.normal(size=500) + 30 * (np.arange(500) < 40)
    model = RPRegressor(select=False, spread="constant").fit(X, y)
    fit = rpjax.fit(X, y, alpha=0.3, lam=0.0, start=(model.coef_, model.intercept_, model.scale_))
    own = np.sqrt(np.diag(model.result_.effects.sandwich))
    assert_allclose(own, rpjax.covariance(X, y, fit).std_err[:-1], rtol=0.03)


@pytest.mark.parametrize("p", [P, 120])
def test_a_forced_treatment_allows_for_a_confounder_that_selection_drops(p):
    rows = []
    for seed in range(6):
        X, y = confounded(seed, p=p)
        table = RPRegressor(**forcing_the_last(p)).fit(X, y + 20 * (np.arange(N) < 10)).summary()
        rows.append(table.iloc[-1])
        assert "x0" not in table.index
    rows = pd.DataFrame(rows)
    assert rows.coef.mean() > 0.68 and abs(rows.estimate.mean() - 0.5) < 0.17
    assert ((rows.ci_low < 0.5) & (rows.ci_high > 0.5)).sum() >= 5


@pytest.mark.parametrize("p", [P, 120])
def test_far_cells_do_not_hide_a_confounder(p):
    X, y = confounded(1, p=p)
    clean = RPRegressor(**forcing_the_last(p)).fit(X[10:], y[10:]).summary().iloc[-1]
    X[:10, [0, 3, 4]] += 30
    table = RPRegressor(**forcing_the_last(p)).fit(X, y).summary()
    assert table.estimate.iloc[-1] == pytest.approx(clean.estimate, abs=0.3 * clean.std_err)
    assert "leave out 10 rows" in table.attrs["note"]


def test_far_rows_that_fill_a_level_are_kept():
    X, y = public_table("MASS/ships", "incidents")
    assert "leave out" not in RPCountRegressor().fit(X, y).summary().attrs["note"]


def test_a_lucky_column_gets_a_longer_interval_and_a_clear_one_the_usual():
    X = np.random.default_rng(0).normal(size=(N, P))
    y = (
        2 * X[:, 0]
        + np.linalg.qr(np.c_[X, np.sin(np.arange(N) ** 2)])[0][:, -1] * 9
        + 0.42 * X[:, 1]
    )
    model = RPRegressor().fit(X, y)
    searched, listed = model.summary(), model.summary(which="all")
    assert model.selected_ == ["x0", "x1"]
    assert searched.ci_low.x0 == pytest.approx(listed.ci_low.x0, rel=1e-6)
    assert searched.ci_low.x1 < listed.ci_low.x1 - 0.03 and searched.ci_high.x1 == listed.ci_high.x1
    assert searched.p_value.x1 > 10 * listed.p_value.x1


def test_a_shrunken_fits_intervals_are_about_the_unshrunken_estimate():
    sparse, shrunken = (
        kind().fit(DATA.X, DATA.y).summary(which="all") for kind in (RPRegressor, RPRegressorCV)
    )
    assert_allclose(shrunken.estimate, sparse.estimate, atol=0.02)
    assert_allclose(shrunken.std_err, sparse.std_err, rtol=0.1)


@pytest.mark.parametrize("p", [P, 120])
def test_near_copies_and_determined_columns_get_a_statement_and_no_confident_number(p):
    data = simulate(N, p, contamination="y")
    X = data.X.copy()
    X[:, 20], X[:, 21] = X[:, 0] + 0.02 * X[:, 20], 3 * X[:, 6]
    table = (model := RPRegressor().fit(X, data.y)).summary()
    (twin,) = {"x0", "x20"} & set(table.index)
    assert table.p_value[twin] > 0.05 and "x0, x20 are nearly copies" in table.attrs["note"]
    assert model.wald_test([{"x0": 1}, {"x20": 1}]).p_value < 1e-6
    assert np.isnan(table.estimate.x6) and (table.p_value.x6, table.ci_high.x6) == (1, np.inf)
    assert "x6, x21" in table.attrs["note"] and table.p_value.x3 < 1e-6


def test_a_wide_table_says_why_it_lists_no_more_and_still_tests_every_column():
    data = simulate(N, 120, contamination="y")
    model = RPRegressor().fit(data.X, data.y)
    with pytest.raises(ValueError, match="too wide"):
        model.summary(which="all")
    with pytest.raises(ValueError, match="no estimate for 'x50'"):
        model.wald_test({"x50": 1})
    assert ((model.q_values(data.X, data.y) < 0.01) == (data.coef != 0)).all()


def test_other_rows_get_their_own_q_values():
    model = RPRegressor().fit(DATA.X, DATA.y)
    assert_allclose(model.q_values(DATA.X[::-1], DATA.y[::-1]), model.q_values(DATA.X, DATA.y))
    assert model.q_values(DATA.X, DATA.y[::-1]).x1 > 100 * model.q_values(DATA.X, DATA.y).x1


def test_the_table_may_change_after_the_fit_and_no_pickle_holds_it():
    X = np.asfortranarray(DATA.X.copy())
    model, expected = RPRegressor().fit(X, DATA.y), RPRegressor().fit(DATA.X, DATA.y).summary()
    X[:] = 0
    assert DATA.X[0, 20].tobytes() not in (stored := pickle.dumps(model))
    assert_allclose(pickle.loads(stored).summary(), expected, rtol=1e-6)


def test_a_file_holds_neither_the_plain_estimate_nor_the_effect_of_one_row(tmp_path):
    X = np.c_[DATA.X[:, :-1], np.arange(N) == np.argmin(DATA.outliers)]
    model, path = RPRegressor().fit(X, DATA.y), tmp_path / "model.json"
    model.save(path)
    stored = json.loads(path.read_text())["effects"]
    assert stored["plain"] is None and stored["estimate"][0][-1] == 0
    assert not any(stored["model"][-P - 1 :]) and not any(stored["sandwich"][-P - 1 :])
    pd.testing.assert_frame_equal(rpjax.load(path).summary(which="all"), model.summary(which="all"))
    model.save(path, rows=True)
    assert rpjax.load(path).summary().attrs == model.summary().attrs


def test_a_summary_says_what_was_fitted():
    X, y = public_table("datasets/warpbreaks", "breaks")
    table = (model := RPRegressor(select=False).fit(X, y)).summary()
    explained = 1 - (model.residuals_**2).mean() / y.var(ddof=0)
    for text in (repr(table), table._repr_html_()):
        parts = ("54 rows, 0 flagged", f"{explained:.0%} of the variance", "freedom: 50", "wool=A")
        assert all(part in " ".join(text.split()) for part in (*parts, "levels: tension, p ="))


@pytest.mark.parametrize(
    ("kind", "table", "target", "expected"),
    [
        (RPRegressor, "datasets/sleep", "extra", {"group=2": 0.0028}),
        (RPCountRegressor, "pscl/bioChemists", "art", {"fem=Women": 0.0029, "kid5": 0.0009}),
    ],
)
def test_a_textbooks_effect_is_shown_whether_or_not_it_is_selected(kind, table, target, expected):
    X, y = public_table(table, target)
    p_values = kind().fit(X.astype(str) if "ID" in X else X, y).summary(which="all").p_value
    assert_allclose(p_values[list(expected)], list(expected.values()), rtol=0.4)


def test_the_effect_on_the_mean_is_shown_where_it_differs():
    X, y = public_table("causaldata/nsw_mixtape", "re78", ["data_id"])
    table = RPRegressor(penalty_factor={"treat": 0}).fit(X, y).summary()
    plain = {row["variable"]: row["plain"] for row in table.attrs["plain"]}
    assert plain["treat"] == pytest.approx(sm.OLS(y, sm.add_constant(X)).fit().params.treat)
    assert "treat 1,676" in table.attrs["note"] and "different questions" in table.attrs["note"]


def test_a_real_design_keeps_its_confounder():
    X, y = public_table("MatchIt/lalonde", "re78")
    peer = sm.OLS(y, sm.add_constant(pd.get_dummies(X, drop_first=True, dtype=float))).fit()
    noise = peer.scale**0.5 * np.random.default_rng(0).normal(size=(3, len(y)))
    # A pair of opposite errors cancels in the mean.
    fits = [
        RPRegressor(penalty_factor={"treat": 0}).fit(X, peer.fittedvalues + e)
        for e in (*noise, *-noise)
    ]
    rows = pd.DataFrame([each.summary().loc["treat"] for each in fits])
    assert rows.estimate.mean() == pytest.approx(1548, abs=100) and rows.coef.mean() < 1300


RNG = np.random.default_rng(0)
X3 = RNG.normal(size=(N, 3))
ETA = X3 @ [1, -0.5, 0]


@pytest.mark.parametrize(
    ("kind", "options", "y", "peer"),
    [
        (RPRegressor, {}, ETA + RNG.normal(size=N), sm.OLS),
        (RPRegressorCV, {}, ETA + RNG.normal(size=N), sm.OLS),
        (RPClassifier, {}, RNG.logistic(size=N) < ETA, sm.Logit),
        (RPClassifier, {}, np.digitize(ETA + RNG.logistic(size=N), [-1, 1]), sm.MNLogit),
        (RPCountRegressor, {"family": "poisson"}, RNG.poisson(np.exp(ETA / 2)), sm.Poisson),
        (
            RPCountRegressor,
            {},
            RNG.poisson(np.exp(ETA) * RNG.gamma(2, size=N)),
            sm.NegativeBinomial,
        ),
    ],
)
def test_without_selection_at_alpha_0_the_coefficients_are_statsmodels(kind, options, y, peer):
    table = kind(alpha=0.0, select=False, **options).fit(X3, y).summary()
    settings = {} if peer is sm.OLS else {"disp": 0, "gtol": 1e-7, "method": "bfgs", "maxiter": 500}
    expected = peer(y, sm.add_constant(X3)).fit(**settings).params.T.ravel()[: len(table)]
    assert_allclose(table.coef, expected, atol=1e-5)
    assert_allclose(table.estimate, table.coef)


def test_without_selection_outliers_are_still_resisted_and_an_alias_is_left_out():
    X = np.c_[DATA.X[:, :-1], DATA.X[:, 0] + DATA.X[:, 1]]
    model = RPRegressor(select=False).fit(X, DATA.y)
    assert len(model.selected_) == P - 1 and model.outliers_[DATA.outliers].all()
    assert_allclose(model.coef_, DATA.coef, atol=0.25)
    assert "x0, x1, x23 determine each other" in model.summary().attrs["note"]
    with pytest.raises(ValueError, match="Leave lam out"):
        RPRegressor(select=False, lam=0.1).fit(X, DATA.y)


def test_many_columns_beside_labels_get_firths_estimate():
    rng = np.random.default_rng(1)
    X = np.eye(4)[np.arange(60) % 4, 1:]
    y = rng.random(60) < 0.4
    table, sums = RPClassifier().fit(X, y).summary(which="all"), np.bincount(np.arange(60) % 4, y)
    # In a table of groups, it adds half a row to each cell.
    odds = np.log((sums + 0.5) / (15 - sums + 0.5))
    assert_allclose(table.estimate, np.r_[odds[0], odds[1:] - odds[0]], atol=2e-3)
