import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from rpjax import RPRegressor, Status
from rpjax.batch import many
from rpjax.datasets import simulate
from tests.support import TRUE_SUPPORT, N, P, small, support

TABLES = [small(seed=seed) for seed in range(5)]
XS, YS = np.stack([t.X for t in TABLES]), np.stack([t.y for t in TABLES])


def assert_as_one_by_one(fits, problems):
    for position, problem in enumerate(problems):
        model = RPRegressor().fit(*problem)
        assert_allclose(fits.coef[position], model.coef_, atol=1e-9)
        assert_allclose(
            [fits.intercept[position], fits.scale[position], fits.lam[position]],
            [model.intercept_, model.scale_, model.lam_],
            atol=1e-9,
        )


@pytest.mark.parametrize("budget", [1, 2**30])
def test_many_data_sets(budget):
    assert_as_one_by_one(rpjax.fit_batch(XS, YS, memory_budget=budget), zip(XS, YS, strict=True))


def test_many_responses_and_bootstrap_weights_on_one_x():
    X, ys = XS[0], YS[0] + np.arange(3)[:, None] * XS[0, :, 20]
    assert_as_one_by_one(rpjax.fit_batch(X, ys), [(X, y) for y in ys])
    counts = np.random.default_rng(0).multinomial(N, np.full(N, 1 / N), 3)
    assert_as_one_by_one(rpjax.fit_batch(X, YS[0], weights=counts), [(X, YS[0], w) for w in counts])


def test_tables_with_differing_numbers_of_rows():
    Xs, ys = [XS[0], XS[1, :85]], [YS[0], YS[1, :85]]
    assert_as_one_by_one(rpjax.fit_batch(Xs, ys), zip(Xs, ys, strict=True))


def test_a_hopeless_data_set_says_so_and_harms_no_other():
    ys, weights = YS.copy(), np.ones_like(YS)
    ys[1, 0], weights[2] = np.nan, 0
    fits = rpjax.fit_batch(XS, ys, weights=weights)
    assert fits.status.tolist() == [0, Status.NOT_FINITE, Status.NOT_FINITE, 0, 0]
    assert_array_equal(fits.coef[3:], rpjax.fit_batch(XS, YS).coef[3:])


@pytest.mark.slow
def test_its_gradient_matches_finite_differences_beside_a_hopeless_data_set():
    def f(X, ys):
        return rpjax.fit_batch(X, ys).coef[0, 0]

    ys, move = np.stack([YS[0], np.full(N, np.nan)]), XS[1]
    numeric = (f(XS[0] + 1e-6 * move, ys) - f(XS[0] - 1e-6 * move, ys)) / 2e-6
    assert_allclose(np.sum(jax.grad(f)(XS[0], ys) * move), numeric, rtol=1e-4)


@pytest.mark.slow
def test_two_devices_give_the_one_device_answer():
    assert len(jax.devices()) == 2
    sharded = rpjax.fit_batch(XS, YS, devices=jax.devices())
    assert_allclose(sharded.coef, rpjax.fit_batch(XS, YS).coef, atol=1e-9)


@pytest.mark.parametrize("schedule", ["warm", "parallel"])
@pytest.mark.slow
def test_a_sharded_sweep_is_the_one_device_sweep(schedule):
    arguments = (XS[0], YS[0], [0.1, 0.2, 0.3], [0.1, 0.3, 0.2])
    options = {"penalty": "lasso", "start": (TABLES[0].coef, 0, 0.5)}
    sharded = rpjax.sweep(*arguments, **options, schedule=schedule, devices=jax.devices())
    assert_allclose(sharded.coef, rpjax.sweep(*arguments, **options).coef, atol=1e-6)


@pytest.mark.slow
def test_it_lowers_for_cuda_with_exact_products_and_no_callback():
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((3, N, P), (3, N))]
    tuned = jax.jit(lambda Xs, ys: rpjax.fit_batch(Xs, ys).coef)
    text = jax.export.export(tuned, platforms=["cuda"])(*shapes).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
    calls = [line for line in text.splitlines() if "custom_call" in line]
    assert not any("callback" in call or "lapack" in call for call in calls)


@pytest.mark.slow
def test_float32_selects_the_same_supports_with_no_implicit_transfer():
    single = rpjax.fit_batch(XS.astype(np.float32), YS)
    assert single.coef.dtype == np.float32 and single.ok.all()
    assert_array_equal(single.coef != 0, rpjax.fit_batch(XS, YS).coef != 0)
    with jax.transfer_guard("disallow"):
        guarded = rpjax.fit_batch(XS.astype(np.float32), YS)
    assert_array_equal(guarded.coef, single.coef)


@pytest.mark.compiled
def test_twenty_nearby_shapes_share_one_compilation(compilations):
    RPRegressor().fit(XS[0], YS[0])
    # What is compiled ahead, from shapes alone, is what runs.
    assert compilations.count("jit(run_search)") <= 1
    compilations.clear()
    for n in range(81, 101):
        RPRegressor(alpha=n / 300).fit(XS[0, :n], YS[0, :n])
    assert not compilations


def test_a_progress_bar_shows_only_when_asked_or_on_a_terminal(capsys):
    rpjax.fit_batch(XS, YS)
    assert capsys.readouterr().err == ""
    rpjax.fit_batch(XS, YS, progress=True)
    assert "/5" in capsys.readouterr().err


@pytest.mark.parametrize(("Xs", "ys"), [(XS, YS[:3]), (XS[0], YS[0]), (XS, YS[:, 1:])])
def test_mismatched_shapes_are_refused(Xs, ys):
    with pytest.raises(ValueError, match="shape"):
        rpjax.fit_batch(Xs, ys)


def test_stability_selection_separates_signal_from_noise():
    data = small(signal="strong")
    result = rpjax.stability_selection(data.X, data.y, n_subsamples=20)
    assert result.frequencies[data.coef != 0].min() > 0.9
    assert result.frequencies[data.coef == 0].max() < 0.3


@pytest.mark.slow
def test_split_p_values_find_the_signal_and_nothing_in_noise():
    data = small(signal="strong")
    assert support(rpjax.split_p_values(data.X, data.y, n_splits=10) < 0.05) == TRUE_SUPPORT
    for seed in range(3):
        null = simulate(N, P, signal="null", seed=seed)
        assert rpjax.split_p_values(null.X, null.y, n_splits=10).min() > 0.05


@pytest.mark.slow
def test_a_sweep_places_inputs_that_are_on_one_of_its_devices():
    arguments = (YS[0], [0.1, 0.2, 0.3], [0.1, 0.3, 0.2])
    options = {"penalty": "lasso", "start": (TABLES[0].coef, 0, 0.5), "devices": jax.devices()}
    placed = rpjax.sweep(jax.device_put(XS[0], jax.devices()[0]), *arguments, **options)
    assert_array_equal(placed.coef, rpjax.sweep(XS[0], *arguments, **options).coef)


@pytest.mark.slow
def test_on_a_gpu_host_it_takes_the_default_device(monkeypatch):
    second, chosen = jax.devices()[1], []

    def on_devices(walker, batch, settings, budget, devices):
        chosen.append(devices)
        return many.on_cores(walker, batch, settings, budget)

    monkeypatch.setattr(many, "is_accelerator", lambda device: True)
    monkeypatch.setattr(many, "on_devices", on_devices)
    with jax.default_device(second):
        assert rpjax.fit_batch(XS[:1], YS[:1]).coef.devices() == {second}
    assert chosen == [(second,)]
