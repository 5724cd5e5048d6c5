"""The description length, which compares fits that keep different rows and columns.

It is the cost of y given a fit, which each family supplies as a `Prior`, plus `model_cost`.
"""

import math
from typing import Protocol, Self

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from rpjax.runtime.arrays import epsilon, total

_ONE_IN_TWENTY = 0.5 * 1.96**2  # nats


class Prior(Protocol):
    """What the description length knows before it sees a fit. It is a named tuple of arrays."""

    @property
    def counts(self) -> Float[Array, " n"]:
        """They sum to the effective number of rows."""

    @property
    def n_candidates(self) -> Array:
        """The columns or groups that could be selected."""

    @property
    def floor(self) -> Array:
        """Under σ."""

    @property
    def naming_price(self) -> float:
        """What multiplies log C(p, k)."""

    def cost(self, y: Array, eta: Array, scale: Array) -> tuple[Array, Array, Float[Array, " n"]]:
        """The nats of y given a fit, a working residual's scale, and each inlier's chance."""

    def floor_given(self, y: Array, eta: Array, counts: Array) -> Array:
        """`floor`, or 0 if this fit shows that it does not apply."""

    def rejecting(self, is_error: Array) -> Self:
        """So that no model gains by fitting these rows."""

    def on_rows(self, rows: Array, counts: Array) -> Self: ...


def least_scale(prior: Prior) -> Array:
    """Closer fits compete on size alone. A row on a grid costs at least its cell's chance."""
    return jnp.maximum(2 * prior.floor / math.sqrt(2 * math.pi), epsilon(prior.counts) ** 0.5)


def naming_cost(prior: Prior, size: Array) -> Array:
    """log C(p, k), for saying which columns are in. It stops growing at half of them."""
    p = prior.n_candidates
    k = jnp.minimum(size, p / 2)
    terms = gammaln(jnp.stack(jnp.broadcast_arrays(p, k, p - k)) + 1)
    return prior.naming_price * (terms[0] - terms[1] - terms[2])


def model_cost(
    prior: Prior,
    size: Array,
    scale: Array,
    naming: Array | float,
    n_fixed: Array,
    groups: tuple[Array | float, Array] | None = None,
) -> Array:
    """`naming` + (k/2)·log(1 + n/σ²) for k columns or groups, so that a collapse does not pay.

    It is never below the price at which t-tests let noise into one fit in twenty, beside `n_fixed`
    terms that are not chosen. That decides in a small table.

    In `groups`, each column gives its group's size m, and the variance of that group's part of the
    fit: 0 if it is out or free. A group adds (m − 1)/2·(1 + log F), as under Zellner's g-prior, so
    an idle one of any size gets in about as rarely as an idle column.
    """
    n = total(prior.counts)
    # A scale well above y's spread shows only that y's main cluster is a narrow one.
    cost = naming + 0.5 * size * jnp.log1p(n / jnp.minimum(scale, 1.25) ** 2)
    freedom = jnp.maximum(n - n_fixed - 0.5 * size - 1, 0.5)
    cost = jnp.maximum(cost, (naming / prior.naming_price + _ONE_IN_TWENTY * size) * n / freedom)
    if groups is None:
        return cost
    sizes, variances = groups
    f_ratio = n * variances / (sizes * scale[..., None] ** 2)
    each = 0.5 * (1 - 1 / sizes) * (1 + jnp.log(jnp.maximum(f_ratio, 1)))
    return cost + total(jnp.where(variances > 0, each, 0))
