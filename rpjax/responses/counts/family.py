"""Counts with the mean m = e^η and the variance m + φm². The scale is the dispersion φ."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.families import Family
from rpjax.model.family import Derivatives, StandardResponse, with_traced_fields
from rpjax.model.robust import FAR, cluster_summary
from rpjax.model.surprise import bounded
from rpjax.responses.counts import law
from rpjax.responses.counts.entropy import entropy
from rpjax.responses.counts.gross_errors import gross_counts
from rpjax.responses.counts.mixture import CountPrior
from rpjax.runtime.arrays import epsilon, tiny, total
from rpjax.solver.dispersion import DispersionSearch
from rpjax.solver.line_search import LineSearch
from rpjax.starts.plans import GUESSES, Search

#: A tuned fit adds this much to the total of y, which keeps a level with only zeros finite.
PRIOR_COUNT = 0.1
_HIGH = 2.0  # spreads of log y


@with_traced_fields
@dataclass(frozen=True)
class NegativeBinomial(Family):
    """ρ = −log f(y) − αH/(1+α), for the mass f and Rényi's entropy H of order 1 + α.

    Each row's loss also falls by `shrinkage` times η, as if that were added to its count.
    """

    shrinkage: ArrayLike = 0.0

    name = "negative_binomial"
    default_alpha = 0.5
    requirement = "a count of at least 0, not {:g}. Correct or drop such rows."
    descent: ClassVar[Any] = DispersionSearch()
    search = Search(default_alpha, (*GUESSES, "positive"))
    scale_range = law.DISPERSIONS
    # A dispersion can absorb large errors, which y itself still shows. Low ones do little harm.
    most_apart = ((0.0, 0.0), (0.25, 0.45))
    most_joined = 0.15

    def is_valid(self, y: Any) -> Any:
        return y >= 0

    def deviances(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        eta = bounded(eta)
        return 2 * (_losses(y, eta, self._dispersion(scale, eta), alpha) - eta * self.shrinkage)

    def derivatives(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Derivatives:
        dispersion, share = self._dispersion(scale, eta), alpha / (1 + alpha)
        score, hessian = law.score_and_hessian(y, eta, dispersion)
        _, slope, bend = entropy(eta, dispersion, alpha)
        score, hessian = score + share * slope + self.shrinkage, hessian - share * bend
        return Derivatives(score, hessian, jnp.maximum(hessian, jnp.abs(score)))

    def weights(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        """f^α over its mean, scaled to be exp(−αu²/2) where the law is nearly normal."""
        eta, dispersion = bounded(eta), self._dispersion(scale, eta)
        surprise = law.neg_log_mass(y, eta, dispersion) - entropy(eta, dispersion, alpha)[0]
        return jnp.exp(-surprise * alpha) / jnp.sqrt(1 + alpha)

    def scale_spread(self, eta: Array, scale: Array, mu: Array) -> Array:
        """As if the counts were normal."""
        mean = jnp.exp(law.held(eta))
        return jax.lax.rsqrt(0.5 * mu @ (mean / (1 + scale * mean)) ** 2 + tiny(mean)) / scale

    def null_intercept(self, y: Array, offset: Array, shares: Array) -> Array:
        top = jnp.where(shares > 0, offset, -jnp.inf).max()
        exposure = shares @ jnp.exp(jnp.minimum(offset - top, 0))
        return jnp.log(jnp.maximum(shares @ y, 1e-6) / exposure) - top

    def standardise(
        self, y: Array, offset: Array | None, is_present: Array, counts: Array, intercept: Any
    ) -> StandardResponse:
        """The offset takes in the level of the ordinary rates, so that a fit begins near it."""
        y, known = (
            jnp.where(is_present, y, 0),
            jnp.where(is_present, 0 if offset is None else offset, 0),
        )
        known, zero = known.astype(y.dtype), jnp.zeros((), y.dtype)
        rates = jnp.log(y + 0.5) - known
        middle, spread, _ = cluster_summary(rates[None], counts)
        shares = counts * (rates <= middle + FAR * spread + epsilon(y) ** 0.5)
        level = intercept * self.null_intercept(y, known, shares / total(shares))
        return StandardResponse(y, known + level, level, zero + 1, zero, zero)

    def prior(
        self,
        response: StandardResponse,
        counts: Array,
        remote: Array,
        n_candidates: Array,
        intercept: Any,
    ) -> CountPrior:
        zero = response.floor
        (middle,), (spread,), _ = cluster_summary(jnp.log1p(response.y)[None], counts)
        highest = middle + _HIGH * spread
        return CountPrior(counts, remote, jnp.exp(middle), highest, zero + n_candidates, zero, zero)

    def misses(self, y: Array, eta: Array) -> Array:
        """Zeros are left out: the step from them to the other counts is no gap."""
        return jnp.where(y > 0, jnp.log1p(y) - jax.nn.softplus(bounded(eta)), jnp.nan)

    def first_eta(self, y: Array, null: Array) -> Array:
        return jnp.log(y + 0.5)

    def gross_errors(
        self, y: Array, eta: Array, scale: Array, counts: Array, proof: Array
    ) -> Array:
        return gross_counts(y, bounded(eta), scale, counts, proof)

    @property
    def may_diverge(self) -> ArrayLike:
        return jnp.asarray(self.shrinkage) == 0

    def regularised(self, n_rows: Array, level: ArrayLike = 0.0) -> Self:
        return type(self)(PRIOR_COUNT / n_rows)

    def _dispersion(self, scale: ArrayLike, like: Array) -> Array | None:
        return jnp.asarray(scale, like.dtype)


# Under `jit`, it is traced once for all the places that use it.
@jax.jit
def _losses(y: Array, eta: Array, dispersion: Array | None, alpha: ArrayLike) -> Array:
    share = alpha / (1 + alpha)
    return law.neg_log_mass(y, eta, dispersion) - share * entropy(eta, dispersion, alpha)[0]


@with_traced_fields
@dataclass(frozen=True)
class Poisson(NegativeBinomial):
    """Counts whose variance is their mean. The least dispersion stands for 0."""

    name = "poisson"
    descent = LineSearch()
    scale_range = (NegativeBinomial.scale_range[0],) * 2

    def for_judging_rows(self) -> NegativeBinomial:
        """Each column that a model still lacks makes the counts look overdispersed."""
        return NegativeBinomial(self.shrinkage)

    def _dispersion(self, scale: ArrayLike, like: Array) -> Array | None:
        return None
