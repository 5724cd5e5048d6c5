import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special
from sklearn.datasets import load_iris

import rpjax
from rpjax import RPClassifier, RPClassifierCV, Status, plots
from rpjax.responses.classes.separation import separated_classes
from tests.support import P, logistic_lasso, three_classes

X, Y, COEF = three_classes()
NAMES = np.array(["ash", "beech", "cedar"])
WRONG = np.argsort(-np.diff(np.sort(X @ COEF.T))[:, -1])[:3]
X[WRONG, :3] *= 2
MOVED = np.where(np.isin(np.arange(len(Y)), WRONG), (X @ COEF.T).argmin(axis=1), Y)


@pytest.fixture(scope="module")
def model():
    return RPClassifier().fit(X, NAMES[MOVED])


def test_it_finds_the_columns_and_says_what_wrong_labels_look_like(model):
    assert model.selected_ == ["x0", "x1", "x2"] and model.status_ == Status.CONVERGED
    assert np.flatnonzero(model.outliers_).tolist() == sorted(WRONG)
    assert (model.looks_like_[WRONG] == NAMES[Y[WRONG]]).all()
    assert np.flatnonzero(model.feature_importances_).tolist() == [0, 1, 2]
    q = model.q_values(X, NAMES[MOVED])
    assert q.iloc[:3].max() < 1e-4 and q.iloc[3:].min() > 0.1


def test_the_shapes_are_scikit_learns(model):
    assert model.coef_.shape == (3, P) and model.intercept_.shape == (3,)
    scores, chances = model.decision_function(X), model.predict_proba(X)
    assert_allclose(special.softmax(scores, axis=1), chances)
    assert_allclose(np.exp(model.predict_log_proba(X)), chances)
    assert (model.predict(X) == model.classes_[chances.argmax(axis=1)]).all()


def test_the_likelihood_and_its_sandwich_are_those_of_statsmodels():
    barred = np.where(np.arange(P) < 4, 0, np.inf)
    ours = RPClassifier(0.0, lam=0.0, penalty_factor=barred).fit(X, Y)
    peer = sm.MNLogit(Y, sm.add_constant(X[:, :4])).fit(disp=False, cov_type="HC0", tol=1e-12)
    assert_allclose(ours.summary().coef, peer.params.T.ravel(), atol=1e-6)
    own = np.sqrt(np.diag(np.linalg.inv(-peer.model.hessian(peer.params))))
    assert_allclose(ours.summary().std_err, np.maximum(peer.bse.T.ravel(), own), atol=1e-6)
    both = np.eye(10)[[4, 9]]
    model = both @ np.linalg.inv(-peer.model.hessian(peer.params)) @ both.T
    ratio = np.trace(np.linalg.solve(model, both @ peer.cov_params() @ both.T)) / 2
    expected = peer.params[4] @ np.linalg.solve(model, peer.params[4]) / max(ratio, 1)
    test = ours.wald_test({"x3": 1})
    assert test.df == 2 and test.statistic == pytest.approx(expected, rel=1e-5)


def test_the_lasso_is_that_of_scikit_learn():
    ours = RPClassifier(0.0, penalty="lasso", lam=0.02, standardize=False).fit(X, Y)
    peer = logistic_lasso(1 / (0.02 * len(Y))).fit(X, Y)
    assert_allclose(ours.predict_proba(X), peer.predict_proba(X), atol=1e-5)


def test_another_reference_gives_the_differences(model):
    first, other = model.summary(), model.summary(reference="cedar")
    assert other.index.levels[0].tolist() == ["ash", "beech"] and "'cedar'" in str(other)
    assert_allclose(other.coef["beech"], first.coef["beech"] - first.coef["cedar"])
    assert_allclose(other.odds_low["ash"], 1 / first.odds_high["cedar"])


@settings(max_examples=3)
@given(st.permutations(["z", "m", "a"]))
def test_the_names_of_the_classes_change_no_probability(model, names):
    renamed = RPClassifier().fit(X, np.array(names)[MOVED])
    assert_allclose(renamed.predict_proba(X), model.predict_proba(X)[:, np.argsort(names)])


def test_a_separable_class_is_named_and_leaves_the_others_their_intervals():
    flowers, species = load_iris(return_X_y=True)
    with pytest.warns(UserWarning, match="'setosa'"):
        model = RPClassifier().fit(flowers, load_iris().target_names[species])
    table = model.summary()
    assert model.status_ == Status.SEPARATED and table.attrs["reference"] == "versicolor"
    assert np.isinf(table.loc["setosa", ["ci_low", "ci_high"]]).any(axis=None)
    cells = sm.add_constant(flowers[50:, model.coef_.any(axis=0)])
    alone = sm.Logit(species[50:] == 2, cells).fit(disp=False)
    assert (table.ci_low["virginica"] < alone.params)[1:].all()
    assert (alone.params < table.ci_high["virginica"])[1:].all()
    assert np.isfinite(table.loc["virginica", ["ci_low", "ci_high"]]).all(axis=None)


@pytest.mark.parametrize(
    "kind", [RPClassifier, pytest.param(RPClassifierCV, marks=pytest.mark.slow)]
)
def test_a_frame_with_gaps_is_fitted_saved_and_drawn(kind, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(X).add_prefix("x").mask(rng.uniform(size=X.shape) < 0.02)
    frame["x1"] = pd.cut(X[:, 1], [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    model = kind(missing="impute").fit(frame, NAMES[Y])
    assert {"x0", "x1", "x2"} <= set(model.selected_) and model.score(frame, NAMES[Y]) > 0.7
    model.save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path / "model.json")
    assert_allclose(loaded.predict_proba(frame), model.predict_proba(frame))
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    assert (loaded.looks_like_ == model.looks_like_).all()
    assert [
        each.get_text() for each in plots.coefficients(loaded, frame).get_xticklabels()
    ] == list(NAMES)


@pytest.mark.slow
def test_class_weights_are_row_weights():
    weights = np.array([1.0, 3.0, 0.5])
    by_class = RPClassifier(class_weight=dict(enumerate(weights))).fit(X, Y)
    assert_allclose(by_class.coef_, RPClassifier().fit(X, Y, weights[Y]).coef_)
    assert by_class.predict_proba(X)[:, 1].mean() > np.mean(Y == 1) + 0.05


def test_one_separable_class_does_not_hide_that_others_are_apart():
    y = np.where(X[:, 1] > 1, 4, 2 * (X[:, 0] > 0) + (X[:, 5] > 0))
    found = separated_classes(np.c_[X[:, 0], y == 4], y, 5, True)
    assert found.is_open[2, 0, 1] and not found.is_open[1, 0, 1]


@pytest.mark.slow
def test_a_class_with_no_weight_leaves_the_others_as_two():
    table = RPClassifier().fit(X, Y, 1.0 * (Y > 0)).summary()
    alone = RPClassifier().fit(X[Y > 0], Y[Y > 0]).summary()
    assert np.isinf(table.ci_high[0]).all() and table.attrs["reference"] == 1
    assert_allclose(table.loc[2, ["coef", "std_err"]], alone[["coef", "std_err"]], atol=0.15)


@pytest.mark.slow
def test_a_group_is_selected_whole():
    model = RPClassifier(feature_groups=[0, 1, 2, 2, *range(3, P - 1)]).fit(X, Y)
    assert model.selected_ == ["x0", "x1", "x2", "x3"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RPClassifier, RPClassifierCV])
def test_a_class_too_small_for_the_folds_spoils_nothing(kind):
    y = np.where(np.arange(len(Y)) < 2, 3, Y)
    with warnings.catch_warnings(action="ignore"):
        model = kind().fit(X, y)
    assert model.score(X, y) > 0.72 and 0.003 < model.predict_proba(X)[:, 3].mean() < 0.03
    assert any("have the class 3" in note for note in model.notes_)


@pytest.mark.parametrize(
    ("options", "y", "cause"),
    [({"undo_flips": True}, Y, "is for two classes"), ({}, np.arange(len(Y)) // 2, "120 ")],
)
def test_what_cannot_apply_is_refused(options, y, cause):
    with pytest.raises(ValueError, match=cause):
        RPClassifier(**options).fit(X, y)


@pytest.mark.parametrize(
    ("options", "cause"), [({"reference": "oak"}, "'cedar'"), ({"positive": "ash"}, "reference")]
)
def test_a_summary_names_the_classes_that_it_takes(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        model.summary(**options)


def test_a_bare_path_is_drawn_as_its_estimators_is():
    model = RPClassifier().fit(X, Y)
    axes = [plots.coefficient_paths(each, ax=Figure().gca()) for each in (model, model.path_)]
    own, bare = (max(np.nanmax(line.get_ydata()) for line in ax.lines) for ax in axes)
    assert own == bare == pytest.approx(max(map(largest_contrast, model.path_.coef[0])))


def largest_contrast(coef):
    """The root mean square over the pairs of classes, in the column where it is greatest."""
    pairs = itertools.combinations(coef, 2)
    return np.sqrt(np.mean([(a - b) ** 2 for a, b in pairs], axis=0)).max()
