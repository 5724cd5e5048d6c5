"""Which counts are gross errors.

Real counts often have a longer tail than the law's, and to leave it out would lower every
prediction. So a count that is joined to the others needs more proof than one beyond a gap.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.surprise import SURPRISE
from rpjax.responses.counts.law import tail_surprise
from rpjax.runtime.arrays import tiny, total

_STEPS_UP = 8
_ALIKE = 0.2  # in log y


def gross_counts(y: Array, eta: Array, dispersion: Array, counts: Array, proof: Array) -> Array:
    """By Benjamini and Hochberg's rule, whose nats `proof` multiplies."""
    n, is_joined = total(counts), proof >= 1
    # A robust fit can set a level of mostly zeros to zero, and so reject all its other counts.
    nats = tail_surprise(y, jnp.where(is_joined, jnp.maximum(eta, 0), eta), dispersion)

    def stepped_up(proof: Array, first: Array) -> Array:
        def step(_: int, is_found: Array) -> Array:
            return nats > proof * jnp.log(n / SURPRISE / jnp.maximum(total(counts * is_found), 1))

        return jax.lax.fori_loop(0, _STEPS_UP, step, first)

    is_found = stepped_up(proof, nats > -proof * jnp.log(SURPRISE))
    # The more of the counts of its size are errors, the less likely a count is to be a tail.
    sizes = jnp.log(jnp.maximum(y, 1))
    errors = counts * (is_found & (sizes > eta))
    is_large = sizes >= errors @ sizes / (total(errors) + tiny(y)) - _ALIKE
    share = total(errors * is_large) / (total(counts * is_large) + 1)
    return stepped_up(proof - (is_large & is_joined) * share * (proof - 1), is_found)
