import subprocess
import sys

import rpjax

PROGRAM = """
import os, sys
import rpjax
assert "jax" not in sys.modules
import jax
settings, environment = dict(jax.config.values), dict(os.environ)
rpjax.fit, rpjax.covariance
assert not {"sklearn", "pandas", "matplotlib"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in settings.items())
assert dict(os.environ) == environment
"""


def test_importing_loads_little_and_changes_nothing():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_every_exported_name_resolves_and_is_documented():
    assert all(getattr(rpjax, name).__doc__ for name in rpjax.__all__)
