import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rpjax
from rpjax import RPRegressorCV
from rpjax.datasets import simulate
from rpjax.pipeline.by_validation import ByValidation
from tests.support import N, P, only, small

DATA, CLEAN, NEW = small(), small("none"), small("none", seed=1)


def test_on_dirty_data_it_predicts_like_a_lasso_on_clean_data():
    def error(model):
        return np.abs(model.predict(NEW.X) - NEW.y).mean()

    ours = RPRegressorCV().fit(DATA.X, DATA.y)
    assert error(ours) < 1.1 * error(LassoCV().fit(CLEAN.X, CLEAN.y))
    assert ours.outliers_[DATA.outliers].all()
    assert np.isfinite(ours.summary().to_numpy()).all()


def test_it_follows_the_units_of_y():
    base, moved = (RPRegressorCV().fit(DATA.X, unit * DATA.y) for unit in (1, 1e4))
    assert_allclose(moved.coef_, 1e4 * base.coef_, atol=1e-2)


def test_splitters_and_lists_of_splits_agree():
    groups = np.arange(N) % 10
    splits = list(GroupKFold(5).split(DATA.X, groups=groups))
    by_splitter = RPRegressorCV(cv=GroupKFold(5)).fit(DATA.X, DATA.y, groups=groups)
    assert_array_equal(by_splitter.scores_, RPRegressorCV(cv=splits).fit(DATA.X, DATA.y).scores_)


@pytest.mark.filterwarnings("ignore:.*edge")
@pytest.mark.filterwarnings("ignore:.*are outliers")
def test_held_out_responses_do_not_reach_their_fold(monkeypatch):
    results, choose = [], ByValidation.choose

    def spy(self, samples, data, walks, settings):
        results.append(walks[0].paths[0].fits.coef)
        return choose(self, samples, data, walks, settings)

    monkeypatch.setattr(ByValidation, "choose", spy)
    for y in (DATA.y, np.r_[5 - DATA.y[:20], DATA.y[20:]]):
        RPRegressorCV(lam=[3, 0.3, 0.1, 0.03, 1e-3, 0]).fit(DATA.X, y)
    first, second = results
    assert_array_equal(first[1], second[1])
    assert np.abs(first[2] - second[2]).max() > 1e-3


@pytest.mark.filterwarnings("ignore:.*edge")
def test_points_that_do_not_converge_get_one_warning_and_are_not_chosen():
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        model = RPRegressorCV(max_steps=1).fit(DATA.X, DATA.y)
    assert sum(issubclass(warning.category, ConvergenceWarning) for warning in caught) == 1
    assert np.isinf(model.scores_[~model.path_.ok]).all()


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


@pytest.mark.parametrize("penalty", ["lasso", "auto", "ridge"])
@pytest.mark.parametrize("p", [P, pytest.param(500, marks=pytest.mark.slow)])
def test_the_fit_is_scikit_learns_at_its_weights_and_penalty(penalty, p):
    data = simulate(N, p, contamination="y", correlation=0.95)
    model = RPRegressorCV(penalty=penalty, standardize=False).fit(data.X, 50 * data.y)
    share, weights = model.penalty_.l1_ratio, model.weights_
    peer = ElasticNet(model.lam_, l1_ratio=share, tol=1e-12, max_iter=10**6)
    peer = peer if share else Ridge(model.lam_ * weights.sum())
    assert_allclose(model.coef_, peer.fit(data.X, 50 * data.y, weights).coef_, atol=1e-3)
    assert weights[data.outliers].max() < 1e-6


def test_auto_takes_ridge_for_many_small_effects_whatever_the_units_of_y():
    y = CLEAN.X.sum(axis=1) * 0.1 + 2 * (CLEAN.y - CLEAN.X @ CLEAN.coef)
    base, moved = (RPRegressorCV(penalty="auto").fit(CLEAN.X, unit * y) for unit in (1, 1e5))
    assert base.penalty_ == moved.penalty_ == rpjax.Ridge()
    assert_allclose(moved.coef_, 1e5 * base.coef_, rtol=1e-6)
    assert_allclose(moved.summary().std_err, 1e5 * base.summary().std_err, rtol=1e-6)
    assert RPRegressorCV(penalty="auto").fit(DATA.X, DATA.y).penalty_ != rpjax.Ridge()


@pytest.mark.slow
def test_a_floor_of_zeros_is_predicted_as_by_least_squares():
    ratios = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = only(*rng.normal(size=(8, 2000)))
        y = 2 * X[:, 0] + X[:, 1] + 0.5 * rng.normal(size=2000)
        y = np.maximum(y - np.quantile(y[:N], 0.4), 0)
        ours, peer = (
            rmse(model.fit(X[:N], y[:N]), X[N:], y[N:])
            for model in (RPRegressorCV(), LinearRegression())
        )
        ratios.append(ours / peer)
    assert np.sort(ratios)[18] < 1.1


@pytest.mark.slow
def test_the_grid_goes_on_as_far_as_a_polynomial_needs():
    errors = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        t = rng.uniform(0, 10, 2000)
        X, y = only(t, t**2, t**3), (t - 1) * (t - 5) * (t - 9) + rng.normal(size=2000)
        errors.append(rmse(RPRegressorCV().fit(X[:N], y[:N]), X[N:], y[N:]))
    assert np.sort(errors)[18] < 1.12


def test_the_grid_stops_soon_after_the_error_turns():
    (scores,) = RPRegressorCV().fit(DATA.X, DATA.y).scores_
    assert 0 < scores.argmin() < len(scores) - 1 < scores.argmin() + 10


@pytest.mark.parametrize("lams", [[2, 1, 0.5], [1e-3, 1e-2]])
def test_an_optimum_at_either_edge_of_a_given_grid_gets_a_warning(lams):
    with pytest.warns(UserWarning, match="edge of the grid.*Widen lam"):
        assert RPRegressorCV(lam=lams).fit(DATA.X, DATA.y).path_.lam.tolist() == [lams]


@pytest.mark.filterwarnings("ignore:.*edge")
def test_a_model_that_is_worse_than_a_constant_is_never_returned():
    noise = CLEAN.y - CLEAN.X @ CLEAN.coef
    model = RPRegressorCV(lam=[1e-3, 1e-4]).fit(CLEAN.X, 7 + noise)
    assert not model.coef_.any() and abs(model.intercept_ - 7 - noise.mean()) < 0.05


def test_each_alpha_gets_its_own_path():
    model = RPRegressorCV([0.0, 0.3]).fit(DATA.X, DATA.y)
    assert model.alpha_ == 0.3 and model.path_.alpha[:, 0].tolist() == [0, 0.3]
    best = np.unravel_index(model.scores_.argmin(), model.scores_.shape)
    assert_array_equal(model.path_.coef[best], model.coef_)


@pytest.mark.parametrize("requested", [False, True])
def test_groups_are_routed_through_a_pipeline(requested):
    groups = np.arange(N) % 10
    with sklearn.config_context(enable_metadata_routing=True):
        model = RPRegressorCV(cv=GroupKFold(3))
        model = model.set_fit_request(groups=True) if requested else model
        routed = make_pipeline(FunctionTransformer(), model).fit(DATA.X, DATA.y, groups=groups)[-1]
    direct = RPRegressorCV(cv=GroupKFold(3)).fit(DATA.X, DATA.y, groups=groups)
    assert_array_equal(routed.scores_, direct.scores_)


def test_copies_of_a_row_get_one_weight():
    rows = np.r_[np.arange(90), np.arange(10)]
    weights = RPRegressorCV().fit(DATA.X[rows], DATA.y[rows]).weights_
    assert_array_equal(weights[90:], weights[:10])


def test_one_folds_wild_fit_does_not_condemn_the_path():
    X, y = CLEAN.X.copy(), CLEAN.y.copy()
    X[:, 20], y[50] = np.isin(np.arange(N), [0, 1, 2, 50]), y[50] + 300
    assert rmse(RPRegressorCV().fit(X, y), NEW.X * (np.arange(P) != 20), NEW.y) < 0.8
