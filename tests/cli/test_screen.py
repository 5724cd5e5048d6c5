import json

import numpy as np
import pandas as pd
import pytest

from rpjax.cli.main import main
from tests.estimators.test_factors import table


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    frame, y = table()
    frame["x1"] = frame.x0 + 0.4 * frame.x1
    frame["y"] = y + 0.15 * frame.x5
    path = tmp_path_factory.mktemp("screen") / "table.csv"
    frame.rename(columns={"x1": "<b>twin", "idle": "=idle"}).to_csv(path, index=False)
    return path


def printed(capsys, file, *flags):
    assert main(["fit", str(file), "--target", "y", *map(str, flags)]) == 0
    return capsys.readouterr().out


def test_each_factor_gets_one_joint_test(capsys, file):
    text = printed(capsys, file)
    lines = [line.split() for line in text.splitlines()]
    assert "2 of 16 variables" in text and "false discovery" not in text
    assert ["soil", "6", "yes", "<0.0001"] in lines
    assert ["=idle", "6", "no"] in [line[:3] for line in lines]


def test_separate_levels_are_selected_one_by_one_and_still_tested_together(capsys, file):
    result = json.loads(printed(capsys, file, "--separate-levels", "--json"))
    assert 0 < sum(name.startswith("soil=") for name in result["coefficients"]) < 5
    assert [(row["variable"], row["df"]) for row in result["factor_tests"]] == [
        ("soil", 5),
        ("=idle", 5),
    ]


def test_fdr_lists_near_misses_and_stand_ins_everywhere(capsys, file, tmp_path):
    result = json.loads(printed(capsys, file, "--fdr", 0.1, "--json", "--out", tmp_path))
    assert result["selected"] == ["x0", "soil"]
    assert result["near_misses"][0]["variable"] == "x5"
    ((own, other, correlation),) = (row.values() for row in result["stand_ins"])
    frame = pd.read_csv(file)
    assert (own, other) == ("x0", "<b>twin") and abs(
        correlation - frame[own].corr(frame[other])
    ) < 0.03
    ranked = pd.read_csv(tmp_path / "q-values.csv")
    assert set(ranked.variable[:3]) == {"x0", "soil", "x5"} and "'=idle" in set(ranked.variable)
    assert (np.diff(ranked.q_value) >= 0).all()
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;twin" in page and "<b>twin" not in page and "<td>x5</td>" in page
    printed(capsys, file, "--drop", "x5", "--out", tmp_path)
    assert "x5" not in set(pd.read_csv(tmp_path / "q-values.csv").variable)
    text = printed(capsys, file, "--fdr", 0.1)
    assert f"{len(result['near_misses'])} more variable" in text and "<b>twin" in text


def test_a_rate_outside_0_to_1_is_refused(capsys, file):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", str(file), "--target", "y", "--fdr", "10"])
    assert "between 0 and 1" in capsys.readouterr().err
