"""Which rows and columns of a file the command keeps."""

import json

import numpy as np
import pandas as pd
import pytest

import rpjax
from rpjax.cli.main import main

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(300, 2)), columns=["x", "idle"])
TABLE["y"] = 2 * TABLE.x + RNG.normal(size=300)
IS_GAP = np.arange(300) % 8 < 3


@pytest.fixture
def fit(capsys, tmp_path):
    def fit(table, *flags):
        table.to_csv(path := tmp_path / "table.csv", index=False)
        capsys.readouterr()
        assert main(["fit", str(path), "--target", "y", "--json", *map(str, flags)]) == 0
        return json.loads(capsys.readouterr().out)

    return fit


IDLE = {
    "number": TABLE.idle,
    "text": TABLE.idle.gt(0).map({True: "up", False: "down"}),
    "like x": TABLE.x + 0.3 * TABLE.idle,
    "like its sign": TABLE.x.add(0.5 * TABLE.idle).gt(0).map({True: "up", False: "down"}),
}


@pytest.mark.parametrize("idle", IDLE.values(), ids=IDLE)
def test_a_gap_in_an_unused_column_costs_no_row(fit, idle):
    result, whole = fit(TABLE.assign(idle=idle.where(TABLE.y < 0.5))), fit(TABLE)
    assert (result["n_rows"], result["warnings"]) == (300, [])
    assert result["coefficients"] == pytest.approx(whole["coefficients"])


@pytest.mark.slow
def test_nor_does_it_when_the_fit_is_tuned_to_predict(fit):
    result = fit(TABLE.assign(idle=TABLE.idle.where(TABLE.y < 0.5)), "--cv")
    assert result["n_rows"] == 300
    assert result["coefficients"]["x"] == pytest.approx(2, abs=0.15)


def test_a_gap_in_a_used_column_costs_its_row_and_no_other(fit):
    table = TABLE.assign(x=TABLE.x.mask(IS_GAP), idle=TABLE.idle.where(TABLE.y < 0.5))
    result, complete = fit(table), fit(TABLE[~IS_GAP])
    assert result["n_rows"] == complete["n_rows"]
    assert result["coefficients"] == pytest.approx(complete["coefficients"])
    assert "114 rows were dropped" in result["warnings"][0]


def test_such_a_model_predicts_past_idle_gaps_and_fills_no_others(fit, tmp_path, capsys):
    table = TABLE.assign(idle=TABLE.idle.mask(IS_GAP))
    fit(table, "--out", tmp_path / "out")
    model = rpjax.load(tmp_path / "out")
    assert np.isfinite(model.predict(table.drop(columns="y"))).all()
    with pytest.raises(ValueError, match="NaN in column 'x'"):
        model.predict(table.drop(columns="y").assign(x=np.nan))
    table.assign(x=TABLE.x.mask(TABLE.index == 0)).to_csv(tmp_path / "new.csv", index=False)
    assert main(["predict", str(tmp_path / "out"), str(tmp_path / "new.csv"), "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["predictions"]
    assert [row["prediction"] is None for row in rows] == [True] + [False] * 299


def test_many_rows_without_a_target_get_a_warning(fit):
    (warning,) = fit(TABLE.assign(y=TABLE.y.mask(IS_GAP)))["warnings"]
    assert warning.startswith("114 rows were dropped, of 300, for a missing 'y'")


@pytest.mark.parametrize(("n_states", "size"), [(50, 8), (60, 3)])
def test_text_that_groups_the_rows_is_a_factor_however_many_its_levels(fit, n_states, size):
    rng, states = np.random.default_rng(1), np.repeat(np.arange(n_states), size)
    u, z = rng.normal(size=n_states)[states], rng.normal(size=(2, len(states)))
    table = pd.DataFrame({"state": [f"s{k}" for k in states], "x": u + z[0], "y": 3 * u + z[1]})
    assert fit(table)["selected"] == ["state"]
    assert rpjax.RPRegressor().fit(table[["state", "x"]], table.y).selected_ == ["state"]


def test_too_many_groups_to_fit_quickly_are_asked_about(fit, tmp_path, capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=700), "who": [f"p{k // 2}" for k in range(700)]})
    table["y"] = table.x + rng.normal(size=700)
    with pytest.raises(ValueError, match="penalty_factor={'who': 1}.*clusters='who'"):
        rpjax.RPRegressor().fit(table[["x", "who"]], table.y)
    assert fit(table, "--cluster", "who")["selected"] == ["x"]
    assert main(["fit", str(tmp_path / "table.csv"), "--target", "y"]) == 2
    assert "--keep fits them" in capsys.readouterr().err


def test_a_factor_of_many_levels_still_names_the_rows(fit):
    table = TABLE[:100].assign(maker=[f"m{k // 4}" for k in range(100)], y=TABLE.y[:99])
    table = table.assign(model=[f"type{k}" for k in range(100)]).fillna(99)
    assert "m24 type99" in [row["label"] for row in fit(table)["outliers"]]


def test_remarks_that_seldom_repeat_are_no_factor(fit):
    remarks = [f"remark {k}" if k % 5 == 0 else "fine" for k in range(300)]
    assert fit(TABLE.assign(remark=remarks))["n_features"] == 2


def test_a_long_factor_does_not_bury_the_other_variables(tmp_path, capsys):
    states = np.arange(300) % 30
    table = TABLE.assign(state=[f"s{k}" for k in states], y=TABLE.y + states)
    table.to_csv(path := tmp_path / "table.csv", index=False)
    assert main(["fit", str(path), "--target", "y", "--out", str(tmp_path)]) == 0
    text, page = capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "30 levels of state" in text and "  state=" not in text
    assert "led by state" in page and page.index("<td>x</td>") < page.index("<td>state=")


def test_clusters_that_differ_only_in_the_case_of_a_word_are_one(fit):
    sites = [f"Alder {k // 10}" for k in range(300)]
    sites[::7] = map(str.upper, sites[::7])
    result = fit(TABLE.assign(site=sites), "--cluster", "site")
    assert "30 clusters" in result["remarks"][0] and "'ALDER 0' as 'Alder 0'" in result["notes"][0]
