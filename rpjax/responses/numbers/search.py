"""The search where y is the fit plus an error, whose scale is not known."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxtyping import Array

from rpjax.responses.numbers.cleaned_view import (
    better_on_real_cells,
    cleaned_columns,
    has_many_far_cells,
)
from rpjax.responses.numbers.row_scales import find_row_scales, readmit, screen
from rpjax.runtime.tracing import branch
from rpjax.solver.problem import Problem
from rpjax.starts.found import Found, Sample
from rpjax.starts.plans import GUESSES, Round, Search, Style
from rpjax.starts.standard_table import StandardTable

_RELEASE = (
    Round(alpha=0.5, steps=2, confined=0, shrink=0.7),
    Round(alpha=0.3, steps=3, confined=0),
)
# Keeps rows and spare columns: finds many effects, none of which pays until the others are in.
# So a round that brings no gain is no reason to skip the next.
_PATIENT = tuple(Round(alpha=0.2, steps=1, surplus=share) for share in (0.25, 0.35, 0.35, 0.3))
# Rejects rows early: finds a model that outliers hide from least squares altogether.
_BOLD = tuple(
    Round(alpha=1, steps=3, surplus=0.1, least_size=size, shrink=0.6) for size in (3, 5, 6, 6)
)
# Keeps to the rows and columns of a fit that is nearly right.
_FROM_FIT = (*[Round(alpha=0.3, steps=3, surplus=0.1)] * 2, *_RELEASE)


@dataclass(frozen=True)
class AdditiveSearch(Search):
    guesses: tuple[str, ...] = (*GUESSES, "central", "low", "high")

    @property
    def on_all_rows(self) -> Round:
        return Round(alpha=0.3, steps=2)

    def styles(self, is_narrow: bool, is_final: bool) -> tuple[Style, ...]:
        """On a narrow table the columns are all in view, and only outliers can hide the model."""
        styles = (_BOLD, _PATIENT) if is_narrow else (_PATIENT, _BOLD)
        return tuple(style[:: 2 if is_narrow or not is_final else 1] + _RELEASE for style in styles)

    def first_inliers(self, table: StandardTable) -> Array:
        return table.has_ordinary_y().astype(table.problem.y.dtype)

    def first_scale(self, residual_scale: Array, last: Array) -> Array:
        return residual_scale

    def as_least_squares(
        self, problem: Problem, eta: Array, scale: Array, counts: Array
    ) -> tuple[Problem, Array, Array]:
        return problem, problem.y - eta, counts

    def has_far_cells(self, table: StandardTable) -> Array:
        return has_many_far_cells(table)

    def past_far_cells(
        self, table: StandardTable, found: Found, has_any: Array, search: Callable[..., Found]
    ) -> Found:
        def on_cleaned(columns: Array) -> Found:
            guess = search(table._replace(problem=table.problem._replace(columns=columns)))
            return better_on_real_cells(_FROM_FIT, table, columns, found, guess.start)

        def again() -> Found:
            columns, tells_more = cleaned_columns(table)
            return branch(tells_more, functools.partial(on_cleaned, columns), found)

        return branch(has_any, again, found)

    def scale_rows(self, samples: list[Sample], spread: str, is_final: bool) -> list[Sample]:
        may_vary = spread == "auto"
        scaled = find_row_scales(may_vary, is_final, samples)
        # Only a searched start knows its scale, and so which rows it rejects.
        is_open = spread != "constant" and samples[0].found.is_searched
        scales = readmit(scaled, is_final) if is_open else [each.rows for each in scaled]
        return [own.applied(each.table) for each, own in zip(scaled, scales, strict=True)]

    def scale_rows_ahead(self, table: Any, found: Any, ahead: Callable[..., Any]) -> StandardTable:
        ahead(screen, table, found)
        return table._replace(problem=table.problem._replace(row_scales=table.problem.y))
