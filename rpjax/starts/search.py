"""The default start: a search over rows and columns for the shortest description.

A pass runs a local search from each of several guesses at the clean rows. Its best fit suggests
new guesses, and passes repeat until one brings no gain.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.runtime.arrays import total
from rpjax.runtime.padding import NARROW
from rpjax.solver.block import Block, empty_block, eta_of
from rpjax.starts.local_search import Candidate, local_search, unscored
from rpjax.starts.pool import POOL_SHARE, relevance_in
from rpjax.starts.standard_table import StandardTable
from rpjax.starts.subsets import guess_subsets

_MAX_PASSES = 6
_LEAST_GAIN = 1.0  # nats
# While the scale is above this share of y's, much is unexplained: every style gets a second try.
_POOR_SCALE = 0.3
# Where this share of the guesses reach one model that explains most of y, and it is unsure about
# less than this share of the rows, no other guess can gain.
_CONSENSUS, _MOST_UNSURE = 0.7, 0.0015


class _Passes(NamedTuple):
    best: Candidate
    done: Array
    gain: Array  # of the last
    agreeing: Array  # the share of its guesses that reached the best


def on_all_rows(table: StandardTable, block: Block) -> Block:
    """From a sample's model, look for weak effects, one round at a time, while the model grows."""
    problem, relevance = table.problem, relevance_in(table, many_guesses=False)
    rounds = jnp.array([problem.family.search.on_all_rows], problem.y.dtype)

    def extend(state: tuple[Candidate, Array]) -> tuple[Candidate, Array]:
        last, _ = state
        found = local_search(table, relevance, rounds, last, last.inlier)
        return found, found.block.used.sum() > last.block.used.sum()

    first = unscored(table, block, eta_of(problem, block))
    return jax.lax.while_loop(lambda state: state[1], extend, (first, jnp.bool_(True)))[0].block


def search(table: StandardTable, capacity: int, is_final: bool = True) -> Candidate:
    """The best model found with at most `capacity` columns, in the table's units.

    Unless the result `is_final`, a fit that explains most of y will do, or one pass that has seen
    every column.
    """
    problem, dtype, p = table.problem, table.problem.y.dtype, len(table.tied)
    relevance = relevance_in(table, many_guesses=True)
    styles = jnp.array(problem.family.search.styles(p <= NARROW, is_final), dtype)
    # If a pool holds every column, none is left to find, and guesses that agree settle the matter.
    n_open = total(table.units.is_open)
    sees_all = (p <= NARROW) & (
        n_open <= jnp.minimum(capacity, POOL_SHARE * total(table.winsorised))
    )

    def one_pass(state: _Passes) -> _Passes:
        best, passes_done, *_ = state
        subsets = guess_subsets(table, best.eta, best.inlier)
        subsets = subsets.at[0].max(jnp.where(passes_done == 0, 1, 0).astype(dtype))
        rounds = styles[passes_done % len(styles)]
        # With a copy for each guess, vmap need not trace the rounds twice to learn what varies.
        bests = jax.tree.map(lambda leaf: jax.lax.broadcast(leaf, subsets.shape[:1]), best)
        fresh = jnp.where(passes_done == 0, problem.family.first_eta(problem.y, best.eta), best.eta)
        bests = bests._replace(eta=bests.eta.at[0].set(fresh))
        found = jax.vmap(functools.partial(local_search, table, relevance, rounds))(bests, subsets)
        winner = jax.tree.map(lambda leaf: leaf[jnp.argmin(found.length)], found)
        agreeing = (found.length < winner.length + _LEAST_GAIN).mean(dtype=dtype)
        return _Passes(winner, passes_done + 1, best.length - winner.length, agreeing)

    def goes_on(state: _Passes) -> Array:
        best, passes_done, gain, agreeing = state
        is_poor = jnp.greater(problem.family.unit(best.block.scale), _POOR_SCALE)
        planned = len(styles) * jnp.where(is_poor & is_final & ~sees_all, 2, 1)
        is_worthwhile = (passes_done < planned) | (
            (gain > _LEAST_GAIN) & (passes_done < _MAX_PASSES)
        )
        unsure = problem.shares @ (best.inlier * (1 - best.inlier))
        is_settled = (agreeing >= _CONSENSUS) & (unsure < _MOST_UNSURE)
        is_open = jnp.where(
            sees_all, is_final & (agreeing < _CONSENSUS), is_poor | (is_final & ~is_settled)
        )
        is_open |= passes_done == 0
        return is_worthwhile & is_open

    zero, empty = jnp.zeros((), dtype), empty_block(capacity, dtype)
    inlier = problem.family.search.first_inliers(table)
    nothing = Candidate(empty, zero + jnp.inf, problem.eta(0 * problem.y), inlier)
    return jax.lax.while_loop(goes_on, one_pass, _Passes(nothing, jnp.int32(0), zero, zero)).best
