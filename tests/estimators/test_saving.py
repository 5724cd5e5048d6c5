import json
import os
import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import rpjax
from rpjax.results import uncertainty
from tests.support import small

DATA = small()
FRAME = pd.DataFrame(DATA.X).add_prefix("gène ")
VERSION_1 = Path(__file__).with_name("model-version-1.json")
ANSWERS = json.loads(VERSION_1.with_name("released-answers.json").read_text())
ANSWERS_2 = json.loads(VERSION_1.with_name("released-answers-2.json").read_text())
ANSWERS_3 = json.loads(VERSION_1.with_name("released-answers-3.json").read_text())
ANSWERS_4 = json.loads(VERSION_1.with_name("released-answers-4.json").read_text())
ANSWERS_5 = json.loads(VERSION_1.with_name("released-answers-5.json").read_text())
ANSWERS_6 = json.loads(VERSION_1.with_name("released-answers-6.json").read_text())


def as_released(model):
    """Before version 6, an effect's estimate was the model's own coefficient."""
    table = model.summary()
    assert_allclose(table.estimate, table.coef, rtol=1e-9)
    assert "take the selected columns as given" in table.attrs["note"]
    return table.drop(columns=["estimate", "dof"])


@pytest.mark.parametrize(
    "model", [rpjax.RPRegressor(penalty=rpjax.SCAD(3.7)), rpjax.RPRegressorCV()], ids=repr
)
def test_a_model_comes_back_whole(model, tmp_path):
    model.fit(FRAME, DATA.y).save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path / "model.json")
    assert type(loaded) is type(model) and loaded.get_params() == model.get_params()
    for name in (name for name in dir(model) if re.fullmatch(r"[a-z]\w*_", name)):
        if name == "result_" or not hasattr(model, name):
            continue
        jax.tree.map(assert_array_equal, getattr(loaded, name), getattr(model, name))
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    assert_array_equal(loaded.predict_interval(FRAME), model.predict_interval(FRAME))


def test_an_exact_fit_is_strict_json(tmp_path):
    rpjax.RPRegressor().fit(DATA.X, DATA.X @ DATA.coef).save(tmp_path / "model.json")
    json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    assert_allclose(rpjax.load(tmp_path).predict(DATA.X), DATA.X @ DATA.coef, atol=1e-9)


def test_the_version_1_file_keeps_opening():
    """That file is permanent: never write it again."""
    stored, model = json.loads(VERSION_1.read_text()), rpjax.load(VERSION_1)
    slope, north = stored["coef"]["values"]
    new = pd.DataFrame({"size": [2.0, 3.0], "region": ["south", "north"]})
    assert list(model.summary().index) == ["intercept", "size", "region=north"]
    assert_allclose(
        model.predict(new), stored["intercept"] + np.array([2 * slope, 3 * slope + north])
    )
    assert_allclose(model.summary().std_err["size"] ** 2, stored["uncertainty"]["covariance"][1][1])
    assert np.flatnonzero(model.outliers_).tolist() == stored["rows"]["outliers"] != []
    assert model.path_.coef.shape == (*model.scores_.shape, model.n_features_in_)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "newer .* Upgrade rpjax"),
        ({"format": "other"}, "not an rpjax model"),
        ({"intercept": "nan"}, "damaged"),
        ({"scale": None}, "damaged"),
        ({"coef": {"positions": [99], "values": [1.0]}}, "damaged"),
        ({"uncertainty": {}}, "damaged: 'ok' is missing"),
        ({"estimator": "fit"}, "damaged"),
        ({"n_features": 10**12}, "damaged"),
    ],
    ids=str,
)
def test_a_damaged_or_newer_file_gets_a_clear_error(change, message, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        rpjax.load(tmp_path)


def test_a_cut_off_file_gets_a_clear_error(tmp_path):
    (tmp_path / "model.json").write_bytes(VERSION_1.read_bytes()[:500])
    with pytest.raises(ValueError, match="not valid JSON"):
        rpjax.load(tmp_path)


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        rpjax.load(VERSION_1).save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_model_too_large_for_a_covariance_is_saved_without_one(tmp_path, monkeypatch):
    monkeypatch.setattr(uncertainty, "MOST_COLUMNS", 3)
    model = rpjax.RPRegressor().fit(FRAME, DATA.y)
    model.save(tmp_path / "model.json")
    with pytest.warns(UserWarning, match="has 5 coefficients"):
        table = rpjax.load(tmp_path).summary()
    assert table.std_err.isna().all()
    assert_allclose(table.coef.iloc[0], model.intercept_)


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_a_released_file_gives_its_releases_answers_and_keeps_them_when_saved_again(name, tmp_path):
    """These files and their answers are permanent too."""
    answers, X = ANSWERS[name], np.array(ANSWERS[name]["X"])
    rpjax.load(VERSION_1.with_name(name)).save(tmp_path / "model.json", rows=True)
    for model in (rpjax.load(VERSION_1.with_name(name)), rpjax.load(tmp_path)):
        new = pd.DataFrame(X, columns=model.feature_names_in_)
        assert_allclose(model.predict(new), answers["predict"], rtol=1e-12)
        assert_allclose(model.predict_interval(new, 0.9), answers["interval"], rtol=1e-12)
        assert_allclose(as_released(model), answers["summary"], rtol=1e-10)
        assert [model.scale_, model.cutoff_] == answers["scale and cutoff"]
        assert_array_equal(model.outlier_scores_ > 1, model.outliers_)


@pytest.mark.parametrize(
    "path", sorted(VERSION_1.parent.glob("model-version-[123]*")), ids=lambda p: p.stem
)
def test_an_earlier_file_opens_with_its_rows_and_can_be_saved_without(path, tmp_path):
    stored, model = json.loads(path.read_text())["rows"], rpjax.load(path)
    assert_array_equal(model.weights_, stored["weights"])
    model.save(tmp_path / "model.json", rows=True)
    by_row = ("outliers_", "residuals_", "mislabel_probability_", "looks_like_", "tail_chances_")
    for name in (name for name in by_row if hasattr(model, name)):
        assert_array_equal(getattr(rpjax.load(tmp_path), name), getattr(model, name))
    model.save(tmp_path / "model.json")
    assert not hasattr(rpjax.load(tmp_path), "outliers_")
    pd.testing.assert_frame_equal(rpjax.load(tmp_path).summary(), model.summary())


def test_an_uneven_spread_comes_back_whole(tmp_path):
    y = 6 * DATA.X[:, 0] + np.exp(DATA.X[:, 0]) * DATA.X[:, 23]
    model = rpjax.RPRegressor(penalty_factor=np.r_[[1] * 22, np.inf, np.inf]).fit(DATA.X, y)
    model.save(tmp_path / "model.json", rows=True)
    loaded = rpjax.load(tmp_path)
    assert loaded.spread_ == "varying"
    assert_array_equal(loaded.residual_bounds_, model.residual_bounds_)
    assert_array_equal(loaded.predict_interval(DATA.X), model.predict_interval(DATA.X))


@pytest.fixture
def exact_quantiles(monkeypatch):
    """SciPy 1.14 finds Student's quantiles to about 12 digits. A Newton step gives the rest."""
    rough = special.stdtrit

    def exact(dof, chance):
        quantile = rough(dof, chance)
        return quantile - (special.stdtr(dof, quantile) - chance) / stats.t.pdf(quantile, dof)

    monkeypatch.setattr(special, "stdtrit", exact)


@pytest.mark.usefixtures("exact_quantiles")
@pytest.mark.parametrize("name", ["model-version-2.json", "model-version-2-classes.json"])
def test_the_version_2_files_give_their_released_answers(name):
    """Those files are permanent: never write them again."""
    model, answers = rpjax.load(VERSION_1.with_name(name)), ANSWERS_2[name]
    new = pd.DataFrame(ANSWERS_2["new"])
    numbers = getattr(model, "predict_proba", None) or model.predict_interval
    assert model.selected_ == ["size", "region"]
    assert_allclose(numbers(new), answers["numbers"], rtol=1e-12)
    assert_allclose(as_released(model), answers["summary"], rtol=1e-9)
    assert np.flatnonzero(model.outliers_).tolist() == answers["outliers"]
    assert model.get_params().get("undo_flips", True)


@pytest.mark.parametrize("name", ["model-version-3.json", "model-version-3-classes.json"])
def test_the_version_3_files_give_their_released_answers(name):
    """Those files are permanent: never write them again."""
    model, answers = rpjax.load(VERSION_1.with_name(name)), ANSWERS_3[name]
    numbers = getattr(model, "predict_proba", None) or model.predict_interval
    assert model.selected_ == ["size", "genotype", "dose"]
    assert_allclose(numbers(pd.DataFrame(ANSWERS_3["new"])), answers["numbers"], rtol=1e-12)
    assert_allclose(as_released(model), answers["summary"], rtol=1e-9)
    assert_allclose(model.feature_importances_, answers["importances"], rtol=1e-12)
    assert np.flatnonzero(model.outliers_).tolist() == answers["outliers"]


@pytest.mark.parametrize("name", ["model-version-3-several.json", "model-version-3-clusters.json"])
def test_the_version_3_files_of_several_classes_and_clusters_give_their_answers(name):
    """Those files are permanent: never write them again."""
    model, answers = rpjax.load(VERSION_1.with_name(name)), ANSWERS_3[name]
    numbers = getattr(model, "predict_proba", None) or model.predict_interval
    assert_allclose(numbers(np.eye(3)), answers["numbers"], rtol=1e-9)
    assert_allclose(as_released(model), answers["summary"], rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in ANSWERS_4 if name != "new"])
def test_the_version_4_files_give_their_released_answers(name):
    """Those files are permanent: never write them again."""
    model, answers = rpjax.load(VERSION_1.with_name(name)), ANSWERS_4[name]
    new = pd.DataFrame(ANSWERS_4["new"])
    numbers = getattr(model, "predict_proba", None) or model.predict_interval
    given = new if "counts" in name else new.drop(columns="years")
    assert_allclose(numbers(given), answers["numbers"], rtol=1e-9)
    assert_allclose(as_released(model), answers["summary"], rtol=1e-9)
    outliers = getattr(model, "outliers_", None)
    assert (None if outliers is None else np.flatnonzero(outliers).tolist()) == answers["outliers"]


@pytest.mark.parametrize("name", [name for name in ANSWERS_5 if name != "new"])
def test_the_version_5_files_give_their_released_answers(name):
    """Those files are permanent: never write them again."""
    model, answers = rpjax.load(VERSION_1.with_name(name)), ANSWERS_5[name]
    numbers = getattr(model, "predict_proba", None) or model.predict_interval
    assert_allclose(numbers(pd.DataFrame(ANSWERS_5["new"])), answers["numbers"], rtol=1e-9)
    assert_allclose(as_released(model), answers["summary"], rtol=1e-9)
    assert [[each.code, each.severity] for each in model.findings_] == answers["findings"]
    outliers = getattr(model, "outliers_", None)
    assert (None if outliers is None else np.flatnonzero(outliers).tolist()) == answers["outliers"]


@pytest.mark.parametrize("name", [name for name in ANSWERS_6 if name != "new"])
def test_the_version_6_files_give_their_released_answers(name):
    """Those files are permanent: never write them again."""
    model, answers = rpjax.load(VERSION_1.with_name(name)), ANSWERS_6[name]
    numbers = getattr(model, "predict_proba", None) or model.predict_interval
    assert_allclose(numbers(pd.DataFrame(ANSWERS_6["new"])), answers["numbers"], rtol=1e-9)
    for which in ("selected", "all"):
        expected = np.array(answers[which], float)
        assert_allclose(model.summary(which=which).astype(float), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "path", sorted(VERSION_1.parent.glob("model-version-[34]*")), ids=lambda p: p.stem
)
def test_an_earlier_files_notes_become_findings(path):
    assert rpjax.load(path).notes_ == list(json.loads(path.read_text())["notes"].values())
