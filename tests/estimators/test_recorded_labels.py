"""By default a classifier describes the labels as they were recorded."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from sklearn.datasets import load_iris
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, cross_val_predict

import rpjax
from rpjax import RPClassifier, RPClassifierCV, Status
from rpjax.inference.separation import unbounded
from rpjax.model.data import Data
from rpjax.model.rows import WEIGHT_KINDS, Copies
from rpjax.results.folds import make_folds
from tests.support import labelled, logistic_lasso, public_table

both = pytest.mark.parametrize(
    "Model", [RPClassifier, pytest.param(RPClassifierCV, marks=pytest.mark.slow)]
)


def draws(count, n, p=5):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield rng.normal(size=(n, p)), rng


def labels(odds, rng):
    return odds > rng.logistic(size=len(odds))


def textbook(X, y):
    return sm.Logit(np.asarray(y, float), sm.add_constant(X)).fit(disp=0, cov_type="HC0")


def test_where_the_curve_levels_off_the_fit_is_the_textbooks_and_both_readings_are_named(tmp_path):
    X, rng = next(draws(1, 500))
    y = rng.uniform(size=500) < 0.15 + 0.8 * special.expit(5 * X[:, 0])
    model, peer = RPClassifier().fit(X, y), textbook(X[:, :1], y)
    table = model.summary()
    assert model.selected_ == ["x0"] and not model.outliers_.any()
    assert_allclose(table.coef, peer.params, atol=0.02)
    assert_allclose(
        RPClassifier(select=False).fit(X[:, :1], y).summary().std_err[1:], peer.bse[1:], rtol=0.03
    )
    for text in (repr(table), table._repr_html_(), table.attrs["note"], *model.notes_):
        assert all(word in " ".join(text.split()) for word in ("levels off", "wrong", "are real"))
    undone = RPClassifier(undo_flips=True).fit(X, y)
    assert undone.coef_[0, 0] > 2 * model.coef_[0, 0] and "leave out undo_flips" in undone.notes_[0]
    model.save(tmp_path / "model.json")
    assert rpjax.load(tmp_path).notes_ == model.notes_


def test_flipped_labels_leave_the_choice_of_columns_and_the_ranking_as_they_were():
    X, y, _, is_flipped = labelled(flips=12)
    model, undone = (RPClassifier(undo_flips=undo).fit(X, y) for undo in (False, True))
    assert model.selected_ == undone.selected_ == ["x0", "x3", "x10"]
    assert_allclose(model.mislabel_probability_, undone.mislabel_probability_)
    assert not model.outliers_[~is_flipped].any()


@both
def test_gross_labels_are_left_out_and_put_a_floor_under_the_chances(Model, tmp_path):
    X, rng = next(draws(1, 500))
    y, wrong = labels(6 * X[:, 0], rng), np.argsort(X[:, 0])[5:10]
    y[wrong] = True
    model = Model().fit(X, y)
    assert_array_equal(np.flatnonzero(model.outliers_), np.sort(wrong))
    assert_allclose(model.coef_[0, 0], textbook(X, y ^ model.outliers_).params[1], rtol=0.25)
    far = 50 * np.eye(5)[[0, 0]] * [[-1], [1]]
    assert_allclose(model.predict_proba(far)[:, 1], [5 / (5 + (~y).sum()), 1], atol=1e-3)
    assert_allclose(model.predict_proba(X)[:, 1], special.expit(model.decision_function(X)))
    model.save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path)
    assert_array_equal(loaded.predict_proba(far), model.predict_proba(far))
    assert_array_equal(loaded.outliers_, model.outliers_)


@pytest.mark.slow
def test_with_no_penalty_it_is_the_likelihood_without_the_far_row():
    X, rng = next(draws(1, 500))
    y = labels(X[:, 0] - X[:, 1], rng)
    X[0, 0], y[0] = 1e4, False
    model = RPClassifier(lam=0).fit(X, y)
    assert_allclose(model.summary().coef, textbook(X[1:], y[1:]).params, atol=1e-6)
    assert np.flatnonzero(model.outliers_).tolist() == [0]


@pytest.mark.slow
@both
def test_titanic(Model):
    X, y = public_table("carData/TitanicSurvival", "survived")
    model = Model().fit(X, y)
    assert 10 < model.summary().odds_ratio["sex=female"] < 13 and not model.outliers_.any()
    men = (X.sex == "male") & (X.passengerClass == "3rd")
    assert 0.1 < model.predict_proba(X[men])[:, 1].mean() < 0.2
    assert "levels off" in model.notes_[0]


@pytest.mark.slow
def test_mroz():
    X, y = public_table("carData/Mroz", "lfp")
    chances = cross_val_predict(RPClassifierCV(), X, y, cv=3, method="predict_proba")
    assert log_loss(y, chances) < 0.63 and not RPClassifierCV().fit(X, y).outliers_.any()


@pytest.mark.slow
@both
def test_a_rare_class_keeps_its_rate_and_its_slope(Model):
    slopes = []
    for X, rng in draws(5, 2000):
        assert_allclose(
            Model().fit(X, np.arange(2000) < 10).predict_proba(X).mean(0)[1], 0.005, 0.02
        )
        model = Model().fit(X, y := labels(X[:, 0] - 5, rng))
        assert_allclose(model.predict_proba(X)[:, 1].sum(), y.sum(), rtol=0.02)
        slopes.append(model.coef_[0, 0])
    # Cross-validation shrinks, and 22 events allow much of it.
    assert (0.75 if Model is RPClassifier else 0.5) < np.median(slopes) < 1.25


@pytest.mark.slow
def test_folds_of_one_class_do_not_steepen_the_curve():
    for X, rng in draws(6, 300):
        order = np.argsort(y := labels(2 * X[:, 0], rng))
        assert 1.3 < RPClassifierCV(cv=KFold(5)).fit(X[order], y[order]).coef_[0, 0] < 2.7
    with pytest.warns(UserWarning, match="Stratify"):
        RPClassifierCV(cv=KFold(5), undo_flips=True).fit(X[order], y[order])


@pytest.mark.slow
def test_tallies_of_doses_keep_their_slope():
    for X, rng in draws(6, 12, 4):
        X[:, 0] = np.linspace(-3, 3, 12)
        died = rng.binomial(50, special.expit(0.8 * X[:, 0]))
        model = RPClassifierCV(weight_kind="tally")
        model.fit(np.r_[X, X], np.repeat([1, 0], 12), np.r_[died, 50 - died])
        assert abs(model.coef_[0, 0] - 0.8) < 0.2


@given(st.lists(st.integers(0, 40), min_size=10, max_size=10))
def test_a_tally_is_dealt_out_evenly_and_whole(tallies):
    y, weights = np.arange(10.0) % 2, np.array(tallies) + 2.0
    folds = make_folds(5, Data(y[:, None], y, weights, None), None, None, True, False)
    dealt = folds.given(Copies(np.arange(10), WEIGHT_KINDS.index("tally"), 0))
    assert_allclose(dealt.test.sum(axis=0), 1)
    assert_allclose(dealt.train + dealt.test, 1)
    assert np.ptp((dealt.test * weights) @ np.c_[y, 1 - y], axis=0).max() < 1.001


@pytest.mark.parametrize("cv", [5, list(KFold(5, shuffle=True, random_state=0).split(range(90)))])
def test_copies_of_a_row_stay_in_one_fold(cv):
    first = np.r_[np.arange(50), np.resize(np.arange(40, 50), 40)]
    y = 1.0 * (first >= 40)
    folds = make_folds(cv, Data(y[:, None], y, np.ones(90), None), None, None, True, False)
    joined = folds.given(Copies(first, 0, 0))
    assert_array_equal(joined.test, joined.test[:, first])
    assert_array_equal(joined.train, 1 - joined.test)
    assert (joined.test.sum(axis=0) == 1).all() and (joined.train @ y).all()


@pytest.mark.slow
def test_an_oversampled_class_selects_no_noise_or_is_refused():
    sizes = []
    for X, rng in draws(12, 280, 20):
        rows = np.r_[np.arange(280), rng.integers(250, 280, 220)]
        sizes.append(len(RPClassifierCV().fit(X[rows], rows >= 250).selected_))
        with pytest.raises(ValueError, match="distinct rows.*oversampled"):
            RPClassifier().fit(X[rows, :8] > 0, rows >= 250)
    assert np.count_nonzero(sizes) <= 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The selected columns separate")
def test_a_class_that_a_threshold_confines_is_not_oversampled():
    X, y = public_table("wooldridge/admnrev", "admnrev")
    for seed in range(4):
        rows = np.random.default_rng(seed).permutation(len(y))[:100]
        model = RPClassifier().fit(X.drop(columns="state").iloc[rows], np.asarray(y)[rows])
        assert not model.outliers_.any()


@pytest.mark.slow
def test_a_few_misses_among_far_rows_that_follow_the_fit_are_no_errors():
    X, y = public_table("lattice/USRegionalMortality", "Status")
    assert RPClassifier().fit(X, y).outliers_.mean() < 0.01


@pytest.mark.slow
def test_a_rare_exposure_keeps_its_size():
    effects = []
    for X, rng in draws(8, 500):
        X[:, 1] = np.arange(500) < 20
        y = labels(X[:, :2] @ [1.5, 4] - 3, rng)
        effects.append(RPClassifierCV().fit(X, y).coef_[0, 1])
    assert 3 < np.median(effects) < 4.5 and max(effects) < 5.5


@both
def test_gaps_in_one_class_give_the_slope_of_the_complete_rows(Model):
    for X, rng in draws(3, 500):
        y = labels(1.5 * X[:, 0], rng)
        X[is_gap := y & (rng.uniform(size=500) < 0.6), 0] = np.nan
        model, peer = Model(missing="impute").fit(X, y), textbook(X[~is_gap, :1], y[~is_gap])
        assert_allclose(model.coef_[0, 0], peer.params[1], rtol=0.2)
        assert abs(model.intercept_[0]) < 0.35 and not model.outliers_.any()
        assert any("Gaps in x0" in note for note in model.notes_)


@pytest.mark.slow
def test_separated_species_have_no_upper_bound(tmp_path):
    X, y = load_iris(return_X_y=True)
    with pytest.warns(UserWarning, match="separate the classes"):
        model, both = (RPClassifier().fit(X[:100, each], y[:100]) for each in ([2], [2, 3]))
    # Either measure of the petals separates them, so neither is needed beside the other.
    assert (both.summary(which="all").p_value[1:] > 0.5).all()
    row = model.summary().iloc[1]
    assert model.status_ == Status.SEPARATED
    assert 1 < row.odds_low < row.odds_ratio / 5 and row.odds_high == np.inf
    model.save(tmp_path / "model.json")
    pd.testing.assert_frame_equal(rpjax.load(tmp_path).summary(), model.summary())


@given(st.integers(0, 10**6))
def test_the_unbounded_effects_are_those_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=25), rng.uniform(size=(25, 2)) < 0.15]
    y = 1.0 * labels(2 * X[:, 0], rng)
    X = X[:, X.any(axis=0)]
    margins = (2 * y - 1)[:, None] * sm.add_constant(X)

    def can_move(target):
        return optimize.linprog(-target, -margins, np.zeros(25), bounds=(-1, 1)).fun < -1e-7

    expected = [[can_move(-each), can_move(each)] for each in np.eye(margins.shape[1])]
    assert unbounded(X, y, True).tolist() == expected


@pytest.mark.slow
def test_the_cross_validated_fit_is_scikit_learns_lasso_but_for_a_weak_prior():
    X, y, *_ = labelled(3)
    ours = RPClassifierCV(penalty="lasso", standardize=False).fit(X, y)
    peer = logistic_lasso(1 / (200 * ours.lam_), tol=1e-8)
    assert_allclose(ours.coef_, peer.fit(X, y).coef_, atol=0.08)
