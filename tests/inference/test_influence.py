from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.model.penalties import Penalty
from tests.support import N, P, small, true_start

DATA = small()
START = true_start(DATA)
ALPHAS = np.array([0.0, 0.1, 0.5, 1.0])
SIGMA = np.array([[1.0, 0.4], [0.4, 2.0]])
POINT = (np.cos(np.arange(P))[None], np.array([np.cos(np.arange(P)) @ DATA.coef + 0.8]))


def test_at_the_normal_model_it_is_the_closed_form():
    x, u, coef, a = (
        np.array([1.5, -0.7]),
        np.linspace(-6, 6, 13),
        np.array([0.5, 0.0]),
        ALPHAS[:, None],
    )
    result = rpjax.influence_at_normal(
        (x, x @ coef + 0.1 * u), coef, 0.1, ALPHAS, x_covariance=SIGMA
    )
    w = np.exp(-a * u**2 / 2)
    of_location = 0.1 * (1 + a) ** 1.5 * u * w
    assert_allclose(result.intercept, of_location, atol=1e-10)
    assert_allclose(result.coef, of_location[..., None] * np.linalg.solve(SIGMA, x), atol=1e-10)
    assert_allclose(result.scale, 0.05 * (1 + a) ** 2.5 * (u**2 - 1 / (1 + a)) * w, atol=1e-10)


@pytest.mark.parametrize("a", ALPHAS)
def test_the_hessian_of_the_power_loss_is_the_closed_form(a):
    nodes, chances = np.polynomial.hermite_e.hermegauss(80)
    root = np.sqrt(2) * np.linalg.cholesky(SIGMA).T
    X, noise = np.tile(np.r_[root, -root], (80, 1)), np.repeat(0.7 * nodes, 4)

    def loss(theta):
        weights = np.repeat(chances, 4)
        return rpjax.rp_loss(noise - X @ theta[:2], theta[2], a, weights=weights, form="power")

    expected = np.zeros((3, 3))
    expected[:2, :2], expected[2, 2] = (1 + a) ** -1.5 * SIGMA, 2 * (1 + a) ** -2.5
    expected *= (a or 1) * 0.7 ** (-(3 * a + 2) / (a + 1))
    assert_allclose(jax.jit(jax.hessian(loss))(jnp.array([0, 0, 0.7])), expected, atol=1e-10)


def test_efficiency_is_the_inverse_of_the_closed_form_variances():
    a, result = ALPHAS, rpjax.efficiency(ALPHAS)
    assert_allclose(1 / result.coef, (1 + a) ** 3 / (1 + 2 * a) ** 1.5, rtol=1e-9)
    of_scale = (1 + a) ** 3 * (3 * a**2 + 4 * a + 2) / (4 * (1 + 2 * a) ** 2.5)
    assert_allclose(0.5 / result.scale, of_scale, rtol=1e-9)


def test_sensitivity_is_the_height_of_the_peak():
    a, result = ALPHAS[1:], rpjax.sensitivity(ALPHAS)
    assert np.isinf(result.coef[0]) and np.isinf(result.scale[0])
    assert_allclose(result.coef[1:], (1 + a) ** 1.5 / np.sqrt(np.e * a), rtol=1e-5)
    assert_allclose(result.scale[1:], (1 + a) ** 2.5 / a * np.exp(-1 - a / (2 + 2 * a)), rtol=1e-5)


def test_ridge_at_the_normal_model_is_its_closed_form_at_alpha_zero():
    x, y, truth = np.array([1.0, 2.0]), 3.0, np.array([0.5, -1.0])
    result = rpjax.influence_at_normal(
        (x, y), truth, 0.5, 0.0, x_covariance=SIGMA, lam=0.4, penalty="ridge"
    )
    curvature = SIGMA + 0.4 * np.eye(2)
    coef = np.linalg.solve(curvature, SIGMA @ truth)
    assert_allclose(
        result.coef[0], np.linalg.solve(curvature, x * (y - x @ coef) - 0.4 * coef), atol=1e-8
    )


@pytest.mark.parametrize(
    ("objective", "penalty", "lam"),
    [
        ("scaled", "scad", 0.2),
        ("log", "scad", 0.25),
        ("power", "scad", 0.1),
        ("scaled", "ridge", 0.1),
    ],
)
def test_it_is_the_change_when_a_little_mass_is_added(objective, penalty, lam):
    # The first row makes way for the point, so that every fit has one shape.
    X, y = np.r_[POINT[0], DATA.X[1:]], np.r_[POINT[1], DATA.y[1:]]

    def refit(mass):
        weights = np.r_[mass, np.full(N - 1, (1 - mass) / (N - 1))]
        options = {"objective": objective, "penalty": penalty, "start": START, "tol": 1e-13}
        return rpjax.fit(X, y, lam=lam, weights=weights, **options), weights

    (base, weights), (moved, _) = refit(0.0), refit(1e-7)
    result = rpjax.influence(X, y, base, POINT, weights=weights)
    for name in ("intercept", "coef", "scale"):
        change = (getattr(moved, name) - getattr(base, name)) / 1e-7
        assert_allclose(getattr(result, name)[0], change, rtol=1e-3, atol=2e-4)
    assert not result.coef[0][base.coef == 0].any()


@dataclass(frozen=True)
class SmoothedSCAD(Penalty):
    """p(√(s² + 1/m)), which is concave in s², so that its tangent there majorises it."""

    m: float

    def value(self, coef, lam):
        return rpjax.SCAD().value(jnp.sqrt(coef**2 + 1 / self.m), lam)

    def derivative(self, coef, lam):
        size = jnp.sqrt(coef**2 + 1 / self.m)
        return rpjax.SCAD().derivative(size, lam) * jnp.abs(coef) / size

    def prox(self, target, lam, curvature=1.0):
        raise TypeError("It has no closed form.")

    def _descend(self, target, lam, curvature, current):
        size = jnp.sqrt(current**2 + 1 / self.m)
        return curvature * target / (curvature + rpjax.SCAD().derivative(size, lam) / size)


@pytest.mark.slow
def test_the_smoothed_penalty_tends_to_the_sparse_result():
    def influence(penalty):
        result = rpjax.fit(DATA.X, DATA.y, lam=0.2, penalty=penalty, start=START)
        return rpjax.influence(DATA.X, DATA.y, result, POINT).coef

    rough, fine = (
        np.abs(influence(SmoothedSCAD(m)) - influence("scad")).max() for m in (1e4, 1e10)
    )
    assert fine < 1e-3 and fine < rough / 100


def test_rows_influences_over_a_grid_sum_to_zero_and_spare_outliers():
    grid = rpjax.sweep(
        DATA.X, DATA.y, [0.0, 0.3], [0.1, 0.3, 0.02, 0.2], penalty="lasso", start=START
    )
    result = rpjax.influence(DATA.X, DATA.y, grid)
    assert result.coef.shape == (2, 4, N, P)
    assert_allclose(result.coef.mean(axis=2), 0, atol=1e-6)
    assert_allclose(result.coef[1][:, DATA.outliers], 0, atol=1e-12)
    assert np.abs(result.coef[0][:, DATA.outliers]).max() > 10
