"""Each column's effect given the others, from a fit and its whole table."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from rpjax.inference.adjustment import Adjustment
from rpjax.inference.effect_variances import variances_along
from rpjax.inference.effects import Effects, indicators
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.search_margins import search_margins
from rpjax.inference.solution import Solution, is_own_fit, solved
from rpjax.runtime.executable import one_fit
from rpjax.runtime.forking import claim_process
from rpjax.runtime.memory import exhaustion_as_memory_error
from rpjax.runtime.threads import single_threaded_blas

_ROUNDING = 1e-3  # of the intercept's part in a move that the rows do not determine


@contextlib.contextmanager
def estimating() -> Iterator[None]:
    claim_process()
    with one_fit(), single_threaded_blas(), exhaustion_as_memory_error(), np.errstate(all="ignore"):
        yield


def estimate_effects(table: FittedTable, plan: Adjustment) -> Effects:
    return effects_of(table, plan, solved(table, plan))._replace(plain=_plain(table, plan))


def effects_of(table: FittedTable, plan: Adjustment, solution: Solution) -> Effects:
    at, units, (m, n) = solution.at, solution.units, solution.loads.shape
    estimate = solution.in_users_units(solution.own_estimate)
    if plan.is_whole and is_own_fit(table, plan):
        estimate = np.c_[table.intercept, table.coef[:, plan.reported]]
    by_term = (directions := solution.directions.copy()).reshape(m, -1, m * n)
    by_term[:, 0] = solution.origin @ by_term
    dependence = table.dependence and table.dependence.on(plan.rows)
    found = variances_along(directions, at, solution.unfitted, dependence)

    cells, counts = solution.pool.of_columns(plan.reported), at.model.counts
    alone = at.centred(cells) ** 2 @ (counts * at.model.hessians[0, 0])
    # One row cannot tell an effect from an error, and such an estimate would give that row away.
    is_idle = ~table.is_selected[plan.reported] & (table.factor[plan.reported] > 0)
    is_blank = np.r_[False, is_idle & _rests_on_one_row(cells, counts)]
    is_lone = np.r_[False, dependence.is_lone(cells, counts)] if dependence else False
    null = solution.in_users_units(solution.null)
    null[:, 0] *= np.abs(null[:, 0]) > _ROUNDING * np.abs(solution.null) @ np.abs(solution.origin)
    null = (null * ~is_blank)[(null * ~is_blank)[:, 1:].any(axis=1)]
    null /= np.abs(null).max(axis=1, keepdims=True)
    scales = np.tile(units * ~is_blank, m)
    return Effects(
        plan.reported,
        "all" if plan.is_whole else "controls",
        estimate * ~is_blank,
        _in_units(found.sandwich, scales),
        _in_units(found.model, scales),
        np.where(is_lone, 0, found.pieces),
        found.residual_dof,
        np.r_[null, indicators(np.flatnonzero(is_blank), len(units))],
        np.r_[1, found.lengths[1 : len(units)] * alone] * ~is_blank,
        search_margins(table, plan, solution, found),
        far_rows=plan.far_rows,
        far_columns=tuple(plan.far_columns.tolist()),
    )


def _in_units(matrix: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Symmetric to the last digit, since a file holds one half."""
    return (matrix + matrix.T) / 2 * np.outer(scales, scales)


def _rests_on_one_row(cells: np.ndarray, counts: np.ndarray) -> np.ndarray:
    usual = np.sort(cells[:, :3])[:, min(len(counts), 2) - 1, None]
    return (cells != usual) @ np.maximum(counts, 1) < 1.5


def _plain(table: FittedTable, plan: Adjustment) -> np.ndarray | None:
    """By the likelihood, from every row."""
    rows = np.flatnonzero(table.loss.counts)
    if not table.loss.alpha and len(rows) == len(plan.rows):
        return None
    loss, believed = dataclasses.replace(table.loss, alpha=0.0), np.ones(len(table.X))
    table = table._replace(loss=loss, believed=believed, is_shrunken=True)
    try:
        solution = solved(table, plan._replace(rows=rows), only_estimates=True)
    except np.linalg.LinAlgError:  # as when the squares of wild cells overflow
        return None
    estimate = solution.in_users_units(solution.own_estimate)
    return np.where(solution.null.any(axis=0), np.nan, estimate)
