"""Random sample consensus (Fischler and Bolles, 1981), with the lasso as its model.

Each trial fits a few random rows, and counts the rows within one MAD of y from that fit. The
largest such set is refitted, and each refit takes in the rows that agree with it.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.numerics import total
from rpjax.model.results import Start
from rpjax.starts.classic import (
    MAD_TO_SD,
    Candidates,
    as_start,
    bic,
    empty_start,
    lam_grid,
    lasso_on,
    mad,
)
from rpjax.starts.table import Table

_TRIALS = 50
# Enough rows for a rough sparse fit, and few enough that some draws are clean.
_FEWEST, _MOST = 4, 25
_TRIAL_LAM = 1  # the place in the grid at which trials are fitted


def ransac(table: Table, key: Array) -> Candidates:
    counts, lams = table.code.counts, lam_grid(table)
    threshold = mad(table.problem.y, counts) / MAD_TO_SD
    size = jnp.clip(0.25 * total(counts), _FEWEST, _MOST)

    def trial(key: Array) -> tuple[Array, Array]:
        draws = jnp.where(counts > 0, jax.random.uniform(key, counts.shape, jnp.float32), -1)
        _, drawn = jax.lax.top_k(draws, min(_MOST, counts.size))
        rows = jnp.zeros_like(counts).at[drawn].set(counts[drawn] * (jnp.arange(drawn.size) < size))
        point = lasso_on(table, rows, empty_start(table), lams[_TRIAL_LAM])
        agreeing = counts * (jnp.abs(point.residuals) <= threshold)
        return jnp.where(total(agreeing) > 0, agreeing, rows), total(agreeing)

    consensus, sizes = jax.lax.map(trial, jax.random.split(key, _TRIALS))

    def at(pair: tuple[Array, Start], lam: Array) -> tuple[tuple[Array, Start], Start]:
        point = lasso_on(table, *pair, lam)
        fit = as_start(point)._replace(scale=mad(point.residuals, counts))
        agreeing = counts * (jnp.abs(point.residuals) <= threshold)
        return (jnp.where(total(agreeing) > total(pair[0]), agreeing, pair[0]), fit), fit

    _, fits = jax.lax.scan(at, (consensus[jnp.argmax(sizes)], empty_start(table)), lams)
    return Candidates(fits, jax.vmap(lambda fit: bic(table, fit))(fits))
