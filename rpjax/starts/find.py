"""Finding a start by any method, in the table's units."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.model.data import as_start
from rpjax.model.results import Start
from rpjax.runtime.checks import check_choice
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import concrete
from rpjax.solver.block import Block, as_point, empty_block, gather
from rpjax.starts.capacity import first_capacity, with_enough_capacity
from rpjax.starts.classic import Candidates
from rpjax.starts.found import Found, holding, sized
from rpjax.starts.lts import sparse_lts
from rpjax.starts.ransac import ransac
from rpjax.starts.rlars import rlars
from rpjax.starts.search import on_all_rows, search
from rpjax.starts.standard_table import StandardTable

PUBLISHED = ("rlars", "lts", "ransac")
METHODS = ("search", *PUBLISHED)


def find_start(
    table: StandardTable,
    method: Any = "search",
    seed: ArrayLike = 0,
    capacity: int | None = None,
    *,
    is_final: bool = True,
) -> Found:
    """A start by the named method, or the user's own, given in the user's units.

    Unless `capacity` is set, it grows as needed. A start that `is_final` may supply the model's
    columns. Any other need only tell the good rows from the bad.
    """
    p, n = table.problem.columns.shape
    first = min(p, capacity or first_capacity(n, p, table.problem.groups))
    if not isinstance(method, str):
        given = as_start(method, p, table.problem.y.dtype)
        return holding(table.units.standardise(given), first)
    check_choice("start", method, METHODS)
    table.problem.family.check_scale_options(**{f"the start {method!r}": method in PUBLISHED})

    def attempt(size: int) -> tuple[Found, ArrayLike]:
        may_grow = is_final and not capacity
        if method == "search":
            found = _searched(table, size, is_final, may_grow)
        else:
            found = _best(table, method, seed, size)
        return found, found.is_full if may_grow else False

    found = with_enough_capacity(attempt, first, p)
    return found if method == "search" else holding(found.start, found.capacity)


def _searched(table: StandardTable, capacity: int, is_final: bool, may_grow: bool) -> Found:
    found, has_far_cells = staged_search(capacity, is_final, table)
    # It is about to be repeated with more room, and far cells can wait for that.
    if may_grow and concrete(found.is_full):
        return found

    def on(other: StandardTable) -> Found:
        return staged_search(capacity, is_final, other)[0]

    return table.problem.family.search.past_far_cells(table, found, has_far_cells, on)


def staged_search(
    capacity: int, is_final: bool, table: StandardTable, run: Callable[..., Any] = operator.call
) -> tuple[Found, Array]:
    """`run_search`, on a sample if the table is tall. Its other rows serve only for weak effects.

    All samples of one width share their compiled code. `run` calls a program.
    """
    if not table.is_sampled(capacity):
        return run(run_search, capacity, is_final, table)
    found, has_far_cells = run(run_search, capacity, is_final, run(_sample, capacity, table))
    if is_final:
        found = run(_completed, capacity, table, found.start)
    return found, has_far_cells


@program(1, effort="least")
def _sample(capacity: int, table: StandardTable) -> StandardTable:
    return table.for_judging_rows().sample(capacity)


@program(1, effort="least")
def _completed(capacity: int, table: StandardTable, start: Start) -> Found:
    floor = table.prior.floor_given(table.problem.y, table.problem.eta_at(start), table.winsorised)
    judged = table.for_judging_rows().with_floor(floor)
    block = on_all_rows(judged, gather(start, capacity, table.problem.groups))
    return sized(table, as_point(block, len(table.tied)), capacity)


@program(2, effort="some")
def run_search(capacity: int, is_final: bool, table: StandardTable) -> tuple[Found, Array]:
    """The start, and whether bad cells may have misled it."""

    def under(state: tuple[Array, Block, Array]) -> tuple[Array, Block, Array]:
        judged = table.for_judging_rows().with_floor(state[0])
        best = search(judged, capacity, is_final)
        floor = judged.prior.floor_given(table.problem.y, best.eta, table.winsorised)
        return floor, best.block, floor < state[0]

    # A fit that is finer than y's grid shows that the floor hid detail, so search again without.
    first = (table.prior.floor, empty_block(capacity, table.problem.y.dtype), jnp.bool_(True))
    block = jax.lax.while_loop(lambda state: state[2], under, first)[1]
    start = as_point(block, len(table.tied))
    return sized(table, start, capacity), table.problem.family.search.has_far_cells(table)


@program(2)
def published(method: str, capacity: int, table: StandardTable, seed: ArrayLike) -> Candidates:
    table = table.for_judging_rows()
    if method == "rlars":
        return rlars(table, capacity)
    return (sparse_lts if method == "lts" else ransac)(table, jax.random.key(seed))


def _best(table: StandardTable, method: str, seed: ArrayLike, capacity: int) -> Found:
    candidates = published(method, capacity, table, seed)
    return _least_bic(capacity, method == "rlars", table, candidates)


@program(2, effort="least")
def _least_bic(
    capacity: int, is_bounded: bool, table: StandardTable, candidates: Candidates
) -> Found:
    start = jax.tree.map(lambda x: x[jnp.argmin(candidates.bic)], candidates.fits)
    found = sized(table, start, capacity)
    return Found(start, found.is_full & is_bounded, found.cell_gain, capacity, False)
