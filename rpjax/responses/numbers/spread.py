"""Uneven spread: a row's scale as a function of a covariate, its fitted value or a column."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rpjax.model.pseudodistance import squared_ratio
from rpjax.model.robust import FAR, cluster_summary, quantile
from rpjax.model.scale import ALPHA
from rpjax.runtime.arrays import epsilon, tiny, total
from rpjax.runtime.linalg import invert_positive

_LEVELS = (0.02, 0.2, 0.5, 0.8, 0.98)
# No row's scale is further than this from the middle one's: a free scale could excuse anything.
_WIDEST_RATIO = 16.0
# Precisions of the normal priors on the rises from knot to knot, and on their differences.
_RIDGE, _SMOOTHING = 0.5, 2.0
_STEPS = 6
# With this α, the mean weight of normal errors is ½.
_HALVING_ALPHA = 3.0


class Curve(NamedTuple):
    """log σ is linear between the knots, and flat beyond them."""

    knots: Float[Array, " k"]
    log_scales: Float[Array, " k"]

    def __call__(self, covariate: Float[Array, " n"]) -> Float[Array, " n"]:
        return jnp.exp(
            self.log_scales[0] + jnp.diff(self.log_scales) @ _ramps(self.knots, covariate)[0]
        )


def flat_curve(scale: Array) -> Curve:
    return Curve(jnp.zeros(len(_LEVELS), scale.dtype), jnp.full(len(_LEVELS), jnp.log(scale)))


def _ramps(knots: Array, covariate: Array) -> tuple[Array, Array]:
    """Each rises from 0 to 1 between two knots, if they are apart."""
    widths = jnp.diff(knots)
    is_open = widths > epsilon(knots) ** 0.5 * (knots[-1] - knots[0]) + tiny(knots)
    ramps = jnp.clip((covariate - knots[:-1, None]) / jnp.where(is_open, widths, 1)[:, None], 0, 1)
    return jnp.where(is_open[:, None], ramps, 0), is_open


def is_far(covariate: Float[Array, " n"], counts: Array) -> Array:
    """Whether each value lies far from those of the rows `counts`."""
    centre, width, _ = cluster_summary(covariate[None], counts)
    return jnp.abs(covariate - centre) > FAR * width


def fit_curve(
    covariate: Float[Array, " n"],
    residuals: Float[Array, " n"],
    counts: Array,
    scale: Array,
    floor: Array,
) -> tuple[Curve, Array]:
    """The curve, and what it costs to describe.

    An M-estimate with a single root finds rows that `scale` rejects for being widely spread. The
    RP equations then take out what outliers added to it.
    """
    dtype = residuals.dtype
    knots = jax.vmap(quantile, (None, None, 0))(covariate, counts, jnp.array(_LEVELS, dtype))
    ramps, is_open = _ramps(knots, covariate)
    basis = jnp.concatenate([jnp.ones_like(ramps[:1]), ramps])
    differences = (
        np.diff(np.eye(len(knots), dtype=dtype)[1:], axis=0) * (is_open[1:] & is_open[:-1])[:, None]
    )
    prior = _SMOOTHING * differences.T @ differences + np.diag(
        np.array([0] + [_RIDGE] * len(ramps), dtype)
    )
    inverse = invert_positive(2 * (basis * counts) @ basis.T + prior)

    def scoring_step(step: Array, terms: Array) -> Array:
        squares = squared_ratio(residuals, jnp.exp(terms @ basis))
        # Each is about the change of log σ that its row asks for.
        rough = (0.5 - jnp.exp(-0.5 * _HALVING_ALPHA * squares)) / 0.375
        fine = (
            jnp.exp(-0.5 * ALPHA * squares) * (squares - 1 / (1 + ALPHA)) * (1 + ALPHA) ** 2.5 / 2
        )
        wanted = jnp.where(step < _STEPS, rough, fine)
        levels = jnp.cumsum(
            terms + jnp.clip(inverse @ (2 * basis @ (counts * wanted) - prior @ terms), -1.5, 1.5)
        )
        middle, span = levels[len(knots) // 2], math.log(_WIDEST_RATIO)
        levels = jnp.maximum(jnp.clip(levels, middle - span, middle + span), jnp.log(floor))
        return jnp.diff(levels, prepend=jnp.zeros(1, dtype))

    first = jnp.zeros_like(knots).at[0].set(jnp.log(jnp.maximum(scale, floor)))
    terms = jax.lax.fori_loop(0, 2 * _STEPS, scoring_step, first)
    cost = 0.5 * terms @ prior @ terms + jnp.log(total(counts)) + 0.75 * total(is_open)
    return Curve(knots, jnp.cumsum(terms)), cost.astype(dtype)
