"""A fit's response to a little extra mass on a row: the base of influence and covariance."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax import findings
from rpjax.model.data import Data, as_data
from rpjax.model.family import check_response
from rpjax.model.results import Fit, Status, family_of
from rpjax.runtime import linalg
from rpjax.runtime.arrays import epsilon
from rpjax.runtime.tracing import concrete
from rpjax.solver.implicit import Support, estimating_equations, find_support, restrict


class Linearisation(NamedTuple):
    support: Support
    effects: Float[Array, "n k+2"]  # each row's influence on intercept, coefficients and scale
    ok: Bool[Array, ""]  # if not, the effects are NaN


def linearise(data: Data, fit: Fit, size: int) -> Linearisation:
    """−J⁻¹Ψ for every row, those of weight zero too, with J and Ψ by autodiff of the loss."""
    support = find_support(data, fit, size)
    narrow = restrict(data, support)
    origin = jnp.zeros(size + 2, data.y.dtype)

    @jax.jit
    def equations(theta: Array, weights: Array) -> Array:
        return estimating_equations(
            fit, support, theta, narrow._replace(weights=weights), fit.alpha, fit.lam
        )

    shares = data.weights / data.weights.sum()
    jacobian = jax.jacfwd(equations)(origin, shares)
    # The equations normalise the weights, so this moves mass to one row from all the others.
    scores = jax.jacrev(equations, argnums=1)(origin, shares)
    units = jax.jacfwd(lambda theta: _flatten(*support.unpack(theta)))(origin)
    effects = -(units @ linalg.solve(jacobian, scores)).T

    singular_values = linalg.singular_values(jnp.nan_to_num(jacobian))
    ok = (
        (singular_values[-1] > epsilon(origin) ** 0.7 * jnp.minimum(singular_values[0], 1))
        & (fit.status == Status.CONVERGED.value)
        & jnp.isfinite(fit.optimality)
        & (jnp.count_nonzero(fit.coef) <= size)
    )
    return Linearisation(support, jnp.where(ok, effects, jnp.nan), ok)


def _flatten(coef: Array, intercept: Array, scale: Array) -> Array:
    return jnp.concatenate([intercept[None], coef, scale[None]])


def data_of(
    fit: Fit,
    X: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None,
    factor: ArrayLike | None,
    row_scales: ArrayLike | None,
    feature_groups: Any = None,
    offset: ArrayLike | None = None,
) -> Data:
    """A fit knows its groups, and a tuned one its row scales."""
    own = getattr(fit, "row_scales", None)
    if row_scales is None and own is not None:
        if own.ndim != 1:
            raise ValueError("Each fit of a batch has its own data. Index it first, as in fits[0].")
        row_scales = own
    if feature_groups is None and np.shape(X)[-1:] == np.shape(getattr(fit, "coef", 0))[-1:]:
        feature_groups = getattr(fit, "feature_groups", None)
    data = as_data(X, y, weights, factor, row_scales, feature_groups, offset)
    if isinstance(fit, Fit):
        check_response(family_of(fit), data.y, data.weights)
    return data


def check_fit(fit: Fit, p: int, *, single: bool) -> None:
    if not isinstance(fit, Fit) or fit.coef.shape[-1] != p:
        raise ValueError(f"fit must be a result of fit or sweep on this X, which has {p} columns.")
    optimality = concrete(fit.optimality)
    if optimality is not None and (optimality == jnp.inf).all():
        raise ValueError(
            "This is a start, not a stationary point of the loss. Pass it to fit first."
        )
    if single and fit.coef.ndim != 1:
        raise ValueError("fit must be a single fit. Index a grid first, as in grid[0, 3].")


def warn_unless(ok: ArrayLike, status: ArrayLike, what: str) -> None:
    """Explain a NaN result. Under jit, where nothing can be said, the `ok` field tells."""
    known_ok, known_status = concrete(ok), concrete(status)
    if known_ok is None or known_status is None or known_ok.all():
        return
    first = Status(int(known_status[~known_ok].flat[0]))
    if first == Status.EXACT_FIT:
        cause = "This is an exact fit: with a scale of zero there is no noise to measure."
    elif first == Status.CONVERGED:
        cause = (
            "The Hessian is singular. Drop duplicate or collinear columns from the model, "
            "or raise lam."
        )
    else:
        cause = first.message
    findings.warn("not-computed", f"{what} cannot be computed, and will be NaN. {cause}")
