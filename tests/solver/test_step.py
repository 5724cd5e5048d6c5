"""The parts of one step, each against a formula or SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import rpjax
from rpjax import Status
from rpjax.model.loss import LOSSES
from rpjax.responses.numbers.family import Gaussian
from rpjax.solver import mm
from rpjax.solver.joint_descent import must_undo, newton_is_due, stretch_factor
from rpjax.solver.newton import direction_on_support
from rpjax.solver.path import returns_to_start
from rpjax.solver.problem import RUNNING, Limits, Method, make_problem
from rpjax.solver.state import Setting
from rpjax.solver.stationarity import judge, measure
from tests.support import TRUE_SUPPORT, N, small, true_start

DATA, ALPHA = small(), 0.3
DESIGN = np.c_[np.ones(N), DATA.X[:, TRUE_SUPPORT]].T
NEAR = np.r_[0, DATA.coef[TRUE_SUPPORT]]
PROBLEM = make_problem(Gaussian(), DESIGN[1:], jnp.asarray(DATA.y), jnp.ones(N), jnp.ones(5), 1.0)


def at(coef, scale, lam=0.0):
    setting = Setting(DESIGN, np.r_[0, [lam] * 5], jnp.asarray(ALPHA), 1e-16, Limits(1e-8, 1))
    return setting, Gaussian.descent.first_state(
        jnp.asarray(coef), jnp.asarray(scale), coef @ DESIGN
    )


def weights(coef, scale):
    return np.exp(-ALPHA / 2 * ((DATA.y - coef @ DESIGN) / scale) ** 2)


def root(loss="rp"):
    def equations(theta):
        r, w = DATA.y - theta[:-1] @ DESIGN, weights(theta[:-1], theta[-1])
        u2 = (r / theta[-1]) ** 2
        in_scale = {
            "rp": w @ (u2 - 1 / (1 + ALPHA)),
            "dpd": w @ (u2 - 1) + N * ALPHA * (1 + ALPHA) ** -1.5,
        }
        return np.r_[DESIGN @ (w * r), in_scale[loss]]

    return optimize.fsolve(equations, np.r_[NEAR, 0.5], xtol=1e-13)


def direction(method, coef, scale, is_newton):
    @jax.jit
    def run(setting, state):
        moments = measure(method, PROBLEM, setting, state)
        model = mm.quadratic_model(setting, state, moments, is_newton)
        swept = mm.settle_support(None, model, state, moments, jnp.zeros(6, bool))
        return direction_on_support(
            method, PROBLEM, setting, state, moments, model, swept, is_newton
        )

    return run(*at(coef, scale))


def test_judging_tells_a_root_from_a_point_near_it_and_from_a_collapse():
    @jax.jit
    def status(setting, state):
        moments = measure(Method(None), PROBLEM, setting, state)
        return judge(Method(None), PROBLEM, setting, state, moments).status

    theta = root()
    through_six_rows = np.linalg.solve(DESIGN.T[:6], DATA.y[:6])
    assert status(*at(theta[:-1], theta[-1])) == Status.CONVERGED
    assert status(*at(theta[:-1] + 1e-5, theta[-1])) == RUNNING
    assert status(*at(through_six_rows, 1e-4)) == Status.COLLAPSED
    assert status(*at(np.nan * NEAR, 0.5)) == Status.NOT_FINITE


def test_the_mm_step_is_weighted_least_squares():
    root_w = weights(NEAR, 2.0) ** 0.5
    expected = np.linalg.lstsq((DESIGN * root_w).T, DATA.y * root_w)[0]
    assert_allclose(NEAR + direction(Method(None), NEAR, 2.0, False).coef, expected, atol=1e-9)


def test_a_step_lands_on_the_minimum_of_the_public_majorizer():
    X, anchor = DESIGN[1:].T, (DATA.y - NEAR @ DESIGN, 2.0)
    start = (NEAR[1:], NEAR[0], 2.0)
    step = rpjax.fit(X, DATA.y, lam=0.0, objective="log", start=start, max_steps=1)

    def bound(theta):
        return rpjax.majorizer(DATA.y - theta[:-1] @ DESIGN, theta[-1], ALPHA, anchor=anchor)

    slopes = jax.grad(bound)(np.r_[step.intercept, step.coef, step.scale])
    assert step.status == Status.OUT_OF_STEPS
    assert_allclose(slopes, 0, atol=1e-9)


def test_the_sweep_drops_what_the_penalty_outweighs():
    method, (setting, state) = Method(rpjax.Lasso()), at(NEAR, 0.5, lam=50.0)

    @jax.jit
    def sweep():
        moments = measure(method, PROBLEM, setting, state)
        model = mm.quadratic_model(setting, state, moments, False)
        return mm.settle_support(method.penalty, model, state, moments, jnp.ones(6, bool))

    assert sweep().free.tolist() == [True] + [False] * 5 and not sweep().coef[1:].any()


@pytest.mark.parametrize("loss", ["rp", "dpd"])
def test_the_newton_step_squares_the_error(loss):
    theta = root(loss)
    near = theta + 1e-4
    way = direction(Method(None, loss=LOSSES[loss]), near[:-1], near[-1], True)
    assert way.is_joint
    assert_allclose(np.r_[near[:-1] + way.coef, near[-1] * np.exp(way.log_scale)], theta, atol=1e-6)


def test_newton_waits_until_close_and_backs_off_after_doing_harm():
    state = at(NEAR, 0.5)[1]
    assert [bool(newton_is_due(Method(None), state, x)[0]) for x in (0.6, 0.1)] == [False, True]
    assert not newton_is_due(Method(None, "log"), state, 0.1)[0]
    state = state._replace(memory=state.memory._replace(was_newton=True))
    harmed = state._replace(optimality=0.05)
    assert not newton_is_due(Method(None), harmed, 0.1)[0]
    refused = state._replace(is_settled=False, optimality=0.101)
    assert newton_is_due(Method(None), refused, 0.1)[1] < 0.1


def test_the_stretch_sums_a_geometric_series_and_stops_at_zero():
    assert_allclose(stretch_factor(0.9, 0.9, 1e-4), sum(0.9**k for k in range(500)))
    assert stretch_factor(0.9, 0.7, 1e-4) == stretch_factor(0.3, 0.3, 1e-4) == 1
    before, after = jnp.array([1.0, 1.0, 1.0]), jnp.array([1.1, 0.8, 0.8])
    assert_allclose(mm.stretch(before, after, 10.0, jnp.array([1, 1, 0])), [2, 0, -1])


@pytest.mark.parametrize(
    ("is_newton", "move", "expected"),
    [(True, 0.1, [0, 0]), (True, 0.3, [1, 1]), (False, 9.0, [0, 0]), (False, np.nan, [1, 0])],
)
def test_only_a_long_newton_step_or_a_broken_step_is_undone(is_newton, move, expected):
    assert list(must_undo(RUNNING, jnp.bool_(is_newton), jnp.asarray(move), 1.0)) == expected


def test_which_points_send_a_path_back_to_its_start():
    ok, collapsed = jnp.int32(Status.CONVERGED), jnp.int32(Status.COLLAPSED)
    cases = [(ok, 1.1), (ok, 3.0), (collapsed, 3.0)]
    assert [bool(returns_to_start(*case, False)) for case in cases] == [False, True, False]
    assert [bool(returns_to_start(*case, True)) for case in cases] == [False, False, True]


def test_a_path_that_lets_its_outliers_back_in_returns_to_its_start():
    """A large λ swells σ over the outliers, and a warm start would keep it so."""
    data = small("none")
    y = data.y + 3.0 * (np.arange(N) < 30)
    options = {"penalty": "lasso", "start": true_start(data)}
    path = rpjax.sweep(data.X, y, [0.0, 0.6], [0.18, 0.17, 0.02, 0.01], **options)[1]
    from_start = rpjax.fit(data.X, y, alpha=0.6, lam=0.02, **options)
    from_neighbour = rpjax.fit(data.X, y, alpha=0.6, lam=0.02, penalty="lasso", start=path[1])
    assert path.scale[1] > 2 * data.scale and from_neighbour.scale > 2 * from_start.scale
    assert_allclose(path.coef[2], from_start.coef, atol=1e-6)


@pytest.mark.parametrize("objective", ["scaled", "power"])
def test_the_smallest_problem_compiles(objective):
    """XLA treats a loop over a few bytes differently."""
    X, y = np.array([[0.0], [1], [2]]), np.array([0.0, 1, 5])
    options = {"n_lams": 2, "penalty": "lasso", "objective": objective}
    single, double = (
        rpjax.sweep(X.astype(kind), y.astype(kind), [0.0], **options) for kind in "fd"
    )
    assert rpjax.select(X.astype("f"), y.astype("f"), single).fit.ok
    assert_allclose(single.coef, double.coef, atol=1e-3)
