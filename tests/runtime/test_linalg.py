import re

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import rpjax
from rpjax.runtime import linalg
from tests.support import small, true_start

RNG = np.random.default_rng(0)
MATRICES, VECTORS = RNG.normal(size=(3, 4, 4)) + 4 * np.eye(4), RNG.normal(size=(3, 4))


@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0)])
def test_solve_under_vmap_is_numpys(axes):
    matrix, rhs = (
        x if axis == 0 else x[0] for x, axis in zip((MATRICES, VECTORS), axes, strict=True)
    )
    expected = np.linalg.solve(matrix, rhs[..., None])[..., 0]
    assert_allclose(jax.vmap(linalg.solve, axes)(matrix, rhs), expected)


def test_solve_has_the_derivatives_of_finite_differences():
    check_grads(linalg.solve, (jax.numpy.asarray(MATRICES[0]), jax.numpy.asarray(VECTORS.T)), 2)


def test_inference_under_vmap_makes_no_batched_lapack_call():
    """Two of those at once can deadlock a machine with two cores."""
    data = small()

    def analyse(y):
        def fit(y):
            return rpjax.fit(data.X, y, lam=0.2, start=true_start(data))

        result, gradient = fit(y), jax.grad(lambda y: fit(y).scale)(y)
        return gradient, rpjax.covariance(data.X, y, result), rpjax.certify(data.X, y, result)

    text = jax.jit(jax.vmap(analyse)).lower(np.stack([data.y] * 3)).as_text()
    first_operands = re.findall(r"custom_call @lapack_.*? : \(tensor<(\S+?)xf64>", text)
    assert {shape.count("x") for shape in first_operands} == {1}
