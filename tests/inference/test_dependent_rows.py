import jax
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import rpjax
from rpjax.inference.cluster_sandwich import degrees_of_freedom, unbiased_scores
from rpjax.inference.dependent_tests import dependent_tests
from rpjax.inference.shared_noise import fit_noise
from rpjax.inference.working_model import WorkingModel
from rpjax.model.dependence import Dependence, smoothed

RNG = np.random.default_rng(0)
CLUSTERS = RNG.permutation(np.repeat(np.arange(15), np.arange(15) + 1))
X = RNG.normal(size=(120, 3)) + RNG.normal(size=(15, 3))[CLUSTERS] + [0, 50, 0]
ETA = 0.5 * X[:, 0] + 0.5 * RNG.normal(size=15)[CLUSTERS]
RESPONSES = {
    "gaussian": (ETA + RNG.normal(size=120), sm.families.Gaussian()),
    "binomial": (1.0 * (RNG.logistic(size=120) < ETA), sm.families.Binomial()),
    "poisson": (1.0 * RNG.poisson(np.exp(ETA)), sm.families.Poisson()),
}


def least_squares(columns, y):
    design = np.r_[np.ones((1, len(y))), columns]
    eta = design.T @ np.linalg.lstsq(design.T, y)[0]
    return WorkingModel(design, np.ones(len(y)), (y - eta)[None], np.ones((1, 1, len(y)))), eta[
        None
    ]


@pytest.mark.parametrize("family", RESPONSES)
def test_the_uncorrected_sandwich_is_that_of_statsmodels(family):
    y, law = RESPONSES[family]
    fit = rpjax.fit(X, y, alpha=0.0, lam=0.0, family=family, tol=1e-11)
    ours = rpjax.covariance(X, y, fit, clusters=[f"c{g}" for g in CLUSTERS], correction=False)
    options = {"groups": CLUSTERS, "use_correction": False}
    peer = sm.GLM(y, sm.add_constant(X), law).fit(cov_type="cluster", cov_kwds=options, tol=1e-13)
    assert_allclose(ours.matrix[:-1, :-1], peer.cov_params(), rtol=1e-6)
    corrected = rpjax.covariance(X, y, fit, clusters=CLUSTERS)
    assert (corrected.std_err > ours.std_err)[:-1].all() and 1 <= corrected.dof < 14


def test_clusters_are_refused_under_jit():
    y = RESPONSES["gaussian"][0]
    fit = rpjax.fit(X, y, alpha=0.0, lam=0.0, tol=1e-11)
    with pytest.raises(ValueError, match="under jit"):
        jax.eval_shape(lambda y: rpjax.covariance(X, y, fit, clusters=CLUSTERS), y)


def test_the_correction_is_bell_and_mccaffreys():
    model, _ = least_squares(X.T, RESPONSES["gaussian"][0])
    basis, dependence = model.basis()[0], Dependence.of("clusters", CLUSTERS)
    ours = dependence.by_block(basis[:, 0] * unbiased_scores(model, basis, dependence))
    for cluster in range(15):
        own, residuals = basis[:, 0, cluster == CLUSTERS], model.scores[0, cluster == CLUSTERS]
        root = linalg.sqrtm(np.eye(len(residuals)) - own.T @ own)
        assert_allclose(ours[:, cluster], own @ np.linalg.solve(root, residuals), atol=1e-10)


def test_the_degrees_of_freedom_are_theirs_too():
    x = X[:, 0] / np.linalg.norm(X[:, 0])
    left = np.eye(120) - np.outer(x, x)
    each = [x * (cluster == CLUSTERS) for cluster in range(15)]
    moves = np.array([left @ own / np.sqrt(1 - own @ own) for own in each])
    values = np.linalg.eigvalsh(moves @ moves.T)
    expected = values.sum() ** 2 / (values @ values)
    assert degrees_of_freedom(np.bincount(CLUSTERS, x**2)) == pytest.approx(expected)


@given(st.floats(0, 0.99), st.integers(2, 30))
def test_smoothing_multiplies_by_the_powers_of_the_decay(decay, size):
    values = np.random.default_rng(size).normal(size=(2, size))
    expected = values @ linalg.toeplitz(decay ** np.arange(size))
    assert_allclose(smoothed(values, decay), expected, atol=1e-9)


@given(st.lists(st.integers(0, 60), min_size=2, max_size=200))
def test_blocks_follow_the_times_and_keep_ties_together(times):
    steps = np.unique(times, return_inverse=True)[1]
    blocks = Dependence.of("time", steps).blocks
    assert set(np.diff(blocks[np.argsort(steps)])) <= {0, 1} and blocks.max() < 15
    assert len(set(zip(steps, blocks, strict=True))) == len(set(steps))


def test_a_column_of_whole_clusters_gets_the_t_test_of_their_means():
    rng, clusters = np.random.default_rng(1), np.repeat(np.arange(12), 8)
    is_treated = clusters % 2
    y = is_treated + rng.normal(size=12)[clusters] + rng.normal(size=96)
    columns, means = 1.0 * is_treated[None], y.reshape(12, 8).mean(axis=1)
    dependence, groups = Dependence.of("clusters", clusters), [np.array([0])]
    ours = dependent_tests(
        *least_squares(columns, y), dependence, columns, np.array([True]), groups
    )
    assert ours.p_values[0] == pytest.approx(stats.ttest_ind(means[::2], means[1::2]).pvalue)


def test_the_noise_of_an_autoregression_is_recovered():
    rng, n = np.random.default_rng(2), 5000
    shared = rng.normal(size=n)
    for row in range(1, n):
        shared[row] = 0.7 * shared[row - 1] + np.sqrt(1 - 0.7**2) * shared[row]
    model, _ = least_squares(rng.normal(size=(1, n)), shared + 0.5 * rng.normal(size=n))
    noise = fit_noise(model, Dependence.of("time", np.arange(n)))
    assert (noise.own, noise.shared, noise.decay) == pytest.approx((0.25, 1, 0.7), abs=0.1)
