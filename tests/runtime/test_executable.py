"""When a program runs on NumPy, and when it is compiled."""

import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpjax
from experiments.counts import counts
from rpjax.runtime.executable import UNCOMPILED_FITS, one_fit
from rpjax.runtime.programs import program
from rpjax.runtime.uncompiled import rules
from tests.support import labelled, small

X = np.array([0.5, 2.0, 9.0])


@pytest.fixture
def runs(monkeypatch, compilations):
    """Gives a new program, each of whose calls says whether it has been compiled."""
    monkeypatch.delenv("RPJAX_COMPILE", raising=False)

    def make(function=jnp.exp, truth=np.exp):
        def own(x):
            return function(x)

        ready = program()(own)

        def run(x=X):
            assert_allclose(ready(x), truth(x), rtol=1e-12)
            return "jit(own)" in compilations

        return run

    return make


def test_a_shape_is_compiled_once_it_keeps_coming_back(runs):
    run = runs()
    with one_fit():
        assert not any(run() for _ in range(30))
    assert [run() for _ in range(UNCOMPILED_FITS)] == [False] * (UNCOMPILED_FITS - 1) + [True]


def test_a_large_table_is_compiled_at_once(runs):
    assert runs()(np.zeros(2**21 + 1))


def test_a_run_that_costs_more_than_compiling_is_given_up(runs):
    def counted(x):
        return jax.lax.fori_loop(0, x[0].astype(int), lambda _, y: y + 1, x)

    run = runs(counted, lambda x: x + x[0])
    assert [run(np.array([n, 0.0])) for n in (10, 10**7)] == [False, True]


def test_the_switch_forces_either_way(runs, monkeypatch):
    run = runs()
    monkeypatch.setenv("RPJAX_COMPILE", "never")
    assert not any(run() for _ in range(2 * UNCOMPILED_FITS))
    monkeypatch.setenv("RPJAX_COMPILE", "always")
    assert run(X[:2])
    monkeypatch.setenv("RPJAX_COMPILE", "sometimes")
    with pytest.raises(ValueError, match="RPJAX_COMPILE must be one of 'auto', 'always', 'never'"):
        run()


@pytest.mark.parametrize(
    "rule",
    [None, lambda x, *, new_parameter: "", lambda x: f"{x}[9]", lambda x: f"{x}[:1]"],
    ids=["no rule", "other parameters", "fails as it runs", "wrong shape"],
)
def test_what_is_not_understood_is_compiled(runs, monkeypatch, rule):
    monkeypatch.setitem(rules.ELEMENTWISE, "exp", rule)
    assert runs()()


def test_a_result_is_no_view_of_the_callers_array(monkeypatch):
    monkeypatch.setenv("RPJAX_COMPILE", "never")
    given = np.ones(4096)
    result = program()(lambda x: x)(given)
    given[:] = 0
    assert isinstance(result, jax.Array) and np.all(result)


def with_a_factor(X):
    frame = pd.DataFrame(X).add_prefix("x")
    return frame.iloc[:, :-3].assign(kind=pd.qcut(X[:, 1], 4, list("abcd")))


CASES = {
    "numbers": lambda: (rpjax.RPRegressor(), small().X, small().y),
    "validated": lambda: (rpjax.RPRegressorCV(), small().X, small().y),
    "uneven": lambda: (rpjax.RPRegressor(), with_a_factor(small().X), np.exp(small("none").y / 3)),
    "labels": lambda: (rpjax.RPClassifier(), *labelled(flips=4)[:2]),
    "counts": lambda: (rpjax.RPCountRegressor(), *counts("far", 0.2, False, 0, p=12)[:2]),
}
SLOW = ("uneven", "counts")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in CASES]
)
def test_both_ways_give_the_same_model_and_one_never_falls_back(case, monkeypatch, caplog):
    caplog.set_level("DEBUG", "rpjax")
    models = []
    for way in ("never", "always"):
        monkeypatch.setenv("RPJAX_COMPILE", way)
        model, X, y = CASES[case]()
        models.append((model.fit(X, y), model.summary().std_err))
    (ours, our_errors), (theirs, their_errors) = models
    assert not caplog.records
    assert ours.selected_ == theirs.selected_ != []
    assert_array_equal(ours.outliers_, theirs.outliers_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_allclose(our_errors, their_errors, atol=1e-7)


def test_counts_need_no_compiler(caplog):
    caplog.set_level("DEBUG", "rpjax")
    model = rpjax.RPCountRegressor().fit(*counts("large", 0.2, False, 0, n=100, p=12)[:2])
    assert len(model.summary()) > 1 and not caplog.records


ENDLESS = """
import sys, jax, numpy as np
from rpjax.runtime.programs import program
from rpjax.runtime.threads import map_on_cores

def for_ever(_):
    print("compiling", flush=True)
    sys.stdin.read()

jax.stages.Lowered.compile = lambda self, *options: None if options else for_ever(self)
run = program()(lambda x: x + 1)
"""


@pytest.mark.parametrize("call", ["run(np.ones(3))", "list(map_on_cores(run, np.eye(3), 3))"])
def test_ctrl_c_does_not_wait_for_the_compiler(call, monkeypatch):
    monkeypatch.setenv("RPJAX_COMPILE", "always")
    hears = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", hears + ENDLESS + call], **pipes) as process:
        try:
            assert process.stdout.readline() == b"compiling\n"
            process.send_signal(signal.SIGINT)
            # The compiler ends only when its input does.
            assert b"KeyboardInterrupt\n" in iter(process.stderr.readline, b"")
        finally:
            process.kill()


INTERRUPTED = """
import os, signal, sys, threading, time, rpjax
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt():
    while not any("ThreadPool" in thread.name for thread in threading.enumerate()):
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)

threading.Thread(target=interrupt).start()
data, unclosed = rpjax.datasets.simulate(), open(sys.argv[1], "w")
try:
    rpjax.fit(data.X, data.y, lam=0.2, start=(data.coef, 0.0, 1.0))
except KeyboardInterrupt:
    unclosed.write("kept")
    sys.exit(7)
"""


@pytest.mark.slow
def test_a_program_that_catches_ctrl_c_exits_as_it_chooses_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("RPJAX_CACHE_DIR", "")
    result = subprocess.run([sys.executable, "-c", INTERRUPTED, tmp_path / "out"], check=False)
    assert (result.returncode, (tmp_path / "out").read_text()) == (7, "kept")
