"""A quick look at a start's residuals: whether their spread may be uneven, and what it follows."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rpjax.model.basis import find_basis
from rpjax.model.groups import whole
from rpjax.model.results import Start
from rpjax.responses.numbers.uneven_spread import (
    CLIP,
    REJECTED,
    is_measured,
    settled_scale,
    unless_remote,
)
from rpjax.runtime.arrays import tiny, total
from rpjax.starts.pool import relevance_in
from rpjax.starts.standard_table import StandardTable

# χ² with 2 degrees of freedom passes this once in 30.
_SUSPICIOUS = 6.8
_LEAST_ROWS = 20


def spread_signs(table: StandardTable, start: Start) -> tuple[Float[Array, " p"], Array]:
    """The columns that the spread follows better than the fitted value, and whether it varies."""
    table = table.for_judging_rows().sample(0)
    problem, counts = table.problem, table.winsorised
    n, residuals = total(counts), problem.residuals(start)
    u = residuals / settled_scale(table, start)

    def standard(x: Array) -> Array:
        x -= counts @ x / n
        return x * jax.lax.rsqrt(counts @ x**2 / n + tiny(x))

    line = standard(jnp.clip(problem.y - residuals - table.y_middle, -CLIP, CLIP))
    bend = standard(line**2 - line * (counts @ line**3 / n))
    size = standard(jnp.minimum(jnp.abs(u), CLIP))
    by_fit = ((counts @ (size * line)) ** 2 + (counts @ (size * bend)) ** 2) / n

    relevance, ordinary = relevance_in(table, many_guesses=False), unless_remote(table, u)
    rows = jnp.stack([ordinary, counts * (jnp.abs(u) < REJECTED)])
    by_all, by_kept = jax.lax.map(lambda own: relevance(own, size), rows)
    # Errors can move a measured column too, so only the kept rows speak for one.
    best = jnp.argmax(by_all)
    is_level = ~is_measured(table, best[None])[0] & (jnp.arange(len(by_all)) == best)
    by_column = jnp.where(is_level, n * by_all, total(rows[1]) * by_kept)

    naming, rarely = 2 * jnp.log(jnp.maximum(table.prior.n_candidates, 1)), 2 * jnp.log(30)
    follows_column = by_column.max() > naming + jnp.maximum(by_fit, rarely)
    is_suspect = follows_column | (by_fit > _SUSPICIOUS)
    is_chosen = follows_column & (jnp.arange(len(by_all)) == jnp.argmax(by_column))
    return _index(table, is_chosen, size), is_suspect & (n >= _LEAST_ROWS) & table.is_finite


def _index(table: StandardTable, is_chosen: Bool[Array, " p"], size: Array) -> Float[Array, " p"]:
    """A column by itself, or the combination of its group that best predicts `size`."""
    problem, shares = table.problem, table.ordinary_shares()
    if problem.groups is None:
        return is_chosen.astype(size.dtype)
    basis = find_basis(problem.groups, problem.columns, shares, 1.0)
    coef = basis.scores(problem.score(shares * (size - shares @ size)))
    coef = basis.restore(Start(coef, jnp.zeros_like(coef[0]), jnp.ones_like(coef[0]))).coef
    return jnp.where(whole(problem.groups, is_chosen), coef, 0)
