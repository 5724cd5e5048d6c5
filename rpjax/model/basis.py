"""An orthonormal basis for each group, in which no recoding of its columns can be seen."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.groups import Groups, means, sizes, together, without
from rpjax.model.results import Start
from rpjax.model.robust import weighted_moments
from rpjax.runtime.arrays import diagonal, epsilon, most_of_batch


def orthonormalise(
    gram: Float[Array, "k k"], least: ArrayLike = 0.0, groups: Groups | None = None
) -> Float[Array, "k k"]:
    """Gram–Schmidt: row j combines the columns up to j into the j-th new one.

    It is zero for a column that adds no more than the variance `least` to those before it. A
    Cholesky factor would not exist then. Given `groups`, each is done by itself, all in step.
    """
    is_mate = np.ones(gram.shape, bool) if groups is None else together(groups)
    gram, ranks = (
        jnp.where(is_mate, gram, 0),
        (is_mate & np.tri(len(gram), k=-1, dtype=bool)).sum(1),
    )
    floors = epsilon(gram) ** 0.7 * diagonal(gram) + least

    def take_out(rank: Array, rows: Array) -> Array:
        # The groups' rows have no column in common, so one vector holds the pivots of all.
        is_pivot = ranks == rank
        pivots = is_pivot.astype(rows.dtype) @ rows
        products = rows @ (gram @ pivots)
        own = jnp.where(is_pivot & (products > floors), jax.lax.rsqrt(products), 0)
        unit = is_mate.astype(own.dtype) @ own
        overlaps = jnp.where(is_pivot, -unit, jnp.where(ranks > rank, products * unit**2, 0))
        return rows * ~is_pivot[:, None] - overlaps[:, None] * (is_mate * pivots)

    steps = len(gram) if groups is None else most_of_batch(ranks.max() + 1)
    return jax.lax.fori_loop(0, steps, take_out, jnp.eye(len(gram), dtype=gram.dtype))


class Basis(NamedTuple):
    """New columns = `rows` @ (a group's columns − `centre`). A single column is only rescaled."""

    groups: Groups
    centre: Float[Array, " p"]
    unit: Float[Array, " p"]  # multiplies a single column
    rows: tuple[Float[Array, "g k k"], ...]
    grams: tuple[Float[Array, "g k k"], ...]
    is_spare: Bool[Array, " p"]  # a column that adds nothing to its group, and so becomes zero

    @property
    def new_groups(self) -> Groups | None:
        return without(self.groups, self.is_spare)

    def factors(self, factor: Float[Array, " p"]) -> Float[Array, " p"]:
        """A group's penalty factor is the mean of its columns', times the root of their number."""
        return means(self.new_groups, factor) * jnp.sqrt(sizes(self.new_groups, factor))

    def columns(self, columns: Float[Array, "p n"]) -> Float[Array, "p n"]:
        return self.scores(columns.T - self.centre).T

    def scores(self, scores: Float[Array, "*batch p"]) -> Float[Array, "*batch p"]:
        """From products with the centred columns to those with the new ones."""
        return _by_group(self.groups, self.rows, scores, scores * self.unit)

    def express(self, point: Start) -> Start:
        maps = tuple(rows @ gram for rows, gram in zip(self.rows, self.grams, strict=True))
        coef = _by_group(self.groups, maps, point.coef, point.coef / self.unit)
        return Start(coef, point.intercept + point.coef @ self.centre, point.scale)

    def restore(self, point: Start) -> Start:
        """Leading axes are allowed."""
        maps = tuple(rows.swapaxes(1, 2) for rows in self.rows)
        coef = _by_group(self.groups, maps, point.coef, point.coef * self.unit)
        return Start(coef, point.intercept - coef @ self.centre, point.scale)


def _by_group(groups: Groups, maps: tuple[Any, ...], x: Any, singles: Any) -> Any:
    """Each group's part of x's last axis, times its matrix. NumPy's arrays stay on the host."""
    xp = np if all(isinstance(a, np.ndarray) for a in (x, groups.slot, *maps)) else jnp
    parts = [
        xp.einsum("gij,...gj->...gi", matrices, xp.where(members >= 0, x[..., members], 0))
        for members, matrices in zip(groups.members, maps, strict=True)
    ]
    flat = xp.concatenate([part.reshape(*x.shape[:-1], -1) for part in parts], axis=-1)
    return xp.where(groups.slot >= 0, flat[..., groups.slot], singles)


def find_basis(
    groups: Groups,
    columns: Float[Array, "p n"],
    shares: Float[Array, " n"],
    has_intercept: ArrayLike,
    least: ArrayLike = 0.0,
    *,
    rescales_singles: bool = False,
) -> Basis:
    """Orthonormal under `shares`, which sum to 1. `least` is as for `orthonormalise`."""
    centre, sd = weighted_moments(columns, shares, has_intercept)
    floors = jnp.where(sd > 0, least, jnp.inf).astype(sd.dtype)
    by_width = (_of_one_width(each, columns, centre, shares, floors) for each in groups.members)
    grams, rows = zip(*by_width, strict=True)
    pivots = jnp.concatenate([jnp.diagonal(each, axis1=1, axis2=2).ravel() for each in rows])
    is_grouped = groups.slot >= 0
    return Basis(
        groups,
        jnp.where(is_grouped, centre, 0),
        jnp.where(rescales_singles & (sd > 0), 1 / sd, 1),
        rows,
        grams,
        is_grouped & (pivots[groups.slot] == 0),
    )


@jax.jit
def _of_one_width(
    members: Array, columns: Array, centre: Array, shares: Array, floors: Array
) -> tuple[Float[Array, "g k k"], Float[Array, "g k k"]]:
    """The groups' Gram matrices, and their `rows`."""

    def gram_of(own: Array) -> Array:
        cells = (columns[own] - centre[own, None]) * jnp.sqrt(shares)
        cells = jnp.where((own >= 0)[:, None], cells, 0)
        return cells @ cells.T

    grams = jax.lax.map(gram_of, members)
    return grams, jax.vmap(orthonormalise)(grams, floors[members])
