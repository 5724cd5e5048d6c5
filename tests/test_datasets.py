import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rpjax.datasets import CONTAMINATIONS, simulate


def test_columns_have_the_stated_correlation():
    lags = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    assert_allclose(np.cov(simulate(40_000, 12).X.T), 0.5**lags, atol=0.03)


@pytest.mark.parametrize("kind", [kind for kind in CONTAMINATIONS if kind != "t2"])
def test_outliers_are_exactly_the_rows_off_the_model(kind):
    clean, data = simulate(), simulate(contamination=kind)
    moved = (data.y - data.X @ data.coef) - (clean.y - clean.X @ clean.coef)
    assert_array_equal(np.abs(moved) > 1, data.outliers)
    assert data.outliers.sum() == (0 if kind in ("none", "x-idle") else 10)


@pytest.mark.parametrize("option", [{"signal": "loud"}, {"share": 2}, {"p": 5}])
def test_bad_arguments_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        simulate(**option)
