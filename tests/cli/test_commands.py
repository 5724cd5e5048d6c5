import io
import json
import os
import shutil
import signal
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rpjax
from rpjax.cli.main import main
from tests.support import P, public_table, real_data, small

DATA = small()
NAMES = [
    "<script>document.title='run'</script>",
    "=1+1",
    "noise",
    "$a_b$",
    *(f"c{j}" for j in range(4, P)),
]
COMMAND = [sys.executable, "-m", "rpjax"]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    frame = pd.DataFrame(DATA.X, columns=NAMES, index=[f"@row{i}" for i in range(100)])
    frame["site"] = np.resize(["north", "south", "south"], 100)
    frame["y"] = DATA.y + 3 * (frame.site == "north")
    path = tmp_path_factory.mktemp("cli") / "table.csv"
    frame.to_csv(path)
    return path


@pytest.fixture(scope="module")
def out(table):
    assert main(["fit", str(table), "--target", "y", "--out", str(table.parent / "out")]) == 0
    return table.parent / "out"


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == code
        return capsys.readouterr()

    return run


def test_fit_prints_variables_scale_and_rows(run, table):
    text, row = run("fit", table, "--target", "y").out, np.flatnonzero(DATA.outliers)[0]
    assert "6 of 25 variables" in text and "site=north" in text and "Scale" in text
    assert [f"@row{row}", str(row + 2)] in [line.split()[:2] for line in text.splitlines()]


def test_json_is_all_that_standard_output_holds(run, table):
    result = json.loads(run("fit", table, "--target", "Y", "--json").out)
    assert_allclose(
        list(result["coefficients"].values()), [*DATA.coef[DATA.coef != 0], 3], atol=0.25
    )
    assert {row["line"] - 2 for row in result["outliers"]} >= set(np.flatnonzero(DATA.outliers))


@pytest.mark.slow
def test_tuning_for_prediction_keeps_more_variables(run, table):
    assert (
        len(json.loads(run("fit", table, "--target", "y", "--cv", "--json").out)["coefficients"])
        > 6
    )


def test_users_text_stays_text_in_the_outputs(out):
    assert "'=1+1" in pd.read_csv(out / "coefficients.csv").variable.tolist()
    rows = pd.read_csv(out / "rows.csv")
    assert rows.label[0] == "'@row0" and rows.outlier[DATA.outliers].all()
    assert_allclose(rows.fitted + rows.residual, rows.observed)
    assert "<script" not in (out / "report.html").read_text(encoding="utf-8")


def test_the_report_in_a_real_browser(out, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
        (out / "report.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>What explains y?</title>" in page and "&lt;script&gt;" in page
    places = [
        page.index(f">{name}</h2>")
        for name in ("Findings", "Plots", "Limits", "What was done to the data")
    ]
    assert places == sorted(places)
    assert page.count('src="') == page.count('src="data:image/png') == 4


def test_predict_matches_columns_by_name_and_explains_gaps(run, table, out, tmp_path):
    frame = pd.read_csv(table, index_col=0).iloc[:4, ::-1].drop(columns=["y", "noise"])
    expected = rpjax.load(out).predict_interval(frame)
    frame.loc["@row3", "site"] = "west"
    frame.rename(columns=str.upper).to_csv(tmp_path / "new.csv", sep=";", decimal=",")
    result = run("predict", out, tmp_path / "new.csv")
    predictions = pd.read_csv(io.StringIO(result.out))
    assert_allclose(predictions.prediction[:3], pd.read_csv(out / "rows.csv").fitted[:3])
    assert_allclose(predictions[["low", "high"]][:3], expected[:3])
    assert np.isnan(predictions.prediction[3]) and "line 5 ('west')" in result.err

    frame.drop(columns="c6").to_csv(tmp_path / "new.csv")
    assert "no column 'c6'" in run("predict", out, tmp_path / "new.csv", code=2).err


@pytest.mark.slow
def test_sweep_and_influence_write_their_files(run, table, tmp_path):
    run("sweep", table, "--target", "y", "--alpha", "0.1,0.3", "--out", tmp_path)
    assert set(pd.read_csv(tmp_path / "grid.csv").alpha) == {0.1, 0.3}
    run("influence", table, "--target", "y", "--out", tmp_path)
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 6


def test_mistakes_exit_with_2_and_leave_earlier_outputs_whole(run, table, out):
    before = {path: path.read_bytes() for path in out.iterdir()}
    assert "Did you mean 'noise'" in run("fit", table, "--target", "nose", "--out", out, code=2).err
    assert (
        "collapsed"
        in run(
            "fit", table, "--target", "y", "--alpha", "3", "--lam", "1e-6", "--out", out, code=2
        ).err
    )
    assert "No such file" in run("fit", "absent.csv", "--target", "y", code=2).err
    assert (
        "overwrite the input"
        in run("fit", out / "rows.csv", "--target", "fitted", "--out", out, code=2).err
    )
    assert "not an rpjax model" in run("predict", table, table, code=2).err
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_ctrl_c_stops_cleanly(table, tmp_path):
    command = [*COMMAND, "fit", table, "--target", "y", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "Reading" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130 and not (tmp_path / "out").exists()


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["fit", "--help"]])
def test_help_and_version_do_not_import_jax(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "rpjax" in result.stdout and " jax" not in result.stderr


@pytest.mark.slow
def test_the_second_run_compiles_nothing_and_the_cache_is_private(table, tmp_path):
    environment = os.environ | {"RPJAX_CACHE_DIR": str(tmp_path / "cache")}

    def programs():
        subprocess.run(
            [*COMMAND, "fit", table, "--target", "y"],
            env=environment,
            check=True,
            capture_output=True,
        )
        return {(path.name, path.stat().st_ino) for path in (tmp_path / "cache").glob("*.rpjax")}

    assert programs() == programs() != set()
    assert (tmp_path / "cache").stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_the_demo_beats_the_lasso(run):
    lines = run("demo").out.splitlines()
    ours, lasso = next(line for line in lines if "squared error" in line).split()[-2:]
    assert float(ours) < float(lasso) / 10


@pytest.fixture
def fit_real(run):
    return lambda name, target: json.loads(
        run("fit", real_data(name), "--target", target, "--json").out
    )


@pytest.mark.slow
def test_hbk_flags_the_bad_leverage_points_and_not_the_good(fit_real):
    assert [row["row"] for row in fit_real("hbk.csv", "Y")["outliers"]] == list(range(1, 11))


@pytest.mark.slow
def test_stars_have_a_positive_slope_and_four_giants(fit_real):
    result = fit_real("starsCYG.csv", "log.light")
    assert result["coefficients"]["log.Te"] > 0
    assert {row["row"] for row in result["outliers"]} >= {11, 20, 30, 34}


@pytest.mark.slow
def test_riboflavin_gives_a_small_converged_model(fit_real):
    result = fit_real("riboflavin.csv", "y")
    assert result["status"] == "converged" and 1 <= len(result["coefficients"]) <= 10


@pytest.mark.slow
def test_topgear_as_it_is_flags_the_plug_in_cars(fit_real):
    labels = {row["label"] for row in fit_real("topgear_raw.csv", "MPG")["outliers"]}
    assert labels >= {"BMW i3", "Chevrolet Volt", "Vauxhall Ampera"}


@pytest.mark.slow
def test_piped_predictions_are_utf8_whatever_the_code_page(table, out, tmp_path):
    pd.read_csv(table, index_col=0)[:2].set_axis(["東京", "Київ"]).to_csv(tmp_path / "new.csv")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output(
        [*COMMAND, "predict", out, tmp_path / "new.csv"], env=environment
    )
    assert pd.read_csv(io.BytesIO(printed)).label.tolist() == ["東京", "Київ"]


@pytest.mark.slow
def test_the_report_ignores_a_notebooks_backend_and_matplotlibrc(table, tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    environment = os.environ | {"MPLBACKEND": "no_such_inline", "MATPLOTLIBRC": str(tmp_path)}
    command = [*COMMAND, "fit", table, "--target", "y", "--out", tmp_path]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert "image/png" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_xla_running_out_of_memory_gets_the_message(run, table, monkeypatch):
    def exhaust(*arguments, **options):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes.")

    monkeypatch.setattr(rpjax.RPRegressor, "summary", exhaust)
    assert "out of memory. Use fewer" in run("fit", table, "--target", "y", code=1).err


@pytest.mark.slow
def test_predictions_can_go_to_a_pipe_or_through_a_link(run, table, out, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    run("predict", out, table, "--out", tmp_path / "link.csv")
    piped = subprocess.check_output([*COMMAND, "predict", out, table, "--out", "/dev/stdout"])
    assert piped == (tmp_path / "real.csv").read_bytes() != b""


@pytest.fixture(scope="module")
def skewed(tmp_path_factory):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, P))).add_prefix("c")
    frame["y"] = np.exp(3 + 0.8 * frame.c0 + 0.5 * rng.normal(size=600))
    frame.loc[:11, "y"] *= 50 + 10 * np.arange(12)
    path = tmp_path_factory.mktemp("cli") / "skewed.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.mark.slow
def test_it_says_that_spread_varies_suggests_a_log_and_lists_the_worst_first(run, skewed):
    text = " ".join((printed := run("fit", skewed, "--target", "y").out).split())
    assert "The spread of y varies" in text and "(--transform log in the command)" in text
    table = printed.split("the worst first:\n")[1].splitlines()
    scores = [float(line.split()[-1].replace(",", "")) for line in table[1:11]]
    assert scores == sorted(scores, reverse=True) and "These are the 10 worst" in table[11]


@pytest.mark.slow
def test_a_transformed_target_is_predicted_in_its_own_units(run, skewed, tmp_path):
    flags = ["--target", "y", "--transform", "log", "--json", "--out", tmp_path]
    result, frame = json.loads(run("fit", skewed, *flags).out), pd.read_csv(skewed)
    assert_allclose(result["coefficients"]["c0"], 0.8, atol=0.06)
    assert result["spread"] == "constant" and result["better_transform"] is None
    expected = np.exp(result["intercept"] + result["coefficients"]["c0"] * frame.c0)
    predicted = pd.read_csv(io.StringIO(run("predict", tmp_path, skewed).out))
    rows = pd.read_csv(tmp_path / "rows.csv")
    for values in (predicted.prediction, rows.fitted, rpjax.load(tmp_path).predict(frame)):
        assert_allclose(values, expected)
    assert frame.y.between(predicted.low, predicted.high)[12:].mean() > 0.9
    assert (rows.outlier == ~frame.y.between(rows.low, rows.high)).all()


def test_a_transform_names_the_line_that_it_cannot_take(run, table):
    error = run("fit", table, "--target", "y", "--transform", "sqrt", code=2).err
    assert f"line {np.argmax(pd.read_csv(table).y < 0) + 2}: --transform sqrt cannot" in error


@pytest.mark.slow
def test_penalty_auto_goes_with_cv(run, table):
    flags = ["--target", "y", "--penalty", "auto", "--json"]
    assert "Add --cv" in run("fit", table, *flags, code=2).err
    assert json.loads(run("fit", table, *flags, "--cv").out)["penalty"].startswith(
        ("Lasso", "Elastic")
    )


def test_impute_auto_keeps_rows_predicts_through_gaps_and_is_recommended(run, table, tmp_path):
    frame = pd.read_csv(table, index_col=0)
    frame.iloc[:12, 20], frame.iloc[12:15, 6], frame.iloc[16, 10] = np.nan, np.nan, 40
    frame.to_csv(path := tmp_path / "gaps.csv")
    assert "Dropped 3 of 100 rows for missing cells in c6 (3). --impute auto" in " ".join(
        run("fit", path, "--target", "y").out.split()
    )
    text = run("fit", path, "--target", "y", "--impute", "auto", "--out", tmp_path).out
    assert "from 100 rows" in text and "1 cell to check" in text
    assert "Check this cell" in (tmp_path / "report.html").read_text(encoding="utf-8")
    predicted = pd.read_csv(io.StringIO(run("predict", tmp_path, path).out))
    assert_allclose(predicted.prediction, pd.read_csv(tmp_path / "rows.csv").fitted)
    widths = predicted.high - predicted.low
    assert widths[12:15].min() > 1.5 * widths[:12].max()


@pytest.mark.slow
def test_topgear_with_impute_auto_uses_every_row_that_has_a_response(run):
    flags = ["--target", "MPG", "--impute", "auto", "--json"]
    result = json.loads(run("fit", real_data("topgear_raw.csv"), *flags).out)
    assert result["n_rows"] == 285
    assert {row["label"] for row in result["outliers"]} >= {"Chevrolet Volt", "Vauxhall Ampera"}


@pytest.mark.slow
def test_a_close_fit_is_not_rounded_to_a_perfect_one(run, tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 100))
    pd.DataFrame({"x": x, "y": x + 0.03 * noise}).to_csv(tmp_path / "close.csv", index=False)
    run("fit", tmp_path / "close.csv", "--target", "y", "--out", tmp_path / "out")
    assert "accounts for &gt;99% of" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_a_report_on_two_modes_leads_with_them(run, tmp_path):
    X, y = public_table("modeldata/taxi", "distance")
    X.assign(distance=y)[:1500].to_csv(tmp_path / "taxi.csv", index=False)
    run("fit", tmp_path / "taxi.csv", "--target", "distance", "--out", tmp_path / "out")
    findings = (tmp_path / "out" / "report.html").read_text().split("The variables that matter")[0]
    assert "second pattern" in findings and "have distance at least" in findings
    assert "which mode a row is in" in findings and "little or no say" not in findings
