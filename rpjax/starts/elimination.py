"""Backward elimination on a pool of columns, by weighted least squares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.description import Prior, coefficient_cost, least_scale
from rpjax.runtime.arrays import diagonal, epsilon, tiny, total
from rpjax.runtime.linalg import invert_positive
from rpjax.solver.block import Block
from rpjax.solver.problem import Problem


class NestedModels(NamedTuple):
    """Model k holds the k columns that survive longest."""

    columns: Int[Array, " k"]  # the last survivor first
    coefs: Float[Array, "k+1 k"]  # by model
    intercepts: Float[Array, " k+1"]
    scales: Float[Array, " k+1"]
    lengths: Float[Array, " k+1"]  # approximate description lengths

    def block(self, size: Array, width: int) -> Block:
        used = jnp.arange(width) < size
        return Block(
            self.columns[:width],
            used,
            self.coefs[size, :width],
            self.intercepts[size],
            self.scales[size],
        )


def eliminate(
    problem: Problem,
    prior: Prior,
    naming: Float[Array, " k+1"],
    pool: Int[Array, " k"],
    used: Bool[Array, " k"],
    counts: Float[Array, " n"],
) -> NestedModels:
    """Fit the whole pool on the rows `counts`, then drop the least useful column at a time."""
    size, dtype = pool.shape[0], counts.dtype
    rows = total(counts)
    shares = counts / rows
    data = jnp.concatenate([jnp.where(used[:, None], problem.columns[pool], 0), problem.y[None]])
    means = problem.has_intercept * (data @ shares)
    data = (data - means[:, None]) * jnp.sqrt(shares)
    moments = data @ data.T
    variance = diagonal(moments)[:size]
    used &= variance > epsilon(counts) * means[:size] ** 2 + tiny(counts)
    unit = jnp.where(used, jax.lax.rsqrt(variance), 0)

    # The ridge lets duplicate columns in; they are the first to go.
    eye = jnp.eye(size, dtype=dtype)
    correlation = moments[:size, :size] * unit[:, None] * unit
    correlation += eye * jnp.where(used, epsilon(counts) ** 0.65, 1)
    inverse = invert_positive(correlation)
    coef = inverse @ (moments[size, :size] * unit)
    # Not by slicing `data`, which would copy it.
    residuals = jnp.append(-coef * unit, 1) @ data

    is_forced = used & (problem.factor[pool] == 0)
    slots = jnp.arange(size)

    def drop(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        # The inverse after each drop is `inverse − dropsᵀ·drops`. Only its diagonal and one row
        # are ever needed, so it is never formed.
        coef, diagonal, is_in, drops = state
        loss = coef**2 / jnp.maximum(diagonal, 0.5)
        order = jnp.where(used, jnp.where(is_forced, jnp.finfo(dtype).max, loss), -1)
        j = jnp.argmin(jnp.where(is_in, order, jnp.inf))
        pivot = jax.lax.rsqrt(jnp.maximum(diagonal[j], 0.5))
        row = (inverse[j] - drops[:, j] @ drops) * pivot
        is_in &= slots != j
        smaller = jnp.where(is_in, coef - coef[j] * pivot * row, 0)
        drops = jax.lax.dynamic_update_index_in_dim(drops, row, step, 0)
        return (smaller, diagonal - row**2, is_in, drops), (j, smaller, loss[j])

    first: tuple[Array, ...] = (
        coef,
        diagonal(inverse),
        jnp.ones(size, bool),
        jnp.zeros_like(inverse),
    )
    order, coefs, losses = jax.lax.scan(drop, first, slots, reverse=True)[1]

    coefs = jnp.concatenate([coefs, coef[None]]) * unit
    sizes = jnp.arange(size + 1, dtype=dtype)
    mean_squares = residuals @ residuals + (slots >= sizes[:, None]).astype(dtype) @ losses
    scales = jnp.maximum(jnp.sqrt(mean_squares), least_scale(prior))
    n_forced = total(is_forced)
    chosen = jnp.maximum(sizes - n_forced, 0)
    # At a floor under σ, a closer fit still shortens the description.
    misfit = jnp.where(prior.floor > 0, 0.5 * (mean_squares / scales**2 - 1), 0)
    lengths = rows * (jnp.log(scales) + misfit) + coefficient_cost(prior, chosen, scales)
    lengths += naming[chosen.astype(jnp.int32)]
    is_valid = (sizes >= n_forced) & (sizes <= total(used))
    freedom = jnp.maximum(1 - (sizes + problem.has_intercept) / rows, 0.1)
    return NestedModels(
        pool[order],
        coefs[:, order],
        means[size] - coefs @ means[:size],
        scales * jax.lax.rsqrt(freedom),
        jnp.where(is_valid, lengths, jnp.inf),
    )
