import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import rpjax
from rpjax.cli.main import main
from tests.support import labelled

X, Y, COEF, FLIPPED = labelled(flips=12)


@pytest.fixture
def run(capsys, tmp_path):
    def run(target, *flags, code=0, command="fit"):
        frame = pd.DataFrame(X * np.r_[0.01, np.ones(23)]).add_prefix("x").assign(y=target)
        frame.to_csv(tmp_path / "table.csv", index=False)
        capsys.readouterr()
        arguments = [command, tmp_path / "table.csv", "--target", "y", *flags]
        assert main(list(map(str, arguments))) == code
        return capsys.readouterr()

    return run


def test_a_text_target_is_classified_reported_and_predicted(run, tmp_path, capsys):
    text = run(np.where(Y == 1, "yes", "<no>"), "--undo-flips", "--out", tmp_path / "out").out
    assert (
        "y = yes: 3 of 24 variables" in text and "odds ratio" in text and "labels to check" in text
    )
    page = (tmp_path / "out" / "report.html").read_text()
    accuracy, auc = map(float, re.search(r"accuracy is (.*?)%.*AUC is (.*?)<", page).groups())
    odds = X @ COEF + 0.5
    assert abs(accuracy / 100 - np.mean((odds > 0) == Y)) < 0.05
    assert abs(auc - roc_auc_score(Y, odds)) < 0.05
    assert "for each 0.01 more" in page and "<no>" not in page and "&lt;no&gt;" in page
    assert pd.read_csv(tmp_path / "out" / "rows.csv").outlier[FLIPPED].mean() > 0.85

    assert main(["predict", str(tmp_path / "out"), str(tmp_path / "table.csv")]) == 0
    rows, model = pd.read_csv(io.StringIO(capsys.readouterr().out)), rpjax.load(tmp_path / "out")
    table = pd.read_csv(tmp_path / "table.csv")
    assert_allclose(rows.probability, model.predict_proba(table)[:, 1])
    assert (rows.prediction == model.predict(table)).all()
    assert ((rows.low <= rows.probability) & (rows.probability <= rows.high)).all()


@pytest.mark.parametrize(
    ("target", "flags", "classes", "sign"),
    [
        (Y == 1, [], ["False", "True"], 1),
        (Y, ["--family", "binomial"], [0, 1], 1),
        (Y + 1, ["--positive", "1"], [2, 1], -1),
        (np.where(Y == 1, "Case", "control"), ["--positive", "case"], ["control", "Case"], 1),
        (np.where(Y == 1, "b", np.resize(["a", "c"], 200)), ["--positive", "b"], ["not b", "b"], 1),
    ],
)
def test_every_way_to_name_two_classes(run, target, flags, classes, sign):
    result = json.loads(run(target, "--json", "--undo-flips", *flags).out)
    assert (result["family"], result["classes"]) == ("binomial", classes)
    assert 1.5 < sign * result["coefficients"]["x10"] < 3


def test_by_default_a_curve_that_levels_off_gets_both_readings(run, tmp_path):
    text = " ".join(run(Y == 1, "--out", tmp_path / "out").out.split())
    for told in (text, (tmp_path / "out" / "report.html").read_text()):
        assert (
            "levels off" in told and "--undo-flips" in told and "too surprising for chance" in told
        )
    assert not rpjax.load(tmp_path / "out").undo_flips


def test_a_saved_model_takes_the_labels_as_pandas_reads_them(run, tmp_path):
    run(Y == 1, "--out", tmp_path / "out")
    model, table = rpjax.load(tmp_path / "out"), pd.read_csv(tmp_path / "table.csv")
    assert model.q_values(table, table.y)["x10"] < 0.01
    with pytest.raises(ValueError, match="the classes are"):
        model.q_values(table, np.where(table.y, "a", "b"))


def test_labelled_codes_keep_their_order(tmp_path, capsys):
    frame = pd.DataFrame(X).add_prefix("x").assign(y=Y.astype(int))
    frame.to_stata(tmp_path / "t.dta", write_index=False, value_labels={"y": {0: "well", 1: "ill"}})
    for flags in (["--family", "binomial"], ["--positive", "1"]):
        assert main(["fit", str(tmp_path / "t.dta"), "--target", "y", "--json", *flags]) == 0
        assert json.loads(capsys.readouterr().out)["classes"] == ["well", "ill"]


@pytest.mark.slow
def test_zeros_and_ones_stay_a_regression_with_a_note(run):
    result = json.loads(run(Y, "--json").out)
    assert result["family"] == "gaussian" and "--family binomial" in " ".join(result["notes"])


@pytest.mark.parametrize(
    ("target", "flags", "cause"),
    [
        (np.resize(list("abc"), 200), ["--family", "binomial"], "--positive LEVEL"),
        (np.resize(list("abc"), 200), ["--reference", "d"], "not a value"),
        (np.resize(list("ab"), 200), ["--reference", "a"], "three or more"),
        ([f"id{row}" for row in range(200)], [], "200 "),
        (np.resize(list("ab"), 200), ["--positive", "c"], "not a value"),
        (np.resize(list("ab"), 200), ["--transform", "log"], "--transform cannot go with classes"),
        (np.resize(list("ab"), 200), ["--family", "gaussian"], "needs a column of numbers"),
        (np.resize(list("ab"), 200), ["--alpha", "0.5,1"], "only --cv"),
        (X[:, 0], ["--undo-flips"], "is for two classes"),
        (X[:, 0], ["--family", "binomial"], "holds 200 "),
        ("a", [], "fewer than two"),
    ],
)
def test_mistakes_name_their_remedy(run, target, flags, cause):
    assert cause in run(target, *flags, code=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "flags", "file"),
    [("sweep", [], "map.png"), ("influence", [], "log-odds.png"), ("fit", ["--cv"], "report.html")],
)
def test_the_other_commands_take_classes(run, tmp_path, command, flags, file):
    run(Y == 1, "--out", tmp_path / "out", *flags, command=command)
    assert (tmp_path / "out" / file).stat().st_size > 10_000
