import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from rpjax import RPCountRegressor, plots

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 3))
Y = RNG.poisson(np.exp(0.5 + 0.6 * X[:, 0]) * RNG.gamma(4, 0.25, 400))
Y[5] = 500


@pytest.fixture(scope="module")
def model():
    return RPCountRegressor().fit(X, Y)


def test_quantile_residuals_are_normal_and_the_outlier_is_named(model):
    ax = plots.quantile_residuals(model, X, Y, ax=Figure().add_subplot())
    assert stats.kstest(ax.collections[0].get_offsets()[:, 1], "norm").pvalue > 0.05
    assert [text.get_text() for text in ax.texts if text.get_text()] == ["5"]
    with pytest.raises(ValueError, match="quantile_residuals"):
        plots.residuals(model, X, Y, ax=ax)


def test_a_rootogram_holds_each_kept_row_once(model):
    ax = plots.rootogram(model, X, Y, ax=Figure().add_subplot())
    seen = np.array([bar.get_height() for bar in ax.patches]) ** 2
    assert_allclose([seen.sum(), (ax.lines[0].get_ydata() ** 2).sum()], 399)
    assert_allclose(seen[:3], np.bincount(Y)[:3])


def test_the_likelihoods_influence_is_linear_and_a_robust_one_fades():
    _, likelihood, robust = plots.count_influence([0, 0.5], ax=Figure().add_subplot()).lines
    assert_allclose(likelihood.get_ydata(), (likelihood.get_xdata() - 5) / 5, atol=1e-6)
    assert abs(robust.get_ydata()[-1]) < 0.01
