"""Classes with few rows: the reference, and how often noise is selected."""

import math

import numpy as np
import pandas as pd
import pytest

import rpjax
from rpjax import RPClassifier

pytestmark = pytest.mark.filterwarnings("ignore:.*from the likelihood ratio")


@pytest.mark.parametrize("seed", range(3))
def test_a_class_of_one_row_is_no_reference_and_shows_no_effect(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(150, 4)), np.r_[0, rng.integers(1, 4, 149)]
    model = RPClassifier(penalty_factor=np.zeros(4)).fit(X, y)
    assert model.summary().attrs["reference"] == 1
    assert model.summary(reference=0).p_value.drop("intercept", level=1).min() > 0.05


def test_a_declared_order_is_followed_and_saved(tmp_path):
    order = ["none", "low", "mid", "high"]
    X = np.random.default_rng(0).normal(size=(61, 2))
    y = pd.Series(pd.Categorical.from_codes(np.r_[0, np.arange(60) % 3 + 1], order))
    model = RPClassifier().fit(X, y)
    model.save(tmp_path / "model.json")
    for table in model.summary(), rpjax.load(tmp_path).summary():
        assert table.attrs["reference"] == "low"
        assert table.index.unique("class").tolist() == ["none", "mid", "high"]
    assert model.classes_.tolist() == sorted(order)


@pytest.mark.parametrize("seed", range(3))
def test_twenty_classes_in_sixty_rows_select_no_idle_column(seed):
    rng = np.random.default_rng(seed)
    X, effects = rng.normal(size=(60, 10)), 4 * rng.normal(size=(3, 20))
    y = (X[:, :3] @ effects + rng.gumbel(size=(60, 20))).argmax(axis=1)
    selected = set(RPClassifier().fit(X, y).selected_)
    assert len(selected) >= 2 and selected <= {"x0", "x1", "x2"}


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_factor_that_gives_the_class_is_no_surer_than_the_exact_test(size):
    X = pd.DataFrame({"g": np.repeat(list("abc"), size)})
    exact = 6 * math.factorial(size) ** 3 / math.factorial(3 * size)
    model = RPClassifier().fit(X, X.g)
    assert exact < model.q_values(X, X.g).g < 5 * exact
    assert bool(model.selected_) == (exact < 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("n_classes", "n", "p"), [(2, 16, 5), (2, 30, 1), (3, 30, 5)])
def test_noise_is_selected_in_about_one_small_table_in_twenty(n_classes, n, p):
    tables = (np.random.default_rng(seed).normal(size=(n, p)) for seed in range(100))
    n_selecting = sum(
        bool(RPClassifier().fit(X, np.arange(n) % n_classes).selected_) for X in tables
    )
    assert 1 <= n_selecting <= 9


def test_copies_that_could_be_ties_are_asked_about():
    rng = np.random.default_rng(0)
    rows = np.r_[np.arange(280), rng.integers(250, 280, 220)]
    X, y, model = rng.normal(size=(280, 8))[rows] > 0, rows >= 250, RPClassifier()
    with pytest.raises(ValueError, match="oversampled.*tally"):
        model.fit(X, y)
    assert not hasattr(model, "coef_")
    assert model.set_params(weight_kind="tally").fit(X, y).status_ == rpjax.Status.CONVERGED


def test_an_empty_level_opens_no_other_interval():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.repeat(list("abc"), 30), "x": rng.normal(size=90)})
    y = rng.poisson(1.0, 90).clip(max=2) * (X.g != "c")
    table = RPClassifier(penalty_factor={"g": 0, "x": 0}).fit(X, y).summary()
    is_open = np.isinf(table.ci_high - table.ci_low)
    assert table.index[is_open].get_level_values("variable").tolist() == ["g=c", "g=c"]
