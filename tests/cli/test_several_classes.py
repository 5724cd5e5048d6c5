import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.cli.main import main
from tests.support import three_classes

X, Y, COEF = three_classes()
NAMES = np.array(["<ash>", "=beech", "cedar"])
WRONG = int(np.argmax(np.diff(np.sort(X @ COEF.T))[:, -1]))
X[WRONG, :3] *= 2


@pytest.fixture
def table(tmp_path):
    y = np.where(np.arange(len(Y)) == WRONG, (X @ COEF.T).argmin(axis=1), Y)
    pd.DataFrame(X).add_prefix("x").assign(y=NAMES[y]).to_csv(tmp_path / "t.csv", index=False)
    return str(tmp_path / "t.csv")


def test_a_text_target_gets_one_model_and_a_chance_for_each_class(table, tmp_path, capsys):
    assert main(["fit", table, "--target", "y", "--reference", "cedar", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["family"], result["reference"]) == ("multinomial", "cedar")
    assert result["selected"] == ["x0", "x1", "x2"]
    assert result["coefficients"]["<ash>"]["x0"] == pytest.approx(COEF[0, 0], abs=1)
    assert [(row["row"], row["predicted"]) for row in result["outliers"]] == [
        (WRONG + 1, NAMES[Y[WRONG]])
    ]


@pytest.mark.slow
def test_the_report_and_the_predictions(table, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["fit", table, "--target", "y", "--out", str(out)]) == 0
    page = (out / "report.html").read_text()
    assert "<ash>" not in page and "&lt;ash&gt;" in page and "Looks like" in page
    cells = re.findall(r'rgba\(0, 114, 178, [\d.]+\)">(?:<strong>)?(\d+)', page)
    confusion = np.array(cells, int).reshape(3, 3)
    best = np.mean((X @ COEF.T).argmax(axis=1) == Y)
    assert confusion.sum() == len(Y) and abs(confusion.trace() / len(Y) - best) < 0.05
    assert "'=beech" in (out / "coefficients.csv").read_text()

    capsys.readouterr()
    assert main(["predict", str(out), table]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = rpjax.load(out).predict_proba(pd.read_csv(table))
    assert_allclose(rows[[f"probability_{name}" for name in NAMES]], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "flags", "file"),
    [("sweep", [], "map.png"), ("influence", [], "log-odds.png"), ("fit", ["--cv"], "report.html")],
)
def test_the_other_commands_take_them(table, tmp_path, command, flags, file):
    assert main([command, table, "--target", "y", "--out", str(tmp_path / "out"), *flags]) == 0
    assert (tmp_path / "out" / file).stat().st_size > 10_000
