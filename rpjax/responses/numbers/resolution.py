"""The least σ that a response can show, when it lies on a grid or has a floor or a ceiling.

Many such rows tie with some plane by chance, and a density rewards σ → 0 there without bound.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.robust import quantile
from rpjax.model.rows import spaced_rows
from rpjax.runtime.arrays import epsilon, tiny, total
from rpjax.runtime.reductions import sums_and_maxima

# A gap with less than this share of the rows beyond it may only set off the outliers.
_OUTER_SHARE = 0.1
# A point mass with rows on both sides is taken for a recording error, unless it is this large.
_PREVAILING = 0.45
_SAMPLE_ROWS = 4096
# Rounding leaves a residual standard deviation of at least 0.29 steps, and many rows a step off.
_LEAST_ROUNDING, _FEW_NEIGHBOURS = 0.22, 0.03


def scale_floor(y: Float[Array, " n"], counts: Float[Array, " n"]) -> Float[Array, ""]:
    """Half the step of y's grid, or the misfit that its point mass implies; 0 if it has neither."""
    if len(y) > 2 * _SAMPLE_ROWS:
        rows = spaced_rows(counts, _SAMPLE_ROWS)
        is_new = jnp.diff(rows, prepend=-1) > 0
        y, counts = y[rows], is_new.astype(y.dtype)
    values, shares = jax.lax.sort(
        (jnp.where(counts > 0, y, jnp.inf), counts / total(counts)), num_keys=1
    )
    is_present, below = shares > 0, jnp.cumsum(shares)
    gaps = jnp.diff(values, append=values[-1:])
    is_last = ~(gaps == 0) & is_present | (jnp.arange(len(y)) == len(y) - 1) & is_present
    is_first = jnp.roll(is_last, 1).at[0].set(True)
    # At each value's last row: the share of the rows that hold it, if several do.
    mass = below - jax.lax.cummax(jnp.where(is_first, below - shares, 0))
    mass = jnp.where(is_last & ~is_first, mass, 0)
    is_inner = is_last & (below > _OUTER_SHARE) & (below < 1 - _OUTER_SHARE)
    step = _grid_step(jnp.where(is_inner, gaps, 1), is_inner, mass)
    return jnp.maximum(0.5 * step, _point_mass_misfit(values, shares, mass))


def _grid_step(gaps: Array, is_inner: Array, mass: Array) -> Array:
    """The least gap, if the others are its multiples. Among mostly tied values, a typical gap."""
    least = jnp.min(jnp.where(is_inner, gaps, jnp.inf))
    ratios = gaps / least
    is_multiple = (jnp.abs(ratios - jnp.round(ratios)) < epsilon(gaps) ** 0.35) & (ratios < 1e3)
    n_gaps = total(is_inner)
    # The least gap is its own multiple.
    is_regular = (total(is_inner & is_multiple) - 1 >= 0.75 * (n_gaps - 1)) & (n_gaps > 2)
    held = jnp.where(is_inner, mass, 0)
    typical = jnp.exp(held @ jnp.log(gaps) / jnp.maximum(total(held), tiny(held)))
    is_tied = (total(mass) > 0.5) & (total(held) > 0)
    return jnp.where(
        is_tied, jnp.where(is_regular, least, typical), jnp.where(is_regular, least, 0)
    )


def _point_mass_misfit(values: Array, shares: Array, mass: Array) -> Array:
    """For the commonest value, if other rows come up to it: a code such as −9999 stands apart."""
    share, offsets = mass.max(), values - values[jnp.argmax(mass)]
    others = jnp.where(offsets == 0, 0, shares)
    distance = quantile(jnp.abs(offsets), others, 0.5)
    near = jnp.where(jnp.abs(offsets) <= distance, others, 0)
    above, under, close = total(
        jnp.where(jnp.stack([offsets > 0, offsets < 0, jnp.abs(offsets) < 0.5 * distance]), near, 0)
    )
    is_bound = jnp.minimum(above, under) < 0.05 * (above + under)
    is_real = (is_bound | (share > _PREVAILING)) & (close > 0.05 * (1 - share))
    is_real &= (share > 0.05) & (share < 1 - _OUTER_SHARE)
    # About what a line misses a censored normal by, and at most the spread of a two-valued y.
    misfit = distance * jnp.minimum(
        share * (0.75 + 0.5 * share), 1.2 * jnp.sqrt(share * (1 - share))
    )
    return jnp.where(is_real, misfit, 0)


def is_finer_than(floor: Array, residuals: Float[Array, " n"], counts: Array) -> Array:
    """Whether a fit is closer than chance ties could make it, so that the floor does not apply."""
    steps = jnp.minimum(jnp.abs(residuals) / jnp.maximum(2 * floor, tiny(floor)), 2)
    own = jnp.where(steps < 0.6, counts, 0)
    on, squares, neighbours = sums_and_maxima(
        (own, own * steps**2, jnp.where((steps >= 0.6) & (steps < 1.5), counts, 0))
    )
    is_tight = (squares < _LEAST_ROUNDING**2 * on) & (neighbours <= _FEW_NEIGHBOURS * on)
    return (floor > 0) & is_tight & (on > 0.5 * total(counts))
