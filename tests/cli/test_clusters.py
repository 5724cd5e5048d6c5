import json

import numpy as np
import pandas as pd
import pytest

import rpjax
from rpjax.cli.main import main
from tests.support import dependent

X, Y, SUBJECTS = dependent("clusters")
TABLE = pd.DataFrame(X).add_prefix("x").assign(y=Y, subject=[f"<s{each}>" for each in SUBJECTS])


@pytest.fixture
def run(capsys, tmp_path):
    def run(table, *flags, code=0):
        table.to_csv(tmp_path / "table.csv", index=False)
        capsys.readouterr()
        assert main(["fit", str(tmp_path / "table.csv"), "--target", "y", *map(str, flags)]) == code
        return capsys.readouterr()

    return run


def test_the_command_gives_the_librarys_intervals_and_drops_rows_with_no_cluster(run):
    table = TABLE.assign(subject=TABLE.subject.where(np.arange(len(Y)) > 1))
    result = json.loads(run(table, "--cluster", "subject", "--json").out)
    expected = rpjax.RPRegressor().fit(X[2:], Y[2:], clusters=SUBJECTS[2:]).summary(which="all")
    assert [row["std_err"] for row in result["summary"]] == pytest.approx(expected.std_err.tolist())
    assert "30 clusters" in result["remarks"][0] and "subject (2)" in result["notes"][0]


def test_labels_that_differ_in_case_are_different_clusters(run):
    labels = [f"{'aA'[each % 2]}{each // 2}" for each in SUBJECTS]
    assert "30 clusters" in run(TABLE.assign(subject=labels), "--cluster", "subject").out


def test_a_column_of_labels_that_the_residuals_follow_is_named(run):
    table = TABLE.assign(subject=[f"s{row // 2}" for row in range(len(Y))])
    assert "clusters='subject'" in run(table.sample(frac=1, random_state=0)).err


def test_numbered_clusters_are_noticed_and_do_not_pass_for_row_numbers(run):
    table = TABLE.assign(subject=SUBJECTS, y=Y + 50 * (np.arange(len(Y)) == 41))
    assert "clusters='subject'" in run(table.sample(frac=1, random_state=0)).err
    outliers = json.loads(run(table, "--cluster", "subject", "--json").out)["outliers"]
    assert {each["row"]: each["label"] for each in outliers}[42] == "42"


def test_the_report_draws_a_panel_by_cluster_and_over_time(run, tmp_path):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(Y)) % 10 * 30, "D")
    out = tmp_path / "out"
    run(TABLE.assign(day=days), "--cluster", "subject", "--time", "day", "--out", out)
    page = (out / "report.html").read_text()
    assert "30 clusters" in page and "<s1>" not in page
    assert "The residuals of each cluster" in page and "The residuals over time" in page
    TABLE.drop(columns="subject").to_csv(tmp_path / "new.csv", index=False)
    assert main(["predict", str(out), str(tmp_path / "new.csv")]) == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--time", "subject"], "needs numbers or dates"),
        (["--cluster", "y"], "must be different columns"),
        (["--cluster", "subjects"], "'subject'"),
    ],
)
def test_mistakes_name_their_remedy(run, flags, cause):
    assert cause in run(TABLE, *flags, code=2).err
