"""Which counts are gross errors.

Real counts often have a longer tail than the law's, and to leave it out would lower every
prediction. So a count that is joined to the others needs more proof than one beyond a gap.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.log_odds import SURPRISE
from rpjax.responses.counts.law import tail_surprise
from rpjax.runtime.arrays import total

_STEPS_UP = 8


def gross_counts(y: Array, eta: Array, dispersion: Array, counts: Array, proof: Array) -> Array:
    """By Benjamini and Hochberg's rule, whose nats `proof` multiplies."""
    n, is_joined = total(counts), proof >= 1
    # A robust fit can set a level of mostly zeros to zero, and so reject all its other counts.
    nats = tail_surprise(y, jnp.where(is_joined, jnp.maximum(eta, 0), eta), dispersion) / proof

    def step_up(_: int, is_found: Array) -> Array:
        return nats > jnp.log(n / SURPRISE / jnp.maximum(total(counts * is_found), 1))

    return jax.lax.fori_loop(0, _STEPS_UP, step_up, nats > -jnp.log(SURPRISE))
