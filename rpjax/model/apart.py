"""Where a wide gap parts a minority of the rows from the others.

A tail thins as it goes, so its own gaps have few rows beyond them: past a distance d from the
median, all k rows of a power law's tail clear the ratio r with a chance that falls as r^−k.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from rpjax.model.scale import MAD_TO_SD
from rpjax.runtime.arrays import tiny, total

_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_SURPRISE = 1.0  # k·log r
# A gap is wider than this many standard deviations of the rows inside it, and than this many
# times any gap among them, such as a grid's step.
_WIDE, _WIDER = 0.6, 1.5


def gap_fences(
    values: Float[Array, "m n"], counts: Float[Array, " n"], most: Float[Array, "2 m"]
) -> Float[Array, "2 m"]:
    """A point in the clearest gap below each median, and above it. Infinite if there is none.

    At most the share `most` of the rows lies beyond it.
    """
    counts = jnp.broadcast_to(counts, values.shape)
    rising, counts = jax.lax.sort((jnp.where(counts > 0, values, jnp.inf), counts), num_keys=1)
    n = total(counts[0])
    is_past = jnp.cumsum(counts, axis=1) >= _QUARTILES.astype(n.dtype)[:, None, None] * n
    lower, median, upper = jnp.where(is_past, rising, jnp.inf).min(axis=2)
    top = jnp.where(counts > 0, rising, -jnp.inf).max(axis=1, keepdims=True)
    offsets = jnp.minimum(rising, top) - median[:, None]

    offsets, counts = jnp.stack([-offsets[:, ::-1], offsets]), jnp.stack([counts[:, ::-1], counts])
    distances, own = jnp.maximum(offsets, 0), jnp.where(offsets >= 0, counts, 0)
    passed, size, squares = jnp.cumsum(jnp.stack([counts, own, own * distances**2]), axis=3)
    inner, outer = distances[..., :-1], distances[..., 1:]
    gaps, beyond = outer - inner, n - passed[..., :-1]
    widest = jnp.pad(jax.lax.cummax(gaps, axis=2)[..., :-1], ((0, 0), (0, 0), (1, 0)))
    # Few rows lie between the median and a large minority, so the other side speaks too.
    opposite = MAD_TO_SD * jnp.stack([upper - median, median - lower])[..., None]
    spread = jnp.maximum(jnp.sqrt(squares / (size + tiny(size)))[..., :-1], opposite)
    is_wide = gaps > jnp.maximum(_WIDER * widest, _WIDE * spread)
    is_wide &= (inner > 0) & (beyond <= most[..., None] * n)
    surprise = jnp.where(is_wide, beyond * jnp.log1p(gaps / (inner + tiny(gaps))), 0)
    is_clearest = (surprise == surprise.max(axis=2, keepdims=True)) & (surprise > _LEAST_SURPRISE)
    low, high = jnp.where(is_clearest, inner + 0.5 * gaps, jnp.inf).min(axis=2)
    return jnp.stack([median - low, median + high])


def is_beyond(fences: Float[Array, "2 m"], values: Float[Array, "m n"]) -> Bool[Array, "m n"]:
    return (values < fences[0, :, None]) | (values > fences[1, :, None])
