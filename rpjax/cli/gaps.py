"""Which rows a file's missing cells cost: only those with a gap in a column that is used."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rpjax.cli.console import UserError
from rpjax.runtime.wording import count, listing
from rpjax.tables.design import Design, Table, design_of
from rpjax.tables.messages import TableError

_MANY_ROWS = 0.05
_ROWS_PER_TERM = 10


class Fitted(NamedTuple):
    design: Design
    model: Any
    warnings: list[str]


def on_complete_rows(table: Table, first: Fitted, fit: Callable[[Design], Fitted]) -> Fitted:
    """The fit without the rows that lack a selected column, unless too few would be left.

    `first` is that of all rows, with their gaps filled. A column that the complete rows no longer
    select gives its rows back, and is not asked for again, so this ends.
    """
    complete, n = set(first.model.selected_) & set(first.design.filled), len(first.design.rows)
    least = min(n / 2, _ROWS_PER_TERM * (np.count_nonzero(first.model._coef) + 1))
    while complete and table.is_kept(complete).sum() >= max(least, 3):
        try:
            fitted = fit(design_of(table, complete))
        except (TableError, UserError):  # as when the complete rows have one class
            break
        if complete <= set(fitted.model.selected_):
            return fitted
        complete &= set(fitted.model.selected_)
    return first


def on_filled_columns(design: Design, model: Any) -> list[str]:
    """A note, if the model uses any that the user did not ask to fill."""
    if not (names := [name for name in design.filled if name in model.selected_]):
        return []
    return [f"The model uses {listing(names)}, whose missing cells it filled from related columns."]


def on_lost_rows(table: Table, design: Design) -> list[str]:
    """A warning, if they are many."""
    n, observed = len(table.sheet.lines), int(table.is_kept(()).sum())
    if (lost := n - len(design.rows)) <= _MANY_ROWS * n:
        return []
    needed = [name for name, values in table.outcomes.items() if np.isnan(values).any()]
    has_gaps = len(design.rows) < observed
    causes = " or ".join([*map(repr, needed), *["predictor that the model uses"] * has_gaps])
    return [
        f"{count(lost, 'row')} were dropped, of {n:,}, for a missing {causes}. If they differ from "
        "the others, the model does not describe them."
        + " --impute auto fills in the predictors."
        * has_gaps
    ]
