import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.cli.main import main
from tests.estimators.test_absorb import FRAME, Y
from tests.support import public_table


@pytest.fixture
def run(capsys, tmp_path):
    def run(table, *flags, code=0):
        table.to_csv(tmp_path / "table.csv", index=False)
        arguments = ["fit", tmp_path / "table.csv", "--target", "y", *flags]
        assert main(list(map(str, arguments))) == code
        return capsys.readouterr()

    return run


def test_a_narrow_table_is_listed_whole_and_marked(run, tmp_path):
    X, y = public_table("causaldata/nsw_mixtape", "re78", ["data_id"])
    text = run(X.assign(y=y), "--unpenalised", "treat", "--out", tmp_path).out
    lines = {line.split()[0]: line for line in text.splitlines() if line.startswith("  ")}
    assert set(X) < set(lines) and lines["black"].endswith("selected")
    assert lines["treat"].endswith("forced") and "1,676" in lines["treat"]
    written = pd.read_csv(tmp_path / "coefficients.csv", index_col="variable")
    assert written.index[written.forced].tolist() == ["treat"] and len(written) == X.shape[1] + 1
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("<td>marr</td>", "1,676", "not the units of the table"))


def test_a_small_table_that_is_too_wide_says_so(run):
    values = np.random.default_rng(0).normal(size=(20, 16))
    text = run(pd.DataFrame(values[:, 1:]).add_prefix("x").assign(y=values[:, 0])).out
    assert "too wide for every effect" in " ".join(text.split())


def test_no_selection_fits_every_column_and_tests_each_factor(run):
    X, y = public_table("datasets/warpbreaks", "breaks")
    result = json.loads(run(X.assign(y=y), "--no-selection", "--alpha", 0, "--json").out)
    tests = {row["variable"]: row["p_value"] for row in result["factor_tests"]}
    assert result["selected"] == ["wool", "tension"]
    assert tests["tension"] == pytest.approx(0.001378, rel=1e-3)  # the analysis of variance's
    assert "tunes nothing" in run(X.assign(y=y), "--no-selection", "--cv", code=2).err


def test_absorbed_levels_reach_the_report_and_new_rows(run, tmp_path, capsys):
    text = run(FRAME.assign(y=Y), "--absorb", "person", "--out", tmp_path).out
    expected = rpjax.RPRegressor().fit(FRAME, Y, absorb="person").predict(FRAME)
    assert "Absorbed: person (50 levels)" in " ".join(text.split())
    assert_allclose(pd.read_csv(tmp_path / "rows.csv").fitted, expected)
    FRAME[:2].assign(person=["p0", "stranger"]).to_csv(new := tmp_path / "new.csv", index=False)
    for flags, is_known in (([], False), (["--handle-unknown", "average"], True)):
        assert main(["predict", str(tmp_path), str(new), "--json", *flags]) == 0
        first, second = json.loads(capsys.readouterr().out)["predictions"]
        assert first["prediction"] == pytest.approx(expected[0])
        assert (second["prediction"] is not None) == is_known


def test_a_forced_factor_that_is_the_clusters_is_absorbed(run):
    flags = ("--cluster", "person", "--unpenalised", "person", "--json")
    result = json.loads(run(FRAME.assign(y=Y), *flags).out)
    assert len(result["absorbed"]["person"]) == 50 and len(result["summary"]) == 4
