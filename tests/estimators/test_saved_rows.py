"""A saved model holds nothing of a single row, unless that is asked for."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import KFold

import rpjax
from rpjax.cli.main import main

# With an odd number of rows, a median is one row's own value.
N = 101
RNG = np.random.default_rng(0)
X = 1.0 * RNG.integers(-20, 21, (N, 6))
ETA = X[:, :3] @ [0.08, -0.06, 0.05]
NOISE = RNG.normal(size=N)
RESPONSES = {
    "even": ("RPRegressor", 10 * ETA + NOISE + 50 * (np.arange(N) < 5)),
    "uneven": ("RPRegressor", 20 * ETA + np.exp(ETA) * NOISE),
    "two classes": ("RPClassifier", RNG.logistic(size=N) < 3 * ETA),
    "three classes": ("RPClassifier", np.digitize(3 * ETA + NOISE, [-1.5, 1.5])),
    "counts": ("RPCountRegressor", RNG.poisson(np.exp(2 + ETA))),
    "amounts": ("RPCountRegressor", np.exp(ETA + 0.3 * NOISE)),
}
BY_ROW = {
    "RPRegressor": ("residuals_", "row_scales_", "residual_bounds_", "outlier_scores_"),
    "RPClassifier": ("mislabel_probability_",),
    "RPCountRegressor": ("tail_chances_",),
}


def parts(value):
    """It, and every list and number within it."""
    yield value
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from parts(each)


def holds_any(path, values):
    """To nine digits, whatever the sign. Whole numbers are in any file."""
    stored = np.abs([each for each in parts(json.loads(path.read_text())) if type(each) is float])
    values = np.abs(values[values % 1 != 0])
    return bool((np.abs(stored[:, None] - values) <= 2e-9 * values).any())


def lists_rows(path):
    lists = (each for each in parts(json.loads(path.read_text())) if isinstance(each, list))
    return any(len(each) == N for each in lists)


def by_row(model, y):
    """What a file could take from one row."""
    eta = (X @ np.atleast_2d(model.coef_).T + model.intercept_).ravel()
    values = [eta, eta + np.log(3), 1.0 * y]
    if hasattr(model, "residuals_"):
        values += [model.residuals_, model.result_.law.covariate(X, eta)]
        if model.spread_ == "varying":
            # Beyond its ends a curve of scales is flat, so there it shows nothing of a row.
            covariate, knots = values[-1], model.result_.law.knots
            within = (knots[0] < covariate) & (covariate < knots[-1])
            values += [model.row_scales_[within], np.diff(model.residual_bounds_)[within, 0] / 2]
    each, times = np.unique(np.concatenate(values), return_counts=True)
    return each[times <= 2]


@pytest.mark.parametrize("tuning", ["", pytest.param("CV", marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", RESPONSES)
def test_a_file_has_no_rows_values_but_gives_the_same_answers(case, tuning, tmp_path):
    (kind, y), path = RESPONSES[case], tmp_path / "model.json"
    model = getattr(rpjax, kind + tuning)().fit(X, y)
    assert case != "uneven" or model.spread_ == "varying"
    model.save(path)
    assert not lists_rows(path) and not holds_any(path, by_row(model, y))

    opened = rpjax.load(path)
    answer = "predict_proba" if kind == "RPClassifier" else "predict_interval"
    assert_array_equal(getattr(opened, answer)(X), getattr(model, answer)(X))
    pd.testing.assert_frame_equal(opened.summary(), model.summary())
    pd.testing.assert_series_equal(opened.q_values(X, y), model.q_values(X, y))
    lacking = {name for name in dir(model) if name[-1] == "_" and not hasattr(opened, name)}
    assert lacking >= {"outliers_", "weights_", *BY_ROW[kind]}
    for name in lacking - {"_repr_html_"}:
        with pytest.raises(AttributeError, match=rf"no {name}: .* save\(path, rows=True\)"):
            getattr(opened, name)
    with pytest.raises(ValueError, match="saved without its training rows"):
        opened.save(path, rows=True)

    model.save(path, rows=True)
    assert lists_rows(path)
    for name in lacking:
        assert_array_equal(getattr(rpjax.load(path), name), getattr(model, name))


@pytest.mark.parametrize("case", ["even", "three classes"])
def test_a_file_quotes_no_cell_of_x(case, tmp_path):
    (kind, y), table = RESPONSES[case], X + np.random.default_rng(1).random(X.shape)
    getattr(rpjax, kind)().fit(table, y).save(tmp_path / "model.json")
    assert not holds_any(tmp_path / "model.json", table)


def test_clusters_are_saved_only_with_the_rows(tmp_path):
    y, path = RESPONSES["even"][1], tmp_path / "model.json"
    model = rpjax.RPRegressor().fit(X, y, clusters=np.arange(N) // 3)
    model.save(path)
    assert not lists_rows(path)
    pd.testing.assert_frame_equal(rpjax.load(path).summary(), model.summary())
    with pytest.raises(ValueError, match=r"needs each row's cluster.* rows=True"):
        rpjax.load(path).q_values(X, y + X[:, 4])
    pd.testing.assert_series_equal(rpjax.load(path).q_values(X, y), model.q_values(X, y))
    model.save(path, rows=True)
    pd.testing.assert_series_equal(rpjax.load(path).q_values(X, y), model.q_values(X, y))


def test_folds_that_list_the_rows_are_not_saved(tmp_path):
    model = rpjax.RPRegressorCV(cv=list(KFold(2).split(X))).fit(X, RESPONSES["even"][1])
    model.save(tmp_path / "model.json")
    assert rpjax.load(tmp_path).cv == "not saved: list"


def test_the_commands_file_has_no_rows_name_or_value(tmp_path):
    y = RESPONSES["even"][1]
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, name=[f"Ann {k}" for k in range(N)])
    table.to_csv(tmp_path / "table.csv", index=False)
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / "table.csv"), "--target", "y", "--out", str(out)]) == 0
    rows, path = pd.read_csv(out / "rows.csv"), out / "model.json"
    assert "Ann" not in path.read_text() and not lists_rows(path)
    assert not holds_any(path, np.r_[y, rows.fitted, rows.residual])
