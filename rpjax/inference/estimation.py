"""Each column's effect given the others, from a fit and its whole table."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rpjax.inference.adjustment import Adjustment, adjustment
from rpjax.inference.effect_variances import variances_along
from rpjax.inference.effects import Effects
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.refit import Linearised, refit
from rpjax.inference.search_margins import search_margins
from rpjax.inference.working_model import inverse, null_space
from rpjax.runtime.executable import one_fit
from rpjax.runtime.forking import claim_process
from rpjax.runtime.threads import single_threaded_blas

_MOST_ROUNDS = 6
_ROUNDING = 1e-3  # of a term's part in a move of length 1
_SPENT = 1e-10  # of a squared length


class Pool(NamedTuple):
    """The columns that some effect is given, centred and at most 1 in size on the rows."""

    columns: np.ndarray
    cells: Float[np.ndarray, "k n"]
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, table: FittedTable, plan: Adjustment) -> "Pool":
        columns = np.unique(np.concatenate([plan.base, plan.reported, *plan.controls.values()]))
        cells = np.ascontiguousarray(table.X.take(plan.rows, axis=0).T[columns])
        counts = table.loss.counts[plan.rows] * table.believed[plan.rows]
        centre = cells[:, counts.argmax()] * (
            is_centred := table.has_intercept or bool(table.absorption)
        )
        cells -= centre[:, None]
        spread = np.maximum(cells.max(axis=1), -cells.min(axis=1))
        cells /= (spread := np.where(spread > 0, spread, 1))[:, None]
        cells -= (means := is_centred * (cells @ counts) / counts.sum())[:, None]
        return cls(columns, cells, centre + spread * means, spread)

    def places(self, columns: Any) -> np.ndarray:
        return np.searchsorted(self.columns, columns)


class Solution(NamedTuple):
    """In the pool's units. The terms are the intercept and the reported columns."""

    pool: Pool
    at: Linearised
    directions: Float[np.ndarray, "mk m n"]
    estimate: Float[np.ndarray, "m k"]
    scores: Float[np.ndarray, " mk"]  # of the residuals, along each direction
    null: Float[np.ndarray, "z k"]


@one_fit()
def estimate_effects(table: FittedTable, plan: Adjustment | None = None) -> Effects:
    claim_process()
    with single_threaded_blas(), np.errstate(all="ignore"):
        plan = plan or adjustment(table)
        solution = solved(table, plan)
        effects = effects_of(table, plan, solution)
        return effects._replace(plain=_plain(table, plan))


def solved(table: FittedTable, plan: Adjustment) -> Solution:
    pool, loss = Pool.of(table, plan), table.loss.on(plan.rows)
    absorption, eta = table.absorption and table.absorption.on(plan.rows), table.eta(plan.rows)
    constant = np.full((1, len(plan.rows)), float(table.has_intercept and not absorption))
    design = np.r_[constant, pool.cells if plan.is_whole else pool.cells[pool.places(plan.base)]]
    if is_refitted := not _is_own_fit(table, plan):
        at = refit(loss, design, absorption, eta)
    else:
        at = Linearised.at(loss, design, absorption, eta)
    for _ in range(_MOST_ROUNDS):
        if (loss := at.loss.settled(at.eta, lambda at=at: at.leverages, is_refitted)) is at.loss:
            break
        at = (refit if is_refitted else Linearised.at)(loss, design, absorption, at.eta)
    # What a prior or the solver's tolerance leaves in the scores is no part of any effect.
    loads = at.model.scores * loss.counts
    loads = loads - at.model.weighed(at.solved(loads))
    directions, null = _directions(table, plan, pool, at)
    flat = directions.reshape(len(directions), -1)
    scores = flat @ loads.ravel()
    estimate = flat @ at.model.weighed(at.eta).ravel() + scores / at.stiffness
    return Solution(pool, at, directions, estimate.reshape(len(eta), -1), scores, null)


def _is_own_fit(table: FittedTable, plan: Adjustment) -> bool:
    is_as_fitted = not (table.is_shrunken or plan.far_rows)
    return is_as_fitted and (table.is_selected | (table.factor == 0))[plan.base].all()


def _directions(
    table: FittedTable, plan: Adjustment, pool: Pool, at: Linearised
) -> tuple[np.ndarray, np.ndarray]:
    """Along which the rows move each term's estimate; and the moves that they do not determine."""
    model, (m, n) = at.model, at.eta.shape
    null = null_space(
        model._replace(hessians=at.sizes[None, None]).information() if m > 1 else at.information
    )
    null = null[np.abs(null[:, 0]) < 1 - _ROUNDING] if not model.design[0].any() else null
    if plan.is_whole:
        return at.duals, null
    duals = at.duals.reshape(m, -1, m * n)
    in_base = np.r_[0, 1 + np.searchsorted(plan.reported, plan.base)]
    directions, is_lost = np.zeros((m, len(plan.reported) + 1, m * n)), []
    directions[:, in_base] = duals
    cells, is_added = at.centred(pool.cells), ~np.isin(pool.columns, plan.base)
    base = model.directions(model.design).reshape(-1, m * n)
    for unit in table.units(plan.reported):
        given = pool.places(np.unique(np.concatenate([unit, *(plan.controls[j] for j in unit)])))
        if not (added := given[is_added[given]]).size:
            continue
        own = model.directions(cells[added]).reshape(-1, m * n)
        loads = model.weighed(own.reshape(-1, m, n)).reshape(-1, m * n)
        left = own - (loads @ duals.reshape(-1, m * n).T) @ base
        gram = left @ loads.T
        is_left = np.diag(gram) > _SPENT * (own * loads).sum(axis=1)
        new = inverse((gram + gram.T) / 2 * np.outer(is_left, is_left)) @ left
        terms = 1 + np.searchsorted(plan.reported, unit)
        # An estimate moves with its own column, and with none of those that it is given.
        aims = np.kron(np.eye(m), unit[:, None] == pool.columns[added])
        first = directions[:, terms].reshape(-1, m * n)
        final = first + (aims - first @ loads.T) @ new
        directions[:, terms] = final.reshape(m, len(unit), -1)
        is_lost += terms[
            (np.abs(final @ loads.T - aims) > _ROUNDING / 10)
            .reshape(m, len(unit), -1)
            .any(axis=(0, 2))
        ].tolist()
    lost = 1.0 * (np.array(is_lost, int)[:, None] == np.arange(directions.shape[1]))
    widened = np.zeros((len(null), directions.shape[1]))
    widened[:, in_base] = null
    return directions.reshape(-1, m, n), np.r_[widened, lost]


def _to_users_units(table: FittedTable, plan: Adjustment, pool: Pool) -> tuple[Any, Any]:
    """What multiplies each term; and what the intercept at the origin takes of each, before that."""
    places = pool.places(plan.reported)
    centre, spread = pool.centre[places] * np.isin(plan.reported, plan.base), pool.spread[places]
    return np.r_[1, 1 / spread], np.r_[1, -centre / spread] * (
        table.has_intercept and not table.absorption
    )


def _estimate(table: FittedTable, plan: Adjustment, solution: Solution) -> np.ndarray:
    units, origin = _to_users_units(table, plan, solution.pool)
    return np.c_[solution.estimate @ origin, solution.estimate[:, 1:]] * units


def effects_of(table: FittedTable, plan: Adjustment, solution: Solution) -> Effects:
    pool, at, directions, _, scores, null = solution
    (m, n), (units, origin) = at.eta.shape, _to_users_units(table, plan, pool)
    estimate = _estimate(table, plan, solution)
    if plan.is_whole and _is_own_fit(table, plan):
        estimate = np.c_[table.intercept, table.coef[:, plan.reported]]
    by_term = directions.reshape(m, -1, m * n)
    by_term[:, 0] = origin @ by_term
    dependence = table.dependence and table.dependence.on(plan.rows)
    unfitted = scores * np.tile(np.r_[False, ~np.isin(plan.reported, plan.base)], m)
    found = variances_along(directions, at, unfitted, dependence)
    cells = pool.cells if plan.is_whole else pool.cells[pool.places(plan.reported)]
    alone = np.einsum(
        "kn,kn,n->k", *[at.centred(cells)] * 2, at.model.counts * at.model.hessians[0, 0]
    )
    search = search_margins(table, plan, pool, at, found)

    pieces, null = found.pieces, np.c_[null @ origin, null[:, 1:]]
    null = null * (np.abs(null) > _ROUNDING * np.abs(null[:, 1:]).max(axis=1, initial=0)[:, None])
    # One row cannot tell an effect from an error, and such an estimate would give that row away.
    is_single = _rests_on_one_row(cells, at.model.counts) & ~table.is_selected[plan.reported]
    is_blank = np.r_[False, is_single & (table.factor[plan.reported] > 0)]
    null = np.r_[null, np.eye(len(units))[is_blank]]
    if dependence:
        is_lone = dependence.is_lone(table.X[np.ix_(plan.rows, plan.reported)].T, at.model.counts)
        pieces = pieces * np.r_[True, ~is_lone]
    scales = np.outer(*[np.tile(units * ~is_blank, m)] * 2)
    return Effects(
        plan.reported,
        "all" if plan.is_whole else "controls",
        estimate * ~is_blank,
        found.sandwich * scales,
        (found.model + found.model.T) / 2 * scales,
        pieces,
        found.residual_dof,
        null * units,
        np.r_[1, found.lengths[1 : len(units)] * alone * ~is_blank[1:]],
        search,
        far_rows=plan.far_rows,
        far_columns=tuple(plan.far_columns.tolist()),
    )


def _rests_on_one_row(cells: np.ndarray, counts: np.ndarray) -> np.ndarray:
    usual = np.median(cells[:, :3], axis=1)
    return (cells != usual[:, None]) @ np.maximum(counts, 1) < 1.5


def _plain(table: FittedTable, plan: Adjustment) -> np.ndarray | None:
    """By the likelihood, from every row."""
    rows = np.flatnonzero(table.loss.counts)
    if not table.loss.alpha and len(rows) == len(plan.rows):
        return None
    loss, plan = dataclasses.replace(table.loss, alpha=0.0), plan._replace(rows=rows, far_rows=1)
    table = table._replace(loss=loss, believed=np.ones(len(table.X)))
    try:
        solution = solved(table, plan)
    except np.linalg.LinAlgError:  # as when squares of wild cells overflow
        return None
    is_lost = (np.abs(solution.null) > _ROUNDING).any(axis=0)
    return np.where(is_lost, np.nan, _estimate(table, plan, solution))
