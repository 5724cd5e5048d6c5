"""The default start: a search over rows and columns for the shortest description.

Each lane takes one guess at the clean rows. The best fit suggests new guesses, and waves of
lanes run until one brings no gain.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.description import residual_cost
from rpjax.model.numerics import total
from rpjax.solver.block import Block
from rpjax.starts.lane import BOLD, PATIENT, Candidate, relevance_in, run_lane
from rpjax.starts.subsets import guess_subsets, with_rare_levels
from rpjax.starts.table import Table

_STYLES = (PATIENT, BOLD)
_MAX_WAVES = 6
_LEAST_GAIN = 1.0  # nats
# While the scale is above this share of y's, much is unexplained: every style gets a second try.
_POOR_SCALE = 0.3
_ORDINARY_Y = 3.5
# This many rows show what the outliers are like. More serve only to find weak effects.
_SAMPLE_ROWS = 2048


def search(table: Table, width: int) -> Candidate:
    """The best model found with at most `width` columns, in the table's units."""
    problem = table.problem
    rows = max(_SAMPLE_ROWS, 10 * width)
    if problem.y.shape[0] <= 2 * rows:
        return _waves(table, width)

    block = _waves(_sample(table, rows), width).block
    residuals = (
        problem.y - block.intercept - (block.coef * block.used) @ problem.take(block.columns)
    )
    *_, inlier = residual_cost(table.code, residuals, block.scale)
    first = Candidate(block, jnp.full_like(block.scale, jnp.inf), residuals, inlier)
    rounds, relevance = jnp.array(PATIENT, inlier.dtype), relevance_in(problem, many_lanes=False)
    return run_lane(table, relevance, rounds, first, with_rare_levels(table, inlier))


def _sample(table: Table, size: int) -> Table:
    """Rows at even steps through the ranks of y, so that their order in X does not matter."""
    problem, code = table.problem, table.code
    order = jnp.lexsort((table.outlyingness, problem.y))
    cumulative = jnp.cumsum(problem.shares[order])
    marks = (jnp.arange(size, dtype=cumulative.dtype) + 0.4999) / size * cumulative[-1]
    rows = order[jnp.searchsorted(cumulative, marks)]
    # A heavy row may be met several times, and is then no more evidence than it was.
    counts = jnp.full(size, jnp.minimum(total(code.counts) / size, 1), cumulative.dtype)
    narrow = {"columns": problem.columns[:, rows], "y": problem.y[rows]}
    return table._replace(
        problem=problem._replace(
            **narrow, shares=counts / total(counts), n_rows=jnp.minimum(problem.n_rows, size)
        ),
        code=code._replace(
            counts=counts, outlier_density=code.outlier_density[rows], cells=code.cells[..., rows]
        ),
        outlyingness=table.outlyingness[rows],
    )


def _waves(table: Table, width: int) -> Candidate:
    problem, dtype = table.problem, table.problem.y.dtype
    relevance, styles = relevance_in(problem, many_lanes=True), jnp.array(_STYLES, dtype)

    def one_wave(state: tuple[Candidate, Array, Array]) -> tuple[Candidate, Array, Array]:
        best, wave, _ = state
        marginal = relevance(table.code.counts * best.inlier, problem.y)
        subsets = guess_subsets(table, best.block, best.residuals, best.inlier, marginal)
        subsets = subsets.at[0].max(jnp.where(wave == 0, 1, 0).astype(dtype))
        lane = functools.partial(run_lane, table, relevance, styles[wave % len(_STYLES)], best)
        found = jax.vmap(lane)(subsets)
        winner = jax.tree.map(lambda leaf: leaf[jnp.argmin(found.length)], found)
        return winner, wave + 1, best.length - winner.length

    def goes_on(state: tuple[Candidate, Array, Array]) -> Array:
        best, wave, gain = state
        planned = len(_STYLES) * jnp.where(best.block.scale > _POOR_SCALE, 2, 1)
        return (wave < planned) | ((gain > _LEAST_GAIN) & (wave < _MAX_WAVES))

    zero, slots = jnp.zeros((), dtype), jnp.zeros(width, jnp.int32)
    empty = Block(slots, slots > 0, slots.astype(dtype), zero, zero + 1)
    # Before any fit, the rows with an ordinary y stand in for the inliers.
    ordinary = (jnp.abs(problem.y - table.y_middle) < _ORDINARY_Y).astype(dtype)
    nothing = Candidate(empty, zero + jnp.inf, problem.y, ordinary)
    return jax.lax.while_loop(goes_on, one_wave, (nothing, jnp.int32(0), zero))[0]
