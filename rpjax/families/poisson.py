"""Counts whose variance is their mean e^η: the negative binomial with no dispersion."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.families.negative_binomial import NegativeBinomial


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Poisson(NegativeBinomial):
    """Its scale rests on the least dispersion, which stands for 0."""

    name = "poisson"
    scale_range = (NegativeBinomial.scale_range[0],) * 2

    def next_scale(
        self, y: Array, eta: Array, scale: Array, alpha: Array, mu: Array, variance: Array
    ) -> Array:
        return scale

    def for_judging_rows(self) -> NegativeBinomial:
        """Each column that a model still lacks makes the counts look overdispersed."""
        return NegativeBinomial(self.shrinkage)

    def _dispersion(self, scale: ArrayLike, like: Array) -> Array:
        return jnp.zeros((), like.dtype)


FAMILY = Poisson
