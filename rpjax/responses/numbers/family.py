"""Numbers with normal errors, whose scale σ is fitted too."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.inference.column_tests import f_tests
from rpjax.model.family import (
    USUAL_ALPHA,
    AbstractFamily,
    Derivatives,
    StandardResponse,
    with_traced_fields,
)
from rpjax.model.pseudodistance import squared_ratio
from rpjax.model.robust import cluster_summary
from rpjax.responses.numbers.mixture import MixturePrior, make_prior
from rpjax.responses.numbers.resolution import scale_floor
from rpjax.responses.numbers.search import AdditiveSearch
from rpjax.runtime.arrays import epsilon
from rpjax.solver.joint_descent import JointDescent


@with_traced_fields
@dataclass(frozen=True)
class Gaussian(AbstractFamily):
    """ρ = (y − η)²/2σ²."""

    name = "gaussian"
    default_alpha = float(USUAL_ALPHA)
    descent = JointDescent()
    search = AdditiveSearch()
    column_tests = staticmethod(f_tests)
    scale_range = (0.0, math.inf)

    def is_valid(self, y: Any) -> bool:
        return True

    def deviances(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Array:
        return squared_ratio(y - eta, scale)

    def null_intercept(self, y: Array, offset: Array, shares: Array) -> Array:
        return shares @ (y - offset)

    def prior(
        self,
        response: StandardResponse,
        counts: Array,
        remote: Array,
        n_candidates: Array,
        intercept: Any,
    ) -> MixturePrior:
        centred = response.y - response.middle
        return make_prior(centred, counts, remote, n_candidates, response.floor)

    def derivatives(self, y: Array, eta: Array, scale: ArrayLike, alpha: ArrayLike) -> Derivatives:
        return Derivatives(y - eta, 1.0, 1.0)

    def misses(self, y: Array, eta: Array) -> Array:
        return y - eta

    def unit(self, scale: Any) -> Any:
        return scale

    @property
    def may_diverge(self) -> bool:
        return False

    def standardise(
        self, y: Array, offset: Array | None, is_present: Array, counts: Array, intercept: Any
    ) -> StandardResponse:
        """In the units of y's main cluster, once the offset is taken out."""
        y = y if offset is None else y - offset
        middle, spread, _ = (part[0] for part in cluster_summary(y[None], counts))
        # A point mass can pass for y's main cluster.
        floor, centre, huge = scale_floor(y, counts), middle * intercept, 1 / epsilon(y)
        spread = jnp.where(spread > 0, jnp.maximum(spread, floor), 1)
        z = jnp.where(is_present, jnp.clip((y - centre) / spread, -huge, huge), 0)
        return StandardResponse(z, None, centre, spread, (middle - centre) / spread, floor / spread)

    def check_scale_options(self, **is_given: bool) -> None:
        """All apply."""
