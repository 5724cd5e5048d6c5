"""When equal rows are copies, and when weights are tallies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from rpjax import RPClassifier, RPCountRegressor, RPRegressor


def people(n, n_regions, seed):
    """Counts on whole-number age, sex and region."""
    rng = np.random.default_rng(seed)
    regions = np.eye(n_regions)[rng.integers(n_regions, size=n), 1:]
    X = np.c_[rng.integers(18, 80, n), rng.integers(2, size=n), regions]
    return X, rng.poisson(np.exp(0.02 * X[:, 0] + 0.3 * X[:, 1] - 0.5)), rng


def standard_errors(X, y):
    """The model's, and those of Poisson's likelihood for independent rows."""
    model = RPCountRegressor(penalty_factor=0).fit(X, y)
    design = np.c_[np.ones(len(y)), X]
    information = design.T * model.predict(X) @ design
    return model.summary().std_err.to_numpy(), np.sqrt(np.diag(np.linalg.inv(information)))


@pytest.mark.parametrize(("n", "n_regions"), [(300, 4), (1500, 4), (1500, 10)])
def test_rows_that_are_equal_by_chance_all_count(n, n_regions):
    own, expected = standard_errors(*people(n, n_regions, 0)[:2])
    assert_allclose(np.mean(own / expected), 1, atol=0.06)


def test_a_bootstraps_copies_do_not():
    X, y, rng = people(300, 4, 0)
    rows = rng.integers(300, size=300)
    own, expected = standard_errors(X[rows], y[rows])
    assert np.mean(own / expected) > 1.25


def test_copies_that_share_a_name_are_no_sign_of_dependence():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=40), "name": [f"n{k}" for k in range(40)]})
    y, rows = X.x.to_numpy() + rng.normal(size=40), np.r_[:40, :15]
    with pytest.warns(UserWarning, match="Left out 'name'"):
        model = RPRegressor().fit(X.iloc[rows], y[rows])
    assert not any("residuals" in note for note in model.notes_)


def doses(n_batches):
    dose = np.tile(np.arange(0.0, 10, 2), n_batches)
    dead = np.random.default_rng(0).binomial(100, special.expit(0.3 * (dose - 4)))
    return np.r_[dose, dose][:, None], np.repeat([1, 0], len(dose)), np.r_[dead, 100 - dead]


@pytest.mark.parametrize("n_batches", [1, 2, 6])
def test_tallies_listed_for_each_batch_are_the_rows_that_they_count(n_batches):
    X, y, tallies = doses(n_batches)
    listed = RPClassifier().fit(X, y, tallies).summary()
    whole = RPClassifier().fit(X.repeat(tallies, axis=0), y.repeat(tallies)).summary()
    assert_allclose(listed[["coef", "std_err"]], whole[["coef", "std_err"]], rtol=1e-3)
    assert abs(listed.coef["x0"] - 0.3) < 2 * listed.std_err["x0"] < 0.08


def test_weights_of_an_irregular_listing_are_asked_about():
    X, y, weights = (each[1:] for each in doses(2))
    with pytest.raises(ValueError, match='weight_kind="tally"'):
        RPClassifier().fit(X, y, weights)
    assert RPClassifier(weight_kind="tally").fit(X, y, weights).selected_ == ["x0"]


def test_so_are_those_of_a_small_survey_that_lists_no_row_twice():
    rng, age = np.random.default_rng(0), np.r_[20:48, 30, 40][:, None]
    y = np.r_[np.arange(28) % 2, 1, 1]
    with pytest.raises(ValueError, match='weight_kind="tally"'):
        RPClassifier().fit(age, y, rng.integers(500, 2000, 30))


def test_weights_that_are_not_whole_need_no_question():
    X, y, weights = doses(2)
    model = RPClassifier(penalty_factor=0)
    guessed = model.fit(X, y, weights + 0.5).summary()
    assert_allclose(
        guessed, model.set_params(weight_kind="survey").fit(X, y, weights + 0.5).summary()
    )
