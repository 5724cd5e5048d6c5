import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from rpjax.runtime.arrays import combination, rough_order
from rpjax.runtime.padding import pad_to
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.runtime.sorting import weighted_median

maxima = jax.jit(lambda x: sums_and_maxima((x,), (x, -x))[1:])


@pytest.mark.parametrize("bits", [32, 64])
@given(data=st.data())
def test_maxima_by_integer_keys_are_numpys(bits, data):
    values = st.floats(allow_nan=False, allow_subnormal=False, width=bits)
    x = data.draw(arrays(f"float{bits}", (3, 9), elements=values))
    assert_array_equal(maxima(x), [x.max(axis=1), -x.min(axis=1)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rough_order_is_numpys_where_values_differ_enough(dtype):
    x = np.random.default_rng(0).permutation(np.r_[-np.inf, np.arange(-150, 150) / 7, np.inf])
    assert_array_equal(rough_order(x.astype(dtype)), np.argsort(x))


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
def test_a_combination_is_the_plain_product_however_sparse(size):
    rng = np.random.default_rng(0)
    rows, coef = rng.normal(size=(2000, 300)), rng.normal(size=2000)
    coef *= rng.permutation(2000) < size
    assert_allclose(jax.jit(combination)(coef, rows), coef @ rows, atol=1e-12)


def test_combinations_under_vmap_share_their_matrix():
    rng = np.random.default_rng(0)
    rows, coefs = rng.normal(size=(2000, 300)), rng.normal(size=(8, 2000))
    compiled = jax.jit(jax.vmap(combination, (0, None))).lower(coefs, rows).compile()
    assert_allclose(compiled(coefs, rows), coefs @ rows, atol=1e-10)
    assert compiled.memory_analysis().temp_size_in_bytes < rows.nbytes
