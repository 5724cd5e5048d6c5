import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

from rpjax import MCP, SCAD, ElasticNet, Lasso, Ridge

PENALTIES = [SCAD(), SCAD(2.1), MCP(), MCP(1.2), Lasso(), ElasticNet(0.3), Ridge()]


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@settings(max_examples=60)
@given(st.floats(-8, 8), st.floats(0, 2), st.floats(0.02, 4))
def test_prox_beats_a_brute_force_search(penalty, target, lam, curvature):
    def cost(b):
        return 0.5 * curvature * (b - target) ** 2 + penalty.value(b, lam)

    assert (
        cost(penalty.prox(target, lam, curvature)) <= cost(np.linspace(-9, 9, 20001)).min() + 1e-12
    )


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_value_is_the_integral_of_the_derivative(penalty):
    sizes = np.linspace(0, 5, 20001)
    area = integrate.cumulative_trapezoid(penalty.derivative(sizes, 0.8), sizes, initial=0)
    assert_allclose(penalty.value(-sizes, 0.8), area, atol=1e-6)


def test_flat_parts_have_the_published_heights():
    assert_allclose(SCAD().value(10.0, 2.0), 4.7 * 4 / 2)
    assert_allclose(MCP().value(10.0, 2.0), 3 * 4 / 2)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_prox_composes_with_jit_vmap_and_grad(penalty):
    targets = np.array([-4.1, -1.3, 0.2, 1.7, 2.3])
    slopes = jax.jit(jax.vmap(jax.grad(penalty.prox), (0, None)))(targets, 1.0)
    numeric = (penalty.prox(targets + 1e-6, 1.0) - penalty.prox(targets - 1e-6, 1.0)) / 2e-6
    assert_allclose(slopes, numeric, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [(SCAD, 2, "a must .* above 2"), (MCP, 1, "a must .* above 1"), (ElasticNet, 2, "l1_ratio")],
)
def test_bad_shapes_are_refused(kind, value, message):
    with pytest.raises(ValueError, match=message):
        kind(value)
