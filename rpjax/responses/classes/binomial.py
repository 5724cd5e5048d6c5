"""Two classes, as 0 and 1, with log odds η."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logit
from jaxtyping import Array, ArrayLike

from rpjax.families import Family
from rpjax.model.family import Derivatives, StandardResponse, with_traced_fields
from rpjax.model.surprise import bounded
from rpjax.responses.classes.flips import LabelPrior
from rpjax.responses.classes.log_odds import KNEE, PRIOR_ROWS, is_surprising, prior_cost
from rpjax.runtime.arrays import total


@with_traced_fields
@dataclass(frozen=True)
class Binomial(Family):
    """ρ = −log S((1+α)sη)/(1+α), for s = ±1 and the logistic S (Hung, Jou and Huang, 2018).

    Each row's loss also gains `shrinkage` times `prior_cost(η − centre)`.
    """

    shrinkage: ArrayLike = 0.0
    centre: ArrayLike = 0.0

    name = "binomial"
    default_alpha = 1.0
    requirement = "0 or 1, not {:g}. Pass y == positive_class, or use RPClassifier."

    def is_valid(self, y: Any) -> Any:
        return (y == 0) | (y == 1)

    def deviances(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        eta = bounded(eta)
        misfit = -jax.nn.log_sigmoid((1 + alpha) * _signs(y) * eta) / (1 + alpha)
        return 2 * (misfit + self.shrinkage * prior_cost(eta - self.centre))

    def standardise(
        self, y: Array, offset: Array | None, is_present: Array, counts: Array, intercept: Any
    ) -> StandardResponse:
        zero = jnp.zeros((), y.dtype)
        return StandardResponse(jnp.where(is_present, y, 0), offset, zero, zero + 1, zero, zero + 1)

    def null_intercept(self, y: Array, offset: Array, shares: Array) -> Array:
        return logit(jnp.clip(shares @ y, 1e-6, 1 - 1e-6)) - shares @ offset

    def prior(
        self,
        response: StandardResponse,
        counts: Array,
        remote: Array,
        n_candidates: Array,
        intercept: Any,
    ) -> LabelPrior:
        zero = jnp.zeros_like(total(counts))
        return LabelPrior(counts, remote, zero + intercept, zero + n_candidates, response.floor)

    def derivatives(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Derivatives:
        eta, sign = bounded(eta), _signs(y)
        margin = (1 + alpha) * sign * eta
        wrong, right = jax.nn.sigmoid(-margin), jax.nn.sigmoid(margin)
        # Jaakkola and Jordan's bound, which is far below ¼ where a row is sure.
        bound = jnp.where(jnp.abs(margin) > 1e-2, (right - wrong) / (2 * margin), 0.25)
        eta -= self.centre
        prior = self.shrinkage / (KNEE**2 + eta**2)
        return Derivatives(
            sign * wrong - prior * eta,
            (1 + alpha) * right * wrong + prior * (2 * KNEE**2 / (KNEE**2 + eta**2) - 1),
            (1 + alpha) * bound + prior,
        )

    def gross_errors(
        self, y: Array, eta: Array, scale: Array, counts: Array, proof: Array
    ) -> Array:
        return is_surprising(y, eta / proof, total(counts))

    @property
    def may_diverge(self) -> ArrayLike:
        return jnp.asarray(self.shrinkage) == 0

    def regularised(self, n_rows: Array, level: ArrayLike = 0.0) -> "Binomial":
        return Binomial(PRIOR_ROWS / n_rows, jnp.zeros_like(n_rows) + level)


def _signs(y: Array) -> Array:
    return 2 * jax.lax.stop_gradient(y) - 1
