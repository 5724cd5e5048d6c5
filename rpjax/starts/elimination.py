"""Backward elimination on a pool of columns, by weighted least squares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.basis import orthonormalise
from rpjax.model.description import Prior, coefficient_cost, group_cost, least_scale
from rpjax.model.groups import Groups, among, as_one_column, sums, together, whole
from rpjax.model.groups import means as group_means
from rpjax.model.groups import sizes as group_sizes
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
    is_whole: Bool[Array, " k+1"] | None = None  # the models that cut no group

    def block(self, size: Array, width: int) -> Block:
        if self.is_whole is not None:
            # The next whole model, or failing that the last that fits.
            sizes = jnp.arange(width + 1)
            distances = jnp.where(sizes >= size, sizes, 2 * width + 1 - sizes)
            size = jnp.argmin(jnp.where(self.is_whole[: width + 1], distances, 3 * width))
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
    """Fit the whole pool on the rows `counts`, then drop the least useful column at a time.

    The columns of a group go one after another.
    """
    size, dtype = pool.shape[0], counts.dtype
    rows = total(counts)
    shares = counts / rows
    data = jnp.concatenate([jnp.where(used[:, None], problem.columns[pool], 0), problem.y[None]])
    means = problem.has_intercept * (data @ shares)
    data = (data - means[:, None]) * jnp.sqrt(shares)
    moments = data @ data.T
    variance = diagonal(moments)[:size]
    varies = used & (variance > epsilon(counts) * means[:size] ** 2 + tiny(counts))
    used = whole(among(problem.groups, pool, used), varies)
    groups = among(problem.groups, pool, used)
    unit = jnp.where(varies, jax.lax.rsqrt(variance), 0)
    correlation, cross = moments[:size, :size] * unit[:, None] * unit, moments[size, :size] * unit
    if groups is not None:
        basis = orthonormalise(jnp.where(together(groups), correlation, 0))
        correlation, cross = basis @ correlation @ basis.T, basis @ cross
        varies = diagonal(basis) != 0

    def in_table_units(coef: Array) -> Array:
        return (coef if groups is None else coef @ basis) * unit

    # The ridge lets duplicate columns in; they are the first to go.
    eye = jnp.eye(size, dtype=dtype)
    correlation += eye * jnp.where(varies, epsilon(counts) ** 0.65, 1)
    inverse = invert_positive(correlation)
    coef = inverse @ cross
    # Not by slicing `data`, which would copy it.
    residuals = jnp.append(-in_table_units(coef), 1) @ data
    noise = jnp.sqrt(residuals @ residuals / jnp.maximum(rows - total(varies), 1))

    is_forced = used & (problem.factor[pool] == 0)
    slots = jnp.arange(size)

    def drop(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        # The inverse after each drop is `inverse − dropsᵀ·drops`. Only its diagonal and one row
        # are ever needed, so it is never formed.
        coef, diagonal, is_in, drops = state
        loss = coef**2 / jnp.maximum(diagonal, 0.5)
        worth = loss if groups is None else _worth(groups, coef, diagonal, is_in, noise)
        order = jnp.where(used, jnp.where(is_forced, jnp.finfo(dtype).max, worth), -jnp.inf)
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

    coefs = jnp.concatenate([coefs, coef[None]])
    sizes = jnp.arange(size + 1, dtype=dtype)
    mean_squares = residuals @ residuals + (slots >= sizes[:, None]).astype(dtype) @ losses
    scales = jnp.maximum(jnp.sqrt(mean_squares), least_scale(prior))
    n_forced = total(is_forced)
    chosen, is_whole = jnp.maximum(sizes - n_forced, 0), None
    if groups is not None:
        leaders = groups.leader[order]
        is_whole = jnp.pad(leaders[1:] != leaders[:-1], 1, constant_values=True)
        chosen = jnp.pad(jnp.cumsum(is_whole[:-1] & ~is_forced[order]), (1, 0)).astype(dtype)
    # At a floor under σ, a closer fit still shortens the description.
    misfit = jnp.where(prior.floor > 0, 0.5 * (mean_squares / scales**2 - 1), 0)
    lengths = rows * (jnp.log(scales) + misfit) + coefficient_cost(prior, chosen, scales)
    lengths += naming[chosen.astype(jnp.int32)]
    is_valid = (sizes >= n_forced) & (sizes <= total(used))
    if groups is not None:
        variances = sums(groups, coefs**2) * ~is_forced
        lengths += group_cost(prior, group_sizes(groups, coef), variances, scales[:, None])
        is_valid = jnp.logical_and(is_valid, is_whole)  # type: ignore[arg-type]
    coefs = in_table_units(coefs)
    freedom = jnp.maximum(1 - (sizes + problem.has_intercept) / rows, 0.1)
    return NestedModels(
        pool[order],
        coefs[:, order],
        means[size] - coefs @ means[:size],
        scales * jax.lax.rsqrt(freedom),
        jnp.where(is_valid, lengths, jnp.inf),
        is_whole,
    )


def _worth(groups: Groups, coef: Array, diagonal: Array, is_in: Array, noise: Array) -> Array:
    """About what each orthonormal group adds to the fit; least for one that has begun to go."""
    roots = jnp.sqrt(sums(groups, coef**2) / jnp.maximum(group_means(groups, diagonal), 0.5))
    return jnp.where(whole(groups, ~is_in), -jnp.inf, as_one_column(groups, roots, noise))
