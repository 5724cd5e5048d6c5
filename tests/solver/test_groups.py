import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from skglm import GroupLasso

import rpjax
from rpjax.model.basis import orthonormalise
from rpjax.model.groups import as_groups
from tests.support import N, P, cold_start, small, true_start

# Of sizes 1 to 5, and not all adjacent.
LABELS = np.array([0, 0, 1, 0, 2, 2, 3, 4, 4, 4, 5, 5, 5, 5, 5, 6, 7, 7, 1, 8, 9, 9, 9, 10])
MEMBERS = [np.flatnonzero(label == LABELS) for label in range(11)]
TRUE = np.isin(LABELS, [0, 3, 5])


def orthonormal(X):
    X = X - X.mean(axis=0)
    for columns in MEMBERS:
        X[:, columns] = np.linalg.qr(X[:, columns])[0] * np.sqrt(N)
    return X


def recoding(seed):
    rng = np.random.default_rng(seed)
    return (LABELS[:, None] == LABELS) * rng.normal(size=(P, P)), 3 * rng.normal(size=P)


def grouped(X, y, start, **options):
    options = {"lam": 0.12, "penalty": "lasso", "tol": 1e-11} | options
    return rpjax.fit(X, y, start=start, feature_groups=LABELS, **options)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.01, 0.08, 0.5])
def test_the_group_lasso_at_alpha_0_is_skglms(lam):
    data = small("none")
    X, roots = orthonormal(data.X), np.sqrt([len(columns) for columns in MEMBERS])
    groups = [columns.tolist() for columns in MEMBERS]
    peer = GroupLasso(groups, alpha=lam, weights=roots, tol=1e-12).fit(X, data.y)
    ours = grouped(X, data.y, cold_start(data.y), alpha=0.0, lam=lam)
    assert ours.ok and ours.steps < 40
    assert_allclose(ours.coef, peer.coef_, atol=1e-7)
    assert_allclose(ours.intercept, peer.intercept_, atol=1e-7)


@pytest.mark.parametrize("penalty", ["lasso", "scad", pytest.param("mcp", marks=pytest.mark.slow)])
def test_recoding_the_groups_changes_no_fitted_value(penalty):
    data, (matrix, shift) = small(), recoding(0)
    first = grouped(data.X, data.y, true_start(data), penalty=penalty)
    X, coef = data.X @ matrix + shift, np.linalg.solve(matrix, data.coef)
    second = grouped(X, data.y, (coef, -shift @ coef, 0.5), penalty=penalty)
    assert first.ok and second.ok
    assert (np.asarray(first.coef != 0) == np.isin(LABELS, LABELS[first.coef != 0])).all()
    assert (first.coef[TRUE] != 0).all()
    assert_allclose(
        X @ second.coef + second.intercept, data.X @ first.coef + first.intercept, atol=1e-8
    )
    assert rpjax.certify(X, data.y, second).ok


def test_group_mcp_is_firm_thresholding_of_each_norm_on_an_orthonormal_table():
    data = small("none")
    X = np.linalg.qr(data.X - data.X.mean(axis=0))[0] * np.sqrt(N)
    ours, least_squares = (
        grouped(X, data.y, cold_start(data.y), alpha=0.0, lam=0.3, penalty="mcp"),
        X.T @ data.y / N,
    )
    for columns in MEMBERS:
        size, lam = np.linalg.norm(least_squares[columns]), 0.3 * np.sqrt(len(columns))
        kept = min(max(size - lam, 0) * 1.5, size)
        assert_allclose(ours.coef[columns], least_squares[columns] * kept / size, atol=1e-9)


def test_a_spare_column_in_a_group_gets_zero_and_changes_nothing():
    data = small()
    X, factor = data.X.copy(), np.where(np.arange(P) == 14, np.inf, 1)
    X[:, 14] = 2 - X[:, 10:14].sum(axis=1)
    with_spare, without = (
        grouped(X, data.y, true_start(data), penalty_factor=f) for f in (None, factor)
    )
    assert with_spare.coef[14] == 0 != with_spare.coef[13]
    assert_allclose(with_spare.coef, without.coef, atol=1e-9)
    assert rpjax.certify(X, data.y, with_spare).ok


def test_the_certificate_sees_a_group_that_should_have_entered():
    data = small()
    barred = grouped(data.X, data.y, true_start(data), penalty_factor=np.where(LABELS == 5, 50, 1))
    result = rpjax.certify(data.X, data.y, barred)
    assert result.stationarity < 1e-8 and result.off_support < -0.1


@pytest.mark.slow
def test_gradients_match_finite_differences_under_jit_and_vmap():
    data, rng = small(), np.random.default_rng(0)

    def summary(X, y, weights, factor, lam):
        result = grouped(X, y, true_start(data), weights=weights, penalty_factor=factor, lam=lam)
        return result.coef @ jnp.arange(P) + result.intercept + result.scale

    point = (data.X, data.y, rng.uniform(0.5, 1.5, N), rng.uniform(0.8, 1.2, P), 0.12)
    gradients = jax.jit(jax.grad(summary, range(5)))(*point)
    moves = [0.1 * rng.normal(size=np.shape(x)) for x in point]
    for place, (gradient, move) in enumerate(zip(gradients, moves, strict=True)):
        ends = jnp.stack([point[place] + step * move for step in (1e-5, -1e-5)])
        high, low = (summary(*point[:place], end, *point[place + 1 :]) for end in ends)
        assert_allclose((gradient * move).sum(), (high - low) / 2e-5, rtol=1e-4)
    lams = jnp.array([0.1, 0.2])
    together = jax.vmap(lambda lam: summary(*point[:4], lam))(lams)
    assert_allclose(together, [summary(*point[:4], lam) for lam in lams], rtol=1e-8)


@pytest.mark.slow
def test_influence_is_the_derivative_in_a_rows_mass_and_gives_the_covariance():
    data = small()
    result = grouped(data.X, data.y, true_start(data))
    effects = rpjax.influence(data.X, data.y, result).coef
    row = np.argmin(data.outliers)
    high, low = (
        grouped(data.X, data.y, result, weights=(1 - e) / N + e * (np.arange(N) == row)).coef
        for e in (1e-6, -1e-6)
    )
    assert_allclose(effects[row], (high - low) / 2e-6, atol=1e-4)
    covariance = rpjax.covariance(data.X, data.y, result, correction=False)
    on_support = effects[:, covariance.columns]
    assert_allclose(covariance.matrix[1:-1, 1:-1], on_support.T @ on_support / N**2, atol=1e-10)


@pytest.mark.slow
def test_a_sweep_runs_from_no_group_to_many_and_select_takes_the_true_ones():
    data = small()
    grid = rpjax.sweep(data.X, data.y, n_lams=20, feature_groups=[f"g{k}" for k in LABELS])
    sizes = np.count_nonzero(grid.coef[0], axis=1)
    assert grid.ok.all() and sizes[0] == 0 and sizes[-1] > TRUE.sum()
    chosen = rpjax.select(data.X, data.y, grid).fit
    assert (np.asarray(chosen.coef != 0) == TRUE).all()
    assert rpjax.certify(data.X, data.y, chosen).ok


@pytest.mark.slow
def test_a_batch_takes_groups_under_jit_and_grad():
    tables = [small(seed=seed) for seed in range(2)]
    Xs, ys = np.stack([t.X for t in tables]), np.stack([t.y for t in tables])
    fits = rpjax.fit_batch(Xs, ys, feature_groups=LABELS)
    assert (np.asarray(fits.coef != 0) == TRUE).all()
    gradient = jax.jit(
        jax.grad(lambda ys: rpjax.fit_batch(Xs, ys, feature_groups=LABELS).intercept.sum())
    )(ys)
    assert_allclose(gradient.sum(axis=1), 1, rtol=1e-6)


def test_gram_schmidt_gives_the_inverse_cholesky_factor():
    X = small().X[:, :6]
    assert_allclose(
        orthonormalise(jnp.array(X.T @ X)), np.linalg.inv(np.linalg.cholesky(X.T @ X)), atol=1e-12
    )


def test_missing_labels_group_nothing_and_bad_ones_are_refused():
    assert as_groups([None, None, np.nan, np.nan, "a"], 5) is None
    assert as_groups(["b", 1, "b", 1.0, 2], 5).leader.tolist() == [0, 1, 0, 1, 4]
    for labels in ([0, 1], [[0, 1], [2], [3]], "abc"):
        with pytest.raises(ValueError, match="one label for each of the 3 columns"):
            as_groups(labels, 3)
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(lambda labels: as_groups(labels, 3))(jnp.arange(3))
