"""Finding a start by any method, in the table's units."""

import dataclasses
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.data import as_start
from rpjax.model.groups import sizes, whole
from rpjax.model.resolution import is_finer_than
from rpjax.model.results import Start
from rpjax.runtime.arrays import total
from rpjax.runtime.checks import check_choice
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import branch, concrete
from rpjax.solver.block import Block, as_point, empty_block, gather
from rpjax.starts.capacity import first_capacity, with_enough_capacity
from rpjax.starts.classic import Candidates
from rpjax.starts.cleaned_view import better_on_real_cells, cleaned_columns, has_many_far_cells
from rpjax.starts.lts import sparse_lts
from rpjax.starts.ransac import ransac
from rpjax.starts.rlars import rlars
from rpjax.starts.search import on_all_rows, search
from rpjax.starts.standardised import Standardised

PUBLISHED = ("rlars", "lts", "ransac")
METHODS = ("search", *PUBLISHED)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Found:
    start: Start
    is_full: Bool[Array, ""]  # a larger model might do better
    credit: Float[Array, ""]  # in nats: what its columns save on rows that bad cells spoil
    capacity: int = field(metadata={"static": True})
    is_searched: bool = field(metadata={"static": True})  # only then is its size and scale known


def find_start(
    table: Standardised,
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
    if method in PUBLISHED and not table.problem.family.has_scale:
        raise ValueError(f'The start {method!r} is for a numeric response. Use "search".')

    def attempt(size: int) -> tuple[Found, ArrayLike]:
        may_grow = is_final and not capacity
        if method == "search":
            found = _searched(table, size, is_final, may_grow)
        else:
            found = _best(table, method, seed, size)
        return found, found.is_full if may_grow else False

    found = with_enough_capacity(attempt, first, p)
    return found if method == "search" else holding(found.start, found.capacity)


def _searched(table: Standardised, capacity: int, is_final: bool, may_grow: bool) -> Found:
    found, has_far_cells = staged_search(capacity, is_final, table)
    # It is about to be repeated with more room, and far cells can wait for that.
    if may_grow and concrete(found.is_full):
        return found

    def again() -> Found:
        cleaned = table._replace(problem=table.problem._replace(columns=cleaned_columns(table)))
        guess = staged_search(capacity, is_final, cleaned)[0].start
        columns = cleaned.problem.columns
        return _sized(
            capacity, table, *better_on_real_cells(capacity, table, columns, found.start, guess)
        )

    return branch(has_far_cells, again, found) if table.problem.family.has_scale else found


def holding(start: Start, capacity: int) -> Found:
    """With a capacity that holds the start, which no search has bounded."""
    size = concrete(jnp.count_nonzero(start.coef))
    if size is not None and size > capacity:
        capacity = min(start.coef.shape[0], 1 << int(size).bit_length())
    return Found(start, jnp.bool_(False), jnp.zeros_like(start.scale), capacity, False)


def sized(table: Standardised, start: Start, capacity: int) -> Found:
    size, p = total(start.coef != 0), start.coef.shape[0]
    n_open, n_rows = total(jnp.isfinite(table.units.x_spread)), total(table.prior.counts)
    could_grow = (size < n_open) & (capacity < 0.6 * n_rows) & (capacity < p)
    is_crowded = (total(table.problem.factor == 0) >= 0.9 * capacity) & (capacity < p)
    is_full = size >= 0.9 * capacity
    if (groups := table.problem.groups) is not None:
        widths = sizes(groups, start.coef) * ~whole(groups, start.coef != 0)
        is_full |= ((size + widths > capacity) & (size + widths < 0.6 * n_rows)).any()
    return Found(
        start,
        (is_full & could_grow) | is_crowded,
        jnp.zeros_like(start.scale),
        capacity,
        True,
    )


def staged_search(
    capacity: int, is_final: bool, table: Standardised, run: Callable[..., Any] = operator.call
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
def _sample(capacity: int, table: Standardised) -> Standardised:
    return table.for_judging_rows().sample(capacity)


@program(1, effort="least")
def _completed(capacity: int, table: Standardised, start: Start) -> Found:
    floor = table.prior.floor
    if table.problem.family.has_scale:
        is_finer = is_finer_than(floor, table.problem.residuals(start), table.tempered)
        floor = jnp.where(is_finer, 0, floor)
    judged = table.for_judging_rows().with_floor(floor)
    block = on_all_rows(judged, gather(start, capacity, table.problem.groups))
    return sized(table, as_point(block, len(table.tied)), capacity)


@program(2, effort="some")
def run_search(capacity: int, is_final: bool, table: Standardised) -> tuple[Found, Array]:
    """The start, and whether bad cells may have misled it."""

    def under(state: tuple[Array, Block, Array]) -> tuple[Array, Block, Array]:
        floor = state[0]
        best = search(table.for_judging_rows().with_floor(floor), capacity, is_final)
        is_finer = is_finer_than(floor, best.residuals, table.tempered)
        return 0 * floor, best.block, is_finer & table.problem.family.has_scale

    # A fit that is finer than y's grid shows that the floor hid detail, so search again without.
    first = (table.prior.floor, empty_block(capacity, table.problem.y.dtype), jnp.bool_(True))
    block = jax.lax.while_loop(lambda state: state[2], under, first)[1]
    start = as_point(block, len(table.tied))
    return sized(table, start, capacity), has_many_far_cells(table)


@program(1, effort="least")
def _sized(capacity: int, table: Standardised, start: Start, credit: Array) -> Found:
    return dataclasses.replace(sized(table, start, capacity), credit=credit)


@program(2)
def published(method: str, capacity: int, table: Standardised, seed: ArrayLike) -> Candidates:
    table = table.for_judging_rows()
    if method == "rlars":
        return rlars(table, capacity)
    return (sparse_lts if method == "lts" else ransac)(table, jax.random.key(seed))


def _best(table: Standardised, method: str, seed: ArrayLike, capacity: int) -> Found:
    candidates = published(method, capacity, table, seed)
    return _least_bic(capacity, method == "rlars", table, candidates)


@program(2, effort="least")
def _least_bic(
    capacity: int, is_bounded: bool, table: Standardised, candidates: Candidates
) -> Found:
    start = jax.tree.map(lambda x: x[jnp.argmin(candidates.bic)], candidates.fits)
    found = sized(table, start, capacity)
    return Found(start, found.is_full & is_bounded, found.credit, capacity, False)
