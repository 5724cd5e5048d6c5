import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from rpjax.responses.counts.entropy import entropy
from rpjax.responses.counts.law import neg_log_mass, tail_surprise
from rpjax.responses.counts.variance import Variance, fit_dispersion

COUNTS = np.arange(200_000.0)
every_dispersion = pytest.mark.parametrize("dispersion", [0.0, 0.003, 0.2, 1.3, 7.0])


def law(mean, dispersion):
    if not dispersion:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


@every_dispersion
@pytest.mark.parametrize("mean", [0.001, 0.7, 40.0])
def test_the_mass_is_scipys(mean, dispersion):
    ours = neg_log_mass(COUNTS[:300], np.log(mean), np.float64(dispersion) if dispersion else None)
    assert_allclose(ours, -law(mean, dispersion).logpmf(COUNTS[:300]), rtol=1e-10, atol=1e-10)


def test_huge_counts_keep_their_digits_in_float32():
    y, eta = np.float32([3e6, 5e6, 9e6]), np.float32(15.5)
    ours = neg_log_mass(y, eta, np.float32(0.2))
    assert ours.dtype == np.float32
    assert_allclose(ours, -law(np.exp(15.5), 0.2).logpmf(y.astype(float)), rtol=1e-5)


def test_the_slope_in_a_tiny_dispersion_is_the_classical_score():
    y, mean = COUNTS[:12], 3.0
    slopes = jax.jit(jax.jacfwd(lambda each: neg_log_mass(y, np.log(mean), each)))(1e-12)
    assert_allclose(slopes, -0.5 * ((y - mean) ** 2 - y), atol=1e-8)


@every_dispersion
@pytest.mark.parametrize("alpha", [0.1, 0.5])
def test_the_entropy_and_its_slope_are_those_of_the_sum(dispersion, alpha):
    def exact(eta):
        masses = law(np.exp(eta), dispersion).logpmf(COUNTS[: int(400 * np.exp(eta)) + 50])
        return -special.logsumexp((1 + alpha) * masses) / alpha

    etas = np.array([-6.1, -2.03, 0.11, 1.3, 3.4, 5.05])
    values, slopes, _ = jax.jit(entropy)(jnp.asarray(etas), dispersion, alpha)
    assert_allclose(values, [exact(eta) for eta in etas], rtol=1e-3)
    assert_allclose(slopes, [(exact(x + 1e-3) - exact(x - 1e-3)) / 2e-3 for x in etas], rtol=3e-3)


@every_dispersion
def test_the_surprise_is_near_the_logarithm_of_a_far_tail(dispersion):
    own = law(30.0, dispersion)
    y = own.isf([1e-3, 1e-8])
    assert_allclose(
        tail_surprise(y, np.log(30.0), np.float64(dispersion)), -own.logsf(y - 1), atol=0.25
    )
    assert_allclose(tail_surprise(0 * y, np.log(30.0), np.float64(dispersion)), -own.logcdf(0))


@given(st.floats(-5, 16), st.sampled_from([0, 1e-3, 0.5, 20]), st.floats(0.001, 0.999))
def test_tails_and_quantiles_are_scipys(eta, dispersion, chance):
    mean = np.exp([eta])
    own, y = law(mean, dispersion), Variance(dispersion).quantile(chance, mean)
    assert own.cdf(y - 1) < chance <= own.cdf(y) + 1e-9
    assert_allclose(
        Variance(dispersion).tail_chances(y, mean), (own.cdf(y), own.sf(y - 1)), rtol=1e-6
    )


@pytest.mark.parametrize("mean", [1e13, 1e20, 1e100])
def test_a_huge_counts_quantile_is_the_gamma_laws(mean):
    ours = Variance(0.5).quantile(0.975, np.array([mean]))
    assert_allclose(ours, stats.gamma(2, scale=mean / 2).ppf(0.975), rtol=1e-9)


def test_counts_that_vary_too_little_have_no_dispersion():
    y = np.resize([4.0, 5, 6], 60)
    assert fit_dispersion(y, np.full(60, np.log(5)), np.ones(60)) == (0, 0)
