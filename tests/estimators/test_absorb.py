"""An intercept for each level, with no dummy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import rpjax
from rpjax import RPClassifier, RPCountRegressor, RPRegressor, RPRegressorCV
from tests.support import public_table


def panel(seed=0, n_levels=50, size=6):
    """Each level's effect goes with its columns, and only x0 matters, by 0.5."""
    rng, person = np.random.default_rng([seed, 6]), np.repeat(np.arange(n_levels), size)
    own = rng.normal(size=n_levels)[person]
    frame = pd.DataFrame(rng.normal(size=(len(own), 4)) + own[:, None]).add_prefix("x")
    frame["person"] = [f"p{each}" for each in person]
    return frame, 2 * own + 0.5 * frame.x0.to_numpy(), rng


FRAME, MEAN, RNG = panel()
IS_BAD = np.arange(len(MEAN)) % 13 == 0
Y = MEAN + RNG.normal(size=len(MEAN)) + 15 * IS_BAD
X = FRAME.drop(columns="person")


@pytest.fixture(scope="module")
def model():
    return RPRegressor().fit(FRAME, Y, absorb="person")


def test_the_answers_are_those_of_dummies_on_the_good_rows(model):
    design = pd.get_dummies(FRAME[["x0", "person"]], dtype=float)
    peer = sm.OLS(Y[~IS_BAD], design[~IS_BAD]).fit()
    table = model.summary()
    assert model.selected_ == ["x0"] == list(table.index) and model.coef_.shape == (4,)
    assert model.outliers_[IS_BAD].all() and model.outliers_[~IS_BAD].sum() <= 4
    assert model.coef_[0] == pytest.approx(peer.params.x0, abs=peer.bse.x0)
    assert table.std_err.x0 == pytest.approx(peer.bse.x0, rel=0.15)
    assert model.scale_ == pytest.approx(peer.scale**0.5, rel=0.07)
    assert np.abs(model.predict(FRAME) - peer.predict(design)).mean() < 0.12
    assert_allclose(model.residuals_, Y - model.predict(FRAME), atol=1e-9)
    assert "person (50 levels)" in " ".join(table.attrs["heading"])


def test_intervals_cover_new_rows_of_known_levels_and_of_new_ones(model):
    low, high = model.predict_interval(FRAME).T
    fresh = MEAN + np.random.default_rng(1).normal(size=len(Y))
    assert 0.92 < np.mean((low < fresh) & (fresh < high)) < 0.98
    others, mean, rng = panel(1)
    others["person"] += " junior"
    with pytest.raises(ValueError, match="'p0 junior'.* is new"):
        model.predict(others)
    with pytest.raises(ValueError, match="Give the new rows' levels"):
        model.predict(X)
    lenient = RPRegressor(handle_unknown="average").fit(FRAME, Y, absorb="person")
    low, high = lenient.predict_interval(others).T
    assert np.mean((low < (y := mean + rng.normal(size=len(Y)))) & (y < high)) > 0.88


@pytest.mark.parametrize("is_count", [False, True])
def test_at_alpha_0_two_unbalanced_factors_are_their_dummies(is_count):
    rng = np.random.default_rng(2)
    rows = np.flatnonzero(rng.random(len(Y)) < 0.7)
    factors, weights = (
        [FRAME.person.to_numpy()[rows], rng.integers(5, size=len(rows))],
        rng.uniform(0.5, 1, len(rows)),
    )
    design = np.c_[X.iloc[rows], pd.get_dummies(factors[0]), np.eye(5)[factors[1], 1:]].astype(
        float
    )
    y = rng.poisson(np.exp(2 + MEAN[rows] / 4)) if is_count else Y[rows]
    kind = RPCountRegressor("poisson") if is_count else RPRegressor()
    model = kind.set_params(alpha=0.0, select=False).fit(X.iloc[rows], y, weights, absorb=factors)
    family = sm.families.Poisson() if is_count else sm.families.Gaussian()
    peer = sm.GLM(y, design, family, var_weights=weights).fit()
    assert_allclose(model.coef_, peer.params[:4], atol=1e-5)
    assert_allclose(model.predict(X.iloc[rows], absorb=factors), peer.mu, atol=1e-6, rtol=1e-3)


def test_labels_serve_as_a_name_does_and_a_saved_model_keeps_the_levels(model, tmp_path):
    labelled = RPRegressor().fit(X.to_numpy(), Y, absorb=FRAME.person.tolist())
    assert_allclose(labelled.predict(X.to_numpy(), absorb=FRAME.person), model.predict(FRAME))
    model.save(tmp_path / "model.json")
    opened = rpjax.load(tmp_path)
    pd.testing.assert_frame_equal(opened.summary(which="all"), model.summary(which="all"))
    pd.testing.assert_series_equal(opened.q_values(FRAME, Y), model.q_values(FRAME, Y))
    pd.testing.assert_series_equal(opened.absorbed_["person"], model.absorbed_["person"])
    assert_allclose(opened.predict_interval(FRAME), model.predict_interval(FRAME))


def test_a_level_of_one_tells_nothing_and_a_level_of_two_cannot_say_which_row_is_wrong():
    frame, mean, rng = panel(size=2, n_levels=150)
    y = mean + rng.normal(size=300) + 30 * (np.arange(300) == 0)
    frame.loc[298:, "person"] = ["alone", "apart"]
    model = RPRegressor().fit(frame, y + 100 * (np.arange(300) == 299), absorb="person")
    assert model.outliers_[:2].all() and not model.outliers_[298:].any()
    assert model.coef_[0] == pytest.approx(0.5, abs=0.15) and abs(model.scale_ - 1) < 0.15


def test_a_column_that_the_levels_determine_is_named():
    model = RPRegressor().fit(FRAME.assign(born=np.arange(len(Y)) // 6 % 7), Y, absorb="person")
    assert "determine 'born'" in model.notes_[0]
    assert np.isnan(model.summary(which="all").estimate.born)


@pytest.mark.parametrize("factor", [None, {"person": 0}])
def test_a_factor_whose_levels_are_the_clusters_is_absorbed(factor, model):
    clustered = RPRegressor(penalty_factor=factor).fit(FRAME, Y, clusters=np.arange(len(Y)) // 6)
    assert_allclose(clustered.coef_, model.coef_)
    assert "absorbed" in clustered.notes_[0] and 20 < clustered.summary().dof.x0 < 50


@pytest.mark.parametrize(
    ("kind", "absorb", "cause"),
    [
        (RPClassifier, "person", "numbers and counts"),
        (RPRegressor, ["person", "x0", "x1"], "one factor or two"),
        (RPRegressor, "people", "'person'"),
        (RPRegressor, FRAME.person.where(~IS_BAD), "no level in 24 rows"),
        (RPRegressor, np.arange(10), "each of the 300 rows"),
        (RPRegressor, np.arange(300), "No column varies"),
    ],
)
def test_mistakes_name_their_cause(kind, absorb, cause):
    with pytest.raises(ValueError, match=cause):
        kind().fit(FRAME, Y > 0 if kind is RPClassifier else Y, absorb=absorb)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RPRegressorCV, RPCountRegressor, rpjax.RPCountRegressorCV])
def test_every_estimator_of_numbers_and_counts_absorbs(kind):
    counts = np.random.default_rng(3).poisson(np.exp(MEAN)) + 2000 * IS_BAD
    model = kind().fit(FRAME, Y if kind is RPRegressorCV else counts, absorb="person")
    row = model.summary().loc["x0"]
    assert row.ci_low < 0.5 < row.ci_high < row.ci_low + 0.4 and model.outliers_[IS_BAD].all()


@pytest.mark.slow
def test_the_textbooks_panels():
    X, y = public_table("wooldridge/wagepan", "lwage")
    X = X[["nr", "year", "expersq", "married", "union"]]
    model = RPRegressor(0.0, select=False).fit(X, y, clusters="nr", absorb=["nr", "year"])
    # Wooldridge's table 14.2, and its errors when clustered.
    assert_allclose(model.coef_, [-0.0052, 0.047, 0.080], rtol=0.01)
    assert_allclose(model.summary().std_err, [0.00081, 0.021, 0.0227], rtol=0.03)
    X, y = public_table("plm/Grunfeld", "inv", ["year"])
    firms = RPRegressor(penalty_factor={"firm": 0}).fit(
        X.astype({"firm": "category"}), y, clusters="firm"
    )
    table = firms.summary()
    assert list(table.index) == ["value", "capital"] and table.dof.between(1, 9).all()
