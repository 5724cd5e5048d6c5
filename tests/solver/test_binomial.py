import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special

import rpjax
from rpjax import Status
from rpjax.responses.classes.binomial import Binomial
from tests.support import P, labelled, logistic_lasso

X, Y, COEF, _ = labelled()
N, ZERO = len(Y), (np.zeros(P), 0.0, 1.0)
ONLY_TRUE = np.where(COEF != 0, 0, np.inf)


def logistic(X=X, y=Y, **options):
    options = {"lam": 0.02, "penalty": "lasso", "start": ZERO, "tol": 1e-11} | options
    return rpjax.fit(X, y, family="binomial", **options)


def written_out(eta, y, alpha):
    """The loss as its definition has it, from the two chances of each row."""
    chances = np.stack([special.expit(-eta), special.expit(eta)])
    own = np.where(y == 1, chances[1], chances[0])
    weights = own**alpha / (chances ** (1 + alpha)).sum(axis=0) ** (alpha / (1 + alpha))
    return -np.log(weights.mean()) / alpha


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_the_bound_lies_above(alpha):
    family, eta, y = Binomial(0.03), jnp.linspace(-9, 9, 37), jnp.arange(37.0) % 2

    def loss(eta):
        return 0.5 * family.deviances(y, eta, 1.0, alpha)

    score, _, bound = family.derivatives(y, eta, 1.0, alpha)
    for move in (-15, -2, -0.1, 0.1, 2, 15):
        assert (loss(eta + move) <= loss(eta) - score * move + bound * move**2 / 2 + 1e-12).all()


@pytest.mark.parametrize("lam", [0.002, 0.03])
def test_the_lasso_at_alpha_0_is_scikit_learns(lam):
    peer = logistic_lasso(1 / (N * lam)).fit(X, Y)
    ours = logistic(alpha=0.0, lam=lam)
    assert ours.ok and ours.scale == 1 and ours.steps < 30
    assert_allclose(
        np.r_[ours.intercept, ours.coef], np.r_[peer.intercept_, peer.coef_[0]], atol=1e-6
    )


def test_unpenalised_standard_errors_are_statsmodels_robust_ones():
    ours = logistic(alpha=0.0, penalty_factor=ONLY_TRUE)
    peer = sm.Logit(Y, sm.add_constant(X[:, COEF != 0])).fit(disp=0, cov_type="HC0")
    covariance = rpjax.covariance(X, Y, ours, penalty_factor=ONLY_TRUE, correction=False)
    assert_allclose(covariance.estimate[:-1], peer.params, rtol=1e-7)
    assert_allclose(covariance.std_err[:-1], peer.bse, rtol=1e-6)


def test_by_default_it_minimises_the_loss_at_alpha_1_and_ignores_sure_flips():
    X, y, _, _ = labelled(flips=12)
    ours, design = logistic(X, y, penalty_factor=ONLY_TRUE), np.c_[np.ones(N), X[:, COEF != 0]]
    best = optimize.minimize(
        lambda b: written_out(design @ b, y, 1.0), [0.5, 2.5, -2, 2], tol=1e-10
    )
    assert_allclose(np.r_[ours.intercept, ours.coef[COEF != 0]], best.x, atol=1e-4)
    assert rpjax.certify(X, y, ours, penalty_factor=ONLY_TRUE).ok
    assert_allclose(ours.coef, logistic(penalty_factor=ONLY_TRUE).coef, rtol=0.1)
    assert logistic(X, y, alpha=0.0, penalty_factor=ONLY_TRUE).coef[0] < 0.6 * ours.coef[0]


def test_a_weight_is_a_repeated_row():
    rows = np.r_[np.arange(150), np.arange(50)]
    weighted = logistic(weights=np.bincount(rows, minlength=N))
    assert_allclose(weighted.coef, logistic(X[rows], Y[rows]).coef, atol=1e-8)


@pytest.mark.parametrize("alpha", [0.0, 1.0])
@pytest.mark.parametrize("kind", ["complete", "one level"])
def test_separation_has_a_status_unless_the_penalty_holds_it(alpha, kind):
    table, y = X.copy(), (X @ COEF > 0) * 1.0 if kind == "complete" else Y
    factor = np.where(np.arange(P) == 20, 0, ONLY_TRUE)
    table[:, 20] = (y == 1) & (np.arange(N) < 12)
    free = logistic(table, y, alpha=alpha, penalty_factor=factor, tol=1e-8)
    assert free.status == Status.SEPARATED and not free.ok
    assert not rpjax.certify(table, y, free, penalty_factor=factor).ok
    again = logistic(table, y, alpha=alpha, penalty_factor=factor, start=free, tol=1e-8)
    assert again.status == Status.SEPARATED
    held = logistic(table, y, alpha=alpha, lam=0.003)
    assert held.ok and rpjax.certify(table, y, held).ok


def test_a_bounded_loss_can_run_off_though_the_classes_overlap():
    X, y, _, _ = labelled(seed=0)
    assert logistic(X, y, alpha=0.0, penalty_factor=ONLY_TRUE).ok
    assert logistic(X, y, penalty_factor=ONLY_TRUE, tol=1e-8).status == Status.SEPARATED


def test_other_labels_are_refused_or_under_jit_have_a_status():
    with pytest.raises(ValueError, match="0 or 1, not -1"):
        logistic(y=2 * Y - 1)
    with pytest.raises(ValueError, match="no scale"):
        logistic(row_scales=np.ones(N))
    with pytest.raises(ValueError, match="family"):
        rpjax.fit(X, Y, lam=0.1, family="gamma")


@pytest.mark.slow
def test_under_jit_other_labels_have_a_status_and_it_lowers_for_cuda():
    fitted = jax.jit(lambda y: logistic(y=y))
    assert fitted(2 * Y - 1).status == Status.NOT_FINITE
    whole = jax.jit(
        lambda X, y: rpjax.sweep(X, y, family="binomial", schedule="parallel", n_lams=4).coef
    )
    assert "callback" not in whole.trace(X, Y).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.parametrize("groups", [None, np.arange(P) // 3])
def test_gradients_and_influence_match_finite_differences(groups):
    rng = np.random.default_rng(0)

    def summary(X, weights, alpha, lam):
        result = logistic(X, weights=weights, alpha=alpha, lam=lam, feature_groups=groups)
        return result.coef @ jnp.arange(P) + result.intercept

    point = (X, np.ones(N), 0.8, 0.02)
    gradients = jax.jit(jax.grad(summary, range(4)))(*point)
    for place, gradient in enumerate(gradients):
        move = 0.1 * rng.normal(size=np.shape(gradient))
        high, low = (
            summary(*point[:place], point[place] + step * move, *point[place + 1 :])
            for step in (1e-5, -1e-5)
        )
        assert_allclose((gradient * move).sum(), (high - low) / 2e-5, rtol=1e-4)
    effects = rpjax.influence(X, Y, logistic(alpha=0.8, feature_groups=groups))
    assert_allclose(effects.coef @ np.arange(P) + effects.intercept, N * gradients[1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_sweep_from_the_search_leads_to_the_true_columns(dtype):
    X, y, _, _ = labelled(flips=10)
    grid = rpjax.sweep(X.astype(dtype), y, family="binomial", n_lams=25)
    assert grid.coef.dtype == dtype and grid.alpha[0, 0] == 1 and not grid.coef[0, 0].any()
    assert (np.asarray(rpjax.select(X.astype(dtype), y, grid).fit.coef != 0) == (COEF != 0)).all()


@pytest.mark.slow
def test_a_batch_is_certified_and_differentiable():
    Xs, ys = (
        np.stack(parts) for parts in list(zip(*(labelled(s, 8) for s in range(2)), strict=True))[:2]
    )
    fits = rpjax.fit_batch(Xs, ys, family="binomial")
    assert (np.asarray(fits.coef != 0) == (COEF != 0)).all()
    assert rpjax.certify(Xs[0], ys[0], fits[0]).ok
    gradient = jax.grad(lambda Xs: rpjax.fit_batch(Xs, ys, family="binomial").intercept[0])(Xs)
    # Shifting a column moves the intercept by minus its coefficient.
    assert_allclose(gradient[0].sum(axis=0), -fits.coef[0], atol=1e-6)
