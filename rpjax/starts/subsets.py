"""Guesses at a clean subset of the rows. Each looks for a different way of being wrong."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.robust import cluster_summary, quantile
from rpjax.runtime.arrays import diagonal, largest, tiny, total
from rpjax.runtime.chunks import Cut, by_chunks
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.starts.standard_table import StandardTable

_VIEW_WIDTH = 16
_CLIP = 6.0
_KEEP = 0.65
_POWER_STEPS = 2


def guess_subsets(
    table: StandardTable, eta: Float[Array, " n"], inlier: Float[Array, " n"]
) -> Float[Array, "guesses n"]:
    """Row weights in [0, 1], from the best fit so far."""
    residuals, kept = table.problem.y - eta, table.prior.counts * inlier
    centre, spread, _ = cluster_summary(residuals[None], table.prior.counts)
    is_central = jnp.abs(residuals - centre[0]) < 3 * jnp.maximum(spread[0], tiny(spread))
    shares = kept / total(kept)
    scores = {
        "near": table.outlyingness,
        "short tail": _toward_tail(_main_axis(table, _skewness(table, shares), shares), kept),
        "low": residuals,
        "high": -residuals,
    }
    names = table.problem.family.search.guesses
    scores = {name: score for name, score in scores.items() if name in names}
    cuts = jax.vmap(lambda score: quantile(score, kept, _KEEP))(jnp.stack(list(scores.values())))
    guesses = {"inliers": inlier, "central": is_central.astype(eta.dtype)}
    guesses["positive"] = (table.problem.y > 0) * inlier
    for (name, score), cut in zip(scores.items(), cuts, strict=True):
        # No row that is not remote is cut for being far out.
        guesses[name] = (score <= (jnp.maximum(cut, 1) if name == "near" else cut) + 1e-4) * inlier
    return jnp.stack([guesses[name] for name in names])


def _skewness(table: StandardTable, shares: Array) -> Array:
    def of(cut: Cut) -> tuple[Array, tuple[()]]:
        z = jnp.clip(cut(table.problem.columns), -_CLIP, _CLIP)
        first, second, third = sums_and_maxima((shares * z, shares * z**2, shares * z**3))
        return jnp.abs(third - 3 * first * second + 2 * first**3), ()

    skewness, _ = by_chunks(of, *table.problem.columns.shape)
    return jnp.where(table.tied, -1, skewness).astype(jnp.float32)


def _main_axis(table: StandardTable, seed: Array, shares: Array) -> Array:
    """Row scores on a sparse principal component, grown from the columns that `seed` ranks first.

    A group of rows that is shifted a little in many columns stands out in no one of them, but it
    stretches the cloud along the shift.
    """
    columns, groups = table.problem.columns, table.problem.groups
    if groups is not None:
        # A factor's dummies would make the view depend on its baseline.
        is_dummy = table.tied & (groups.slot >= 0)
        columns, seed = jnp.where(is_dummy[:, None], 0, columns), jnp.where(is_dummy, -1, seed)

    def refine(step: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        _, index = largest(state[0], min(_VIEW_WIDTH, seed.shape[0]))
        view = jnp.clip(columns[index], -_CLIP, _CLIP)
        view -= (view @ shares)[:, None]

        def square(_: int, power: Array) -> Array:
            power = power / jnp.maximum(total(diagonal(power)), tiny(power))
            return power @ power

        power = jax.lax.fori_loop(0, 6, square, (view * shares) @ view.T)
        direction = power[jnp.argmax(diagonal(power))]
        scores = direction @ view * jax.lax.rsqrt(jnp.maximum(direction @ direction, tiny(power)))
        return jnp.abs(columns @ (shares * scores)).astype(seed.dtype), scores

    return jax.lax.fori_loop(0, _POWER_STEPS, refine, (seed, shares))[1]


def _toward_tail(score: Array, counts: Array) -> Array:
    """The score, signed so that its longer tail is the upper one."""
    centred = jnp.clip(score - counts @ jnp.where(counts > 0, score, 0) / total(counts), -1e6, 1e6)
    return jnp.where(counts @ centred**3 < 0, -score, score)
