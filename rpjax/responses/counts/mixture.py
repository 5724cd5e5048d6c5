"""The cost of counts given a fit: each follows the model's law, or is an outlier."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jaxtyping import Array, Bool, Float

from rpjax.responses.counts.law import held, neg_log_mass, score_and_hessian
from rpjax.runtime.arrays import epsilon, tiny, total

_EM_STEPS = 8
_FIRST_SHARE, _LEAST_SHARE = 0.02, 2e-4
_CLEARLY = 2.5  # over √n: nearly two standard errors of a variance


class CountPrior(NamedTuple):
    """A `description.Prior`."""

    counts: Float[Array, " n"]
    remote: Bool[Array, " n"]
    typical: Array  # an outlier above zero exceeds y with the chance typical/(typical + y)
    highest: Array  # an η above this is as suspect as a remote row
    n_candidates: Array
    floor: Array  # 0, since a working residual can be as small as the counts are large
    least_dispersion: Array  # for a fit that has none of its own

    @property
    def naming_price(self) -> float:
        """A noise column gains more here, where the cost is not taken at its own least."""
        return 1.5

    def on_rows(self, rows: Array, counts: Array) -> "CountPrior":
        return self._replace(counts=counts, remote=self.remote[rows])

    def rejecting(self, is_error: Array) -> "CountPrior":
        return self._replace(counts=jnp.where(is_error, 0, self.counts))

    def floor_given(self, y: Array, eta: Array, counts: Array) -> Array:
        return self.floor

    def cost(self, y: Array, eta: Array, scale: Array) -> tuple[Array, Array, Array]:
        """EM fits the shares of false zeros and of other outliers, apart for remote rows."""
        dispersion, counts = jnp.maximum(scale, self.least_dispersion), self.counts
        masses = jnp.exp(-neg_log_mass(y, eta, dispersion))
        is_remote, is_zero = self.remote | (eta > self.highest), y < 0.5
        groups = jnp.stack([~is_remote, is_remote]).astype(y.dtype)
        cells = (groups[:, None] * jnp.stack([is_zero, ~is_zero])).reshape(4, -1)
        beyond = self.typical + jnp.maximum(y, 1)
        others = jnp.where(is_zero, 1, self.typical / beyond / (beyond - 1)) + tiny(y)
        sizes = jnp.maximum(groups @ counts, 1e-6)[:, None]
        most = jnp.clip(0.5 * total(counts) / sizes, 0.5, 0.9)

        def em_step(step: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
            wanted = state[0].sum(axis=1, keepdims=True)
            granted = jnp.minimum(wanted, most)
            own = (1 - granted[:, 0]) @ groups * masses
            mixed = own + (state[0] * granted / wanted).reshape(4) @ cells * others
            found = (cells @ (counts * (1 - own / mixed))).reshape(2, 2)
            return jnp.maximum(found / sizes, _LEAST_SHARE), mixed, own / mixed

        first = (jnp.full((2, 2), _FIRST_SHARE, y.dtype), masses, masses)
        _, mixed, inlier = jax.lax.fori_loop(0, _EM_STEPS, em_step, first)
        # A typical row's: the mean would be that of the largest counts alone.
        by_row = jnp.log1p(score_and_hessian(y, eta, dispersion)[1])
        information = jnp.expm1((counts * inlier) @ by_row / total(counts))
        cost = -counts @ jnp.log(mixed) - _gain_by_narrowing(y, eta, counts * inlier)
        return cost, jax.lax.rsqrt(information + tiny(y)), inlier


def _gain_by_narrowing(y: Array, eta: Array, kept: Array) -> Array:
    """What Efron's double Poisson law saves, where counts clearly vary less than Poisson's."""
    mean = jnp.exp(held(eta))
    kept, excess = jnp.where(kept > epsilon(y), kept, 0), (y - mean) / mean
    deviance = 2 * kept @ jnp.where(kept > 0, xlogy(y, y / mean) - y + mean, 0)
    pearson = kept @ jnp.where(kept > 0, mean * excess**2, 0)
    # A row that is sure to be zero shows nothing of the variance.
    n = kept @ -jnp.expm1(-3 * mean) + tiny(y)
    precision = n / (jnp.maximum(deviance, pearson) * (1 + _CLEARLY / jnp.sqrt(n)) + tiny(y))
    # No mass can be above 1.
    precision = jnp.maximum(jnp.minimum(precision, 2 * jnp.pi * (kept @ y) / n), 1)
    return 0.5 * (n * jnp.log(precision) - (precision - 1) * deviance)
