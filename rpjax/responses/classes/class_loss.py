"""The loss of three or more classes, and what it leaves of one class while the others stand still.

With η of shape (classes, n), a row's loss is −log softmax((1+α)η)[y]/(1+α). In one class's η that
is the loss of two classes with an offset, times a weight for each row of another class.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rpjax.model.surprise import bounded
from rpjax.runtime.padding import bucket

ABSENT = -1e30  # the η of a class that is only padding


class Labels(NamedTuple):
    """The labels, and a weak prior that gives the share `smoothing` of each row to all classes.

    It adds smoothing·(η[y] − `shares`·η) to a row's loss, which at α = 0 is label smoothing. It is
    convex, keeps separated classes finite, and no recoding of X changes it.
    """

    is_own: Bool[Array, "k n"]
    shares: Float[Array, " k"]  # of the rows; 0 only in the padding
    smoothing: Float[Array, " n"]

    def masked(self, eta: Float[Array, "k n"]) -> Float[Array, "k n"]:
        return jnp.where(self.shares[:, None] > 0, bounded(eta), ABSENT)

    def own(self, eta: Float[Array, "k n"]) -> Float[Array, " n"]:
        return jnp.where(self.is_own, bounded(eta), 0).sum(axis=0)

    def losses(self, eta: Float[Array, "k n"], alpha: Any) -> Float[Array, " n"]:
        own, scaled = self.own(eta), (1 + alpha) * self.masked(eta)
        top = jax.lax.stop_gradient(scaled.max(axis=0))
        misfit = (top + jnp.log(jnp.exp(scaled - top).sum(axis=0))) / (1 + alpha) - own
        return misfit + self.smoothing * (own - self.shares @ bounded(eta))


def padded_classes(n_classes: int) -> int:
    return bucket(n_classes, 4)
