"""From a start to the scales that rows are judged against: σ's floor, and each row's own scale."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.description import least_scale
from rpjax.model.resolution import is_finer_than
from rpjax.model.results import Start
from rpjax.runtime.arrays import choose, total
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import branch
from rpjax.starts.capacity import with_enough_capacity
from rpjax.starts.find import Found, sized
from rpjax.starts.standardised import Standardised
from rpjax.starts.uneven_spread import shows_signs, uneven_fit

_LEAST_SHARE = 0.8  # of the curve's own scale


class RowScales(NamedTuple):
    found: Found
    scales: Float[Array, " n"]  # of mean square 1; all 1 unless they pay for themselves
    min_scale: Array


def with_row_scales(
    table: Standardised, found: Found, may_vary: bool, is_final: bool
) -> tuple[Standardised, Found]:
    if not table.problem.family.has_scale:
        return table, found
    floor, even, is_suspect = screen(table, found.start)
    table = table.with_floor(floor)

    def attempt(capacity: int) -> tuple[RowScales, ArrayLike]:
        result = _uneven_fit(capacity, is_final, table, found.start, found.credit)
        return result, result.found.is_full if is_final else False

    def uneven() -> RowScales:
        return with_enough_capacity(attempt, found.capacity, len(table.tied))

    result = RowScales(dataclasses.replace(found, is_searched=True), even, floor)
    result = branch(is_suspect, uneven, result) if may_vary else result
    table = table._replace(
        problem=table.problem._replace(row_scales=result.scales, min_scale=result.min_scale)
    )
    return table, dataclasses.replace(result.found, is_searched=found.is_searched)


def floor_at(table: Standardised, start: Start) -> Array:
    """y's own floor, unless the start is finer. Uneven weights get the start's scale as one."""
    if not table.problem.family.has_scale:
        return table.prior.floor
    floor, residuals = table.prior.floor, table.problem.residuals(start)
    floor = jnp.where(is_finer_than(floor, residuals, table.tempered), 0, floor)
    is_uneven = total(table.tempered) > 1.2 * total(table.prior.counts)
    is_inexact = start.scale > 10 * least_scale(table.prior._replace(floor=0 * floor))
    return jnp.maximum(floor, jnp.where(is_uneven & is_inexact, start.scale, 0))


@program()
def screen(table: Standardised, start: Start) -> tuple[Array, Array, Array]:
    """The floor, even row scales, and whether uneven ones are worth a try."""
    return floor_at(table, start), jnp.ones_like(table.problem.y), shows_signs(table, start)


@program(2, effort="some")
def _uneven_fit(
    capacity: int, is_final: bool, table: Standardised, start: Start, credit: Array
) -> RowScales:
    moved, scales, pays = uneven_fit(table, start, capacity, is_final)
    start, scales = choose(pays, (moved, scales), (start, jnp.ones_like(scales)))
    # The few widest rows decide σ from here on, and could collapse it.
    min_scale = jnp.maximum(table.problem.min_scale, jnp.where(pays, _LEAST_SHARE * moved.scale, 0))
    found = dataclasses.replace(sized(table, start, capacity), credit=jnp.where(pays, 0, credit))
    return RowScales(found, scales, min_scale)
