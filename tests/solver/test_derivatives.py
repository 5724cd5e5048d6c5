import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.datasets import simulate
from tests.support import N, P, small, true_start

DATA = small()
START = true_start(DATA)
RNG = np.random.default_rng(1)
PROBE = RNG.normal(size=P)


def score(result):
    return jnp.sum(result.coef @ PROBE + 0.7 * result.intercept - 1.3 * result.scale)


@pytest.mark.parametrize(
    ("objective", "penalty", "lam"),
    [
        ("scaled", "scad", 0.2),
        ("log", "scad", 0.25),
        ("power", "scad", 0.1),
        ("scaled", "lasso", 0.1),
    ],
)
def test_both_modes_match_finite_differences_in_every_input(objective, penalty, lam):
    inputs = {
        "X": DATA.X,
        "y": DATA.y,
        "weights": RNG.uniform(0.5, 2, N),
        "alpha": np.float64(0.3),
        "lam": np.float64(lam),
        "penalty_factor": RNG.uniform(0.8, 1.2, P),
    }

    def f(inputs):
        return score(
            rpjax.fit(**inputs, objective=objective, penalty=penalty, start=START, tol=1e-13)
        )

    gradient = jax.grad(f)(inputs)
    for name, value in inputs.items():
        move = RNG.normal(size=value.shape)
        numeric = (
            f(inputs | {name: value + 1e-6 * move}) - f(inputs | {name: value - 1e-6 * move})
        ) / 2e-6
        assert_allclose(np.sum(gradient[name] * move), numeric, rtol=1e-4, atol=1e-6, err_msg=name)
    forward = jax.jvp(lambda y: f(inputs | {"y": y}), (DATA.y,), (DATA.X[:, 0],))[1]
    assert_allclose(forward, gradient["y"] @ DATA.X[:, 0], rtol=1e-8)


@pytest.mark.slow
def test_second_derivatives_see_the_fit_move():
    def f(lam):
        return score(rpjax.fit(DATA.X, DATA.y, lam=lam, penalty="lasso", start=START, tol=1e-13))

    slope = jax.grad(f)
    assert_allclose(
        jax.jacfwd(slope)(0.2), (slope(0.2 + 1e-5) - slope(0.2 - 1e-5)) / 2e-5, rtol=1e-4
    )


def test_sweep_is_differentiable_under_jit():
    def f(lams):
        return score(rpjax.sweep(DATA.X, DATA.y, [0.0, 0.3], lams, penalty="lasso", start=START))

    lams = np.array([0.1, 0.3, 0.02, 0.2])
    numeric = [(f(lams + 1e-5 * e) - f(lams - 1e-5 * e)) / 2e-5 for e in np.eye(4)]
    assert_allclose(jax.jit(jax.grad(f))(lams), numeric, rtol=1e-3)


@pytest.mark.slow
def test_a_failed_lane_does_not_poison_a_shared_gradient():
    def f(lam, X, y):
        return jnp.sum(rpjax.fit(X, y, lam=lam, start=START).coef ** 2)

    def total(lam, X, ys):
        return jnp.nansum(jax.vmap(f, (None, None, 0))(lam, X, ys))

    ys = np.stack([DATA.y, np.full(N, np.nan)])
    batched = jax.jit(jax.grad(total, (0, 1)))(0.2, DATA.X, ys)
    for ours, alone in zip(batched, jax.grad(f, (0, 1))(0.2, DATA.X, DATA.y), strict=True):
        assert_allclose(ours, alone, atol=1e-8)


def test_an_exact_fit_has_the_derivative_of_least_squares_on_its_rows():
    y = np.where(DATA.outliers, DATA.y, DATA.X @ DATA.coef)
    gradient = jax.grad(lambda y: rpjax.fit(DATA.X, y, lam=0.05, start=START).coef[0])(y)
    design = np.c_[np.ones(N), DATA.X[:, DATA.coef != 0]] * ~DATA.outliers[:, None]
    assert_allclose(gradient, np.linalg.pinv(design)[1], atol=1e-4)


def test_a_wide_gradient_forms_no_square_array():
    wide = simulate(40, 3001)
    gradient = jax.grad(lambda y: rpjax.fit(wide.X, y, lam=0.3, start=true_start(wide)).scale)
    program = str(jax.make_jaxpr(gradient)(wide.y))
    assert "[40,3001]" in program and ",3001,3001]" not in program and "[3001,3001]" not in program


def test_nan_in_a_row_of_weight_zero_stays_out_of_the_gradient():
    def slope(y):
        options = {"weights": np.r_[0.0, np.ones(N - 1)], "start": START}
        return jax.grad(lambda lam: rpjax.fit(DATA.X, y, lam=lam, **options).scale)(0.2)

    assert_allclose(slope(np.r_[np.nan, DATA.y[1:]]), slope(DATA.y), equal_nan=False)
