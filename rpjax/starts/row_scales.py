"""From a start to the scales that rows are judged against: σ's floor, and each row's own scale."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model import spread
from rpjax.model.description import coefficient_cost, least_scale, naming_cost, residual_cost
from rpjax.model.pseudodistance import mm_weights, row_weights, squared_ratio
from rpjax.model.resolution import is_finer_than
from rpjax.model.results import Start
from rpjax.runtime.arrays import choose, tiny, total
from rpjax.runtime.compiling import program
from rpjax.runtime.tracing import concrete
from rpjax.solver.block import Block, gather, scatter
from rpjax.starts.capacity import with_enough_capacity
from rpjax.starts.find import Found, sized
from rpjax.starts.local_search import nested_models, relevance_in
from rpjax.starts.standardise import Standardised

# A curve must pay within the first rounds. Later, the fit may have bent toward bad rows.
_ROUNDS, _TRIAL_ROUNDS = 8, 4
_CLIP = 2.0
_REJECTED, _FAR_CELL = 3.0, 4.0
# χ² with 2 degrees of freedom passes this once in 30.
_SUSPICIOUS = 6.8
_LEAST_ROWS = 20
_LEAST_SHARE = 0.8  # of the curve's own scale
_TOLERATED_HARM = 0.2  # nats a row


class RowScales(NamedTuple):
    found: Found
    scales: Float[Array, " n"]  # of mean square 1; all 1 unless they pay for themselves
    min_scale: Array


def with_row_scales(
    table: Standardised, found: Found, may_vary: bool
) -> tuple[Standardised, Found]:
    floor, even, is_suspect = screen(table, found.start)
    table = table.with_floor(floor)

    def attempt(capacity: int) -> tuple[RowScales, Array]:
        result = _uneven_fit(capacity, table, found.start)
        return result, result.found.is_full

    result, known = RowScales(found, even, floor), concrete(is_suspect)
    if may_vary and known is None:
        same = RowScales(dataclasses.replace(found, is_searched=True), even, floor)
        result = jax.lax.cond(is_suspect, lambda: attempt(found.capacity)[0], lambda: same)
    elif may_vary and known:
        result = with_enough_capacity(attempt, found.capacity, len(table.tied))
    table = table._replace(
        problem=table.problem._replace(row_scales=result.scales, min_scale=result.min_scale)
    )
    return table, dataclasses.replace(result.found, is_searched=found.is_searched)


def floor_at(table: Standardised, start: Start) -> Array:
    """y's own floor, unless the start is finer. Uneven weights get the start's scale as one."""
    floor, residuals = table.prior.floor, table.problem.residuals(start)
    floor = jnp.where(is_finer_than(floor, residuals, table.tempered), 0, floor)
    is_uneven = total(table.tempered) > 1.2 * total(table.prior.counts)
    is_inexact = start.scale > 10 * least_scale(table.prior._replace(floor=0 * floor))
    return jnp.maximum(floor, jnp.where(is_uneven & is_inexact, start.scale, 0))


@program()
def screen(table: Standardised, start: Start) -> tuple[Array, Array, Array]:
    """The floor, even row scales, and whether a quick look finds any sign of uneven spread.

    The signs are residuals whose size follows the fitted value, and rejected rows that lean one
    way along a column: they may be a widely spread group that the start has left out.
    """
    problem, counts = table.problem, table.tempered
    n, residuals = total(counts), problem.residuals(start)
    u = residuals / _settled_scale(table, start)

    def standard(x: Array) -> Array:
        x -= counts @ x / n
        return x * jax.lax.rsqrt(counts @ x**2 / n + tiny(x))

    line = standard(jnp.clip(problem.y - residuals - table.y_middle, -_CLIP, _CLIP))
    bend = standard(line**2 - line * (counts @ line**3 / n))
    size = standard(jnp.minimum(jnp.abs(u), _CLIP))
    follows = ((counts @ (size * line)) ** 2 + (counts @ (size * bend)) ** 2) / n > _SUSPICIOUS
    leaning = relevance_in(problem, many_guesses=False)(
        _unless_remote(table, u), jnp.clip(u, -_CLIP, _CLIP)
    )
    leans = n * jnp.max(jnp.where(start.coef == 0, leaning, 0)) > 2 * jnp.log(30 * len(leaning))
    is_suspect = (follows | leans) & (n >= _LEAST_ROWS) & table.is_finite
    return floor_at(table, start), jnp.ones_like(u), is_suspect


def _settled_scale(table: Standardised, start: Start) -> Array:
    """The RP scale of the start's residuals. On a skewed y, its own describes the mode alone."""
    floor = jnp.maximum(table.problem.min_scale, least_scale(table.prior))
    residuals = table.problem.residuals(start)

    def update(_: Array, scale: Array) -> Array:
        mu, _ = mm_weights(residuals, scale, spread.ALPHA, table.tempered)
        growth = (1 + spread.ALPHA) * (mu @ squared_ratio(residuals, scale))
        return jnp.maximum(scale * jnp.maximum(growth, 1) ** 0.75, floor)

    return jax.lax.fori_loop(0, 12, update, jnp.maximum(start.scale, floor))


def _unless_remote(table: Standardised, u: Array) -> Array:
    """The counts, without the rejected rows that are far out in some column."""
    return table.tempered * ((table.outlyingness <= 1) | (jnp.abs(u) < _REJECTED))


def _measured_cells(table: Standardised, block: Block) -> Float[Array, "k n"]:
    """The block's columns, less the dummies: a level gives its rows no leverage."""
    cells, is_present = table.problem.take(block.columns), table.tempered > 0
    lowest = jnp.where(is_present, cells, jnp.inf).min(axis=1, keepdims=True)
    highest = jnp.where(is_present, cells, -jnp.inf).max(axis=1, keepdims=True)
    is_between = (lowest < cells) & (cells < highest) & is_present
    is_measured = block.used & ~table.tied[block.columns] & is_between.any(axis=1)
    return jnp.where(is_measured[:, None], cells, 0)


def _is_bad_leverage(table: Standardised, block: Block, residuals: Array, scale: Array) -> Array:
    """Rejected rows whose X has moved, in a cell or in the fitted value, and whose y has not."""
    is_rejected = jnp.abs(residuals) > _REJECTED * scale
    kept, cells = table.tempered * ~is_rejected, _measured_cells(table, block)
    cells -= (cells @ kept / total(kept))[:, None]
    by_cells, fitted = (
        block.coef @ jnp.where(jnp.abs(cells) > _FAR_CELL, cells, 0),
        block.coef @ cells,
    )
    overall = jnp.where(spread.is_far(fitted, kept), fitted, 0)
    moves = jnp.stack([by_cells, overall])
    # The residual undoes at least half of the move, and the move explains at least half of it.
    explains = jnp.abs(residuals + moves) < jnp.maximum(jnp.abs(residuals), jnp.abs(moves)) / 2
    return is_rejected & explains.any(axis=0)


class _Round(NamedTuple):
    number: Array
    block: Block
    residuals: Float[Array, " n"]
    scales: Float[Array, " n"]
    length: Array
    gain: Array  # the most that a curve has saved so far, in nats


@program(1, inline_products=False)
def _uneven_fit(capacity: int, table: Standardised, start: Start) -> RowScales:
    """Alternate between the curve of scales and the choice of columns, if the curve pays."""
    judging = table.for_judging_rows()
    problem, prior = judging.problem, judging.prior
    relevance, floor = (
        relevance_in(problem, many_guesses=False),
        jnp.maximum(problem.min_scale, least_scale(prior)),
    )
    first_scale, first_residuals = _settled_scale(table, start), problem.residuals(start)

    def length(block: Block, residuals: Array, scales: Array) -> Array:
        typical = jnp.exp(problem.shares @ jnp.log(scales))
        ratios = scales / typical
        own = prior._replace(outlier_density=prior.outlier_density * ratios)
        cost, scale, _ = residual_cost(own, residuals / ratios, typical, least_share=0.9)
        size = total(block.used & (problem.factor[block.columns] > 0)).astype(cost.dtype)
        return cost + naming_cost(prior, size) + coefficient_cost(prior, size, scale)

    even, first_block = jnp.full_like(problem.y, first_scale), gather(start, capacity)
    is_suspect = _is_bad_leverage(table, first_block, first_residuals, first_scale)
    first_length = length(first_block, first_residuals, even)

    def one_round(is_barred: Array, last: _Round) -> _Round:
        index, u = last.number, last.residuals / last.scales
        # The first round winsorises, so that a group of rejected rows can show its own effect.
        clipped = last.scales * jnp.clip(u, -_CLIP, _CLIP)
        y = jnp.where(index == 0, problem.y - last.residuals + clipped, problem.y)
        weights = row_weights(last.residuals, last.scales, spread.ALPHA) * (1 + spread.ALPHA) ** 0.5
        counts = jnp.where(index == 0, _unless_remote(table, u), prior.counts * weights)
        counts *= ~is_barred
        pseudo = judging._replace(problem=problem._replace(y=y))
        nested, _ = nested_models(
            pseudo, relevance, last.block, y - problem.y + last.residuals, counts
        )
        block = nested.block(jnp.argmin(nested.lengths[: capacity + 1]), capacity)
        fitted = block.intercept + (block.coef * block.used) @ problem.take(block.columns)
        residuals = problem.y - fitted

        # A bad leverage point must not be excused by a wide scale of its own.
        is_far = spread.is_far(block.coef @ _measured_cells(table, block), prior.counts)
        is_out = is_barred | (is_far & (jnp.abs(u) > _REJECTED))
        curve, cost = spread.fit_curve(
            fitted, residuals, prior.counts * ~is_out, first_scale, floor
        )
        scales = jnp.where(is_barred, first_scale, curve(fitted))
        uneven, constant = jax.vmap(length, (None, None, 0))(
            block, residuals, jnp.stack([scales, even])
        )
        gain = jnp.minimum(first_length, constant) - uneven - cost
        return _Round(index + 1, block, residuals, scales, uneven, jnp.fmax(last.gain, gain))

    first = _Round(
        jnp.int32(0),
        first_block,
        first_residuals,
        even,
        first_length,
        -jnp.full_like(floor, jnp.inf),
    )

    def alternate(is_barred: Array) -> _Round:
        return jax.lax.while_loop(
            lambda last: last.number < jnp.where(last.gain > 0, _ROUNDS, _TRIAL_ROUNDS),
            functools.partial(one_round, is_barred),
            first,
        )

    # A bend in the true mean also looks like bad leverage. But its rows harm the others little.
    both = jax.lax.map(alternate, jnp.stack([is_suspect, jnp.zeros_like(is_suspect)]))
    harm = (both.length[1] - both.length[0]) / total(prior.counts)
    is_admitted = (harm < _TOLERATED_HARM) & (both.gain.min() > 0)
    _, block, residuals, scales, _, gain = jax.tree.map(
        lambda x: x[is_admitted.astype(jnp.int32)], both
    )
    # A suspect that is still off the fit would go on pulling at it.
    scales = jnp.where(is_suspect & (jnp.abs(residuals) > _CLIP * scales), first_scale, scales)
    scale = jnp.sqrt(table.problem.shares @ scales**2)
    moved = Start(scatter(block, len(table.tied)), block.intercept, scale)
    pays = (gain > 0) & jnp.isfinite(scale)
    start, scales = choose(pays, (moved, scales / scale), (start, jnp.ones_like(scales)))
    # The few widest rows decide σ from here on, and could collapse it.
    min_scale = jnp.maximum(table.problem.min_scale, jnp.where(pays, _LEAST_SHARE * scale, 0))
    return RowScales(sized(table, start, capacity), scales, min_scale)
