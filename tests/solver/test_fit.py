import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import Status
from rpjax.datasets import simulate
from tests.support import TRUE_SUPPORT, N, P, small, support, true_start

DATA = small()
START = true_start(DATA)


@pytest.mark.parametrize(("objective", "lam"), [("log", 0.15), ("power", 0.05)])
@pytest.mark.parametrize("alpha", [0.0, 0.3, 0.8])
def test_every_step_descends(objective, lam, alpha):
    start = (DATA.coef + 0.3 * np.cos(np.arange(P)), 1.0, 2.0)

    def value(coef, intercept, scale):
        loss = rpjax.rp_loss(DATA.y - intercept - DATA.X @ coef, scale, alpha, form=objective)
        return loss + rpjax.SCAD().value(coef, lam).sum()

    values = [value(*start)]
    for steps in range(1, 16):
        options = {"alpha": alpha, "lam": lam, "objective": objective, "max_steps": steps}
        result = rpjax.fit(DATA.X, DATA.y, start=start, **options)
        values.append(value(result.coef, result.intercept, result.scale))
    assert np.diff(values).max() < 1e-13
    assert values[-1] < values[0] - 0.01


def test_statuses_name_each_way_of_stopping():
    def status(X=DATA.X, y=DATA.y, **options):
        return Status(int(rpjax.fit(X, y, **{"lam": 0.1, "start": START} | options).status))

    wide = simulate()
    on_plane = np.where(DATA.outliers, DATA.y, DATA.X @ DATA.coef)
    assert status() == Status.CONVERGED
    assert status(y=on_plane) == Status.EXACT_FIT
    assert status(alpha=3.0, lam=0.0) == Status.COLLAPSED
    assert status(max_steps=1) == Status.OUT_OF_STEPS
    assert (
        status(wide.X, wide.y, start=true_start(wide), max_features=8, lam=0.02)
        == Status.TOO_MANY_FEATURES
    )
    assert status(y=np.r_[np.nan, DATA.y[1:]]) == Status.NOT_FINITE
    assert status(X=np.where(np.eye(N, P, 20), np.inf, DATA.X)) == Status.NOT_FINITE
    assert status(weights=np.zeros(N)) == Status.NOT_FINITE


def test_a_row_of_weight_zero_may_hold_nan():
    weights = np.r_[0.0, np.ones(N - 1)]
    spoilt = rpjax.fit(DATA.X, np.r_[np.nan, DATA.y[1:]], lam=0.1, weights=weights)
    assert_allclose(spoilt.coef, rpjax.fit(DATA.X, DATA.y, lam=0.1, weights=weights).coef)


def test_penalty_factors_force_columns_in_and_out():
    factor = np.ones(P)
    factor[[20, 10]] = 0, np.inf
    result = rpjax.fit(DATA.X, DATA.y, lam=0.4, penalty_factor=factor, start=START)
    assert result.ok and result.coef[20] != 0 and result.coef[10] == 0


def test_the_scaled_objective_follows_the_units_of_y():
    base = rpjax.fit(DATA.X, DATA.y, lam=0.2)
    moved = rpjax.fit(DATA.X, 1e6 * DATA.y + 3e7, lam=0.2e6)
    assert_allclose(moved.coef, 1e6 * base.coef, rtol=1e-7)
    assert_allclose(moved.scale, 1e6 * base.scale, rtol=1e-7)


def test_float32_stays_float32():
    single = rpjax.fit(DATA.X.astype(np.float32), DATA.y, lam=0.2, start=START)
    assert single.coef.dtype == single.scale.dtype == np.float32 and single.ok
    assert_allclose(single.coef, rpjax.fit(DATA.X, DATA.y, lam=0.2, start=START).coef, atol=1e-3)


def test_schedules_and_single_fits_agree_where_the_solution_is_unique():
    lams = np.array([0.1, 0.3, 0.02, 0.2])
    warm, parallel = (
        rpjax.sweep(DATA.X, DATA.y, [0.0, 0.3], lams, penalty="lasso", start=START, schedule=name)
        for name in ("warm", "parallel")
    )
    single = rpjax.fit(DATA.X, DATA.y, alpha=0.3, lam=0.02, penalty="lasso", start=START)
    assert warm.ok.all() and parallel.ok.all()
    assert_array_equal(warm.lam, [lams, lams])
    assert_allclose(warm.coef, parallel.coef, atol=1e-6)
    assert_allclose(warm.coef[1, 2], single.coef, atol=1e-6)


@pytest.mark.parametrize("seed", [7, 11])
def test_where_plain_mm_takes_over_200_steps_its_fixed_point_is_reached_sooner(seed):
    data, alphas = small(seed=seed), np.array([0.3, 0.5])
    grid = rpjax.sweep(data.X, data.y, alphas, np.geomspace(1, 0.1, 50), start=true_start(data))
    assert grid.ok.all() and grid.steps.max() < 100

    slowest = jax.device_get(grid[np.unravel_index(np.argmax(grid.steps), grid.steps.shape)])
    residuals, is_in = data.y - slowest.intercept - data.X @ slowest.coef, slowest.coef != 0
    w = np.exp(-slowest.alpha / 2 * (residuals / slowest.scale) ** 2)
    slope = np.clip((3.7 * slowest.lam - np.abs(slowest.coef)) / 2.7, 0, slowest.lam)
    pull = (w * residuals) @ data.X / w.sum()
    assert_allclose(pull[is_in], (np.sign(slowest.coef) * slope)[is_in], atol=1e-7)
    assert_allclose((1 + slowest.alpha) * w @ residuals**2 / w.sum(), slowest.scale**2, rtol=1e-7)


@pytest.mark.parametrize("contamination", ["none", "y", "x-far"])
@pytest.mark.slow
def test_the_automatic_grid_runs_from_the_empty_model_past_the_truth(contamination):
    data = simulate(contamination=contamination)
    grid = rpjax.sweep(data.X, data.y, [0.1, 0.3])
    sizes = np.count_nonzero(grid.coef[1], axis=1)
    assert sizes[0] <= 1 and sizes[-1] > 10
    assert TRUE_SUPPORT in [support(coef) for coef in grid.coef[1]]


@pytest.mark.compiled
def test_new_values_of_alpha_and_lam_compile_nothing(compilations):
    rpjax.fit(DATA.X, DATA.y, alpha=0.3, lam=0.1)
    compilations.clear()
    rpjax.fit(DATA.X, DATA.y, alpha=0.0, lam=0.25)
    assert not compilations


@pytest.mark.slow
def test_a_hopeless_lane_leaves_its_neighbours_alone():
    ys = np.stack([DATA.y, np.full(N, np.nan)])
    fits = jax.jit(jax.vmap(lambda y: rpjax.fit(DATA.X, y, lam=0.2)))(ys)
    assert fits.status.tolist() == [Status.CONVERGED, Status.NOT_FINITE]
    assert_allclose(fits.coef[0], rpjax.fit(DATA.X, DATA.y, lam=0.2).coef, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": -0.1}, "alpha must be .* at least 0"),
        ({"lam": np.nan}, "lam must be a finite number"),
        ({"lam": [1, 2]}, "Use sweep"),
        ({"penalty": "scat"}, "penalty must be one of 'scad'"),
        ({"objective": "q"}, "objective must be one of"),
        ({"y": DATA.y[1:]}, "y must have one value for each row"),
        ({"X": DATA.y}, "X must be a matrix"),
        ({"weights": -np.ones(N)}, "weights must be"),
        ({"penalty_factor": np.ones(3)}, "penalty_factor must have one value for each column"),
        ({"start": (np.ones(3), 0, 1)}, "start's coef"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        rpjax.fit(**{"X": DATA.X, "y": DATA.y, "lam": 0.1} | options)


def test_a_grid_can_be_iterated_and_refuses_an_index_past_its_end():
    grid = rpjax.sweep(
        DATA.X, DATA.y, [0.0, 0.3], [0.1, 0.3, 0.02, 0.2], penalty="lasso", start=START
    )
    assert [float(row.alpha[0]) for row in grid] == [0.0, 0.3]
    with pytest.raises(IndexError):
        grid[2]


def test_a_start_larger_than_max_features_may_shrink():
    result = rpjax.fit(DATA.X, DATA.y, lam=50.0, max_features=3, start=START)
    assert result.ok and not result.coef.any()


def test_float32_keeps_the_digits_of_a_distant_y():
    result = rpjax.fit(
        DATA.X.astype(np.float32), DATA.y + 1e6, lam=0.2, start=(DATA.coef, 1e6, 0.5)
    )
    assert result.status == Status.CONVERGED and abs(result.scale - 0.5) < 0.1
