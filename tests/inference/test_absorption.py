import numpy as np
import pytest
from numpy.testing import assert_allclose

from rpjax.inference.absorption import Absorption, Projection

RNG = np.random.default_rng(0)
CODES, WEIGHTS = np.array([RNG.integers(9, size=80), RNG.integers(4, size=80)]), RNG.random(80)


@pytest.mark.parametrize("n_factors", [1, 2])
def test_centring_is_weighted_least_squares_on_the_dummies(n_factors):
    sizes, columns = (9, 4)[:n_factors], np.random.default_rng(1).normal(size=(3, 80))
    dummies = np.hstack([np.eye(size)[codes] for size, codes in zip(sizes, CODES, strict=False)])
    roots = np.sqrt(WEIGHTS)[:, None]
    fitted = dummies @ np.linalg.lstsq(roots * dummies, roots * columns.T)[0]
    projection = Projection(Absorption(CODES[:n_factors], sizes), WEIGHTS)
    assert_allclose(projection.centred(columns), columns - fitted.T, atol=1e-8)
    assert_allclose(dummies @ np.hstack(projection.effects(columns[0])), fitted[:, 0], atol=1e-8)
    assert WEIGHTS @ projection.reach == pytest.approx(np.linalg.matrix_rank(dummies))


def test_a_column_that_the_levels_determine_becomes_exactly_zero():
    projection = Projection(Absorption(CODES, (9, 4)), WEIGHTS)
    assert not projection.centred((0.1 * CODES[0] - CODES[1] / 3)[None]).any()
