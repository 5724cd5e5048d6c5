import ast
import subprocess
import sys

import rpjax
from tests.support import ROOT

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


LAYERS = [
    "__main__", "responses", "cli", "plots", "estimators", "results", "tables", "batch", "pipeline",
    "families", "inference", "selection", "fitting", "starts", "solver", "model", "runtime",
    "findings", "registry", "datasets",
]  # fmt: skip


def imports(path):
    """Every dotted name in rpjax that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (name[1:] for name in names if name[0] == "rpjax" and name[1:])


def layer_of(name):
    """A public name belongs to the layer that defines it."""
    return getattr(rpjax, name).__module__.split(".")[1] if name in rpjax.__all__ else name


def test_imports_point_down_the_layers():
    upward = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path in (ROOT / "rpjax").rglob("*.py")
        if (own := path.relative_to(ROOT / "rpjax").parts[0].removesuffix(".py")) != "__init__"
        and path.name != "demo.py"  # which uses the library as a user does
        for name in imports(path)
        if name != ["__version__"] and LAYERS.index(layer_of(name[0])) < LAYERS.index(own)
    ]
    assert upward == []


def test_nothing_outside_a_kinds_folder_imports_it():
    foreign = [
        str(path.relative_to(ROOT))
        for path in (ROOT / "rpjax").rglob("*.py")
        for name in imports(path)
        if name[0] == "responses" and path.parent != ROOT / "rpjax" / "responses" / name[1]
    ]
    assert foreign == []


def test_experiments_use_public_names_alone():
    public = {*rpjax.__all__, "plots", "datasets"}
    used = {name[0] for path in (ROOT / "experiments").rglob("*.py") for name in imports(path)}
    assert used <= public
