"""Counts whose variance is their mean e^η: the negative binomial with no dispersion."""

from dataclasses import dataclass

import jax
from jaxtyping import Array, ArrayLike

from rpjax.families.negative_binomial import NegativeBinomial
from rpjax.solver.line_search import LineSearch


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Poisson(NegativeBinomial):
    """Its scale rests on the least dispersion, which stands for 0."""

    name = "poisson"
    descent = LineSearch()
    scale_range = (NegativeBinomial.scale_range[0],) * 2

    def for_judging_rows(self) -> NegativeBinomial:
        """Each column that a model still lacks makes the counts look overdispersed."""
        return NegativeBinomial(self.shrinkage)

    def _dispersion(self, scale: ArrayLike, like: Array) -> Array | None:
        return None


FAMILY = Poisson
