import dataclasses
import os
import subprocess
import sys
import tempfile
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rpjax.model.penalties import SCAD, CustomPenalty
from rpjax.model.results import Fit
from rpjax.runtime import cache
from rpjax.runtime.padding import padded_shape
from rpjax.runtime.programs import program

X = np.array([0.5, 2.0, 9.0])


@pytest.fixture(params=["always", "never"])
def folder(tmp_path, monkeypatch, request):
    """For compiled code, and for routines."""
    monkeypatch.setenv("RPJAX_COMPILE", request.param)
    monkeypatch.setenv("RPJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def traces(penalty=None, x=X):
    """How often a program is traced, when it is called as if by a new process."""
    penalty, count = penalty or SCAD(), []

    def value(penalty, x):
        count.append(1)
        return penalty.value(x, 1.0)

    value.__module__ = "rpjax.example"
    result, expected = program(1)(value)(penalty, x), penalty.value(jnp.asarray(x), 1.0)
    assert_allclose(result, expected, rtol=1e-6)
    assert jax.typeof(result) == jax.typeof(expected)
    return len(count)


def test_a_program_is_kept_privately_for_its_own_arguments_alone(folder):
    settings = dict(jax.config.values)
    assert [traces(), traces()] == [1, 0]
    assert [traces(SCAD(3.0)), traces(x=X[:2]), traces(x=X.astype(np.float32))] == [1, 1, 1]
    assert all(path.stat().st_mode & 0o077 == 0 for path in (folder, *folder.iterdir()))
    assert dict(jax.config.values) == settings


def test_a_users_penalty_never_gets_anothers_code(folder):
    for factor in (1, 2):

        @dataclasses.dataclass(frozen=True, repr=False)
        class Own(SCAD):
            def value(self, coef, lam, factor=factor):
                return factor * jnp.abs(coef)

        assert traces(Own()) == traces(CustomPenalty(lambda t, lam, k=factor: k * t)) == 1

    def size(fit):
        return fit.penalty.value(fit.coef, 1.0)

    size.__module__ = "rpjax.example"
    program()(size)(Fit(X, *[0.0] * 7, penalty=CustomPenalty(lambda t, lam: t)))
    assert not list(folder.glob("*"))


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"xx" + b[101:]]
)
def test_a_damaged_entry_is_replaced(folder, damage):
    traces()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [traces(), traces()] == [1, 0]


def test_an_entry_cannot_pass_for_another(folder):
    traces(), traces(SCAD(3.0))
    first, second = folder.iterdir()
    first.write_bytes(second.read_bytes())
    assert traces() + traces(SCAD(3.0)) == 1


def refuse(*args, **options):
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize(("home", "name"), [(tempfile, "mkstemp"), (os, "replace")])
def test_a_full_or_read_only_disk_costs_only_time(folder, monkeypatch, home, name):
    traces(SCAD(3.0))
    with monkeypatch.context() as broken:
        broken.setattr(home, name, refuse)
        broken.setattr(os, "utime", refuse)
        assert [traces(), traces(), traces(SCAD(3.0))] == [1, 1, 0]
        assert len(list(folder.iterdir())) == 1
    assert [traces(), traces()] == [1, 0]


def test_a_machine_that_rejects_every_entry_compiles(folder, monkeypatch):
    monkeypatch.setenv("RPJAX_COMPILE", "always")
    monkeypatch.setattr(cache.serialize_executable, "deserialize_and_load", refuse)
    assert [traces(), traces()] == [1, 1]


@pytest.mark.parametrize("change", ["processor", "jax", "optax", "source"])
def test_another_processor_or_version_has_its_own_entries(folder, monkeypatch, change):
    traces()
    with monkeypatch.context() as other:
        other.setattr(cache, "_setting", cache._setting.__wrapped__)
        assert traces() == 0
        other.setattr(
            *{
                "processor": (cache, "_processor", lambda: ("riscv",)),
                "jax": (jax, "__version__", "99.0"),
                "optax": (cache.importlib.metadata, "version", lambda name: "99.0"),
                "source": (cache, "_IMPORTED", b"newer"),
            }[change]
        )
        other.setattr(cache, "_source", lambda: cache._IMPORTED)
        assert [traces(), traces()] == [1, 0]
    assert traces() == 0


def test_a_process_whose_files_were_upgraded_stores_nothing(folder, monkeypatch, tmp_path):
    (tmp_path / "runtime").mkdir()
    (tmp_path / "runtime" / "cache.py").write_text("newer")
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "runtime" / "cache.py"))
    assert [traces(), traces()] == [1, 1]


def test_the_least_used_entries_go_and_other_files_stay(folder, monkeypatch):
    traces(SCAD(3.0)), traces(SCAD(4.0))
    monkeypatch.setattr(cache, "MAX_BYTES", 1.25 * sum(p.stat().st_size for p in folder.iterdir()))
    for name in ("notes.txt", "left.rpjax-partial"):
        (folder / name).write_bytes(b"x" * 10**5)
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    assert [traces(SCAD(3.0)), traces(SCAD(5.0))] == [0, 1]
    assert sorted(path.suffix for path in folder.iterdir()) == [".rpjax", ".rpjax", ".txt"]
    assert traces(SCAD(3.0)) == 0


@pytest.mark.parametrize("case", ["off", "shared", "a file", "no home", "windows"])
def test_a_folder_that_is_off_or_unsafe_is_not_used(folder, monkeypatch, case):
    if case == "a file":
        folder.write_text("")
    elif case == "shared":
        traces()
        folder.chmod(0o777)
    elif case == "no home":
        monkeypatch.delenv("RPJAX_CACHE_DIR")
        monkeypatch.setattr(cache.platformdirs, "user_cache_path", Mock(side_effect=RuntimeError))
    elif case == "windows":
        monkeypatch.delattr(os, "getuid")
        monkeypatch.setenv("HOME", str(folder.with_name("home")))
    else:
        monkeypatch.setenv("RPJAX_CACHE_DIR", "")
    messages = []
    cache.check_cache(messages.append)
    assert [traces(), traces()] == [1, 1] and len(messages) == (case != "off")


def test_what_may_have_come_from_jaxs_own_cache_is_not_saved_again(folder, monkeypatch):
    traces()
    with monkeypatch.context() as patched:
        patched.setattr(type(jax.config), "jax_compilation_cache_dir", str(folder.parent))
        cache.store_compiled("other", "other", jax.jit(jnp.sin).lower(X).compile())
    assert len(list(folder.iterdir())) == 1


def test_small_tables_share_a_handful_of_shapes():
    assert len({padded_shape(n, p) for n in range(3, 8000, 7) for p in range(1, 33)}) == 8
    assert padded_shape(10**6, 3)[1] == 4


SESSION = """
import jax, rpjax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **more: events.append(event))
counts = lambda: [sum(kind in e for e in events) for kind in ("backend_compile", "jaxpr_trace")]
data = rpjax.datasets.simulate(100, 24, contamination="y")
model = rpjax.RPRegressor().fit(data.X, data.y)
print(*counts(), model.summary().std_err.sum(), *counts())
"""


@pytest.mark.slow
def test_two_processes_fill_the_cache_at_once_and_a_third_makes_nothing(folder):
    def begin():
        return subprocess.Popen([sys.executable, "-c", SESSION], stdout=subprocess.PIPE)

    firsts = [each.communicate()[0].split() for each in [begin(), begin()]]
    compiled, traced, result, *in_all = begin().communicate()[0].split()
    assert result == firsts[0][2] == firsts[1][2]
    assert in_all == [compiled, traced]
    assert int(compiled) <= 1 and int(traced) <= 3 < int(firsts[0][1])
    assert (int(firsts[0][0]) > 1) == (os.environ["RPJAX_COMPILE"] == "always")
