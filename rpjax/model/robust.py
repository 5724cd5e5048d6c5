"""Weighted robust summaries. A row of weight zero is absent, whatever it holds."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.runtime.arrays import epsilon
from rpjax.runtime.chunks import Cut, by_chunks
from rpjax.runtime.programs import program
from rpjax.runtime.reductions import sums_and_maxima

#: A value is far once it lies this many spreads from the middle of its column.
FAR = 3.5
# Half-widths of the window, in standard deviations of what it held last. It narrows onto the
# main cluster, then widens to take in that cluster's tails.
_WINDOWS = (2.2, 2.2, 2.2, 2.2, 6.0, 6.0, 6.0)
_WINDOW_SD = 0.92  # what the last window measures on standard normal data


@jax.jit
def quantile(values: Float[Array, " n"], weights: Float[Array, " n"], level: ArrayLike) -> Array:
    """The weighted quantile; midway between two values where the level falls between them."""
    values, weights = jax.lax.sort((jnp.where(weights > 0, values, jnp.inf), weights), num_keys=1)
    cumulative = jnp.cumsum(weights)
    slack = 0.01 * epsilon(values) ** 0.5
    marks = (level + jnp.array([[-slack], [slack]], values.dtype)) * cumulative[-1]
    return (0.5 * values[jnp.argmax(cumulative >= marks, axis=1)]).sum()


@program()
def cluster_summary(
    columns: Float[Array, "m n"], weights: Float[Array, " n"]
) -> tuple[Float[Array, " m"], Float[Array, " m"], Bool[Array, " m"]]:
    """The centre and spread of each column's main cluster, and whether that is one tied value.

    A moving window does in eight passes what the median and MAD need two sorts for, and XLA's
    sort is slow. A tied column, such as a dummy, gets half its range as its spread, and a
    constant one gets 0.
    """
    shares = weights / weights.sum()

    def window(centre: Array, width: Array) -> tuple[Array, ...]:
        z = (columns - centre[:, None]) * (1 / width)[:, None]
        inside = (jnp.abs(z) < 1) & (shares > 0)
        z = jnp.where(inside, z, 0)
        w = jnp.where(inside, shares * (1 - z**2) ** 2, 0)
        held, mass, first, second, high, minus_low = sums_and_maxima(
            (jnp.where(inside, shares, 0), w, jnp.where(inside, w * columns, 0), w * z**2),
            (jnp.where(inside, columns, -jnp.inf), jnp.where(inside, -columns, -jnp.inf)),
        )
        mean, half_range = first / mass, 0.5 * high + 0.5 * minus_low
        variance = second / mass - ((mean - centre) / width) ** 2
        # Just after a huge value leaves the window, the variance is lost to cancellation.
        sd = jnp.where(variance > 1e-4, width * jnp.sqrt(variance), 0.5 * half_range)
        return held, mean, sd, half_range, high

    def move(state: tuple[Array, ...], factor: Array) -> tuple[tuple[Array, ...], None]:
        centre, sd, last_range, tied = state
        held, mean, new_sd, half_range, high = window(centre, factor * sd)
        # A window that has closed in on a minority is ignored. So is any after one that held a
        # single value: it would weigh the next value at its very edge, and find a tiny spread.
        is_majority = (held > 0.5001) & ~tied
        varies = is_majority & (half_range > 0)
        return (
            jnp.where(varies, mean, jnp.where(is_majority, high, centre)),
            jnp.where(varies, new_sd, sd),
            jnp.where(varies, half_range, last_range),
            jnp.where(is_majority, ~varies, tied),
        ), None

    (mean,) = sums_and_maxima((jnp.where(shares > 0, shares * columns, 0),))
    deviation, high, minus_low = sums_and_maxima(
        (jnp.where(shares > 0, jnp.abs(shares * columns - shares * mean[:, None]), 0),),
        (jnp.where(shares > 0, columns, -jnp.inf), jnp.where(shares > 0, -columns, -jnp.inf)),
    )
    half_range = 0.5 * high + 0.5 * minus_low
    first: tuple[Array, ...] = (mean, deviation, half_range, jnp.zeros(mean.shape, bool))
    (centre, sd, last_range, tied), _ = jax.lax.scan(
        move, first, jnp.array(_WINDOWS, columns.dtype)
    )
    return (
        jnp.where(half_range > 0, centre, high),
        jnp.where(tied, last_range, sd / _WINDOW_SD),
        tied,
    )


def weighted_moments(
    columns: Float[Array, "p n"], shares: Float[Array, " n"], has_intercept: ArrayLike
) -> tuple[Float[Array, " p"], Float[Array, " p"]]:
    """Each column's mean and standard deviation: 0 and the root mean square with no intercept.

    A column that is constant to rounding gets a standard deviation of exactly 0.
    """

    def of(cut: Cut) -> tuple[tuple[Array, ...], tuple[()]]:
        mean = sums_and_maxima((cut(columns) * shares,))[0] * has_intercept
        centred = cut(columns) - mean[:, None]
        return (mean, *sums_and_maxima((shares * centred, shares * centred * centred))), ()

    (mean, first, second), _ = by_chunks(of, *columns.shape)
    sd = jnp.sqrt(jnp.maximum(second - has_intercept * first**2, 0))
    return mean, jnp.where(sd <= 4 * epsilon(sd) * jnp.abs(mean), 0, sd)
