"""Rows beyond a gap that leave the fit are errors. Those that a column picks out are its effect."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from experiments.corpus.scoring import spoilt
from experiments.corpus.tasks import read_tasks
from experiments.counts import counts
from experiments.several_classes import four_classes
from rpjax import (
    RPClassifier,
    RPClassifierCV,
    RPCountRegressor,
    RPCountRegressorCV,
    RPRegressor,
    RPRegressorCV,
)
from rpjax.datasets import simulate
from tests.support import N, only, public_table

slow = pytest.mark.slow
regressors = [RPRegressor, pytest.param(RPRegressorCV, marks=slow)]
count_regressors = [RPCountRegressor, pytest.param(RPCountRegressorCV, marks=slow)]
quietly = pytest.mark.filterwarnings("ignore:.*(are outliers|second pattern|are tied|all zero)")


def three_effects(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(100, 10))
    return X, X[:, :3] @ [2, -1, 1] + 0.5 * rng.normal(size=100), rng


def two_groups(sizes, means, seed=1):
    x = np.repeat([0.0, 1.0], sizes)
    return x[:, None], np.random.default_rng(seed).poisson(np.repeat(means, sizes))


@pytest.mark.parametrize("Model", regressors)
@pytest.mark.parametrize("size", [5, 10])
def test_a_clump_of_bad_leverage_is_no_bend(Model, size):
    for seed in range(3):
        X, y, rng = three_effects(seed)
        X[:size, 0], y[:size] = rng.normal(3, 0.3, size), rng.normal(20, 0.5, size)
        model, told = Model().fit(X, y), sm.OLS(y[size:], sm.add_constant(X[size:, :3])).fit()
        assert model.outliers_[:size].all()
        assert_allclose(model.coef_[:3], told.params[1:], atol=0.15)


@slow
@quietly
def test_many_shifted_responses_are_never_kept():
    for seed in range(300):
        X, y, _ = three_effects(seed)
        y[:30] += 10
        assert RPRegressor().fit(X, y).outliers_[:30].all(), seed


@slow
@quietly
@pytest.mark.parametrize(
    ("contamination", "share", "seed"), [("y", 0.4, 81032), ("x-cell", 0.1, 81145)]
)
def test_a_wide_tables_errors_neither_pass_for_the_majority_nor_cost_a_column(
    contamination, share, seed
):
    data = simulate(contamination=contamination, share=share, seed=seed)
    model = RPRegressor().fit(data.X, data.y)
    assert model.outliers_[data.outliers].all()
    assert_array_equal(model.coef_ != 0, data.coef != 0)


@quietly
@pytest.mark.parametrize("is_clump", [False, True])
def test_counts_that_are_ten_times_too_large_leave_the_fit_of_the_others(is_clump):
    rng = np.random.default_rng(0)
    x, size = rng.normal(size=N), N // 5
    y = rng.poisson(np.exp(1 + 0.5 * x))
    y[:size] = rng.poisson(10 * np.quantile(y, 0.95), size)
    if is_clump:
        x[:size] = rng.normal(x.max() + 2, 0.3, size)
    model = RPCountRegressor().fit(only(x), y)
    told = sm.GLM(y[size:], sm.add_constant(x[size:]), sm.families.Poisson()).fit()
    assert model.outliers_[:size].all()
    assert_allclose([model.intercept_, model.coef_[0]], told.params, atol=0.03)


@quietly
# A group of zeros has no finite effect.
@pytest.mark.filterwarnings("ignore:The least cross-validation error is at the edge")
@pytest.mark.parametrize("Model", regressors + count_regressors)
@pytest.mark.parametrize(
    ("sizes", "means"),
    [((100, 10), (2, 200)), ((100, 30), (2, 200)), ((100, 10), (200, 2)), ((40, 40), (0, 13_000))],
)
def test_a_group_that_a_column_picks_out_is_its_effect(Model, sizes, means):
    X, y = two_groups(sizes, means)
    model, own = Model().fit(X, y), [y[X[:, 0] == level].mean() for level in (0, 1)]
    assert_allclose(model.predict([[0], [1]]), own, atol=0.02 * max(means))
    assert model.outliers_.sum() <= 3
    assert model.q_values(X, y).iloc[0] < 1e-6


@quietly
@pytest.mark.parametrize(
    ("sizes", "means"), [((20, 4), (2, 200)), ((4, 4), (0, 13_000)), ((1000, 100), (2, 200))]
)
def test_however_few_or_many_its_counts_are(sizes, means):
    X, y = two_groups(sizes, means)
    own = [y[X[:, 0] == level].mean() for level in (0, 1)]
    assert_allclose(RPCountRegressor().fit(X, y).predict([[0], [1]]), own, rtol=0.01, atol=0.05)


@quietly
def test_a_groups_standard_error_is_that_of_its_own_rows():
    X, y = two_groups((100, 10), (2, 60))
    counts, told = (
        RPCountRegressor().fit(X, y),
        sm.GLM(y, sm.add_constant(X), sm.families.Poisson()),
    )
    assert counts.summary().std_err.iloc[1] == pytest.approx(told.fit().bse[1], rel=0.15)
    X, y = two_groups((40, 40), (0, 13_000))
    welch = y[40:].std(ddof=1) / 40**0.5
    assert RPRegressor().fit(X, y).summary().std_err.iloc[1] == pytest.approx(welch, rel=0.25)


@quietly
@pytest.mark.parametrize("n_errors", [0, 10])
def test_a_level_keeps_both_its_modes_and_none_of_the_errors_that_fall_in_it(n_errors):
    for seed in range(3):
        rng, level = np.random.default_rng(seed), 1.0 * (np.arange(N) < 30)
        y = level * (rng.random(N) < 0.6) + 0.02 * rng.normal(size=N)
        is_bad = rng.permutation(N) < n_errors
        model = RPRegressor().fit(only(level), y + 8 * is_bad)
        told = sm.OLS(y[~is_bad], sm.add_constant(level[~is_bad])).fit()
        assert model.outliers_[is_bad].all()
        assert model.coef_[0] == pytest.approx(told.params[1], abs=0.05)


@pytest.mark.parametrize(("n", "n_errors"), [(30, 1), (30, 2), (50, 2), (50, 3)])
def test_a_few_errors_of_a_small_table_do_not_pass_for_its_tail(n, n_errors):
    flagged = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, errors = rng.normal(size=(2, n))
        errors[:n_errors] = 6 + rng.random(n_errors)
        flagged.append(RPRegressor().fit(x[:, None], 3 * x + errors).outliers_)
    assert np.mean(flagged, axis=0)[:n_errors].min() > 0.8
    assert np.mean(flagged, axis=0)[n_errors:].mean() < 0.02


def test_a_dummy_of_one_row_hides_no_error():
    X, y, _ = three_effects(0)
    X[:, 3:6], y[0] = np.eye(100, 3), y[0] + 30
    model = RPRegressor().fit(X, y)
    assert model.outliers_[0]
    assert_array_equal(np.flatnonzero(model.coef_), [0, 1, 2])


@quietly
def test_a_wide_law_of_counts_takes_in_no_errors_beyond_a_gap():
    rng = np.random.default_rng(3)
    x, levels = rng.normal(size=200), np.eye(10)[rng.integers(0, 10, 200)][:, 1:]
    mean = np.exp(1 + 0.5 * x + levels @ np.linspace(-1, 1, 9))
    y = rng.negative_binomial(0.7, 0.7 / (0.7 + mean))
    y[:10] += 10 * int(np.quantile(y, 0.95))
    assert RPCountRegressor().fit(np.c_[x, levels], y).outliers_[:10].all()


@slow
def test_counts_of_the_size_of_many_errors_do_not_pass_for_a_tail():
    ratios = []
    for seed in range(10):
        X, y, exposure, _, is_bad = counts("large", 0.2, True, seed, p=12)
        model = RPCountRegressor().fit(X, y, exposure=exposure)
        ratios.append(model.predict(X, exposure)[~is_bad].sum() / y[~is_bad].sum())
    assert np.mean(np.abs(np.log(ratios))) < 0.025


@slow
@quietly
def test_an_error_among_far_rows_that_follow_the_fit_is_not_one_of_them():
    (task,) = (each for each in read_tasks("numbers") if each.name.endswith("DCE12"))
    X, y = task.load()
    rng = np.random.default_rng(0)
    for rows, _ in KFold(3).split(X):
        model = RPRegressorCV().fit(X.iloc[rows], spoilt(y[rows], "numbers", rng)[0])
        assert model.score(X, y) > 0.9


@slow
@quietly
def test_errors_do_not_pass_for_rows_of_a_wide_level():
    (task,) = (each for each in read_tasks("numbers") if each.name == "Ecdat/RetSchool")
    X, y = task.load()
    given, is_bad = spoilt(y[500:], "numbers", np.random.default_rng(0))
    model, told = RPRegressorCV().fit(X[500:], given), sm.OLS(y, sm.add_constant(X)).fit()
    assert model.outliers_[is_bad].all()
    assert np.mean((model.predict(X) - y) ** 2) < 1.1 * np.mean(told.resid**2)


@pytest.mark.parametrize("Model", regressors)
@pytest.mark.parametrize(
    ("table", "target", "formula"),
    [("sleep", "extra", "C(group) + C(ID)"), ("npk", "yield", "C(block) + C(N) + C(P) + C(K)")],
)
def test_no_majority_outvotes_the_rest_of_a_small_experiment(Model, table, target, formula):
    X, y = public_table(f"datasets/{table}", target)
    classical = sm.OLS.from_formula(f"y ~ {formula}", X.assign(y=y)).fit()
    model = Model(penalty_factor=dict.fromkeys(X, 0)).fit(X.astype("category"), y)
    own, place = model.summary(), list(model.coef_names_).index("group=2" if "ID" in X else "N=1")
    assert not model.outliers_.any()
    assert_allclose(model.predict(X.astype("category")), classical.fittedvalues, atol=0.02)
    assert own.std_err.iloc[1 + place] == pytest.approx(classical.bse.iloc[1 + place], rel=0.01)


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("size", [3, 5, 8])
def test_an_idle_column_of_a_small_table_is_selected_about_one_time_in_twenty(size):
    X, rng = np.repeat([[0.0], [1.0]], size, axis=0), np.random.default_rng(size)
    selected = [RPRegressor().fit(X, rng.normal(size=2 * size)).coef_[0] != 0 for _ in range(300)]
    assert 0.02 < np.mean(selected) < 0.09


def test_counts_that_vary_less_than_poissons_show_their_column():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(4, N))
    y = rng.binomial(20, 1 / (1 + np.exp(-2.2 - 0.5 * columns[0])))
    assert_array_equal(np.flatnonzero(RPCountRegressor().fit(only(*columns), y).coef_), [0])


@slow
@pytest.mark.parametrize(("growth", "spread"), [(0, "constant"), (0.8, "varying")])
def test_what_clusters_share_is_no_uneven_spread(growth, spread):
    clusters = np.repeat(np.arange(30), 10)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        cells = (rng.normal(size=(30, 31))[clusters] + rng.normal(size=(300, 31))) / 2**0.5
        X, errors = cells[:, 1:], cells[:, 0]
        y = X[:, 0] + errors * np.exp(growth * X[:, 0])
        model = RPRegressor(penalty_factor=np.arange(30) > 0).fit(X, y, clusters=clusters)
        assert model.spread_ == spread, seed


@slow
@pytest.mark.filterwarnings("ignore:.*separate")
@pytest.mark.parametrize("Model", [RPClassifier, RPClassifierCV])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_stratum_of_two_classes_holds_no_errors(Model, n_classes):
    rng = np.random.default_rng(0)
    stratum = rng.integers(0, 9, 600)
    X, y = np.c_[stratum, rng.normal(size=(600, 2))], stratum // 3
    y[(stratum == 8) & (rng.random(600) < 0.4)] = 0
    assert not Model().fit(X, np.minimum(y, n_classes - 1)).outliers_.any()


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_many_wrong_labels_far_out_in_the_models_columns_are_no_stratum():
    """Among so many columns, a row needs a still further cell to be remote."""
    X, y, _, is_bad = four_classes("far", 0)
    model = RPClassifier().fit(X, y)
    assert model.outliers_[is_bad].mean() > 0.9 and not model.outliers_[~is_bad].any()


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_counts_that_level_off_along_skewed_columns_are_kept():
    (task,) = (each for each in read_tasks("counts") if each.name.endswith("child_mortality"))
    X, y = task.load()
    for rows, _ in KFold(3).split(X):
        assert RPCountRegressor().fit(X.iloc[rows], y[rows]).outliers_.mean() < 0.05
