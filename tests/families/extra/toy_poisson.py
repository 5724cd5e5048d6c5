"""A family that the library has never heard of, and whose curvature has no bound.

It is the Poisson likelihood, tempered by α. Its weights are not those of a consistent estimator.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy

from rpjax.inference.column_tests import likelihood_tests
from rpjax.model.family import Family
from rpjax.solver.line_search import LineSearch
from rpjax.starts.plans import Search


def half_deviances(y, eta):
    y = jax.lax.stop_gradient(y)
    return xlogy(y, y) - y * eta - y + jnp.exp(jnp.minimum(eta, 60))


class CountPrior(NamedTuple):
    counts: jax.Array
    n_candidates: jax.Array
    floor: jax.Array
    naming_price = 1.5

    def cost(self, y, eta, scale):
        losses = half_deviances(y, eta)
        return self.counts @ jnp.minimum(losses, 8), scale, jax.nn.sigmoid(8 - losses)

    def floor_given(self, y, eta, counts):
        return self.floor

    def rejecting(self, is_error):
        return self._replace(counts=self.counts * ~is_error)

    def on_rows(self, rows, counts):
        return self._replace(counts=counts)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ToyPoisson(Family):
    name = "toy_poisson"
    default_alpha = 0.1
    requirement = "at least 0, not {:g}."
    descent = LineSearch()
    search = Search()
    column_tests = staticmethod(likelihood_tests)

    def is_valid(self, y):
        return y >= 0

    def deviances(self, y, eta, scale, alpha):
        return 2 * half_deviances(y, eta)

    def null_intercept(self, y, offset, shares):
        return jnp.log(jnp.maximum(shares @ y, 1e-6) / (shares @ jnp.exp(offset)))

    def prior(self, response, counts, remote, n_candidates, intercept):
        return CountPrior(counts, n_candidates.astype(counts.dtype), response.floor)


FAMILY = ToyPoisson
