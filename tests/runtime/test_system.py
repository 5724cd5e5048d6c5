import multiprocessing

import jax
import numpy as np
import pytest

import rpjax
from rpjax.runtime import memory
from rpjax.runtime.compiling import known_options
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
                "job/memory.stat": "anon 1\ninactive_file 10000000",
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
