"""A second search, for bad cells spread over all of X.

Every row may then have a far cell, and far cells hide each column's correlation with y. So the
search runs on X with those cells blanked. That is only a guess: a far cell that lies on the fit is
good data, and real columns are skewed. The real cells decide whether its model is the better one.
"""

import dataclasses

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array

from rpjax.model.results import Start
from rpjax.model.robust import FAR
from rpjax.responses.numbers.mixture import residual_cost
from rpjax.runtime.arrays import choose, total
from rpjax.runtime.chunks import Cut, by_chunks
from rpjax.runtime.programs import program
from rpjax.solver.block import Block, as_point, eta_of, gather
from rpjax.starts.found import Found, sized
from rpjax.starts.local_search import description_length, local_search, unscored
from rpjax.starts.plans import Round
from rpjax.starts.pool import naming_costs, relevance_in
from rpjax.starts.standard_table import StandardTable

# Ten times the share of normal cells that are far.
_SUSPICIOUS_SHARE = 0.005
_CLEARLY_SHORTER = 3.0  # nats


def _is_far(table: StandardTable, cut: Cut) -> Array:
    """A dummy has no far cell."""
    distances = jnp.abs(cut(table.problem.columns) - cut(table.x_middle)[:, None])
    return ~cut(table.tied)[:, None] & (distances > FAR)


def has_many_far_cells(table: StandardTable) -> Array:
    def of(cut: Cut) -> tuple[Array, tuple[()]]:
        return jnp.where(_is_far(table, cut), table.problem.shares, 0).sum(axis=1), ()

    by_column, _ = by_chunks(of, *table.problem.columns.shape)
    n_measured = total(table.units.is_open & ~table.tied)
    remote_share = table.problem.shares @ (table.outlyingness > 1).astype(by_column.dtype)
    return (total(by_column) > _SUSPICIOUS_SHARE * n_measured) | (remote_share > 0.5)


@program(effort="least")
def cleaned_columns(table: StandardTable) -> tuple[Array, Array]:
    """X with its far cells blanked, and whether it then tells more of y: Σr⁴ over the columns."""
    is_far = _is_far(table, lambda array: array)
    cleaned = jnp.where(is_far, table.x_middle[:, None], table.problem.columns)

    def telling(columns: Array) -> Array:
        view = table._replace(problem=table.problem._replace(columns=columns))
        counts = table.winsorised * table.has_ordinary_y()
        return total(relevance_in(view, many_guesses=False)(counts, table.problem.y).clip(0) ** 2)

    return cleaned, telling(cleaned) > telling(table.problem.columns)


@program(1, effort="least")
def better_on_real_cells(
    plan: tuple[Round, ...], table: StandardTable, cleaned: Array, first: Found, guess: Start
) -> Found:
    """`first`, unless a local search from `guess` finds a shorter description."""
    judged = table.for_judging_rows()
    problem, block = judged.problem, gather(guess, first.capacity)
    begun = unscored(judged, block, problem.eta_at(guess))
    # The unspoilt rows alone might not pay for the guess's columns, so none is dropped.
    rounds = jnp.array(plan, problem.y.dtype)
    rounds = rounds.at[:, Round._fields.index("least_size")].set(total(block.used))
    relevance = relevance_in(judged, many_guesses=False)
    best = local_search(judged, relevance, rounds, begun, begun.inlier)

    length = _length_given_far_cells(judged, cleaned, best.block)
    rival = _length_given_far_cells(judged, cleaned, gather(first.start, first.capacity))
    wins = jnp.isfinite(best.length) & (length < rival - _CLEARLY_SHORTER)
    start = choose(wins, as_point(best.block, len(table.tied)), first.start)
    gain = jnp.where(wins, jnp.maximum(best.length - length, 0), 0)
    return dataclasses.replace(sized(table, start, first.capacity), cell_gain=gain)


def _length_given_far_cells(table: StandardTable, cleaned: Array, block: Block) -> Array:
    """X shows which rows have a far cell in the model, and their other cells still tell of y."""
    prior, coef = table.prior, jnp.where(block.used, block.coef, 0)
    residuals = table.problem.y - eta_of(table.problem, block)
    changes = table.problem.columns[block.columns] - cleaned[block.columns]
    variance = coef**2 @ (changes != 0).astype(coef.dtype)
    unspoilt = prior._replace(counts=prior.counts * (variance == 0))
    cost, scale, _ = residual_cost(unspoilt, residuals, block.scale)

    # The far cell is good, or it is bad, or the row is an outlier anyway.
    densities = (
        0.2 * norm.pdf(residuals, scale=scale)
        + 0.75 * norm.pdf(residuals + coef @ changes, scale=jnp.sqrt(scale**2 + variance))
        + 0.01 * prior.outlier_density
    )
    cost -= (prior.counts * (variance > 0)) @ jnp.log(densities)
    return description_length(table, block, cost, scale, naming_costs(table, len(coef)))
