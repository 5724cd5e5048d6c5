import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GroupKFold

from rpjax import RPRegressorCV
from rpjax.pipeline.by_validation import ByValidation
from tests.support import N, small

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


def test_held_out_rows_do_not_reach_their_fold(monkeypatch):
    results = []
    choose = ByValidation.choose

    def spy(self, data, walks, settings):
        results.append([paths.fits.coef for paths, _ in walks])
        return choose(self, data, walks, settings)

    monkeypatch.setattr(ByValidation, "choose", spy)
    X, y = DATA.X.copy(), DATA.y.copy()
    X[:20], y[:20] = 50 * X[:20] + 3, -y[:20]
    for table in ((DATA.X, DATA.y), (X, y)):
        RPRegressorCV(lam=[0.3, 0.1, 0.03]).fit(*table)
    first, second = results
    assert_allclose(first[1], second[1], atol=1e-10)
    assert np.abs(first[2] - second[2]).max() > 1e-3


def test_points_that_do_not_converge_get_one_warning_and_are_not_chosen():
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        model = RPRegressorCV(max_steps=4).fit(DATA.X, DATA.y)
    assert len(caught) == 1
    assert np.isinf(model.scores_[~model.path_.ok]).all()
    assert model.status_ == 0
