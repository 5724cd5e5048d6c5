"""Backward elimination on a pool of columns, by weighted least squares."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.basis import orthonormalise
from rpjax.model.description import Prior, least_scale, model_cost
from rpjax.model.groups import Groups, among, as_one_column, sums, whole
from rpjax.model.groups import sizes as group_sizes
from rpjax.runtime.arrays import diagonal, epsilon, tiny, total, weighted_gram
from rpjax.runtime.kernels import stored, stored_in_loop
from rpjax.runtime.linalg import invert_positive
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import branch, is_for_numpy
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
        used, size = jnp.arange(width) < size, size.astype(jnp.uint32)
        return Block(
            self.columns[:width],
            used,
            self.coefs[size, :width],
            self.intercepts[size],
            self.scales[size],
        )


@program()
def eliminate(
    problem: Problem,
    prior: Prior,
    naming: Float[Array, " k+1"],
    pool: Int[Array, " k"],
    used: Bool[Array, " k"],
    counts: Float[Array, " n"],
    n_open: Array,
) -> NestedModels:
    """Fit the whole pool on the rows `counts`, then drop the least useful column at a time.

    The columns of a group go one after another. At most `n_open` of the pool's columns vary.
    """
    size, dtype = pool.shape[0], counts.dtype
    rows = total(counts)
    shares = counts / rows
    # y takes a slot after the pool's, which is several times faster than joining it on.
    is_y, index = jnp.arange(size + 1) == size, stored(jnp.pad(pool, (0, 1)))
    data = jnp.where(
        jnp.pad(used, (0, 1))[:, None], problem.columns[index], is_y[:, None] * problem.y
    )
    means = problem.has_intercept * (data @ shares)
    data -= means[:, None]
    moments = weighted_gram(data, shares)
    variance = diagonal(moments)[:size]
    varies = used & (variance > epsilon(counts) * means[:size] ** 2 + tiny(counts))
    used = whole(among(problem.groups, pool, used), varies)
    groups = among(problem.groups, pool, used)
    unit = jnp.where(varies, jax.lax.rsqrt(variance), 0)
    correlation, cross = moments[:size, :size] * unit[:, None] * unit, moments[size, :size] * unit
    if groups is not None:
        basis = orthonormalise(correlation, groups=groups)
        correlation, cross = basis @ correlation @ basis.T, basis @ cross
        varies = diagonal(basis) != 0

    def in_table_units(coef: Array) -> Array:
        return (coef if groups is None else coef @ basis) * unit

    # The ridge lets duplicate columns in; they are the first to go.
    ridge = jnp.where(varies, epsilon(counts) ** 0.65, 1)
    inverse = invert_positive(correlation + jnp.eye(size, dtype=dtype) * ridge)
    coef = inverse @ cross
    # Not by slicing `data`, which would copy it.
    residuals = jnp.pad(-in_table_units(coef), (0, 1), constant_values=1) @ data * jnp.sqrt(shares)
    noise = jnp.sqrt(residuals @ residuals / jnp.maximum(rows - total(varies), 1))
    is_forced, if_free = used & (problem.factor[pool] == 0), _worth(groups, noise)

    def worth(coef: Array, diagonal: Array, is_in: Array) -> Array:
        own = jnp.where(is_forced, jnp.finfo(dtype).max, if_free(coef, diagonal, is_in))
        return jnp.where(used, own, -jnp.inf)

    order, coefs, losses = _dropped(inverse, coef, worth, used, n_open)
    sizes = jnp.arange(size + 1, dtype=dtype)
    mean_squares = residuals @ residuals + losses
    scales = jnp.maximum(jnp.sqrt(mean_squares), least_scale(prior))
    n_forced = total(is_forced)
    chosen, is_whole = jnp.maximum(sizes - n_forced, 0), None
    if groups is not None:
        leaders = groups.leader[order]
        is_whole = jnp.pad(leaders[1:] != leaders[:-1], 1, constant_values=True)
        chosen = jnp.pad(jnp.cumsum(is_whole[:-1] & ~is_forced[order]), (1, 0)).astype(dtype)
    # At a floor under σ, a closer fit still shortens the description.
    misfit = jnp.where(prior.floor > 0, 0.5 * (mean_squares / scales**2 - 1), 0)
    is_valid, by_group = (sizes >= n_forced) & (sizes <= total(used)), None
    if groups is not None:
        by_group = (group_sizes(groups, coef), sums(groups, coefs**2) * ~is_forced)
        is_valid = jnp.logical_and(is_valid, is_whole)  # type: ignore[arg-type]
    lengths = rows * (jnp.log(scales) + misfit)
    naming = naming[chosen.astype(jnp.uint32)]
    lengths += model_cost(prior, chosen, scales, naming, problem.n_fixed, by_group)
    coefs = in_table_units(coefs)
    freedom = jnp.maximum(1 - (sizes + problem.has_intercept) / rows, 0.1)
    return NestedModels(
        pool[order],
        coefs[:, order],
        means[size] - coefs @ means[:size],
        scales * jax.lax.rsqrt(freedom),
        stored(jnp.where(is_valid, lengths, jnp.inf)),
        is_whole,
    )


def _dropped(
    inverse: Float[Array, "k k"],
    coef: Float[Array, " k"],
    worth: Callable[..., Array],
    used: Bool[Array, " k"],
    n_open: Array,
) -> tuple[Int[Array, " k"], Float[Array, "k+1 k"], Float[Array, " k+1"]]:
    """Drop the column of least `worth(coef, the inverse's diagonal, is_in)` until none is left.

    Gives the columns, last survivor first; and by size of model, its coefficients and what it
    adds to the mean square.
    """
    size = len(coef)
    slots = jnp.arange(size)

    def drop(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], Array]:
        # The inverse after each drop is `inverse − dropsᵀ·drops`. Only its diagonal and one row
        # are ever needed, so it is never formed. The last entry of a row is y's.
        border, diagonal, left_at, drops = state
        # No entry of the diagonal is below 1, but for rounding.
        held, is_in = jnp.maximum(diagonal, 0.5), left_at < 0
        worths = jnp.where(is_in, worth(border[:size], held, is_in), jnp.inf)
        j = jnp.argmin(stored_in_loop(worths, drops.nbytes)).astype(jnp.uint32)
        row = (inverse[j] - drops[:, j] @ drops) * jax.lax.rsqrt(held[j])
        row, fall = stored_in_loop((row, border[j] * jax.lax.rsqrt(held[j])), drops.nbytes)
        smaller = border - fall * jnp.where(is_y, -fall, jnp.pad(row, (0, 1)))
        drops = jax.lax.dynamic_update_index_in_dim(drops, row, step, 0)
        return (smaller, diagonal - row**2, jnp.where(slots == j, step, left_at), drops), border

    def drop_unless_padding(state: tuple[Array, ...], step: Array) -> Any:
        """The unused slots go first, and change nothing."""
        border, diagonal, left_at, drops = state
        is_next = ~used & (size - jnp.cumsum(~used) == step)
        passed: Any = (border, diagonal, jnp.where(is_next, step, left_at), drops), border
        return branch(step < n_open, lambda: drop(state, step), passed)

    is_y = jnp.arange(size + 1) == size
    first: tuple[Array, ...] = (
        jnp.pad(coef, (0, 1)),
        diagonal(inverse),
        jnp.full(size, -1),
        jnp.zeros_like(inverse),
    )
    # Compiled, a step costs less than a branch around it.
    one_step = drop_unless_padding if is_for_numpy() else drop
    (empty, _, left_at, _), borders = jax.lax.scan(one_step, first, slots, reverse=True)
    borders = jnp.concatenate([empty[None], borders])
    order = jnp.argmax(left_at == slots[:, None], axis=1).astype(jnp.uint32)
    is_in = left_at < jnp.arange(size + 1)[:, None]
    return order, jnp.where(is_in, borders[:, :size], 0), borders[:, size]


def _worth(groups: Groups | None, noise: Array) -> Callable[..., Array]:
    """About what each orthonormal group adds to the fit; least for one that has begun to go."""
    if groups is None:
        return lambda coef, diagonal, is_in: coef**2 / diagonal
    zeros = jnp.zeros(len(groups.leader), noise.dtype)
    sizes, handicaps = group_sizes(groups, zeros), as_one_column(groups, zeros, noise)

    def of_groups(coef: Array, diagonal: Array, is_in: Array) -> Array:
        squares, variances, n_gone = sums(groups, jnp.stack([coef**2, diagonal, ~is_in]))
        return jnp.where(n_gone > 0, -jnp.inf, jnp.sqrt(squares / (variances / sizes)) + handicaps)

    return of_groups
