"""Sparse least trimmed squares (Alfons, Croux and Gelper, 2013).

The lasso on the three quarters of the rows that it fits best. Lasso fits to three random rows, and
one to all rows, propose subsets, and concentration steps improve them. Subsets are drawn at one
λ, and the best starts every λ of the grid.
"""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array

from rpjax.model.results import Start
from rpjax.model.robust import quantile
from rpjax.model.scale import mad
from rpjax.runtime.arrays import tiny, total
from rpjax.solver.working_set import Point
from rpjax.starts.classic import Candidates, as_start, bic, empty_start, lam_grid, lasso_on
from rpjax.starts.standard_table import StandardTable

_KEEP = 0.75
_SUBSETS, _FINALISTS = 16, 3
_FIRST_STEPS, _MOST_STEPS = 2, 10
_SEARCH_LAM = 4  # the place in the grid at which subsets are drawn
_FAR = 5.0  # residual scales
_TAIL = 0.0125  # reweighting rejects this share of normal rows on each side


def sparse_lts(table: StandardTable, key: Array) -> Candidates:
    counts, factor, lams = table.prior.counts, table.problem.factor, lam_grid(table)

    def trimmed(residuals: Array) -> Array:
        size = jnp.abs(residuals)
        return counts * (size <= quantile(size, counts, _KEEP))

    def mean_square(rows: Array, residuals: Array) -> Array:
        return rows @ jnp.where(rows > 0, residuals, 0) ** 2 / total(rows)

    def concentrate(rows: Array, start: Start, lam: Array, most: int) -> tuple[Array, Start, Array]:
        def step(state: tuple) -> tuple:
            rows, start, _, _, count = state
            point = lasso_on(table, rows, start, lam)
            best = trimmed(residuals := table.problem.y - point.rows.eta)
            cost = 0.5 * mean_square(best, residuals) + lam * factor @ jnp.abs(point.coef)
            return best, as_start(point), cost, total(best != rows) > 0, count + 1

        first = (rows, start, lam, jnp.bool_(True), 0)
        return jax.lax.while_loop(lambda s: s[3] & (s[4] < most), step, first)[:3]

    def draw(key: Array) -> Array:
        draws = jnp.where(counts > 0, jax.random.uniform(key, counts.shape, jnp.float32), -1)
        return jnp.zeros_like(counts).at[jax.lax.top_k(draws, min(3, counts.size))[1]].set(1)

    def propose(rows: Array) -> tuple[Array, Start, Array]:
        return concentrate(rows, empty_start(table), lams[_SEARCH_LAM], 1 + _FIRST_STEPS)

    def finish(pair: tuple[Array, Start]) -> tuple[Array, Start, Array]:
        return concentrate(*pair, lams[_SEARCH_LAM], _MOST_STEPS)

    # Few random subsets ever shed far leverage points, so one begins without them.
    ordinary = trimmed(table.outlyingness)
    subsets = jax.vmap(draw)(jax.random.split(key, _SUBSETS)).at[0].set(counts).at[1].set(ordinary)
    *proposals, costs = jax.lax.map(propose, subsets)
    finalists = jnp.argsort(costs)[:_FINALISTS]
    *finished, costs = jax.lax.map(finish, tuple(jax.tree.map(lambda x: x[finalists], proposals)))
    winner = tuple(jax.tree.map(lambda x: x[jnp.argmin(costs)], finished))

    misfit = table.problem.residuals(winner[1])
    not_far = counts * (jnp.abs(misfit) <= _FAR * mad(misfit, counts))

    def reweighted(rows: Array, raw: Start, lam: Array) -> Point:
        residuals = table.problem.y - raw.intercept - raw.coef @ table.problem.columns
        scale = jnp.sqrt(mean_square(rows, residuals) / _trimmed_variance(_KEEP))
        kept = counts * (jnp.abs(residuals) <= norm.ppf(1 - _TAIL) * scale)
        return lasso_on(table, kept, raw, lam)

    def at(lam: Array) -> Start:
        # The best subset at one λ leaves out rows that only its shrinkage made look wrong. So it
        # competes with every row that is not far from its fit.
        subsets = jnp.stack([winner[0], not_far])
        *tried, costs = jax.lax.map(
            lambda rows: concentrate(rows, winner[1], lam, _MOST_STEPS), subsets
        )
        rows, raw = jax.tree.map(lambda x: x[jnp.argmin(costs)], tried)
        point = reweighted(rows, raw, lam)
        scale = point.scale * jnp.sqrt(point.second / _trimmed_variance(1 - 2 * _TAIL))
        return as_start(point)._replace(scale=jnp.maximum(scale, tiny(lam)).astype(lam.dtype))

    fits = jax.lax.map(at, lams)
    return Candidates(fits, jax.vmap(lambda fit: bic(table, fit))(fits))


def _trimmed_variance(share: float) -> Array:
    """The variance of the central `share` of a standard normal."""
    edge = norm.ppf((1 + share) / 2)
    return 1 - 2 * edge * norm.pdf(edge) / share
