"""How much evidence the rows hold: copies of a row add weight, but no information."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from rpjax.runtime.arrays import total

# X or y takes few values if it has fewer than this many for each distinct row.
_REPLICATED = 0.75


def independent_counts(
    columns: Float[Array, "p n"], y: Float[Array, " n"], weights: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Weights with copies merged into one row, scaled to sum to the effective number of rows.

    That number is Kish's (Σw)²/Σw². Counting a bootstrap's copies as new evidence would let
    noise into the model. Only where both X and y take few values do equal rows arise by
    chance, and count.
    """
    n = y.shape[0]
    absent = weights <= 0
    *keys, order = jax.lax.sort((absent, *_fingerprints(columns), y, jnp.arange(n)), num_keys=4)
    changes = [jnp.concatenate([jnp.ones(1, bool), key[1:] != key[:-1]]) for key in keys]
    new_point = changes[0] | changes[1] | changes[2]
    new_row = new_point | changes[3]
    first_copy = order[jax.lax.cummax(jnp.where(new_row, jnp.arange(n), 0))]
    relative = weights / weights.max()
    merged = jnp.zeros_like(weights).at[first_copy].add(relative[order])

    mass = total(merged)
    effective = mass**2 / (merged @ merged)
    values = jnp.sort(jnp.where(absent, jnp.inf, y))
    new_value = jnp.concatenate([jnp.ones(1, bool), values[1:] != values[:-1]])
    points, n_values, rows = total(jnp.stack([new_point, new_value, new_row]) & ~keys[0])
    are_tallies = (jnp.maximum(points, n_values) < _REPLICATED * rows) & (total(weights % 1) == 0)
    effective = jnp.where(are_tallies, total(weights), effective)
    return merged * (effective / mass)


def _fingerprints(columns: Float[Array, "p n"]) -> tuple[UInt32[Array, " n"], ...]:
    """Two hashes of each row, in integer arithmetic so that equal rows agree exactly."""
    size = columns.dtype.itemsize
    bits = jax.lax.bitcast_convert_type(columns, jnp.uint64 if size == 8 else jnp.uint32)
    if size == 8:
        bits = (bits ^ (bits >> 32)).astype(jnp.uint32)
    position = jnp.arange(columns.shape[0], dtype=jnp.uint32)[:, None]
    first = _scramble(bits + _scramble(position))
    zero = jnp.zeros((), jnp.uint32)
    return jax.lax.reduce(
        (first, _scramble(first)), (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), (0,)
    )


def _scramble(bits: Array) -> Array:
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x7FEB352D)
    return (bits ^ (bits >> 15)) * jnp.uint32(0x846CA68B)
