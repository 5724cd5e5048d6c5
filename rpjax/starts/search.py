"""The default start: a search over rows and columns for the shortest description.

A pass runs a local search from each of several guesses at the clean rows. Its best fit suggests
new guesses, and passes repeat until one brings no gain.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.description import residual_cost
from rpjax.runtime.arrays import total
from rpjax.solver.block import empty_block
from rpjax.starts.local_search import BOLD, PATIENT, Candidate, local_search, relevance_in
from rpjax.starts.standardise import Standardised
from rpjax.starts.subsets import guess_subsets, with_rare_levels

_STYLES = (PATIENT, BOLD)
_MAX_PASSES = 6
_LEAST_GAIN = 1.0  # nats
# While the scale is above this share of y's, much is unexplained: every style gets a second try.
_POOR_SCALE = 0.3
_ORDINARY_Y = 3.5
# This many rows show what the outliers are like. More serve only to find weak effects.
_SAMPLE_ROWS = 2048


def search(table: Standardised, capacity: int) -> Candidate:
    """The best model found with at most `capacity` columns, in the table's units."""
    problem = table.problem
    rows = max(_SAMPLE_ROWS, 10 * capacity)
    if problem.y.shape[0] <= 2 * rows:
        return _passes(table, capacity)

    block = _passes(_sample(table, rows), capacity).block
    residuals = (
        problem.y - block.intercept - (block.coef * block.used) @ problem.take(block.columns)
    )
    *_, inlier = residual_cost(table.prior, residuals, block.scale)
    first = Candidate(block, jnp.full_like(block.scale, jnp.inf), residuals, inlier)
    rounds, relevance = jnp.array(PATIENT, inlier.dtype), relevance_in(problem, many_guesses=False)
    return local_search(table, relevance, rounds, first, with_rare_levels(table, inlier))


def _sample(table: Standardised, size: int) -> Standardised:
    """Rows at even steps through the ranks of y, so that their order in X does not matter."""
    problem, prior = table.problem, table.prior
    order = jnp.lexsort((table.outlyingness, problem.y))
    cumulative = jnp.cumsum(problem.shares[order])
    marks = (jnp.arange(size, dtype=cumulative.dtype) + 0.4999) / size * cumulative[-1]
    rows = order[jnp.searchsorted(cumulative, marks)]
    # A heavy row may be met several times, and is then no more evidence than it was.
    counts = jnp.full(size, jnp.minimum(total(prior.counts) / size, 1), cumulative.dtype)
    narrow = {"columns": problem.columns[:, rows], "y": problem.y[rows]}
    return table._replace(
        problem=problem._replace(
            **narrow, shares=counts / total(counts), n_rows=jnp.minimum(problem.n_rows, size)
        ),
        prior=prior._replace(
            counts=counts, outlier_density=prior.outlier_density[rows], cells=prior.cells[..., rows]
        ),
        outlyingness=table.outlyingness[rows],
    )


def _passes(table: Standardised, capacity: int) -> Candidate:
    problem, dtype = table.problem, table.problem.y.dtype
    relevance, styles = relevance_in(problem, many_guesses=True), jnp.array(_STYLES, dtype)

    def one_pass(state: tuple[Candidate, Array, Array]) -> tuple[Candidate, Array, Array]:
        best, passes_done, _ = state
        marginal = relevance(table.prior.counts * best.inlier, problem.y)
        subsets = guess_subsets(table, best.block, best.residuals, best.inlier, marginal)
        subsets = subsets.at[0].max(jnp.where(passes_done == 0, 1, 0).astype(dtype))
        from_guess = functools.partial(
            local_search, table, relevance, styles[passes_done % len(_STYLES)], best
        )
        found = jax.vmap(from_guess)(subsets)
        winner = jax.tree.map(lambda leaf: leaf[jnp.argmin(found.length)], found)
        return winner, passes_done + 1, best.length - winner.length

    def goes_on(state: tuple[Candidate, Array, Array]) -> Array:
        best, passes_done, gain = state
        planned = len(_STYLES) * jnp.where(best.block.scale > _POOR_SCALE, 2, 1)
        return (passes_done < planned) | ((gain > _LEAST_GAIN) & (passes_done < _MAX_PASSES))

    zero, empty = jnp.zeros((), dtype), empty_block(capacity, dtype)
    # Before any fit, the rows with an ordinary y stand in for the inliers.
    ordinary = (jnp.abs(problem.y - table.y_middle) < _ORDINARY_Y).astype(dtype)
    nothing = Candidate(empty, zero + jnp.inf, problem.y, ordinary)
    return jax.lax.while_loop(goes_on, one_pass, (nothing, jnp.int32(0), zero))[0]
