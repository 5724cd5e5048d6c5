"""The cost of a numeric y given a fit: each row has a normal error, or is an outlier."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from rpjax.model.description import least_scale
from rpjax.model.pseudodistance import squared_ratio
from rpjax.model.robust import cluster_summary
from rpjax.responses.numbers.resolution import is_finer_than
from rpjax.runtime.arrays import total

_EM_STEPS = 8
_LEAST_SHARE = 2e-4
# Beyond this many spreads from the median, every outlier costs the same. Otherwise a value of
# 1e300 would pay for any number of variables that fit it.
_FARTHEST = 10.0
_HUGE = 1e6
_RARELY = 1e-3
_BAND_EDGES = (-2.6, -1.1, 1.1, 2.6)


class MixturePrior(NamedTuple):
    """A `description.Prior`. y is in standard units."""

    counts: Float[Array, " n"]  # sum to the effective number of rows
    outlier_density: Float[Array, " n"]  # of y within its band
    cells: Float[Array, "2 bands n"]  # 1 at each row's group (ordinary, remote) and band of y
    n_candidates: Float[Array, ""]  # columns or groups that could be selected
    floor: Float[Array, ""]  # under σ, where y lies on a grid or has a point mass
    design_effect: Float[Array, ""]  # by which the counts overstate the evidence for a column
    first_scale: Float[Array, ""]  # EM begins at no more than this, however high σ is held
    narrowing: Array  # of each row's residual

    @property
    def naming_price(self) -> float:
        """Naming the support at exactly log C(p, k) admits a noise column in about 4% of fits."""
        return 1.15

    def on_rows(self, rows: Array, counts: Array) -> "MixturePrior":
        density, cells = self.outlier_density[rows], self.cells[..., rows]
        return self._replace(counts=counts, outlier_density=density, cells=cells)

    def cost(self, y: Array, eta: Array, scale: Array) -> tuple[Array, Array, Array]:
        return residual_cost(self, (y - eta) * self.narrowing, jnp.minimum(scale, self.first_scale))

    def floor_given(self, y: Array, eta: Array, counts: Array) -> Array:
        return jnp.where(is_finer_than(self.floor, y - eta, counts), 0, self.floor)

    def rejecting(self, is_error: Array) -> "MixturePrior":
        """They still count in the share of outliers, or milder ones would look too rare."""
        return self._replace(narrowing=jnp.where(is_error, _HUGE, self.narrowing))

    def keeping(
        self, rows: Bool[Array, " n"], design_effect: Array, scale: Array
    ) -> "MixturePrior":
        """So that no model may win by rejecting these rows, nor by chasing the widest of them."""
        density = self.outlier_density * jnp.where(rows, _RARELY, 1)
        return self._replace(
            outlier_density=density, design_effect=design_effect, first_scale=scale
        )

    def with_row_scales(
        self, scales: Float[Array, " n"], kept: Array | float = 1.0
    ) -> "MixturePrior":
        """For residuals over uneven `scales`, and rows that count by the share `kept` of each.

        A row counts as in least squares, as it does for β. The few widest rows then decide, so
        no model may win by rejecting one that was kept. A narrow row has a smaller residual in
        place of a smaller count, or it would cost nothing to reject.
        """
        is_even, wide = scales.min() == scales.max(), jnp.maximum(scales, 1)
        excess = self.counts @ wide**2 / (self.counts @ scales**2)
        wide /= jnp.sqrt(excess)
        return self._replace(
            counts=self.counts * jnp.where(is_even, 1 / self.design_effect, kept * wide**2),
            outlier_density=self.outlier_density * jnp.where(is_even, 1, _RARELY * wide),
            narrowing=jnp.where(is_even, 1, scales / wide),
        )


def make_prior(
    y: Array, counts: Array, remote: Bool[Array, " n"], n_candidates: Array, floor: Array
) -> MixturePrior:
    """`y` is centred on its main cluster, and has unit spread.

    An outlier's y follows a Cauchy law. Remote rows often share a cause, and then a y, so for
    them a second Cauchy law around their own centre is mixed in.
    """
    y = jnp.clip(y, -_HUGE, _HUGE)
    n_remote = counts @ remote.astype(y.dtype)
    centre, spread, _ = cluster_summary(y[None], counts * (remote | (n_remote == 0)))
    spread = jnp.maximum(spread, jax.lax.rsqrt(n_remote + 1))
    own = jnp.where(remote, jnp.maximum(n_remote - 1, 0) / (n_remote + 1), 0)

    edges = np.array([-np.inf, *_BAND_EDGES, np.inf], y.dtype)
    bands = ((y > edges[:-1, None]) & (y <= edges[1:, None])).astype(y.dtype)
    angles = jnp.arctan(jnp.stack([edges, (edges - centre) / spread]))
    common_chance, own_chance = (angles[:, 1:] - angles[:, :-1]) @ bands
    common_density = 1 / (1 + jnp.minimum(jnp.abs(y), _FARTHEST) ** 2)
    own_density = spread / (spread**2 + (y - centre) ** 2)
    density = ((1 - own) * common_density + own * own_density) / (
        (1 - own) * common_chance + own * own_chance
    )
    cells = jnp.stack([~remote, remote])[:, None] * bands
    one = jnp.ones_like(y[0])
    return MixturePrior(counts, density, cells, one * n_candidates, floor, one, one * jnp.inf, one)


@jax.jit
def residual_cost(
    prior: MixturePrior, residuals: Float[Array, " n"], scale: Array, least_share: float = 0.5
) -> tuple[Array, Array, Float[Array, " n"]]:
    """The cost of y given a fit, the mixture's scale, and each row's chance of being an inlier.

    A row follows N(0, s²) or is an outlier, whose y follows a Cauchy law. EM fits s and the
    share of outliers in each band of y, apart for remote rows, which are wrong more often. With
    one share for all, gross outliers in y would make ordinary rows cheap to reject too.
    s stays above `least_share` of `scale`.
    """
    cells = prior.cells.reshape(-1, residuals.shape[0])
    cell_sizes = prior.cells @ prior.counts
    sizes = jnp.maximum(cell_sizes.sum(axis=1, keepdims=True), 1e-6)
    most = jnp.clip(0.5 * sizes.sum() / sizes, 0.5, 0.9)
    # The floor keeps EM from closing in on a few tied residuals.
    floor = jnp.maximum(least_share * scale, least_scale(prior))

    def em_step(step: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        s, shares, *_ = state
        wanted = shares.sum(axis=1, keepdims=True)
        granted = jnp.minimum(wanted, most)
        chances = jnp.stack(jnp.broadcast_arrays(1 - granted, shares * granted / wanted))
        is_in, is_out = chances.reshape(2, -1) @ cells
        squares = squared_ratio(residuals, s)
        normal = is_in * jnp.exp(-0.5 * squares) / (s * math.sqrt(2 * math.pi))
        density = normal + is_out * prior.outlier_density
        inlier = normal / density
        kept = prior.counts * inlier
        variance = kept @ squares / jnp.maximum(total(kept), 1e-6)
        shares = jnp.maximum((cell_sizes - prior.cells @ kept) / sizes, _LEAST_SHARE)
        return jnp.maximum(s * jnp.sqrt(variance), floor), shares, density, inlier

    # The last two are overwritten unread.
    first = (jnp.maximum(scale, floor), jnp.full_like(cell_sizes, 0.02), residuals, residuals)
    s, _, density, inlier = jax.lax.fori_loop(0, _EM_STEPS, em_step, first)
    return -prior.counts @ jnp.log(density), s, inlier
