"""Which rows a file's missing cells cost: only those with a gap in a column that is used."""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from rpjax import findings
from rpjax.cli.console import UserError
from rpjax.runtime.wording import count, listing
from rpjax.tables.encoding import is_missing
from rpjax.tables.file_design import FileDesign, Table, design_of
from rpjax.tables.messages import TableError

_MANY_ROWS = 0.05
_ROWS_PER_TERM = 10


class FileFit(NamedTuple):
    design: FileDesign
    model: Any


def on_complete_rows(table: Table, first: FileFit, fit: Callable[[FileDesign], FileFit]) -> FileFit:
    """The fit without the rows that lack a selected column, unless too few would be left.

    `first` is that of all rows, with their gaps filled. Where a column's gaps lie can itself
    predict y, so one with many gaps must also be selected by the rows that have it.
    """
    n, complete = len(first.design.rows), _used_with_gaps(first)
    least = max(3, min(n / 2, _ROWS_PER_TERM * (first.model.result_.is_selected.sum() + 1)))

    def attempt(table: Table, complete: Collection[str] = ()) -> FileFit | None:
        if table.is_kept(complete).sum() < least:
            return None
        try:
            return fit(design_of(table, complete))
        except (TableError, UserError):  # as when the complete rows have one class
            return None

    @functools.cache
    def on_rows_with(names: frozenset[str]) -> FileFit | None:
        return attempt(table, names) if names else first

    def is_idle(name: str) -> bool:
        has_many_gaps = table.is_kept([name]).sum() < (1 - _MANY_ROWS) * n
        own = on_rows_with(frozenset([name])) if has_many_gaps else None
        return own is not None and name not in own.model.selected_

    fitted = on_rows_with(complete)
    idle = list(filter(is_idle, complete - set(fitted.model.selected_ if fitted else ())))
    if idle and (again := attempt(fewer := table.without(idle))):
        return on_complete_rows(fewer, again, fit)
    # A column that the complete rows no longer select gives its rows back.
    while fitted and not complete <= set(fitted.model.selected_):
        fitted = on_rows_with(complete := complete.intersection(fitted.model.selected_))
    return fitted or first


def _used_with_gaps(fitted: FileFit) -> frozenset[str]:
    return frozenset(fitted.model.selected_).intersection(fitted.design.filled)


def on_filled_columns(design: FileDesign, model: Any) -> list[str]:
    """A note, if the model uses any that the user did not ask to fill."""
    if not (names := [name for name in design.filled if name in model.selected_]):
        return []
    return [f"The model uses {listing(names)}, whose missing cells it filled from related columns."]


def report_lost_rows(table: Table, design: FileDesign) -> None:
    """If they are many."""
    n, observed = len(table.sheet.lines), int(table.is_kept(()).sum())
    if (lost := n - len(design.rows)) <= _MANY_ROWS * n:
        return
    needed = [name for name, values in table.outcomes.items() if is_missing(values).any()]
    has_gaps = len(design.rows) < observed
    causes = " or ".join([*map(repr, needed), *["predictor that the model uses"] * has_gaps])
    findings.warn(
        "lost-rows",
        f"{count(lost, 'row')} were dropped, of {n:,}, for a missing {causes}. If they differ from "
        "the others, the model does not describe them."
        + " --impute auto fills in the predictors."
        * has_gaps,
        rows=lost,
    )
