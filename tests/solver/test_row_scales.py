"""Given row scales judge the rows, and do not weigh them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rpjax
from tests.support import TRUE_SUPPORT, N, small, support, true_start

DATA = small()
SCALES = 3 * np.exp(0.6 * DATA.X[:, 0])
MEAN = DATA.X @ DATA.coef
Y = np.where(DATA.outliers, DATA.y, MEAN + (DATA.y - MEAN) * SCALES / 3)
START = (DATA.coef, 0.0, 0.5 / 3)


def fit(y=Y, **options):
    defaults = {"lam": 0.1, "penalty": "lasso", "start": START, "row_scales": SCALES}
    return rpjax.fit(DATA.X, y, **defaults | options)


def test_the_fit_solves_the_stated_equations():
    result = jax.device_get(fit())
    residuals, is_in = Y - result.intercept - DATA.X @ result.coef, result.coef != 0
    w = np.exp(-0.15 * (residuals / (result.scale * SCALES)) ** 2)
    score = (w * residuals) @ DATA.X * np.mean(SCALES**2) / (w @ SCALES**2)
    assert_allclose(score[is_in], 0.1 * np.sign(result.coef[is_in]), atol=1e-7)
    assert np.abs(score[~is_in]).max() < 0.1 and abs(w @ residuals) < 1e-6
    assert_allclose(1.3 * (w @ residuals**2) / (w @ SCALES**2), result.scale**2, rtol=1e-7)
    assert rpjax.certify(DATA.X, Y, result, row_scales=SCALES).ok
    assert not rpjax.certify(DATA.X, Y, result).ok


def test_at_alpha_zero_or_all_equal_they_change_no_coefficient():
    plain = {"row_scales": None, "start": true_start(DATA)}
    assert_allclose(fit(alpha=0.0).coef, fit(alpha=0.0, **plain).coef, atol=1e-7)
    equal, none = fit(row_scales=np.full(N, 3.0)), fit(**plain)
    assert_allclose(np.r_[equal.coef, 3 * equal.scale], np.r_[none.coef, none.scale], atol=1e-7)


def test_gradients_match_finite_differences():
    def f(y, scales):
        result = fit(y, row_scales=scales)
        return result.coef[0] + result.scale

    dy, ds = DATA.X[:, 20], DATA.X[:, 21]
    numeric = (f(Y + 1e-5 * dy, SCALES + 1e-5 * ds) - f(Y - 1e-5 * dy, SCALES - 1e-5 * ds)) / 2e-5
    in_y, in_scales = jax.grad(f, (0, 1))(Y, SCALES)
    assert_allclose(in_y @ dy + in_scales @ ds, numeric, rtol=1e-4)


def test_influence_is_the_derivative_in_a_rows_weight_and_gives_the_covariance():
    row, result = np.flatnonzero(~DATA.outliers)[0], fit()
    more, less = (fit(weights=1 + step * np.eye(N)[row]) for step in (1e-4, -1e-4))
    effects = rpjax.influence(DATA.X, Y, result, row_scales=SCALES)
    assert_allclose(effects.coef[row], N * (more.coef - less.coef) / 2e-4, atol=1e-3)
    assert_allclose(effects.scale[row], N * (more.scale - less.scale) / 2e-4, atol=1e-3)
    sandwich = rpjax.covariance(DATA.X, Y, result, row_scales=SCALES, correction=False)
    assert_allclose(sandwich.std_err[1], np.linalg.norm(effects.coef[:, 0]) / N)


@pytest.mark.slow
def test_a_sweep_from_the_default_start_selects_the_truth():
    grid = rpjax.sweep(DATA.X, Y, row_scales=SCALES)
    chosen = rpjax.select(DATA.X, Y, grid, row_scales=SCALES).fit
    assert support(chosen.coef) == TRUE_SUPPORT and abs(3 * chosen.scale - 0.5) < 0.12


def test_a_scale_of_zero_is_refused():
    with pytest.raises(ValueError, match="row_scales must be .* above 0"):
        fit(row_scales=0 * SCALES)
