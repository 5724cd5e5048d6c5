"""A local search: from a guess at the clean rows to a sparse fit.

Each round adds the columns that best explain the residuals, drops those that do not pay, and
lets the solver judge the rows again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.description import model_cost
from rpjax.model.groups import (
    among,
    once,
    sizes,
    together,
)
from rpjax.model.results import Status
from rpjax.runtime.arrays import choose, total
from rpjax.runtime.kernels import at_once
from rpjax.solver.block import Block, eta_of, refit
from rpjax.solver.problem import Limits
from rpjax.starts.elimination import NestedModels
from rpjax.starts.plans import Round
from rpjax.starts.pool import POOL_SHARE, Relevance, naming_costs, nested_models
from rpjax.starts.standard_table import StandardTable


class Candidate(NamedTuple):
    block: Block
    length: Float[Array, ""]
    eta: Float[Array, " n"]
    inlier: Float[Array, " n"]


class _Progress(NamedTuple):
    best: Candidate
    carried: Block
    eta: Float[Array, " n"]  # of the carried columns
    inlier: Float[Array, " n"]
    size: Array  # of the last round's model


def unscored(table: StandardTable, block: Block, eta: Array) -> Candidate:
    """A fit to begin from, which any other will beat."""
    *_, inlier = table.prior.cost(table.problem.y, eta, block.scale)
    return Candidate(block, jnp.full_like(block.scale, jnp.inf), eta, inlier)


def _grown(nested: NestedModels, last: Array, growth: float, otherwise: Array) -> Array:
    """The valid size that lies `growth` valid ones from the `last`."""
    places = jnp.cumsum(jnp.isfinite(nested.lengths))
    wanted = jnp.clip(places[last.astype(jnp.int32)] + growth, 1, places[-1])
    return jnp.where(growth == 0, otherwise, jnp.argmax(places >= wanted))


def description_length(
    table: StandardTable, block: Block, cost: Array, scale: Array, naming: Array
) -> Array:
    """The `cost` of y, plus that of the block's penalised columns."""
    problem, prior = table.problem, table.prior
    is_chosen = block.used & (problem.factor[block.columns] > 0)
    groups = among(problem.groups, block.columns, block.used)
    by_group = None
    if groups is not None:
        shares, cells = table.ordinary_shares(), problem.columns[block.columns]
        cells -= problem.has_intercept * (cells @ shares)[:, None]
        variances = ((together(groups) * block.coef * is_chosen) @ cells) ** 2 @ shares
        by_group = (sizes(groups, variances), variances)
    names = total(once(groups, is_chosen)).astype(cost.dtype)
    naming = naming[names.astype(jnp.uint32)]
    return cost + model_cost(prior, names, scale, naming, problem.n_fixed, by_group)


def local_search(
    table: StandardTable,
    relevance: Relevance,
    rounds: Float[Array, "rounds fields"],
    best: Candidate,
    subset: Array,
) -> Candidate:
    """The better of `best` and what the rounds find, beginning with its columns."""
    problem, prior = table.problem, table.prior
    capacity = len(best.block.columns)
    naming = naming_costs(table, capacity)

    def one_round(progress: _Progress, fields: Array) -> tuple[_Progress, None]:
        plan = Round(*fields)
        confined = prior.counts * jnp.where(plan.confined > 0, subset, 1)
        counts = confined * progress.inlier
        nested, n_pooled = nested_models(
            table, relevance, naming, progress.carried, progress.eta, counts
        )
        best_size = jnp.argmin(nested.lengths[: capacity + 1])

        least = jnp.minimum(plan.least_size, 0.5 * n_pooled).astype(jnp.int32)
        size = _grown(nested, progress.size, plan.growth, jnp.maximum(best_size, least))
        best_size = jnp.where(plan.resumes > 0, size, best_size)
        extra = jnp.round(plan.surplus * jnp.minimum(POOL_SHARE * total(counts), 32))
        size, n_carried = at_once(
            (size, jnp.clip(best_size + extra, 0, capacity).astype(jnp.int32))
        )
        block = nested.block(size, capacity)
        scale = problem.family.search.first_scale(block.scale, progress.carried.scale)
        outcome = refit(
            problem._replace(shares=confined / total(confined)),
            block._replace(scale=plan.shrink * scale),
            jnp.asarray(plan.alpha),
            Limits(1e-3, plan.steps),
        )
        block = outcome.block
        cost, scale, inlier = prior.cost(problem.y, outcome.eta, block.scale)
        length = description_length(table, block, cost, scale, naming)
        has_failed = (outcome.status == Status.COLLAPSED.value) | ~jnp.isfinite(length)
        has_failed, length = at_once((has_failed, jnp.where(has_failed, jnp.inf, length)))
        found = Candidate(block, length, outcome.eta, inlier)

        carried = nested.block(n_carried, capacity)._replace(scale=block.scale)
        eta = jnp.where(plan.resumes > 0, outcome.eta, eta_of(problem, carried))
        better = choose(found.length < progress.best.length, found, progress.best)
        return _Progress(
            better,
            carried,
            eta,
            jnp.where(has_failed, progress.inlier, inlier),
            total(block.used),
        ), None

    # All ones, but made from the guess, so that vmap sees at once that they vary by lane.
    first = _Progress(best, best.block, best.eta, jnp.maximum(subset, 1), total(best.block.used))
    return jax.lax.scan(one_round, first, rounds)[0].best
