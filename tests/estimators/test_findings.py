"""Every output shows the same findings, and a result cannot be changed."""

import dataclasses
import html
import json
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.cli.main import main
from tests.support import ROOT

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.uniform(-2, 2, size=(100, 3)), columns=list("abc"))
Y = (FRAME.a + FRAME.a**2 / 3 + 0.1 * RNG.normal(size=100)).rename("y")
SITES = np.resize(["p", "q", "r", "s", "t", "u"], 100)


@pytest.fixture(scope="module")
def fitted():
    """A model with a warning and two notes, and the warnings that its fit gave."""
    with warnings.catch_warnings(record=True, action="always") as said:
        return rpjax.RPRegressor().fit(FRAME, Y, clusters=SITES), said


def test_warnings_notes_and_the_summary_are_the_findings(fitted):
    model, said = fitted
    by_code = {each.code: each for each in model.findings_}
    assert list(by_code) == ["few-blocks", "bend", "dependence"]
    assert by_code["few-blocks"].values == {"blocks": 6}
    assert [(each.category, each.message.finding, each.filename) for each in said] == [
        (rpjax.RPWarning, by_code["few-blocks"], __file__)
    ]
    assert model.notes_ == [each.message for each in model.findings_]
    assert all(note in " ".join(repr(model.summary()).split()) for note in model.notes_)


def test_the_command_the_report_and_the_file_show_them_too(fitted, tmp_path, capsys):
    findings = fitted[0].findings_
    FRAME.assign(y=Y, site=SITES).to_csv(tmp_path / "table.csv", index=False)
    flags = ["--target", "y", "--cluster", "site", "--json", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "table.csv"), *flags]) == 0
    printed, page = (
        capsys.readouterr(),
        html.unescape((tmp_path / "report.html").read_text("utf-8")),
    )
    assert [rpjax.Finding(**each) for each in json.loads(printed.out)["findings"]] == findings
    assert rpjax.load(tmp_path).findings_ == findings
    assert all(page.count(each.message) == 1 for each in findings)
    assert printed.err.count("Warning: ") == 1 and findings[0].message in printed.err


def test_a_warning_survives_a_trip_to_another_process(fitted):
    warning = fitted[1][0].message
    copy = pickle.loads(pickle.dumps(warning))
    assert (str(copy), copy.finding) == (str(warning), warning.finding)


def test_a_fit_that_fails_still_gives_the_warnings_that_may_explain_it():
    with (
        pytest.warns(rpjax.RPWarning, match="Left out 'id'"),
        pytest.raises(ValueError, match="negative"),
    ):
        rpjax.RPCountRegressor().fit(FRAME.assign(id=np.arange(100)), Y)


def test_a_finding_that_names_clusters_is_saved_only_with_the_rows(tmp_path):
    names = np.resize([f"Patient {k}" for k in "abcdefghijkl"], 100).astype(object)
    names[0] = "PATIENT A"
    with pytest.warns(rpjax.RPWarning, match="PATIENT A"):
        model = rpjax.RPRegressor().fit(FRAME, Y, clusters=names)
    for rows in (False, True):
        model.save(tmp_path / "model.json", rows=rows)
        assert ("patient" in (tmp_path / "model.json").read_text().lower()) == rows


def test_a_result_cannot_be_changed(fitted):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fitted[0].result_.intercept = 0.0
    with pytest.raises(AttributeError, match="cannot be set"):
        fitted[0].intercept_ = 0.0


def test_a_parameter_set_after_the_fit_does_not_change_the_saved_answers(tmp_path):
    model = rpjax.RPRegressor().fit(FRAME, Y).set_params(fit_intercept=False)
    model.save(tmp_path / "model.json")
    assert_allclose(rpjax.load(tmp_path).summary(), model.summary())


def test_the_manual_lists_every_code():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "rpjax").rglob("*.py"))
    codes = set(re.findall(r'findings\.(?:warn|note)\)?\(\s*"([a-z-]+)"', source))
    page = (ROOT / "docs" / "findings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `([a-z-]+)` \|", page, re.M)) == codes | {
        "left-out",
        "guessed-type",
    }
