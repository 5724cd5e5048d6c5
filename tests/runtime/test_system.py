import multiprocessing
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import rpjax
from rpjax.estimators.inputs import check_table
from rpjax.runtime import memory
from rpjax.runtime.compiling import known_options
from rpjax.runtime.threads import threads
from tests.support import small

DATA = small()


def test_an_option_that_xla_lacks_is_left_out():
    known = {"xla_backend_optimization_level": 1}
    assert known_options({"xla_no_such_option": True} | known) == known


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": 9e7,
                "job/memory.current": 5e7,
                "job/memory.stat": "anon 1\ninactive_file 4000000\nactive_file 6000000",
            },
        ),
        (
            "1:cpu:/\n4:memory:/elsewhere",
            {"memory/memory.limit_in_bytes": 6e7, "memory/memory.usage_in_bytes": 1e7},
        ),
    ],
    ids=["cgroup v2", "cgroup v1 in a container"],
)
def test_a_containers_or_jobs_limit_gets_the_quick_refusal(own, files, tmp_path, monkeypatch):
    for name, value in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(value if isinstance(value, str) else f"{value:.0f}")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_bytes() == 5e7
    with pytest.raises(MemoryError, match="Use fewer rows"):
        rpjax.RPRegressor().fit(np.zeros((2000, 2000)), np.zeros(2000))
    monkeypatch.setenv("RPJAX_MEMORY_CHECK", "0")
    assert check_table(rpjax.RPRegressor(), np.zeros((2000, 2000)), reset=True).shape == (
        2000,
        2000,
    )


def test_xlas_own_lack_of_memory_becomes_a_memory_error():
    with pytest.raises(MemoryError, match="Use fewer rows"), memory.exhaustion_as_memory_error():
        jax.jit(lambda x: x + jax.numpy.arange(2**50))(1).block_until_ready()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "call",
    [
        lambda model: rpjax.RPRegressor().fit(DATA.X, DATA.y),
        lambda model: rpjax.fit(DATA.X, DATA.y, lam=0.2),
        lambda model: rpjax.fit_batch(DATA.X, DATA.y[None]),
        lambda model: model.summary(),
    ],
    ids=["estimator", "fit", "fit_batch", "summary"],
)
def test_a_forked_child_is_told_to_use_spawn_and_can_still_predict(call):
    model, context = rpjax.RPRegressor().fit(DATA.X, DATA.y), multiprocessing.get_context("fork")

    def in_child():
        assert model.predict(DATA.X).shape == DATA.y.shape
        with pytest.raises(RuntimeError, match="spawn"):
            call(model)

    child = context.Process(target=in_child)
    child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


def test_a_progress_bar_leaves_the_start_method_open():
    code = (
        "import multiprocessing; from rpjax.runtime.progress import new_bar;"
        "new_bar(total=1).close(); multiprocessing.set_start_method('spawn')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_jaxs_debugging_reaches_the_threads_of_a_fit():
    def settings():
        config = jax.config
        return (
            config.jax_disable_jit,
            config.jax_debug_nans,
            config.jax_transfer_guard_host_to_device,
        )

    with jax.disable_jit(), jax.debug_nans(True), jax.transfer_guard("log"), threads(1) as submit:
        assert submit(settings).result() == (True, True, "log")


@pytest.mark.slow
def test_strict_promotion_passes_with_a_cold_cache():
    code = """if True:
        import jax, rpjax
        jax.config.update("jax_numpy_rank_promotion", "raise")
        jax.config.update("jax_numpy_dtype_promotion", "strict")
        data = rpjax.datasets.simulate(n=60, p=20, contamination="y")
        X, y = data.X, data.y
        model = rpjax.RPRegressor().fit(X, y)
        model.summary(), model.q_values(X, y), model.wald_test({"x0": 1}), model.predict_interval(X)
        fit = rpjax.fit(X, y, lam=0.2)
        rpjax.covariance(X, y, fit), rpjax.sweep(X, y, [0.1, 0.3]), rpjax.fit_batch(X, y[None])
        assert fit.ok
    """
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | {"RPJAX_CACHE_DIR": ""}
    )
