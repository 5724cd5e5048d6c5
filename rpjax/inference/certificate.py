"""The conditions for a strict local minimum (the paper's Theorem 6), with their margins."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.inference.linearise import check_fit, data_of, warn_unless
from rpjax.model.basis import find_basis
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.groups import norms, whole
from rpjax.model.loss import LOSSES
from rpjax.model.parameters import on_a_fit
from rpjax.model.results import Fit, Status, family_of
from rpjax.model.robust import weighted_moments
from rpjax.runtime import linalg
from rpjax.runtime.arrays import epsilon
from rpjax.runtime.checks import check_range
from rpjax.runtime.programs import program
from rpjax.solver.implicit import (
    estimating_equations,
    find_support,
    loss_multiplier,
    restrict,
    support_size,
)


class Certificate(NamedTuple):
    """The result of `certify`.

    Each margin is free of units: coefficients are measured in σ per standard deviation.

    Parameters
    ----------
    ok : array of bool
        Whether all three conditions hold.
    stationarity : array
        The largest gradient on the support. It must be at most `tol`.
    off_support : array
        The least margin under the penalty's slope at 0. It must be at least −tol.
    min_eigenvalue : array
        That of the Hessian on the support. It must be above 0.
    """

    ok: Bool[Array, ""]
    stationarity: Float[Array, ""]  # the largest gradient on the support; at most tol
    off_support: Float[Array, ""]  # the least margin under the penalty's slope at 0; at least −tol
    min_eigenvalue: Float[Array, ""]  # of the Hessian on the support; above 0


@on_a_fit
def certify(
    X: ArrayLike,
    y: ArrayLike,
    fit: Fit,
    *,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    tol: float | None = None,
) -> Certificate:
    """Check by autodiff that a fit is a strict local minimum, with no trust in the solver.

    The "scaled" objective is a fixed point rather than a minimum, so its eigenvalue is the least of
    those in β at fixed σ and the curvature in σ as β follows. A relaxed fit is judged on its
    support alone.

    Parameters
    ----------
    tol : float, optional
        The slack in each condition: by default 1e-6 in float64, and 1e-3 in float32.

    Returns
    -------
    Certificate
        The verdict, and the margin of each condition.

    Examples
    --------
    >>> import rpjax
    >>> data = rpjax.datasets.simulate(contamination="y")
    >>> bool(certify(data.X, data.y, rpjax.fit(data.X, data.y, lam=0.2)).ok)
    True
    """
    check_range("tol", tol, positive=True)
    data = data_of(fit, X, y, weights, penalty_factor, row_scales, feature_groups, offset)
    check_fit(fit, data.X.shape[1], single=True)
    warn_unless(fit.status != Status.EXACT_FIT.value, fit.status, "The certificate")
    if tol is None:
        tol = 1e-6 if data.X.dtype.itemsize == 8 else 1e-3
    return _certify(support_size(fit, data.y.shape[0], None), data, fit, tol)


@program(1, effort="least")
def _certify(size: int, data: Data, fit: Fit, tol: Array) -> Certificate:
    data = blank_absent_rows(data)
    support = find_support(data, fit, size)
    origin = jnp.zeros(size + 2, data.y.dtype)

    def equations(theta: Array) -> Array:
        return estimating_equations(
            fit, support, theta, restrict(data, support), fit.alpha, fit.lam
        )

    # A padding slot has the eigenvalue 1; move it out of the way.
    padding = jnp.diag(jnp.where(support.free(fit), 0, 1e3).astype(origin.dtype))
    jacobian = jax.jacfwd(equations)(origin) + padding
    if not LOSSES[fit.loss].is_gradient or (fit.objective == "scaled" and not fit.relaxed):
        in_coef = jacobian[:-1, :-1]
        in_scale = jacobian[-1, -1] - jacobian[-1, :-1] @ linalg.solve(in_coef, jacobian[:-1, -1])
        eigenvalue = jnp.fmin(linalg.least_eigenvalue(in_coef), in_scale)
    else:
        eigenvalue = linalg.least_eigenvalue(jacobian)

    margins = (jnp.abs(equations(origin)).max(), _margin_off_support(data, fit), eigenvalue)
    is_known = (fit.status != Status.EXACT_FIT.value) & (jnp.count_nonzero(fit.coef) <= size)
    stationarity, margin, eigenvalue = (jnp.where(is_known, m, jnp.nan) for m in margins)
    ok = (stationarity <= tol) & (margin >= -tol) & (eigenvalue > epsilon(origin) ** 0.7)
    # On the way to infinity the gradient and the curvature vanish together.
    ok &= ~(family_of(fit).may_diverge & (stationarity >= 1e-2 * eigenvalue))
    return Certificate(ok, stationarity, margin, eigenvalue)


def _margin_off_support(data: Data, fit: Fit) -> Array:
    if fit.relaxed:
        return jnp.full_like(fit.scale, jnp.inf)
    shares, unit = data.loss_shares()
    y, eta = data.y_and_eta(fit.intercept + data.X @ fit.coef)
    family, rows = family_of(fit), (y, eta, fit.scale, fit.alpha, shares)
    gradient, (mu, mean_weight) = jax.grad(family.log_loss, 1)(*rows), family.mm_weights(*rows)
    gradient, mu = data.relative(gradient), data.relative(data.relative(mu))
    centre, spread = weighted_moments(data.X.T, mu / mu.sum(), float(fit.fit_intercept))
    score = gradient @ data.X - gradient.sum() * centre
    factor, is_open, groups = data.factor, jnp.isfinite(data.factor) & (spread > 0), None
    if data.groups is not None:
        columns = jnp.where(jnp.isfinite(factor)[:, None], data.X.T, 0)
        shares = data.weights / data.weights.sum()
        basis = find_basis(data.groups, columns, shares, fit.fit_intercept, rescales_singles=True)
        score, factor, spread = basis.scores(score), basis.factors(factor), jnp.ones_like(spread)
        is_open, groups = is_open & ~basis.is_spare, basis.new_groups
    slope = fit.penalty.derivative(jnp.zeros_like(fit.coef), fit.lam * factor)
    multiplier = loss_multiplier(fit, mean_weight, fit.scale, fit.alpha, unit)
    margin = slope / multiplier - norms(groups, score)
    is_out = is_open & ~whole(groups, fit.coef != 0)
    return jnp.where(is_out, margin * unit * family.unit(fit.scale) / spread, jnp.inf).min()
