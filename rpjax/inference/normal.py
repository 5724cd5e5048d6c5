"""Influence, efficiency and sensitivity at the normal model.

Expectations are taken on a weighted sample that integrates them to rounding error, so these
share every derivative with the sample's influence function.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rpjax.fitting import fit
from rpjax.inference.influence import Influence, as_points, influence_of_one
from rpjax.inference.linearise import warn_unless
from rpjax.model.data import Data, as_float
from rpjax.model.loss import OBJECTIVES
from rpjax.model.parameters import on_data
from rpjax.model.penalties import Penalty, PenaltyLike, as_penalty
from rpjax.model.results import Fit, Status
from rpjax.runtime.arrays import map_grid, tiny
from rpjax.runtime.checks import check_choice, check_range
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import concrete

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(96)
_RECENTRINGS = 8


class PerParameter(NamedTuple):
    """A figure for the coefficients and one for σ, each of the shape of `alpha`.

    Parameters
    ----------
    coef : array
        That of any coefficient.
    scale : array
        That of σ.
    """

    coef: Float[Array, " *alphas"]
    scale: Float[Array, " *alphas"]


class _Model(NamedTuple):
    coef: Array
    intercept: Array
    scale: Array
    x_covariance: Array


@on_data
def influence_at_normal(
    points: tuple[ArrayLike, ArrayLike],
    coef: ArrayLike,
    scale: ArrayLike,
    alpha: ArrayLike = 0.3,
    *,
    intercept: ArrayLike = 0.0,
    x_covariance: ArrayLike | None = None,
    lam: ArrayLike = 0.0,
    penalty: PenaltyLike = "scad",
    objective: str = "scaled",
) -> Influence:
    """The influence function when x is normal, and y = intercept + x·coef + scale·e.

    The work grows as p³, so pass the columns that matter.

    Parameters
    ----------
    points : tuple
        The (X, y) at which it is taken.
    coef : array of shape (p,)
        The true coefficients.
    scale : float
        The true σ.
    alpha : float or sequence, default 0.3
        Robustness. A sequence gives a leading axis.
    intercept : float, default 0.0
        The true intercept.
    x_covariance : array of shape (p, p), optional
        That of x, whose mean is 0. By default the identity.
    lam : float, default 0.0
        Above 0, the influence is that of the penalised functional, which is solved for first.

    Returns
    -------
    Influence
        At each point.

    Examples
    --------
    >>> result = influence_at_normal(([[1.0]], [50.0]), [0.5], 1.0, alpha=[0.0, 0.3])
    >>> [round(float(value), 2) + 0 for value in abs(result.coef[:, 0, 0])]
    [49.5, 0.0]
    """
    check_range("alpha", alpha)
    check_range("lam", lam)
    check_range("scale", scale, positive=True)
    check_choice("objective", objective, OBJECTIVES)
    beta = jnp.atleast_1d(as_float(coef))
    p, dtype = beta.shape[0], beta.dtype
    covariance = jnp.asarray(jnp.eye(p) if x_covariance is None else x_covariance, dtype)
    if beta.ndim != 1 or covariance.shape != (p, p):
        raise ValueError(f"coef must be a vector, and x_covariance of shape ({p}, {p}).")
    model = _Model(beta, jnp.asarray(intercept, dtype), jnp.asarray(scale, dtype), covariance)
    known_lam = concrete(lam)
    chosen = None if known_lam is not None and known_lam == 0 else as_penalty(penalty)
    alphas, lam = jnp.asarray(alpha, dtype), jnp.asarray(lam, dtype)
    result, status = _at_normal(chosen, objective, model, as_points(points, p, dtype), alphas, lam)
    warn_unless(result.ok, status, "The influence")
    return result


def efficiency(alpha: ArrayLike) -> PerParameter:
    """The asymptotic variance of least squares over that of the RP estimator, at the normal model.

    Parameters
    ----------
    alpha : float or array
        Robustness.

    Returns
    -------
    PerParameter
        Each is 1 at α = 0.

    Examples
    --------
    >>> round(float(efficiency(0.3).coef), 2)
    0.92
    """
    check_range("alpha", alpha)
    effects = _unit_influence(as_float(alpha), _NODES)
    chances = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
    return PerParameter(1 / (effects.coef**2 @ chances), 0.5 / (effects.scale**2 @ chances))


def sensitivity(alpha: ArrayLike) -> PerParameter:
    """The gross-error sensitivity at the normal model: the largest influence over y, in units of σ.

    Parameters
    ----------
    alpha : float or array
        Robustness.

    Returns
    -------
    PerParameter
        That of the coefficients is for each unit of E[xxᵀ]⁻¹x, since it is unbounded in x. Both are
        infinite at α = 0.

    Examples
    --------
    >>> round(float(sensitivity(0.3).coef), 2)
    1.64
    """
    check_range("alpha", alpha)
    alphas = as_float(alpha)

    def at(alpha: Array) -> PerParameter:
        # Every peak lies within 3/√α, and a grid this fine finds its height to six digits.
        residuals = jnp.linspace(0, 3, 4001) * jax.lax.rsqrt(jnp.where(alpha > 0, alpha, 1))
        peaks = jax.tree.map(lambda x: jnp.abs(x).max(), _unit_influence(alpha, residuals))
        return jax.tree.map(lambda peak: jnp.where(alpha > 0, peak, jnp.inf), peaks)

    return map_grid(at, alphas, alphas.shape)


def _unit_influence(alphas: Array, residuals: ArrayLike) -> PerParameter:
    one = jnp.ones((), alphas.dtype)
    result = influence_at_normal((one[None], one + residuals), one, one, alphas)
    return PerParameter(result.coef[..., 0], result.scale)


def _sample(model: _Model, at: Fit) -> Data:
    """A sample with the model's moments, up to the second in x, at each residual of `at`."""
    p, dtype = model.coef.shape[0], model.coef.dtype
    bias = model.coef - at.coef
    with_residual = model.x_covariance @ bias
    sd = jnp.sqrt(bias @ with_residual + model.scale**2)
    root = jnp.linalg.cholesky(model.x_covariance - jnp.outer(with_residual, with_residual) / sd**2)
    nodes = jnp.asarray(_NODES, dtype)
    around = p**0.5 * jnp.concatenate([root.T, -root.T])
    X = (nodes[:, None, None] * with_residual / sd + around).reshape(-1, p)
    y = model.intercept + X @ at.coef + jnp.repeat(sd * nodes, 2 * p)
    return Data(X, y, jnp.repeat(jnp.asarray(_NODE_WEIGHTS, dtype), 2 * p), jnp.ones(p, dtype))


@program(2)
def _at_normal(
    penalty: Penalty | None,
    objective: str,
    model: _Model,
    points: tuple[Array, Array],
    alphas: Array,
    lam: Array,
) -> tuple[Influence, Array]:
    def at(alpha: Array) -> tuple[Influence, Array]:
        # Unpenalised, a coefficient of zero is on the support like any other.
        coef = jnp.where(model.coef == 0, tiny(model.coef), model.coef)
        diagnostics = (jnp.int32(Status.CONVERGED), alpha, lam, jnp.int32(0), 0 * alpha)
        functional = Fit(coef, model.intercept, model.scale, *diagnostics, relaxed=True)
        if penalty is not None:

            def recentre(step: int, last: Fit) -> Fit:
                X, y, weights, *_ = _sample(model, last)
                settings = {"penalty": penalty, "objective": objective, "weights": weights}
                return fit(X, y, alpha=alpha, lam=lam, start=last, **settings)  # type: ignore[arg-type]

            first = dataclasses.replace(
                functional, penalty=penalty, objective=objective, relaxed=False
            )
            functional = jax.lax.fori_loop(0, _RECENTRINGS, recentre, first)
        sample = _sample(model, functional)
        return influence_of_one(coef.shape[0], sample, functional, points), functional.status

    return map_grid(at, alphas, alphas.shape)
