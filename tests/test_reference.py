"""Every public name, parameter and fitted attribute is described, and is on the site."""

import inspect
import re
import typing

import numpy as np
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import rpjax
from rpjax import registry
from tests.interface import python_names
from tests.support import ROOT, labelled, small, three_classes

# The summary shares the quotes' line. Long summaries, "See Also" and examples are optional here.
WAIVED = {"GL01", "ES01", "SA01", "EX01"}
ESTIMATORS = sorted(registry.ESTIMATORS)


def value_of(name):
    value = rpjax
    for part in name.split("."):
        value = getattr(value, part)
    return value


NAMES = [name for name in python_names() if not name.endswith("()")]
RESULTS = {
    typing.get_type_hints(value_of(name[:-2]))["return"] for name in python_names() if "(" in name
}
# The penalties' methods inherit their text.
INHERITED = ("value", "derivative", "prox")
PATHS = [f"rpjax.model.penalties.Penalty.{name}" for name in INHERITED]
PATHS += [f"rpjax.{n}" for n in NAMES if callable(value_of(n)) and not n.endswith(INHERITED)]
PATHS += sorted(f"{result.__module__}.{result.__name__}" for result in RESULTS)


def test_numpydoc_accepts_every_docstring():
    faults = {
        path: [text for code, text in validate(path)["errors"] if code not in WAIVED]
        for path in PATHS
        if path != "rpjax.Status"  # its signature is Enum's
    }
    assert {path: found for path, found in faults.items() if found} == {}


def test_every_status_is_described():
    described = NumpyDocString(inspect.getdoc(rpjax.Status))["Attributes"]
    assert [each.name for each in described] == [status.name for status in rpjax.Status]


def test_every_function_and_estimator_has_an_example():
    lacking = [name for name in rpjax.__all__ if ">>>" not in value_of(name).__doc__]
    assert lacking == ["Fit", "Status"]


def test_the_site_lists_every_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").iterdir())
    homes = {"rpjax": rpjax, "rpjax.plots": rpjax.plots, "rpjax.datasets": rpjax.datasets}
    public = {f"{prefix}.{name}" for prefix, home in homes.items() for name in home.__all__}
    public |= {f"{result.__module__}.{result.__name__}" for result in RESULTS}
    assert set(re.findall(r"auto\w+:: (\S+)", pages)) == public


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_attributes_described_are_those_fitted(name):
    X, y = (small().X, small().y) if name.startswith("RPRegressor") else labelled()[:2]
    if name.startswith("RPClassifier"):
        X, y, _ = three_classes()
    frame = pd.DataFrame(X[:, :12]).add_prefix("c").assign(flag=np.resize(["a", "b"], len(y)))
    model = value_of(name)().fit(frame, y)
    fitted = {key for key in dir(model) if re.fullmatch(r"[a-z]\w*_", key)}
    described = NumpyDocString(inspect.getdoc(model))["Attributes"]
    assert {each.name for each in described if each.desc} == fitted
