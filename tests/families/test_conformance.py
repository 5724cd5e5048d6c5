"""What every family must satisfy. One of them is written outside the library."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import rpjax
from examples.gamma_family import Gamma
from rpjax.model.family import as_family
from rpjax.registry import FAMILIES

N, P = 200, 6
RNG = np.random.default_rng(0)
X, OFFSET = RNG.normal(size=(N, P)), 0.5 * RNG.normal(size=N)
COEF = np.array([1.0, -0.8, 0, 0, 0, 0])
ETA = 0.3 + X @ COEF + OFFSET
# A response, and statsmodels' family.
CASES = {
    "gaussian": (ETA + RNG.normal(size=N), sm.families.Gaussian()),
    "binomial": (1.0 * np.greater(ETA, RNG.logistic(size=N)), sm.families.Binomial()),
    "poisson": (1.0 * RNG.poisson(np.exp(ETA)), sm.families.Poisson()),
    # Its dispersion is fitted too, which statsmodels' GLM does not do.
    "negative_binomial": (1.0 * RNG.poisson(np.exp(ETA) * RNG.gamma(5, 0.2, N)), None),
    Gamma(2.0): (RNG.gamma(2, np.exp(ETA) / 2), sm.families.Gamma(sm.families.links.Log())),
}
COLD = (np.zeros(P), 0.0, 1.0)
every_family = pytest.mark.parametrize("name", CASES, ids=str)


def fit(name, y=None, **options):
    usual = {"lam": 0.02, "alpha": 0.2, "penalty": "lasso", "start": COLD, "offset": OFFSET}
    y = CASES[name][0] if y is None else y
    return rpjax.fit(X, y, family=name, tol=1e-11, **usual | options)


def point(result):
    return jnp.append(result.coef, result.intercept)


def test_every_family_has_a_case():
    assert set(FAMILIES) < set(CASES)


def test_no_two_families_pass_for_each_other_in_jaxs_caches():
    structures = [jax.tree.structure(as_family(each)) for each in (*CASES, Gamma(3.0))]
    assert not any(a == b for a, b in itertools.combinations(structures, 2))


@every_family
@pytest.mark.parametrize("alpha", [0.0, 0.7])
def test_derivatives_match_finite_differences(name, alpha):
    family, y, step = as_family(name).regularised(jnp.asarray(50.0)), CASES[name][0], 1e-4
    low, at, high = (
        0.5 * family.deviances(y, jnp.asarray(ETA + move), 1.0, alpha) for move in (-step, 0, step)
    )
    score, hessian, bound = family.derivatives(y, jnp.asarray(ETA), 1.0, alpha)
    assert_allclose(score, (low - high) / (2 * step), rtol=1e-6, atol=1e-6)
    assert_allclose((low - 2 * at + high) / step**2, hessian, rtol=1e-4, atol=1e-4)
    assert np.all(bound >= hessian)


@every_family
def test_at_alpha_0_it_is_statsmodels_glm_with_an_offset(name):
    y, peer_family = CASES[name]
    if peer_family:
        peer = sm.GLM(y, sm.add_constant(X), peer_family, offset=OFFSET)
        peer = peer.fit(cov_type="HC0", tol=1e-12)
    else:
        peer = sm.NegativeBinomial(y, sm.add_constant(X), offset=OFFSET)
        peer = peer.fit(peer.fit(disp=0).params, "newton", cov_type="HC0", disp=0)
    ours = fit(name, alpha=0.0, lam=0.0)
    covariance = rpjax.covariance(X, y, ours, offset=OFFSET, correction=False)
    assert_allclose(covariance.estimate[: len(peer.params)], peer.params, atol=1e-7)
    assert_allclose(covariance.std_err[: len(peer.params)], peer.bse, rtol=1e-5)


@every_family
@pytest.mark.parametrize("far", [0.0, -4.0])
def test_every_step_descends(name, far):
    """At α = 0, where σ does not weigh the rows."""
    family, y, start = as_family(name), CASES[name][0], (np.zeros(P), far, 1.0)
    fits = [fit(name, alpha=0.0, start=start, max_steps=steps) for steps in (*range(1, 9), 200)]

    def objective(each):
        losses = 0.5 * family.deviances(y, each.intercept + X @ each.coef + OFFSET, each.scale, 0.0)
        return family.unit(each.scale) ** 2 * losses.mean() + 0.02 * jnp.abs(each.coef).sum()

    values = list(map(objective, fits))
    assert fits[-1].ok and (np.diff(values) < 1e-12).all()


def test_a_step_shortens_where_the_curvature_has_no_bound():
    y = 1e6 * CASES[Gamma(2.0)][0]
    ours = fit(Gamma(2.0), y, alpha=0.0, lam=0.0)
    expected = point(fit(Gamma(2.0), alpha=0.0, lam=0.0)).at[-1].add(np.log(1e6))
    assert_allclose(point(ours), expected, atol=1e-7)


@every_family
def test_a_weight_of_0_hides_a_row_and_the_weights_have_no_unit(name):
    weights, y = 1.0 * (np.arange(N) >= 20), CASES[name][0]
    hidden = np.where(weights > 0, 0, np.nan)
    spoilt = fit(name, y + hidden, weights=7 * weights, offset=OFFSET + hidden)
    assert spoilt.ok
    assert_allclose(point(spoilt), point(fit(name, weights=weights)), atol=1e-9)
    assert np.abs(point(spoilt) - point(fit(name))).max() > 1e-3


@every_family
def test_an_offset_is_a_known_part_of_the_fit(name):
    moved = fit(name, lam=0.0, offset=OFFSET + 0.2 + 0.3 * X[:, 0])
    expected = point(fit(name, lam=0.0)) - np.r_[0.3, np.zeros(P - 1), 0.2]
    assert_allclose(point(moved), expected, atol=1e-8)


@every_family
@pytest.mark.slow
def test_jit_vmap_and_grad(name):
    def summary(offset, weights, lam):
        return point(fit(name, offset=offset, weights=weights, lam=lam)) @ jnp.arange(1.0, P + 2)

    at, rng = (OFFSET, np.ones(N), 0.02), np.random.default_rng(1)
    lams = np.array([0.02, 0.1])
    together = jax.jit(jax.vmap(summary, (None, None, 0)))(*at[:2], lams)
    assert_allclose(together, [summary(*at[:2], lam) for lam in lams], atol=1e-8)
    for place, gradient in enumerate(jax.jit(jax.grad(summary, range(3)))(*at)):
        move = 0.1 * rng.normal(size=np.shape(gradient))
        high, low = (
            summary(*at[:place], at[place] + step * move, *at[place + 1 :])
            for step in (1e-5, -1e-5)
        )
        assert_allclose((gradient * move).sum(), (high - low) / 2e-5, rtol=1e-4)


@every_family
@pytest.mark.slow
def test_the_search_the_path_and_inference_all_take_the_offset(name):
    """The offset follows an idle column, which a fit that ignored it would select."""
    y, table = CASES[name][0], np.c_[X[:, :-1], OFFSET]
    known = {"family": name, "offset": OFFSET}
    chosen = rpjax.select(table, y, rpjax.sweep(table, y, n_lams=20, **known), offset=OFFSET).fit
    tuned = rpjax.fit_batch(table, y, family=name, offset=np.stack([OFFSET, OFFSET + 1]))
    for result in (chosen, tuned[0], tuned[1]):
        assert np.flatnonzero(result.coef).tolist() == [0, 1]
    assert_allclose(tuned.intercept[0] - tuned.intercept[1], 1, atol=1e-6)
    assert rpjax.certify(table, y, chosen, offset=OFFSET).ok
    assert np.flatnonzero(rpjax.q_values(table, y, chosen, offset=OFFSET) < 0.01).tolist() == [0, 1]
    own, new = (
        rpjax.influence(table, y, chosen, points, offset=OFFSET)
        for points in (None, (table[:3], y[:3], OFFSET[:3]))
    )
    assert_allclose(new.coef, own.coef[:3], atol=1e-9)


@every_family
@pytest.mark.slow
def test_a_lasso_sweep_begins_at_the_empty_model(name):
    grid = rpjax.sweep(X, CASES[name][0], family=name, penalty="lasso", n_lams=20, offset=OFFSET)[0]
    assert not grid.coef[0].any() and grid.coef[10].any()
