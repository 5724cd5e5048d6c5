import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.cli.main import main

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(300, 4)), columns=["<age>", "b", "c", "d"])
TABLE["years"] = RNG.uniform(0.5, 3, 300).round(2)
TABLE["claims"] = RNG.poisson(TABLE.years * np.exp(0.6 * TABLE["<age>"]) * RNG.gamma(5, 0.2, 300))
TABLE.loc[7, "claims"] = 999
COUNTED = ("--family", "count", "--exposure", "years")


@pytest.fixture
def run(capsys, tmp_path):
    def run(*flags, table=TABLE, code=0, command="fit"):
        table.to_csv(path := tmp_path / "table.csv", index=False)
        first = [tmp_path / "out", path] if command == "predict" else [path, "--target", "claims"]
        capsys.readouterr()
        assert main(list(map(str, [command, *first, *flags]))) == code
        return capsys.readouterr()

    return run


def test_counts_are_fitted_reported_and_predicted(run, tmp_path):
    text = run(*COUNTED, "--out", tmp_path / "out").out
    assert "claims per unit of years: 1 of 4 variables" in text and "rate ratio" in text
    assert "1 count to check" in text and "under 1 in a million" in text
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Rate ratio" in page and "rootogram" in page and "<age>" not in page
    assert np.flatnonzero(pd.read_csv(tmp_path / "out" / "rows.csv").outlier).tolist() == [7]

    new = TABLE[:5].assign(years=[1, 2, np.nan, 4, 5])
    said, model = run(table=new, command="predict"), rpjax.load(tmp_path / "out")
    rows, known = pd.read_csv(io.StringIO(said.out)).dropna(), new.dropna()
    assert "No prediction for 1 row where 'years' is missing" in said.err
    assert_allclose(rows.prediction, model.predict(known, known.years))
    assert_allclose(rows[["low", "high"]], model.predict_interval(known, exposure=known.years))
    renamed = new.rename(columns={"years": "time"})
    assert "lacks the exposure" in run(table=renamed, command="predict", code=2).err
    assert run("--exposure", "time", table=renamed, command="predict").out == said.out


def test_the_json_is_the_librarys_fit(run):
    result = json.loads(run(*COUNTED, "--json").out)
    model = rpjax.RPCountRegressor().fit(TABLE.iloc[:, :4], TABLE.claims, exposure=TABLE.years)
    assert_allclose(result["coefficients"]["<age>"], model.coef_[0])
    assert_allclose(result["dispersion"], model.dispersion_, rtol=1e-5)
    assert (result["family"], result["exposure"]) == ("negative_binomial", "years")


def test_a_target_that_looks_like_counts_stays_a_number(run):
    result = json.loads(run("--json").out)
    assert result["family"] == "gaussian" and "--family count" in " ".join(result["notes"])


@pytest.mark.parametrize(
    ("flags", "changes", "message"),
    [
        (COUNTED[2:], {}, "Add --family count"),
        ((*COUNTED, "--transform", "log1p"), {}, "--transform cannot go with"),
        ((*COUNTED, "--weight", "years"), {}, "--weight and --exposure must be different"),
        (COUNTED, {"years": TABLE.years.mask(TABLE.index == 3, 0)}, "must be positive"),
        (COUNTED, {"claims": TABLE.claims - 1}, "cannot be negative"),
        (COUNTED, {"claims": 0}, "Every count is zero"),
    ],
)
def test_mistakes_name_their_remedy(run, flags, changes, message):
    assert message in run(*flags, table=TABLE.assign(**changes), code=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "flags", "file"),
    [
        ("influence", (), "influence-count.png"),
        ("sweep", (), "map.png"),
        ("fit", ("--cv",), "report.html"),
    ],
)
def test_the_other_commands_take_counts(run, tmp_path, command, flags, file):
    run(*COUNTED, *flags, "--out", tmp_path / "out", command=command)
    assert (tmp_path / "out" / file).stat().st_size > 10_000
