"""The fit whose spread varies, with the fitted value or with a column, and whether that pays."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.description import least_scale
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Start
from rpjax.model.robust import FAR
from rpjax.model.scale import ALPHA, rp_scale
from rpjax.responses.numbers import spread
from rpjax.responses.numbers.mixture import residual_cost
from rpjax.runtime.arrays import map_first, total
from rpjax.solver.block import Block, as_point, eta_of, gather
from rpjax.starts.local_search import description_length
from rpjax.starts.pool import naming_costs, nested_models, relevance_in
from rpjax.starts.standard_table import StandardTable

# A curve must pay within the first rounds. Later, the fit may have bent toward bad rows.
_ROUNDS, _TRIAL_ROUNDS = 8, 4
CLIP, REJECTED = 2.0, 3.0
_TOLERATED_HARM = 0.2  # nats a row


class _Round(NamedTuple):
    number: Array
    block: Block
    curve: spread.Curve
    length: Array
    gain: Array  # the most that a curve has saved so far, in nats


def uneven_fit(
    table: StandardTable,
    start: Start,
    spread_coef: Float[Array, " p"],
    capacity: int,
    finds_weak_effects: bool,
) -> tuple[Start, Float[Array, " n"], Array]:
    """The fit with a curve of scales, each row's scale, and whether the curve pays for itself.

    The curve follows X times `spread_coef`, or the fitted value if that is 0.
    """
    guide = gather(start._replace(coef=spread_coef), capacity)
    whole = table.for_judging_rows()
    sample, block = whole.sample(capacity), gather(start, capacity)
    block = block._replace(scale=settled_scale(sample, start))
    suspects = _is_bad_leverage(sample, block)
    # A bend in the true mean also looks like bad leverage. But its rows harm the others little.
    both = map_first(
        functools.partial(_alternate, sample, block, guide),
        jnp.stack([suspects, suspects & False]),
        1 + suspects.any(),
    )
    harm = (both.length[1] - both.length[0]) / total(sample.prior.counts)
    of_all = suspects if sample is whole else _is_bad_leverage(whole, block)
    # Where most suspects are errors beyond a gap, the others are milder ones.
    are_errors = total(whole.winsorised * of_all) < 0.5 * total(table.winsorised * of_all)
    are_admitted = (harm < _TOLERATED_HARM) & (both.gain.min() > 0) & ~are_errors
    last = jax.tree.map(lambda x: x[are_admitted.astype(jnp.int32)], both)

    is_barred = of_all & ~are_admitted
    if sample is not whole and finds_weak_effects:
        last = last._replace(block=_reselect(whole, last, guide, is_barred, jnp.bool_(False)))
    covariate = _covariate(whole, guide, eta_of(whole.problem, last.block))
    scales = jnp.where(is_barred, block.scale, last.curve(covariate))
    scale = jnp.sqrt(table.problem.shares @ scales**2)
    moved = as_point(last.block, len(table.tied))._replace(scale=scale)
    return moved, scales / scale, (last.gain > 0) & jnp.isfinite(scale)


def _alternate(table: StandardTable, first: Block, guide: Block, is_barred: Array) -> _Round:
    """Choose the columns and fit the curve, in turn, without the rows that are barred."""
    y, kept = table.problem.y, table.prior.counts * ~is_barred
    even = jnp.full_like(y, first.scale)
    first_length = _length(table, first, even)
    naming = guide.used.any() * jnp.log(jnp.maximum(table.prior.n_candidates, 1))

    def one_round(last: _Round) -> _Round:
        block = _reselect(table, last, guide, is_barred, last.number == 0)
        fitted = eta_of(table.problem, block)
        covariate = _covariate(table, guide, fitted)
        curve, cost = spread.fit_curve(covariate, y - fitted, kept, first.scale, _floor(table))
        scales = jnp.stack([jnp.where(is_barred, even, curve(covariate)), even])
        uneven, constant = jax.vmap(functools.partial(_length, table, block))(scales)
        gain = jnp.minimum(first_length, constant) - uneven - cost - naming
        return _Round(last.number + 1, block, curve, uneven, jnp.fmax(last.gain, gain))

    never = jnp.full_like(first_length, -jnp.inf)
    return jax.lax.while_loop(
        lambda last: last.number < jnp.where(last.gain > 0, _ROUNDS, _TRIAL_ROUNDS),
        one_round,
        _Round(jnp.int32(0), first, spread.flat_curve(first.scale), first_length, never),
    )


def _reselect(
    table: StandardTable, last: _Round, guide: Block, is_barred: Array, winsorises: Array
) -> Block:
    """An MM step that may change the columns. Winsorising lets rejected rows show their effect."""
    fitted, capacity = eta_of(table.problem, last.block), len(last.block.columns)
    residuals, scales = table.problem.y - fitted, last.curve(_covariate(table, guide, fitted))
    weights = row_weights(residuals, scales, ALPHA) * (1 + ALPHA) ** 0.5
    counts = jnp.where(
        winsorises, unless_remote(table, residuals / scales), table.winsorised * weights
    )
    residuals = jnp.where(winsorises, jnp.clip(residuals, -CLIP * scales, CLIP * scales), residuals)
    table = table._replace(problem=table.problem._replace(y=fitted + residuals))
    relevance = relevance_in(table, many_guesses=False)
    nested, _ = nested_models(
        table, relevance, naming_costs(table, capacity), last.block, fitted, counts * ~is_barred
    )
    return nested.block(jnp.argmin(nested.lengths[: capacity + 1]), capacity)


def _length(table: StandardTable, block: Block, scales: Array) -> Array:
    problem, prior = table.problem, table.prior
    typical = jnp.exp(problem.shares @ jnp.log(scales))
    ratios = scales / typical
    own = prior._replace(outlier_density=prior.outlier_density * ratios)
    residuals = (problem.y - eta_of(table.problem, block)) / ratios
    cost, scale, _ = residual_cost(own, residuals, typical, least_share=0.9)
    return description_length(table, block, cost, scale, naming_costs(table, len(block.coef)))


def _covariate(table: StandardTable, guide: Block, fitted: Array) -> Float[Array, " n"]:
    """What the curve follows."""
    return jnp.where(guide.used.any(), eta_of(table.problem, guide), fitted)


def _floor(table: StandardTable) -> Array:
    return jnp.maximum(table.problem.min_scale, least_scale(table.prior))


def settled_scale(table: StandardTable, start: Start) -> Array:
    """The RP scale of the start's residuals. On a skewed y, its own describes the mode alone."""
    least = jnp.maximum(start.scale, _floor(table))
    return jnp.maximum(
        rp_scale(table.problem.residuals(start), table.winsorised, least, least), least
    )


def unless_remote(table: StandardTable, u: Array) -> Array:
    """The counts, without the rejected rows that are far out in some column."""
    return table.winsorised * ((table.outlyingness <= 1) | (jnp.abs(u) < REJECTED))


def is_measured(table: StandardTable, columns: Array) -> Array:
    """Whether each is more than a dummy, or a column in which one value prevails."""
    cells, is_present = table.problem.take(columns), table.winsorised > 0
    lowest = jnp.where(is_present, cells, jnp.inf).min(axis=1, keepdims=True)
    highest = jnp.where(is_present, cells, -jnp.inf).max(axis=1, keepdims=True)
    return ~table.tied[columns] & ((lowest < cells) & (cells < highest) & is_present).any(axis=1)


def _measured_cells(table: StandardTable, block: Block) -> Float[Array, "k n"]:
    """The block's columns, less the dummies: a level gives its rows no leverage."""
    is_kept = block.used & is_measured(table, block.columns)
    return jnp.where(is_kept[:, None], table.problem.take(block.columns), 0)


def _is_bad_leverage(table: StandardTable, block: Block) -> Array:
    """Rejected rows whose X has moved, in a cell or in the fitted value, and whose y has not."""
    residuals = table.problem.y - eta_of(table.problem, block)
    is_rejected = jnp.abs(residuals) > REJECTED * block.scale
    kept, cells = table.winsorised * ~is_rejected, _measured_cells(table, block)
    cells -= (cells @ kept / total(kept))[:, None]
    by_cells, fitted = (
        block.coef @ jnp.where(jnp.abs(cells) > FAR, cells, 0),
        block.coef @ cells,
    )
    overall = jnp.where(spread.is_far(fitted, kept), fitted, 0)
    moves = jnp.stack([by_cells, overall])
    # The residual undoes at least half of the move, and the move explains at least half of it.
    explains = jnp.abs(residuals + moves) < jnp.maximum(jnp.abs(residuals), jnp.abs(moves)) / 2
    return is_rejected & explains.any(axis=0)
