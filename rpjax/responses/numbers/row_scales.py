"""From a start to the scales that rows are judged against: σ's floor, and each row's own scale."""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.model.description import least_scale
from rpjax.model.results import Start
from rpjax.responses.numbers.second_pattern import (
    Signs,
    design_effect,
    fit_of_all_rows,
    pattern_signs,
)
from rpjax.responses.numbers.spread_signs import spread_signs
from rpjax.responses.numbers.uneven_spread import uneven_fit
from rpjax.runtime.arrays import choose
from rpjax.runtime.programs import program
from rpjax.runtime.threads import map_on_cores
from rpjax.runtime.tracing import branch
from rpjax.starts.capacity import with_enough_capacity
from rpjax.starts.found import Found, Sample, map_samples, sized, threads_for
from rpjax.starts.standard_table import StandardTable, floor_at


class RowScales(NamedTuple):
    found: Found
    scales: Float[Array, " n"]  # of mean square 1; all 1 unless they pay for themselves
    min_scale: Array
    spread_coef: Float[Array, " p"]  # the scales follow the user's X times this; if 0, the fit
    readmitted: Bool[Array, " n"]  # rejected by the search, but no errors
    outlier_density: Float[Array, " n"]  # this and the next two are the prior's, to allow for that
    design_effect: Array
    first_scale: Array
    is_error: Bool[Array, " n"]

    def applied(self, table: StandardTable) -> Sample:
        own = {"row_scales": self.scales, "min_scale": self.min_scale}
        prior = table.prior._replace(
            outlier_density=self.outlier_density,
            design_effect=self.design_effect,
            first_scale=self.first_scale,
        )
        problem = table.problem._replace(**own)  # type: ignore[arg-type]
        table = table._replace(problem=problem, prior=prior, is_error=self.is_error)
        return Sample(table, self.found, self.spread_coef, self.readmitted)


class Scaled(NamedTuple):
    table: StandardTable  # with its floor
    rows: RowScales
    signs: Signs


class _Screened(NamedTuple):
    even: RowScales
    signs: Signs
    spread_coef: Array
    is_suspect: Array


def find_row_scales(may_vary: bool, is_final: bool, samples: list[Sample]) -> list[Scaled]:
    """A fold tries an uneven spread only if the first sample shows signs of one too."""

    def screened(sample: Sample) -> _Screened:
        return screen(sample.table, dataclasses.replace(sample.found, is_searched=True))

    screens = map_samples(screened, samples)
    jobs = [
        functools.partial(_scaled, may_vary and screens[0].is_suspect, is_final, *pair)
        for pair in zip(samples, screens, strict=True)
    ]
    return list(map_on_cores(operator.call, jobs, threads_for(samples[0].table)))


def _scaled(may_vary: Any, is_final: bool, sample: Sample, screened: _Screened) -> Scaled:
    (table, found, *_), (even, signs, spread_coef, is_suspect) = sample, screened
    table = table.with_floor(even.min_scale)._replace(is_error=even.is_error)

    def attempt(capacity: int) -> tuple[RowScales, ArrayLike]:
        result = _uneven_fit(capacity, is_final, table, found.start, found.cell_gain, spread_coef)
        return result, result.found.is_full if is_final else False

    def uneven() -> RowScales:
        return with_enough_capacity(attempt, found.capacity, len(table.tied))

    result = branch(may_vary, lambda: branch(is_suspect, uneven, even), even)
    found = dataclasses.replace(result.found, is_searched=found.is_searched)
    return Scaled(table, result._replace(found=found), signs)


def readmit(samples: list[Scaled], is_final: bool) -> list[RowScales]:
    """Where the rejected rows are a second pattern, start again from a fit of all the rows.

    The folds follow the first sample, so that all keep the same kind of rows.
    """
    unchanged, signs = [sample.rows for sample in samples], samples[0].signs

    def lenient(sample: Scaled) -> tuple[RowScales, Array]:
        table, last, own = sample

        def attempt(capacity: int) -> tuple[tuple[RowScales, Array], ArrayLike]:
            result = _lenient_fit(capacity, table, last.found.start, last.scales, own)
            return result, result[0].found.is_full if is_final else False

        return with_enough_capacity(attempt, last.found.capacity, len(table.tied))

    def reconsidered() -> list[RowScales]:
        own, wins = lenient(samples[0])

        def of_fold(fold: Scaled) -> RowScales:
            rows, would_win = lenient(fold)
            # A fold may be too small for the uneven spread that let the level back in.
            return branch(wins | would_win, lambda: rows, fold.rows)

        def with_folds() -> list[RowScales]:
            return [branch(wins, lambda: own, unchanged[0]), *map(of_fold, samples[1:])]

        return branch(wins | signs.belongs.any(), with_folds, unchanged)

    return branch(signs.are_any, reconsidered, unchanged)


def _even(table: StandardTable, found: Found, min_scale: Array) -> RowScales:
    ones = jnp.ones_like(table.problem.y)
    zeros, prior = jnp.zeros_like(found.start.coef), table.prior
    of_prior = (prior.outlier_density, prior.design_effect, prior.first_scale)
    return RowScales(found, ones, min_scale, zeros, ones < 0, *of_prior, table.is_error)


@program()
def screen(table: StandardTable, found: Found) -> _Screened:
    """Even scales at the floor, the signs of a second pattern, and those of an uneven spread."""
    even = _even(table, found, floor_at(table, found.start))
    signs = pattern_signs(table.with_floor(even.min_scale), found.start)
    # A level may be off the line for a wider spread of its own.
    table = table._replace(is_error=table.is_error & ~(signs.belongs & ~signs.are_most))
    even = even._replace(is_error=table.is_error)
    return _Screened(even, signs, *spread_signs(table, found.start))


@program(2, effort="some")
def _uneven_fit(
    capacity: int,
    is_final: bool,
    table: StandardTable,
    start: Start,
    cell_gain: Array,
    spread_coef: Array,
) -> RowScales:
    moved, scales, pays = uneven_fit(table, start, spread_coef, capacity, is_final)
    start, scales = choose(pays, (moved, scales), (start, jnp.ones_like(scales)))
    found = dataclasses.replace(
        sized(table, start, capacity), cell_gain=jnp.where(pays, 0, cell_gain)
    )
    spread_coef = pays * spread_coef / table.units.x_spread
    even = _even(table, found, table.problem.min_scale)
    return even._replace(scales=scales, spread_coef=spread_coef)


@program(1, effort="least")
def _lenient_fit(
    capacity: int, table: StandardTable, start: Start, scales: Array, signs: Signs
) -> tuple[RowScales, Array]:
    # A pattern that shows among the joined rows may go on beyond a gap.
    table = table._replace(is_error=table.is_error & ~(signs.is_bend | signs.belongs.any()))
    start, is_kept, held, does_harm = fit_of_all_rows(table, start, signs, capacity)
    prior = table.prior.keeping(is_kept, design_effect(table, start, is_kept), start.scale)
    table = table._replace(prior=prior, is_error=~is_kept)
    even = _even(table, sized(table, start, capacity), held)
    # Uneven scales may have let the rows back in already.
    wins = does_harm | (signs.belongs.any() & (scales.min() == scales.max()))
    wins = jnp.where(signs.are_few, start.scale > 10 * least_scale(prior._replace(floor=0)), wins)
    is_pattern = ~signs.are_few | signs.belongs.any()
    return even._replace(readmitted=signs.is_rejected & is_kept & is_pattern), wins
