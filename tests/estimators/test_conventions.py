"""What users of pandas and scikit-learn expect of an estimator."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_selection import SelectFromModel
from sklearn.utils.class_weight import compute_sample_weight

import rpjax
from rpjax import RPClassifier, RPRegressor
from rpjax.cli.main import main
from tests.support import N
from tests.tables import writers

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(N, 4)), columns=list("abcd"))
Y = 2 * FRAME.a + FRAME.b + 0.3 * RNG.normal(size=N)
TOWNS = FRAME.assign(town=np.resize(["Oslo", "Oslo", "Rome", "Bern"], N))
BY_TOWN = Y + TOWNS.town.map({"Oslo": 0, "Rome": 4, "Bern": -2})
LABELS = pd.Series(np.where(2 * FRAME.a + RNG.logistic(size=N) > 1, "high", "low"))


def reopened(model, folder):
    model.save(folder / "model.json", rows=True)
    return rpjax.load(folder)


def test_an_id_is_left_out_and_keeps_its_place(tmp_path):
    order = np.argsort(Y.to_numpy())
    frame, y = FRAME.iloc[order].assign(id=np.arange(N)), Y.iloc[order]
    with pytest.warns(UserWarning, match="Left out 'id'.*{'id': 1}"):
        model = RPRegressor().fit(frame, y)
    assert model.coef_names_ == [*"abcd", "id"] and model.selected_ == ["a", "b"]
    assert_allclose(model.coef_, [2, 1, 0, 0, 0], atol=0.1)
    assert reopened(model, tmp_path).q_values(frame, y)["id"] == 1
    for insisting in ({"id": 1}, [1, 1, 1, 1, 0]):
        assert "id" in RPRegressor(penalty_factor=insisting).fit(frame, y + frame.id).selected_


@pytest.mark.parametrize(
    ("y", "weights", "said"),
    [
        (Y[::-1], None, r"different orders.*y.loc\[X.index\]"),
        (Y.set_axis(range(1, N + 1)), None, "X and y have different indexes"),
        (Y, pd.Series(1.0, Y.index[::-1]), "X and sample_weight have the same index in different"),
    ],
)
def test_an_index_that_disagrees_is_never_ignored_in_silence(y, weights, said):
    model, warns = RPRegressor().fit(FRAME, Y), "different indexes" in said
    for method in (model.score, model.q_values, model.fit):
        with pytest.warns(match=said) if warns else pytest.raises(ValueError, match=said):
            method(FRAME, y, weights)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_options_are_matched_by_name_and_saved_so(kind, tmp_path):
    factor, groups = kind({"d": 0, "a": np.inf}), kind({"c": "pair", "b": "pair"})
    model = RPRegressor(penalty_factor=factor, feature_groups=groups).fit(FRAME, Y)
    twin = RPRegressor(penalty_factor=[np.inf, 1, 1, 0], feature_groups=[0, 1, 1, 2]).fit(FRAME, Y)
    assert model.selected_ == ["b", "c", "d"]
    assert_array_equal(model.coef_, twin.coef_)
    assert_array_equal(reopened(model, tmp_path).fit(FRAME, Y).coef_, twin.coef_)
    with pytest.raises(ValueError, match="names 'bb', which is not a column.*Did you mean 'b'"):
        RPRegressor(penalty_factor=kind({"bb": 0, "a": 1})).fit(FRAME, Y)


def test_a_series_with_no_names_and_a_dict_for_an_array():
    assert "d" in RPRegressor(penalty_factor=pd.Series([1, 1, 1, 0])).fit(FRAME, Y).selected_
    assert RPRegressor(penalty_factor={3: 0, "x2": 0}).fit(FRAME.to_numpy(), Y).coef_.all()


@pytest.mark.slow
def test_the_functions_match_by_name_too():
    fit = rpjax.fit(FRAME, Y, lam=0.2, penalty_factor=pd.Series({"d": 0, "a": np.inf}))
    assert fit.coef[0] == 0 != fit.coef[3]
    with pytest.raises(ValueError, match="different orders"):
        rpjax.fit(FRAME, Y[::-1], lam=0.2)


def test_masked_cells_are_missing():
    is_masked = np.arange(N) == 7
    for Model, y in ((RPRegressor, Y), (RPClassifier, LABELS)):
        with pytest.raises(ValueError, match="y holds NaN in row 7"):
            Model().fit(FRAME, np.ma.array(y.to_numpy(), mask=is_masked))
    with pytest.raises(ValueError, match="X holds NaN in column 0, row 7"):
        RPRegressor().fit(np.ma.array(FRAME, mask=np.tile(is_masked, (4, 1)).T), Y)


def test_an_unseen_level_may_get_the_average_with_a_wider_interval(tmp_path, capsys):
    model = reopened(RPRegressor(handle_unknown="average").fit(TOWNS, BY_TOWN), tmp_path)
    new = TOWNS.iloc[[0] * 5].assign(town=["Oslo", "Oslo", "Rome", "Bern", "Riga"])
    predicted, widths = model.predict(new), np.diff(model.predict_interval(new))[:, 0]
    assert_allclose(predicted[4], predicted[:4].mean())
    assert widths[4] > np.ptp(predicted) > 2 * widths[:4].max()
    with pytest.raises(ValueError, match="'Riga'.*handle_unknown"):
        model.set_params(handle_unknown="error").predict(new)
    model.save(tmp_path / "model.json", rows=True)
    new.to_csv(tmp_path / "new.csv", index=False)
    main(
        ["predict", str(tmp_path), str(tmp_path / "new.csv"), "--json", "--handle-unknown=average"]
    )
    last = json.loads(capsys.readouterr().out)["predictions"][4]
    assert_allclose([last["prediction"], last["high"] - last["low"]], [predicted[4], widths[4]])


def test_importances_are_by_column_and_free_of_units(tmp_path):
    frame = TOWNS.assign(a=1e6 * TOWNS.a)
    selector = SelectFromModel(
        RPRegressor(), importance_getter="feature_importances_", threshold=1e-12
    )
    assert list(selector.set_output(transform="pandas").fit_transform(frame, BY_TOWN)) == [
        "a",
        "b",
        "town",
    ]
    model = reopened(selector.estimator_, tmp_path)
    parts = frame[list("abcd")] * model.coef_[:4]
    parts["town"] = model.predict(frame) - parts.sum(axis=1)
    sizes = parts[~model.outliers_].std()
    assert_allclose(model.feature_importances_, sizes / sizes.sum())


def test_the_summary_names_its_class_which_the_user_may_choose():
    model = RPClassifier().fit(FRAME, LABELS)
    low, high = model.summary(), model.summary(positive="high")
    assert "odds are those of 'low'" in repr(low) and "odds are those of 'high'" in repr(high)
    assert_allclose(high, RPClassifier().fit(FRAME, LABELS == "high").summary(), rtol=1e-5)
    with pytest.raises(ValueError, match="positive must be 'high' or 'low'"):
        model.summary(positive="mid")


@pytest.mark.parametrize("given", ["balanced", {"high": 3}])
def test_class_weight_is_scikit_learns(given, tmp_path):
    model = reopened(RPClassifier(class_weight=given).fit(FRAME, LABELS), tmp_path)
    twin = RPClassifier().fit(FRAME, LABELS, compute_sample_weight(given, LABELS))
    assert_allclose(model.predict_proba(FRAME), twin.predict_proba(FRAME), atol=1e-9)
    assert model.class_weight == given and model.selected_ == ["a"]
    with pytest.raises(ValueError, match="class_weight names 'hi'"):
        RPClassifier(class_weight={"hi": 2}).fit(FRAME, LABELS)


def test_class_weight_leaves_a_coarse_table_its_evidence():
    assert RPClassifier(class_weight="balanced").fit(FRAME[["a", "b"]] > 0, LABELS).selected_ == [
        "a"
    ]


def test_a_model_of_version_2_reads_new_rows_as_any_other(tmp_path, capsys):
    """Its levels ignore case, and a duration of 25 hours is not one of 1 hour."""
    document = json.loads(Path(__file__).with_name("model-version-2.json").read_text())
    sources = {source["name"]: source for source in document["encoding"]["sources"]}
    sources["size"]["kind"], level = "duration", sources["region"]["levels"][1]
    (tmp_path / "model.json").write_text(json.dumps(document))
    model = reopened(rpjax.load(tmp_path), tmp_path)
    new = pd.DataFrame({"size": [3600, 3600, 90_000], "region": [level, level.upper(), level]})
    (tmp_path / "new.sav").write_bytes(writers.spss(new, variable_format={"size": "TIME8"}))
    main(["predict", str(tmp_path), str(tmp_path / "new.sav"), "--json"])
    first, second, third = json.loads(capsys.readouterr().out)["predictions"]
    assert first["prediction"] == second["prediction"] is not None
    step = model.coef_[model.coef_names_.index("size")]
    assert step and third["prediction"] - first["prediction"] == pytest.approx(step)
    assert not hasattr(model, "feature_importances_")
