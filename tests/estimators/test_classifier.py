import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.datasets import load_breast_cancer
from sklearn.multiclass import OneVsRestClassifier
from sklearn.utils.estimator_checks import check_estimator

import rpjax
from rpjax import RPClassifier, RPClassifierCV, Status, plots
from tests.support import P, labelled, logistic_lasso

X, Y, COEF, FLIPPED = labelled(flips=12)
NAMES = np.where(Y == 1, "ill", "healthy")
NEW_X, NEW_Y, *_ = labelled(99, n=5000)
BEST = np.mean((NEW_X @ COEF + 0.5 > 0) != NEW_Y)


@pytest.fixture(scope="module")
def model():
    return RPClassifier(undo_flips=True).fit(X, NAMES)


def test_it_finds_the_columns_and_the_wrong_labels(model):
    assert model.selected_ == ["x0", "x3", "x10"] and model.status_ == Status.CONVERGED
    assert model.coef_.shape == (1, P) and model.classes_.tolist() == ["healthy", "ill"]
    assert model.outliers_[FLIPPED].mean() > 0.85 and model.outliers_[~FLIPPED].mean() < 0.03
    assert np.mean((model.predict(NEW_X) == "ill") != NEW_Y) < BEST + 0.015
    odds = NEW_X @ model.coef_[0] + model.intercept_
    assert_allclose(model.predict_proba(NEW_X), special.expit(np.c_[-odds, odds]))


def test_the_summary_has_odds_ratios_that_cover_the_truth(model):
    table = model.summary().iloc[1:]
    assert_allclose(table.odds_ratio, np.exp(table.estimate))
    assert (
        (table.odds_low < np.exp(COEF[COEF != 0])) & (np.exp(COEF[COEF != 0]) < table.odds_high)
    ).all()
    q = model.q_values(X, NAMES)
    assert q[q < 0.05].index.tolist() == model.selected_
    with pytest.raises(ValueError, match="'dead', but the classes"):
        model.q_values(X, np.where(Y == 1, "ill", "dead"))


def test_a_saved_classifier_gives_the_same_answers(model, tmp_path):
    model.save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path / "model.json")
    assert type(loaded) is RPClassifier and (loaded.predict(X) == model.predict(X)).all()
    assert (loaded.mislabel_probability_ == model.mislabel_probability_).all()
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    assert_allclose(loaded.q_values(X, NAMES), model.q_values(X, NAMES))


@pytest.mark.parametrize("undo", [False, True])
def test_swapping_the_classes_and_changing_units_changes_no_chance(undo):
    model = RPClassifier(undo_flips=undo).fit(X, NAMES)
    other = RPClassifier(undo_flips=undo).fit(1e3 * X + 50, Y == 0)
    assert_allclose(other.predict_proba(1e3 * X + 50), model.predict_proba(X)[:, ::-1], atol=1e-6)


def test_clean_labels_are_believed_even_in_a_rare_class():
    for seed in range(8):
        X, y, *_ = labelled(seed)
        rare = np.random.default_rng(seed).logistic(size=len(y)) < X @ COEF - 6
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The selected columns separate")
            assert max(RPClassifier().fit(X, labels).outliers_.sum() for labels in (y, rare)) <= 2


def test_far_rows_with_wrong_labels_do_not_move_the_fit():
    X, y, *_ = labelled(1)
    clean, far = RPClassifier().fit(X, y, np.arange(200) >= 20), X.copy()
    far[:20, [0, 10]], y[:20] = far[:20, [0, 10]] + 1e6, 0
    spoilt = RPClassifier().fit(far, y)
    assert spoilt.outliers_[:20].all()
    assert_allclose(spoilt.coef_, clean.coef_, rtol=0.03)


def test_the_prior_holds_a_fit_that_the_loss_alone_would_let_run_off():
    X, y, *_ = labelled(seed=0)
    model = RPClassifier().fit(X, y)
    assert model.selected_ == ["x0", "x3", "x10"] and np.abs(model.coef_).max() < 2.5 * COEF.max()


@pytest.mark.parametrize("lam", [None, pytest.param(0.0, marks=pytest.mark.slow)])
def test_separated_classes_get_finite_coefficients_a_status_and_a_warning(lam):
    y = X[:, 0] > 0
    with pytest.warns(UserWarning, match="separate the classes"):
        model = RPClassifier(lam=lam).fit(X, y)
    assert model.status_ == Status.SEPARATED and np.abs(model.coef_).max() < 100
    assert model.score(X, y) > 0.98 and np.isfinite(model.summary().std_err).all()
    assert lam == 0 or model.q_values(X, y)["x0"] < 1e-6


@pytest.mark.slow
def test_given_its_lam_at_alpha_0_it_is_scikit_learns_lasso():
    ours = RPClassifier(0.0, penalty="lasso", lam=0.02, standardize=False).fit(X, Y)
    peer = logistic_lasso(1 / 4)
    assert_allclose(ours.coef_, peer.fit(X, Y).coef_, atol=1e-6)


@pytest.mark.slow
def test_one_way_flips_do_not_shift_the_boundary():
    X, y, *_ = labelled(2, n=2000)
    y *= np.random.default_rng(0).uniform(size=2000) > 0.25
    model = RPClassifier(undo_flips=True).fit(X, y)
    assert abs(model.intercept_[0] - 0.5) < 0.35
    assert_allclose(model.coef_[0], COEF, rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RPClassifier, RPClassifierCV])
def test_frames_with_factors_and_gaps(kind, tmp_path):
    rng = np.random.default_rng(0)
    frame, levels = pd.DataFrame(X[:, :21]).add_prefix("x"), rng.integers(4, size=200)
    y = pd.Series(2.5 * X[:, 0] + 2 * (levels - 1.5) > rng.logistic(size=200), dtype="boolean")
    frame = frame.mask(rng.uniform(size=frame.shape) < 0.03).assign(
        site=np.array(list("abcd"))[levels]
    )
    model = kind(missing="impute").fit(frame, y)
    assert {"x0", "site"} <= set(model.selected_) and model.score(frame, y.astype(bool)) > 0.8
    assert model.q_values(frame, y)[["x0", "site"]].max() < 0.01
    model.save(tmp_path / "model.json")
    assert_allclose(
        rpjax.load(tmp_path / "model.json").predict_proba(frame), model.predict_proba(frame)
    )


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (np.zeros(200), "has 1 class"),
        (X[:, 0], "Unknown label type"),
        (np.where(Y == 1, "a", None), "NaN in row"),
    ],
)
def test_anything_but_classes_is_refused(y, cause):
    with pytest.raises(ValueError, match=cause):
        RPClassifier().fit(X, y)


def test_one_against_the_rest_handles_more_classes():
    def classes(X, seed):
        return np.argmax(
            3 * X[:, [0, 5, 10]] + np.random.default_rng(seed).gumbel(size=(len(X), 3)), 1
        )

    wrapped = OneVsRestClassifier(RPClassifier()).fit(X, classes(X, 0))
    assert wrapped.score(NEW_X, classes(NEW_X, 1)) > 0.72


def test_its_plots_name_the_wrong_labels(model):
    texts = {text.get_text() for text in plots.log_odds(model, X, NAMES).texts}
    assert len(texts & set(map(str, np.flatnonzero(FLIPPED)))) >= 6
    assert "log odds" in plots.coefficients(model, X).get_xlabel()
    likelihood, robust = (line.get_ydata() for line in plots.label_influence([0, 1]).lines[1:])
    assert likelihood[0] < -50 and abs(robust[0]) < 0.5 and abs(robust).max() < 15
    with pytest.raises(ValueError, match="use log_odds"):
        plots.residuals(model, X, Y)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["auto", "ridge"])
def test_cross_validation_sees_through_flips_in_breast_cancer(penalty):
    (X, y), rng = load_breast_cancer(return_X_y=True), np.random.default_rng(1)
    train, test = np.split(rng.permutation(569), [400])
    is_bad = rng.permutation(400) < 40
    model = RPClassifierCV(penalty=penalty, undo_flips=True).fit(X[train], y[train] ^ is_bad)
    assert model.score(X[test], y[test]) > 0.94
    assert model.outliers_[is_bad].mean() > 0.75 and model.outliers_[~is_bad].mean() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RPClassifier, RPClassifierCV])
def test_equal_rows_of_a_table_of_factors_are_evidence_and_are_judged_alike(kind):
    rng = np.random.default_rng(0)
    cells = rng.integers(2, size=(500, 7)).astype(float)
    y = 3 + 1.5 * cells[:, 0] - 2 * cells[:, 1] > rng.logistic(size=500)
    model = kind().fit(cells, y)
    assert "x1" in model.selected_ and model.outliers_.mean() < 0.02
    assert model.result_.covariance.value.covariance.dof == pytest.approx(500, abs=10)
    chances = pd.Series(model.mislabel_probability_).groupby([*cells.T, y])
    assert (chances.max() - chances.min()).max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("undo", [False, True])
def test_rows_that_no_fold_holds_out_are_judged_by_the_whole_fit(undo):
    model = RPClassifierCV(cv=[(np.arange(100), np.arange(100, 200))], undo_flips=undo).fit(X, Y)
    chances, is_flipped = model.mislabel_probability_[:100], FLIPPED[:100]
    assert chances[is_flipped].mean() > 3 * chances[~is_flipped].mean()


@pytest.mark.slow
@pytest.mark.parametrize("undo", [False, True])
def test_on_noise_cross_validation_gives_the_base_rate(undo):
    y = np.random.default_rng(0).uniform(size=200) < 0.3
    model = RPClassifierCV(undo_flips=undo).fit(X, y)
    assert np.abs(model.predict_proba(NEW_X)[:, 1] - y.mean()).mean() < 0.08
    assert not model.outliers_.any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [RPClassifier, RPClassifierCV])
def test_scikit_learns_checks(kind):
    check_estimator(kind())
