import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import rpjax
from tests.support import small

TRAIN, VALID = small(), small(seed=1)
ARGUMENTS = (TRAIN.X, TRAIN.y, VALID.X, VALID.y)


def documented_loss(fit, scale):
    residuals = VALID.y - fit.intercept[..., None] - fit.coef @ VALID.X.T
    return -20 * scale**2 * np.log(np.exp(-(residuals**2) / (20 * scale**2)).mean(axis=-1))


@pytest.mark.slow
def test_it_is_no_worse_than_a_fine_grid():
    start = rpjax.robust_start(TRAIN.X, TRAIN.y)
    result = rpjax.tune(*ARGUMENTS, over="lam")
    grid = rpjax.sweep(TRAIN.X, TRAIN.y, penalty="lasso", start=start)
    assert_allclose(result.loss, documented_loss(result.fit, start.scale))
    assert result.loss <= 1.001 * documented_loss(grid, start.scale).min()


@pytest.mark.slow
def test_it_descends_from_a_poor_point_and_relaxes_the_true_columns():
    result = rpjax.tune(*ARGUMENTS, over=("lam", "alpha", "penalty_factor"), lam=0.3)
    assert result.loss < 0.9 * result.history[0]
    assert (
        result.penalty_factor[TRAIN.coef != 0].mean()
        < result.penalty_factor[TRAIN.coef == 0].mean()
    )


def test_an_unknown_setting_is_named():
    with pytest.raises(ValueError, match="over must be one of"):
        rpjax.tune(*ARGUMENTS, over=("gamma",))


@pytest.mark.slow
def test_an_optimizer_with_a_line_search_works():
    result = rpjax.tune(*ARGUMENTS, over="lam", lam=0.3, steps=6, optimizer=optax.lbfgs())
    assert result.loss <= 1.001 * rpjax.tune(*ARGUMENTS, over="lam").loss
