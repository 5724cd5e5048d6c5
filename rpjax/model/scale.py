"""σ from a fit's residuals, and the degrees of freedom that the fit leaves it."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.pseudodistance import mm_weights, squared_ratio
from rpjax.model.robust import quantile
from rpjax.runtime.arrays import tiny
from rpjax.runtime.programs import program

#: Rows are judged at this α wherever the judgement must not follow the user's own.
ALPHA = 0.3
MAD_TO_SD = 1.4826
# A count of the rows within this many scales is constant near a fit, so it has no derivative.
_KEPT = 3.5


def mad(residuals: Float[Array, " n"], counts: Array) -> Array:
    return jnp.maximum(MAD_TO_SD * quantile(jnp.abs(residuals), counts, 0.5), tiny(residuals))


def scale_ratio(second: Array, alpha: ArrayLike) -> Array:
    """The errors' standard deviation over the σ that they were weighed at, given Σμu².

    Weights at σ narrow normal errors of variance v to 1/(1/v + α/σ²). Above σ, this is MM's step.
    """
    return jnp.sqrt(second / (1 - alpha * jnp.minimum(second, 1 / (1 + alpha))))


@program(effort="least")
def rp_scale(residuals: Float[Array, " n"], counts: Array, first: Array, floor: Array) -> Array:
    """The RP estimate that `first` leads to. Rows are weighed at `floor` or more."""

    def update(_: Array, scale: Array) -> Array:
        judging = jnp.maximum(scale, jnp.maximum(floor, tiny(scale)))
        mu, _ = mm_weights(residuals, judging, ALPHA, counts)
        return judging * scale_ratio(mu @ squared_ratio(residuals, judging), ALPHA)

    return jax.lax.fori_loop(0, 20, update, first)


def degrees_of_freedom(u: Any, counts: Any, alpha: Any, n_parameters: Any) -> tuple[Any, Any]:
    """The rows that are kept at u = r/σ, and how many of them are free. NumPy's arrays will do.

    The weights follow the fit too, so each parameter costs 1 + α, up to half of the rows. They
    hardly do where σ is held far above the errors' own.
    """
    is_kept = abs(u) < _KEPT
    kept = counts @ is_kept.astype(counts.dtype)
    following = (2 * counts @ (u.clip(-_KEPT, _KEPT) * is_kept) ** 2 / kept.clip(1e-9)).clip(0, 1)
    least = (kept - n_parameters).clip(0.05 * kept, 0.5 * kept)
    return kept, (kept - (1 + alpha * following) * n_parameters).clip(least)
