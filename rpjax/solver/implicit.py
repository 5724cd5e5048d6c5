"""Derivatives of a fit, by the implicit function theorem on its support."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.data import Data, blank_absent_rows, merge
from rpjax.model.groups import Groups, among, as_groups, means, sizes, sums, together
from rpjax.model.loss import LOSSES
from rpjax.model.penalties import ElasticNet
from rpjax.model.pseudodistance import soft_shares
from rpjax.model.results import Fit, Status, family_of
from rpjax.runtime import linalg
from rpjax.runtime.arrays import choose, epsilon, largest, map_grid
from rpjax.runtime.tracing import concrete, full_precision, is_traced

_SMALL_SUPPORT = 16
_TRACED_SUPPORT = 512


class Support(NamedTuple):
    """A fit on its support, in coordinates that keep the Hessian well conditioned.

    The parameter θ holds the centred intercept and the coefficients as changes in η's `unit`, then
    the change in the scale's logarithm over `scale_spread`. It is zero at the fit.
    """

    columns: Int[Array, " k"]
    used: Bool[Array, " k"]
    centre: Float[Array, " k"]
    spread: Float[Array, " k"]
    coef: Float[Array, " k"]
    intercept: Float[Array, ""]
    scale: Float[Array, ""]
    unit: Float[Array, ""]
    scale_spread: Float[Array, ""]
    groups: Groups | None = None

    def unpack(self, theta: Float[Array, " k+2"]) -> tuple[Array, Array, Array]:
        """θ as (coef, intercept, scale) in the data's units."""
        change = jnp.where(self.used, self.unit * theta[1:-1] / self.spread, 0)
        intercept = self.intercept + self.unit * theta[0] - change @ self.centre
        return self.coef + change, intercept, self.scale_at(theta)

    def scale_at(self, theta: Float[Array, " k+2"]) -> Array:
        return self.scale * jnp.exp(self.scale_spread * theta[-1])

    def linear(self, X: Float[Array, "n k"], theta: Array | None = None) -> Float[Array, " n"]:
        """b₀ + Xβ, at the fit or at θ."""
        at_fit = self.intercept + jnp.where(self.used, X, 0) @ self.coef
        if theta is None:
            return at_fit
        # Not through `unpack`: centring first keeps a column with a huge mean accurate.
        standard = jnp.where(self.used, (X - self.centre) / self.spread, 0)
        return at_fit + self.unit * (theta[0] + standard @ theta[1:-1])

    def free(self, fit: Fit) -> Bool[Array, " k+2"]:
        """The scale is free unless it rests on a bound: its family's, or a tuned fit's floor."""
        least, most = family_of(fit).scale_range
        is_floored = (fit.scale <= least) | (fit.scale >= most)
        is_floored |= False if fit.is_floored is None else fit.is_floored
        return jnp.concatenate([jnp.array([fit.fit_intercept]), self.used, ~is_floored[None]])


def support_size(fit: Fit, n: int, max_features: int | None) -> int:
    """A static size that holds the support: a power of two if it is known, else a bound."""
    p, coef = fit.coef.shape[-1], concrete(fit.coef)
    if coef is not None:
        largest_support = int(np.count_nonzero(coef, axis=-1).max())
        return min(p, max(_SMALL_SUPPORT, 1 << (largest_support - 1).bit_length()))
    is_dense = isinstance(fit.penalty, ElasticNet) and fit.penalty.l1_ratio < 1
    is_dense |= fit.feature_groups is not None
    return min(p, max_features or (_TRACED_SUPPORT if is_dense else min(n, _TRACED_SUPPORT)))


def find_support(data: Data, fit: Fit, size: int) -> Support:
    index = largest(fit.coef != 0, size)[1].astype(jnp.int32)
    index = jnp.where(fit.coef[index] != 0, index, index[0])
    used = jnp.arange(size) < jnp.count_nonzero(fit.coef)
    X, coef = jnp.where(used, data.X[:, index], 0), jnp.where(used, fit.coef[index], 0)
    y, eta = data.y_and_eta(fit.intercept + X @ coef)
    kept = data.weights * (family := family_of(fit)).weights(y, eta, fit.scale, fit.alpha)
    kept /= kept.sum()
    centre = fit.fit_intercept * (kept @ X)
    spread = jnp.sqrt(kept @ jnp.where(kept[:, None] > 0, X - centre, 0) ** 2)
    spread, groups = jnp.where(spread > 0, spread, 1), among(data.groups, index, used)
    units = family.unit(fit.scale), family.scale_spread(eta, fit.scale, kept)
    unit, scale_spread = (jnp.asarray(each, coef.dtype) for each in units)
    point = (coef, fit.intercept, fit.scale)
    return Support(index, used, centre, spread, *point, unit, scale_spread, groups)


def estimating_equations(
    fit: Fit, support: Support, theta: Array, data: Data, alpha: Array, lam: Array
) -> Float[Array, " k+2"]:
    """Zero at the fit. `data` holds the support's columns alone."""
    (shares, unit), family = data.loss_shares(), family_of(fit)

    def losses(theta: Array) -> tuple[Array, Array]:
        scale, rows = support.scale_at(theta), data.y_and_eta(support.linear(data.X, theta))
        return 0.5 * family.deviances(*rows, scale, alpha), jnp.log(family.unit(scale) + 0 * scale)

    # The chain rule through `soft_mean`, whose own series is slow to trace.
    (halves, log_unit), pull_back = jax.vjp(losses, theta)
    mu, mean_weight = soft_shares(halves, alpha, shares)
    # The losses share their direction in β, and differ in the variance that they solve for.
    inflation = LOSSES[fit.loss].inflation(alpha, mean_weight)
    (gradient,) = pull_back((mu, jnp.ones_like(log_unit) / inflation))
    coef, _, scale = support.unpack(theta)
    if not fit.relaxed:
        slope = _penalty_gradient(fit, support, coef, data, lam)
        slope /= loss_multiplier(fit, mean_weight, scale, alpha, unit)
        gradient += jnp.pad(slope * support.unit / support.spread, 1)
    return jnp.where(support.free(fit), gradient, theta)


def _penalty_gradient(fit: Fit, support: Support, coef: Array, data: Data, lam: Array) -> Array:
    """A group's norm is the standard deviation of its part of the fit, so it follows the data."""
    lams, groups = lam * jnp.where(support.used, data.factor, 0), support.groups
    if groups is None:
        return jnp.sign(support.coef) * fit.penalty.derivative(coef, lams)
    gram = groups.gram
    if gram is None:
        shares, X = data.weights / data.weights.sum(), data.X - support.centre
        X -= fit.fit_intercept * (shares @ X)
        gram = (X.T * shares) @ X
    image = jnp.where(together(groups), gram, 0) @ coef
    squares = sums(groups, coef * image)
    norm = jnp.sqrt(jnp.where(squares > 0, squares, 1))
    lams = means(groups, lams) * jnp.sqrt(sizes(groups, lams))
    return fit.penalty.derivative(norm, lams) * image / norm


def loss_multiplier(fit: Fit, mean_weight: Array, scale: Array, alpha: Array, unit: Any) -> Array:
    """What a fit's objective multiplies the gradient of ℓ in β by.

    `unit` is the root mean square of the row scales.
    """
    curvature = LOSSES[fit.loss].curvature(fit.objective, unit * scale, alpha, mean_weight)
    return (unit * family_of(fit).unit(scale)) ** 2 * curvature


def restrict(data: Data, support: Support) -> Data:
    columns = support.columns
    return data._replace(X=data.X[:, columns], factor=data.factor[columns], groups=None)


def differentiable(max_features: int | None, fit: Fit, inputs: tuple[Data, Array, Array]) -> Fit:
    """`fit` itself, with the derivative it has in `inputs`: the data, α and λ."""
    if not is_traced(fit, inputs):
        return fit
    # Groups have no tangent, and the fit knows them.
    return _differentiable(max_features, fit, (inputs[0]._replace(groups=None), *inputs[1:]))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(max_features: int | None, fit: Fit, inputs: tuple[Data, Array, Array]) -> Fit:
    return fit


@_differentiable.defjvp
def _differentiable_jvp(
    max_features: int | None, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Fit, Fit]:
    fit, inputs = primals
    size = support_size(fit, inputs[0].y.shape[0], max_features)
    # Through itself, so that higher derivatives see the fit move.
    fit = differentiable(max_features, fit, inputs)
    coef, intercept, scale = _tangents(size, fit, inputs, tangents[1])
    return fit, dataclasses.replace(tangents[0], coef=coef, intercept=intercept, scale=scale)


@functools.partial(jax.jit, static_argnums=0)
@full_precision
def _tangents(size: int, fits: Fit, inputs: Any, moves: Any) -> tuple[Array, ...]:
    (data, alphas, lams), (data_move, alpha_moves, lam_moves) = inputs, moves
    groups = as_groups(fits.feature_groups, len(data.factor))
    data = blank_absent_rows(data)._replace(groups=groups)

    def at(point: tuple[Any, ...]) -> tuple[Array, ...]:
        fit, alpha, lam, alpha_move, lam_move = point

        def sized(k: int) -> tuple[Array, ...]:
            return _tangent(k, fit, (data, alpha, lam), (data_move, alpha_move, lam_move))

        if size <= 4 * _SMALL_SUPPORT:
            return sized(size)
        is_small = jnp.count_nonzero(fit.coef) <= 2 * _SMALL_SUPPORT
        return jax.lax.cond(is_small, lambda: sized(2 * _SMALL_SUPPORT), lambda: sized(size))

    points, batch = (fits, alphas, lams, alpha_moves, lam_moves), fits.scale.shape
    return map_grid(at, points, batch) if batch else at(points)


def _tangent(size: int, fit: Fit, inputs: Any, moves: Any) -> tuple[Array, ...]:
    support = find_support(inputs[0], fit, size)
    inputs, moves = ((restrict(each[0], support), *each[1:]) for each in (inputs, moves))
    # A failed fit gets harmless numbers and a zero derivative: NaN times zero would still be
    # NaN in whatever it shares with its neighbours.
    is_exact = fit.status == Status.EXACT_FIT.value
    on_plane = _plane_scale(support, inputs[0])
    support = choose(is_exact, support._replace(scale=on_plane, unit=on_plane), support)
    harmless = jax.tree.map(jnp.ones_like, (support, inputs))
    support, inputs = choose(fit.ok, (support, inputs), harmless)
    # On an exact fit σ has no derivative, but the plane through the rows has one.
    moving = jnp.where(jnp.arange(size + 2) <= size, fit.ok, fit.ok & ~is_exact)

    def equations(theta: Array, inputs: Any) -> Array:
        return jnp.where(moving, estimating_equations(fit, support, theta, *inputs), theta)

    origin = jnp.zeros(size + 2, fit.coef.dtype)
    # The ridge keeps duplicate columns finite.
    jacobian = jax.jacfwd(equations)(origin, inputs)
    jacobian += epsilon(origin) ** 0.8 * jnp.eye(size + 2, dtype=origin.dtype)
    push = jax.jvp(functools.partial(equations, origin), (inputs,), (moves,))[1]
    theta = -linalg.solve(jacobian, push)
    # A support that does not fit gets NaN, which is loud, rather than a wrong number.
    theta *= jnp.where(fit.ok & (jnp.count_nonzero(fit.coef) > size), jnp.nan, 1)
    coef, intercept, scale = jax.jvp(support.unpack, (origin,), (theta,))[1]
    return jnp.zeros_like(fit.coef).at[support.columns].add(coef), intercept, scale


def _plane_scale(support: Support, data: Data) -> Array:
    """A scale far above rounding error and far below any outlier."""
    return support.scale * epsilon(data.y) ** -0.3


def differentiable_batch(fits: Fit, shared: Data, own: Data, alpha: Array) -> Fit:
    """A batch of tuned fits with their derivatives. Each field of the data is in one of the two."""
    shared = shared._replace(groups=None)
    if not fits.relaxed:
        return _without_derivative(fits, (shared, own, alpha))

    def attach(entry: tuple[Fit, Data]) -> Fit:
        fit, fields = entry
        arrays = jax.tree.map(lambda x: jnp.asarray(x, fit.coef.dtype), merge(shared, fields))
        data = arrays._replace(row_scales=fit.row_scales)
        return differentiable(None, fit, (data, jnp.asarray(alpha), fit.lam))

    return jax.lax.map(attach, (fits, own))


@jax.custom_jvp
def _without_derivative(fits: Fit, inputs: Any) -> Fit:
    return fits


@_without_derivative.defjvp
def _refuse(primals: Any, tangents: Any) -> tuple[Fit, Fit]:
    raise TypeError(
        "A tuned fit has a derivative only if it is relaxed, since its λ and its column scales "
        "follow the data. Pass relax=True, or differentiate rpjax.fit at a fixed lam."
    )
