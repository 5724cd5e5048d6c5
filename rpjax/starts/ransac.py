"""Random sample consensus (Fischler and Bolles, 1981), with the lasso as its model.

Each trial fits a few random rows, and counts the rows within one MAD of y from that fit. The
largest such set is refitted, and the test of agreement tightens as the fit does.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from rpjax.model.results import Start
from rpjax.model.scale import MAD_TO_SD, mad
from rpjax.runtime.arrays import total
from rpjax.starts.classic import (
    Candidates,
    as_start,
    bic,
    empty_start,
    lam_grid,
    lasso_on,
)
from rpjax.starts.standard_table import StandardTable

_TRIALS = 50
_AGREEMENT = 3.0  # residual scales
# Enough rows for a rough sparse fit, and few enough that some draws are clean.
_FEWEST, _MOST = 4, 25
_TRIAL_LAM, _REFINING_LAM = 2, 4  # places in the grid
_REFINEMENTS = 4


def ransac(table: StandardTable, key: Array) -> Candidates:
    y, counts, lams = table.problem.y, table.prior.counts, lam_grid(table)
    threshold = mad(y, counts) / MAD_TO_SD
    size = jnp.clip(0.25 * total(counts), _FEWEST, _MOST)

    def trial(key: Array) -> tuple[Array, Array]:
        draws = jnp.where(counts > 0, jax.random.uniform(key, counts.shape, jnp.float32), -1)
        _, drawn = jax.lax.top_k(draws, min(_MOST, counts.size))
        rows = jnp.zeros_like(counts).at[drawn].set(counts[drawn] * (jnp.arange(drawn.size) < size))
        point = lasso_on(table, rows, empty_start(table), lams[_TRIAL_LAM])
        agreeing = counts * (jnp.abs(y - point.rows.eta) <= threshold)
        return jnp.where(total(agreeing) > 0, agreeing, rows), total(agreeing)

    consensus, sizes = jax.lax.map(trial, jax.random.split(key, _TRIALS))

    def refine(step: int, pair: tuple[Array, Start]) -> tuple[Array, Start]:
        point = lasso_on(table, *pair, lams[_REFINING_LAM])
        limit = jnp.minimum(threshold, _AGREEMENT * mad(y - point.rows.eta, counts))
        agreeing = counts * (jnp.abs(y - point.rows.eta) <= limit)
        return jnp.where(total(agreeing) > 0, agreeing, pair[0]), as_start(point)

    first = (consensus[jnp.argmax(sizes)], empty_start(table))
    rows, refined = jax.lax.fori_loop(0, _REFINEMENTS, refine, first)

    def at(lam: Array) -> Start:
        point = lasso_on(table, rows, refined, lam)
        return as_start(point)._replace(scale=mad(y - point.rows.eta, counts))

    fits = jax.lax.map(at, lams)
    return Candidates(fits, jax.vmap(lambda fit: bic(table, fit))(fits))
