import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from rpjax.runtime.arrays import sums_and_maxima
from rpjax.runtime.padding import pad_to
from rpjax.runtime.sorting import weighted_median
from rpjax.solver.problem import make_problem

maxima = jax.jit(lambda x: sums_and_maxima((x,), (x, -x))[1:])


@pytest.mark.parametrize("bits", [32, 64])
@given(data=st.data())
def test_maxima_by_integer_keys_are_numpys(bits, data):
    values = st.floats(allow_nan=False, allow_subnormal=False, width=bits)
    x = data.draw(arrays(f"float{bits}", (3, 9), elements=values))
    assert_array_equal(maxima(x), [x.max(axis=1), -x.min(axis=1)])


@given(
    arrays(float, 8, elements=st.integers(-3, 3)),
    arrays(float, 8, elements=st.integers(0, 4)).filter(np.any),
)
def test_the_weighted_median_is_numpys(values, weights):
    expected = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    assert weighted_median(values, weights) == expected


def test_padding_fills_every_margin():
    values = np.arange(24.0).reshape(2, 3, 4)
    expected = np.pad(values, ((0, 0), (0, 2), (0, 3)), constant_values=7)
    assert_array_equal(pad_to(values, (5, 7), 7), expected)


@pytest.mark.parametrize("size", [0, 64, 65])
def test_a_large_tables_fit_is_the_plain_product_however_sparse(size):
    rng = np.random.default_rng(0)
    columns, y = rng.normal(size=(2000, 300)), rng.normal(size=300)
    coef = rng.normal(size=2000) * (rng.permutation(2000) < size)
    problem = make_problem(jax.numpy.asarray(columns), y, np.ones(300), np.ones(2000), 1.0)
    assert_allclose(problem.fitted(jax.numpy.asarray(coef)), coef @ columns, atol=1e-12)
