"""The row weights at a point, and the sums over the rows that are taken with them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.family import Derivatives
from rpjax.model.pseudodistance import tilted
from rpjax.runtime.arrays import epsilon, tiny
from rpjax.runtime.kernels import at_once
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.problem import Problem


class RowWeights(NamedTuple):
    mu: Float[Array, " n"]  # w/Σw, with the shares of `Data.loss_shares`
    shares: Float[Array, " n"]  # that μ puts on the rows of X as they stand; they sum to 1 too
    derivatives: Derivatives  # 0 in a row that has no weight, whatever it holds
    u: Float[Array, " n"]  # each row's score over its unit, σ
    mean_weight: Array
    share_kept: Array  # the mean weight with every row counted alike, whatever its scale
    second: Array  # Σμu²
    fourth: Array  # Σμu⁴
    rounding: Array  # the rounding error of a residual, among the rows that the fit keeps


def weigh(problem: Problem, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> RowWeights:
    y, family, shares = problem.response, problem.family, problem.shares
    own, nearest = tilted(family.deviances(y, eta, scale, alpha), alpha, shares)
    w = own if problem.row_scales is None else own * problem.row_scales**2
    derivatives = family.derivatives(y, eta, scale, alpha)
    derivatives = jax.tree.map(lambda x: jnp.where(w > 0, x, 0), derivatives)
    u = derivatives.score / family.unit(scale)
    mass, own_mass, *sums = sums_and_maxima((w, own, w * u**2, w * u**4, w * jnp.abs(problem.y)))
    second, fourth, size = (each / mass for each in sums)
    peak, rounding = jnp.exp(-0.5 * alpha * nearest), jnp.maximum(epsilon(w) * size, tiny(w))
    unit, own_unit, *scalars = at_once(
        (1 / mass, 1 / own_mass, mass * peak, own_mass * peak, second, fourth, rounding)
    )
    return RowWeights(w * unit, own * own_unit, derivatives, u, *scalars)
