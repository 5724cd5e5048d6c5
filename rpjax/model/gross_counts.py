"""Which counts are gross errors.

Real counts often have a longer tail than the law's, and to leave it out would lower every
prediction. But a tail is joined to the other counts, so a count within their reach needs more
proof than one beyond a gap.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.count_law import tail_surprise
from rpjax.model.log_odds import SURPRISE
from rpjax.model.robust import quantile
from rpjax.runtime.arrays import total

_GAP = 2.0  # a ratio of counts
_BEYOND = 0.6  # the `proof` that is asked of a count beyond it
_BULK = 0.9  # a share of the rows
_MISSED = 0.1  # of the gross errors: so many may be among the believed rows
_STEPS_UP = 8
_MANY = 0.15  # of the rows: so many within reach are a second pattern, and no errors


def suspects(y: Array, counts: Array) -> Array:
    """Those beyond the bulk. Where most counts are zero, a robust fit takes them for its tail."""
    return y > _GAP * (quantile(y, counts, _BULK) + 1)


def gross_counts(
    y: Array, eta: Array, dispersion: Array, counts: Array, is_out: Array, proof: Array
) -> Array:
    """By Benjamini and Hochberg's rule, whose nats `proof` multiplies for a count within reach."""
    n, believed = total(counts), counts * ~is_out
    share = 1 - total(believed) / n
    reach = _GAP * (quantile(y, believed, 1 - _MISSED * share - 0.5 / n) + 1)
    # A robust fit can set a level of mostly zeros to zero, and so reject all its other counts.
    eta = jnp.where(y > reach, eta, jnp.maximum(eta, 0))
    nats = tail_surprise(y, eta, dispersion) / jnp.where(
        y > reach, jnp.minimum(_BEYOND, proof), proof
    )

    def step_up(_: int, is_found: Array) -> Array:
        return nats > jnp.log(n / SURPRISE / jnp.maximum(total(counts * is_found), 1))

    is_found = jax.lax.fori_loop(0, _STEPS_UP, step_up, nats > -jnp.log(SURPRISE))
    is_joined = is_found & (y <= reach) & (proof > _BEYOND)
    return is_found & ~(is_joined & (total(counts * is_joined) > _MANY * n))
