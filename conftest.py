"""Settings for the tests and the docstring examples. They must be made before JAX starts."""

import gc
import os
import subprocess
import sys

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
# The tests' time goes on compiling, so they compile without optimisation.
OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# XLA ends a process whose XLA_FLAGS hold a flag that it lacks, so another process asks it first.
ASK = f"""
from rpjax.runtime.compiling import known_options
print(*(f"--{{name}}={{value}}".lower() for name, value in known_options({OPTIONS}).items()))
"""
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ.pop("XLA_FLAGS", None)
    answer = subprocess.check_output([sys.executable, "-c", ASK], text=True)
    os.environ["XLA_FLAGS"] = answer.strip()
# Tracing makes many objects and few cycles.
gc.set_threshold(100_000)

import jax  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from rpjax.runtime.mappings import share_in_use  # noqa: E402
from rpjax.runtime.programs import make_room  # noqa: E402

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _share_compilations(tmp_path_factory):
    """The workers of one run, and the commands that they start, compile each program once."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    os.environ.setdefault("RPJAX_CACHE_DIR", str(folder))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Left to choose, rpjax would run a test one way or the other by what had run before it."""
    is_compiled = item.get_closest_marker("compiled") or item.get_closest_marker("slow")
    os.environ["RPJAX_COMPILE"] = "always" if is_compiled else "never"


@pytest.fixture(autouse=True, scope="module")
def _room_for_code():
    """Sooner than the library would, so that it never happens while a test counts compilations."""
    if share_in_use() > 0.3:
        make_room(0.0)
        jax.clear_caches()


def pytest_collection_modifyitems(items):
    """The docstrings' examples compile shapes of their own."""
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker("slow")
