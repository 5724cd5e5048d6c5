"""Finding a start by any method, in the table's units."""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from rpjax.model.compiling import program
from rpjax.model.inputs import Data, as_start, check_choice
from rpjax.model.numerics import concrete, total
from rpjax.model.results import Start
from rpjax.solver.block import spread_out
from rpjax.starts.classic import Candidates
from rpjax.starts.lts import sparse_lts
from rpjax.starts.ransac import ransac
from rpjax.starts.rlars import rlars
from rpjax.starts.search import search
from rpjax.starts.table import Table, make_table

PUBLISHED = ("rlars", "lts", "ransac")
METHODS = ("search", *PUBLISHED)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Found:
    start: Start
    is_cramped: Bool[Array, ""]  # a larger model might do better
    width: int = field(metadata={"static": True})  # the room that models were given


@program()
def prepare(data: Data, has_intercept: ArrayLike) -> Table:
    return make_table(*data, has_intercept)


def first_width(n: int, p: int) -> int:
    """Room for the models that n rows support, as far as it is cheap."""
    return p if p <= 32 else 40 if n > 160 and p > 200 else 20


def find(
    table: Table, method: Any = "search", seed: ArrayLike = 0, width: int | None = None
) -> Found:
    """A start by the named method, or the user's own, given in the user's units.

    Unless `width` is set, the room doubles while it runs out. Under jit or vmap it cannot.
    """
    p, n = table.problem.columns.shape
    room = min(p, width or first_width(n, p))
    if not isinstance(method, str):
        given = as_start(method, p, table.problem.y.dtype)
        return _with_room(table.units.standardise(given), room)
    check_choice("start", method, METHODS)
    while True:
        found = run_search(room, table) if method == "search" else _best(table, method, seed, room)
        if width or not concrete(found.is_cramped):
            return found if method == "search" else _with_room(found.start, room)
        room = min(p, 2 * room)


def _with_room(start: Start, room: int) -> Found:
    size = concrete(jnp.count_nonzero(start.coef))
    if size is not None and size > room:
        room = min(start.coef.shape[0], 1 << int(size).bit_length())
    return Found(start, jnp.bool_(False), room)


def _found(table: Table, start: Start, width: int) -> Found:
    size, p = total(start.coef != 0), start.coef.shape[0]
    n_open = total(jnp.isfinite(table.units.x_spread))
    could_grow = (size < n_open) & (width < 0.6 * total(table.code.counts)) & (width < p)
    is_crowded = (total(table.problem.factor == 0) >= 0.9 * width) & (width < p)
    return Found(start, ((size >= 0.9 * width) & could_grow) | is_crowded, width)


@program(1, inline_products=False)
def run_search(width: int, table: Table) -> Found:
    block = search(table, width).block
    start = Start(spread_out(block, table.tied.shape[0]), block.intercept, block.scale)
    return _found(table, start, width)


@program(2)
def published(method: str, width: int, table: Table, seed: ArrayLike) -> Candidates:
    if method == "rlars":
        return rlars(table, width)
    return (sparse_lts if method == "lts" else ransac)(table, jax.random.key(seed))


def _best(table: Table, method: str, seed: ArrayLike, width: int) -> Found:
    candidates = published(method, width, table, seed)
    return _least_bic(table, candidates, width, method == "rlars")


@functools.partial(jax.jit, static_argnums=(2, 3))
def _least_bic(table: Table, candidates: Candidates, width: int, is_bounded: bool) -> Found:
    start = jax.tree.map(lambda x: x[jnp.argmin(candidates.bic)], candidates.fits)
    found = _found(table, start, width)
    return Found(start, found.is_cramped & is_bounded, width)
