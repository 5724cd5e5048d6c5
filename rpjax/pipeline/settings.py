"""What goes into the pipeline, and what comes out."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.model.family import AbstractFamily
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.runtime.checks import check_choice
from rpjax.runtime.tracing import on_host
from rpjax.solver.problem import Limits
from rpjax.starts.standard_table import StandardTable


class Settings(NamedTuple):
    """The traced choices of a tuned fit, so that changing one compiles nothing."""

    alphas: tuple[Any, ...]
    lams: Any  # None for the automatic grid
    has_intercept: Any
    standardize: Any
    weight_kind: Any  # a place in WEIGHT_KINDS
    limits: Limits
    family: AbstractFamily


def make_settings(
    dtype: Any,
    alphas: Any,
    lams: Any,
    fit_intercept: bool,
    standardize: bool,
    weight_kind: str,
    limits: Limits,
    family: AbstractFamily,
) -> Settings:
    check_choice("weight_kind", weight_kind, WEIGHT_KINDS)
    number = np.dtype(dtype).type
    return Settings(
        tuple(a.astype(dtype) if isinstance(a, jax.Array) else number(a) for a in alphas),
        lams,
        number(fit_intercept),
        np.bool_(standardize),
        np.int32(WEIGHT_KINDS.index(weight_kind)),
        Limits(number(limits.tol), np.int32(limits.max_steps), np.int32(2**30), number(0)),  # type: ignore[arg-type]
        jax.tree.map(number, family),
    )


class Rows(NamedTuple):
    """What the pipeline made of the rows."""

    counts: Any  # the evidence in each
    scales: Any  # of mean square 1; None where a family gives its rows none
    floor: Any  # under σ, in the units of y
    guessed_weights: Any  # `Copies.guess`
    reading: Any  # `Copies.reading`
    remote: Any  # whether each is far out in some column
    first: Any  # each row's first copy, which holds the counts of all
    is_error: Any  # beyond a gap
    precisions: Any = 1.0  # that multiplied the weights, and add no evidence
    fixed_weights: Any = None  # if the fit was made at these row weights
    fixed_alpha: Any = np.float64(0)  # the α of its loss then
    fixed_scale: Any = None  # and the scale at which they were judged
    is_gross: Any = None  # the labels that a fit to the recorded ones left out


def rows_of(table: StandardTable) -> Rows:
    counts, scales, floor, unit, guess, reading, outlyingness, first, is_error = on_host(
        (
            table.prior.counts,
            table.problem.row_scales,
            table.prior.floor,
            table.units.y_spread,
            table.copies.guess,
            table.copies.reading,
            table.outlyingness,
            table.copies.first,
            table.is_error,
        )
    )
    return Rows(counts, scales, floor * unit, guess, reading, outlyingness > 1, first, is_error)


class HeldOut(NamedTuple):
    """An entry for each time that a row was held out."""

    rows: np.ndarray
    fitted: np.ndarray
    weights: np.ndarray


class Tuned(NamedTuple):
    """In the user's units, but λ, which applies to the columns divided by `x_spread`."""

    fit: Fit
    path: Fit  # with leading axes (α, λ)
    scores: Any  # of the same axes; infinite where a point could not be chosen
    x_spread: Any
    factor: Any
    rows: Rows
    mended: Status | None = None  # a collapse, by holding σ; or separation, by the prior
    held_out: HeldOut | None = None
    fold_status: Any = None  # with leading axes (fold, α, λ)
    y_unit: float = 1.0  # λ and the penalty apply to y over this
    is_at_edge: bool = False  # of the grid of λ
    calibration: Any = None  # of η by the held-out rows, if their judge has one
    robust: Any = None  # the `Start` whose columns were refitted to the recorded labels
    telling_gaps: tuple[int, ...] = ()  # columns in which a gap left its row out
    spread_coef: Any = None  # this and the next are those of `RowScales`
    readmitted: Any = None


def stack(trees: list[Any]) -> Any:
    """Along a new first axis. Several must be on the host; one may be traced."""
    return jax.tree.map(lambda *x: np.stack(x) if x[1:] else x[0][None], *trees)
