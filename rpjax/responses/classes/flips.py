"""The description length of two classes, in which each label may have been flipped.

A label is flipped with a chance that depends on its true class, and on whether its row is remote.
The chances are fitted together with a line through the log odds: flips near the boundary look
like noise to any loss, and leave its fit too timid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rpjax.model.surprise import bounded
from rpjax.responses.classes.log_odds import PRIOR_ROWS, prior_cost
from rpjax.runtime.arrays import tiny, total

_STEPS = 16
_CHANCE_PRICE = 0.4  # nats, for each e-fold of the flips that a chance explains
_LEAST_CHANCE = 1e-3  # times the share of the class that a row is flipped into
_FIRST_CHANCE, _MOST_FLIPPED, _MOST_CHANCE = 0.1, 0.35, 0.95
# The three accounts of the labels: no flips, flips in remote rows alone, and flips anywhere.
_MAY_FLIP = ((0, 0), (0, 1), (1, 1))


class Flips(NamedTuple):
    cost: Array
    slope: Array
    offset: Array  # the true log odds are slope·η + offset
    chances: Float[Array, "2 2"]  # by group (ordinary, remote) and true class
    is_flipped: Float[Array, " n"]  # the chance, given each row's label
    information: Float[Array, "2 2"]  # on log slope and offset, with the chances free


class LabelPrior(NamedTuple):
    """A `description.Prior` for labels."""

    counts: Float[Array, " n"]
    remote: Bool[Array, " n"]
    has_intercept: Array
    n_candidates: Array
    floor: Array  # σ, which is 1

    @property
    def naming_price(self) -> float:
        """A noise column gains more here, where a steep fit rests on the few rows near its edge."""
        return 1.5

    def on_rows(self, rows: Array, counts: Array) -> "LabelPrior":
        return self._replace(counts=counts, remote=self.remote[rows])

    def rejecting(self, is_error: Array) -> "LabelPrior":
        return self._replace(counts=jnp.where(is_error, 0, self.counts))

    def floor_given(self, y: Array, eta: Array, counts: Array) -> Array:
        return self.floor

    def cost(self, y: Array, eta: Array, scale: Array) -> tuple[Array, Array, Array]:
        eta = bounded(eta)
        flips = shortest(accounts(self, y, eta))
        variances = jax.nn.sigmoid(eta) * jax.nn.sigmoid(-eta)
        working = jax.lax.rsqrt(self.counts @ variances / total(self.counts) + tiny(eta))
        return flips.cost, working, 1 - flips.is_flipped


def shortest(flips: Flips, handicaps: Array | float = 0.0) -> Flips:
    best = jnp.argmin(jnp.nan_to_num(flips.cost + handicaps, nan=jnp.inf))
    return jax.tree.map(lambda x: x[best], flips)


def accounts(prior: LabelPrior, y: Array, eta: Float[Array, " n"]) -> Flips:
    """With a leading axis over `_MAY_FLIP`."""
    return jax.vmap(lambda may_flip: fit_flips(prior, y, eta, may_flip))(
        jnp.array(_MAY_FLIP, eta.dtype)
    )


def fit_flips(
    prior: LabelPrior, y: Array, eta: Array, may_flip: Float[Array, " 2"], expecting: float = 0.0
) -> Flips:
    """EM for the chances, and Fisher scoring for the line.

    A prior of `expecting` rows in each class expects a tenth of the labels to be flipped.
    """
    counts, n = prior.counts, total(prior.counts)
    groups = jnp.stack([~prior.remote, prior.remote]).astype(eta.dtype)
    into = jnp.stack([counts @ y + 1, counts @ (1 - y) + 1]) / (n + 2)
    least, usual = _LEAST_CHANCE * into, 2 * _FIRST_CHANCE * into
    most = jnp.minimum(_MOST_FLIPPED * n / jnp.maximum(groups @ counts, 1), _MOST_CHANCE)
    most = jnp.maximum((most * may_flip)[:, None], least)

    def improve(_: Array, last: Flips) -> Flips:
        stretched = last.slope * eta
        true = stretched + last.offset
        ones, zeros = jax.nn.sigmoid(true), jax.nn.sigmoid(-true)
        into_one, into_zero = last.chances.T @ groups
        seen_one = ones * (1 - into_zero) + zeros * into_one
        seen_zero = zeros * (1 - into_one) + ones * into_zero
        seen = jnp.where(y > 0, seen_one, seen_zero)
        is_flipped = jnp.where(y > 0, zeros * into_one, ones * into_zero) / seen

        flipped = (groups * counts * is_flipped) @ jnp.stack([y, 1 - y]).T
        sizes = (groups * counts * (1 - is_flipped)) @ jnp.stack([1 - y, y]).T + flipped
        # The cost of a chance grows with its flips, which draws a needless one to nothing.
        counted = flipped * (1 - _CHANCE_PRICE / (1 + flipped)) + expecting * usual
        chances = jnp.clip(counted / jnp.maximum(sizes + expecting, 1e-6), least, most)
        rise = ones * zeros * (1 - into_one - into_zero)
        terms = jnp.stack([stretched, prior.has_intercept * jnp.ones_like(eta)])
        prior_costs, prior_slopes = jax.jvp(prior_cost, (true,), (jnp.ones_like(true),))
        gradient = terms @ (counts * (rise * (2 * y - 1) / seen - PRIOR_ROWS / n * prior_slopes))
        information = (terms * rise * counts / (seen_one * seen_zero)) @ (terms * rise).T
        (a, b), (_, d) = information + jnp.eye(2, dtype=eta.dtype)
        move = jnp.stack([d * gradient[0] - b * gradient[1], a * gradient[1] - b * gradient[0]])
        move = jnp.clip(move / (a * d - b * b), -0.5, 0.5)
        cost = counts @ (PRIOR_ROWS / n * prior_costs - jnp.log(seen))
        cost += _CHANCE_PRICE * may_flip @ jnp.log1p(flipped).sum(axis=1)
        line = (last.slope * jnp.exp(move[0]), last.offset + move[1])
        return Flips(cost, *line, chances, is_flipped, information)

    zero, chances = jnp.zeros((), eta.dtype), jnp.clip(usual, least, most)
    first = Flips(zero, zero + 1, zero, chances, jnp.zeros_like(eta), jnp.eye(2, dtype=eta.dtype))
    return jax.lax.fori_loop(0, _STEPS, improve, first)
