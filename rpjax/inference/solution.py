"""The estimates of a plan's columns, and the directions along which the rows move them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rpjax.inference.adjustment import Adjustment
from rpjax.inference.effects import indicators
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.refit import Linearised, refit
from rpjax.inference.working_model import for_each_predictor, inverse, null_space

_MOST_ROUNDS = 6
_SPENT = 1e-10  # of a squared length
_MISSED = 1e-4  # of a unit move


class Pool(NamedTuple):
    """The columns that some effect is given, centred and about 1 in size on the plan's rows."""

    columns: np.ndarray
    cells: Float[np.ndarray, "k n"]
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, table: FittedTable, plan: Adjustment) -> "Pool":
        columns = np.unique(np.concatenate([plan.base, plan.reported, *plan.controls.values()]))
        cells = table.X.T[columns].take(plan.rows, axis=1)
        counts = table.loss.counts[plan.rows] * table.believed[plan.rows]
        is_centred = table.has_intercept or bool(table.absorption)
        cells -= (first := is_centred * cells[:, counts.argmax()])[:, None]
        spread = np.maximum(cells.max(axis=1), -cells.min(axis=1))
        cells /= (spread := np.where(spread > 0, spread, 1))[:, None]
        cells -= (means := is_centred * (cells @ counts) / counts.sum())[:, None]
        return cls(columns, cells, first + spread * means, spread)

    def places(self, columns: Any) -> np.ndarray:
        return np.searchsorted(self.columns, columns)

    def of_columns(self, columns: np.ndarray) -> np.ndarray:
        return self.cells if len(columns) == len(self.cells) else self.cells[self.places(columns)]


class Solution(NamedTuple):
    """In the pool's units. The terms are the intercept and the reported columns."""

    pool: Pool
    at: Linearised
    loads: Float[np.ndarray, "m n"]  # whose product with a direction is its estimate
    directions: Float[np.ndarray, "mk m n"]
    unfitted: Float[np.ndarray, " mk"]  # each direction's score, which only those added have
    null: Float[np.ndarray, "z k"]
    units: Float[np.ndarray, " k"]  # that take each term to the user's
    origin: Float[np.ndarray, " k"]  # what the user's intercept takes of each term

    @property
    def own_estimate(self) -> Float[np.ndarray, "m k"]:
        flat = self.directions.reshape(len(self.directions), -1)
        return (flat @ self.loads.ravel()).reshape(len(self.loads), -1)

    def in_users_units(self, terms: Float[np.ndarray, "r k"]) -> Float[np.ndarray, "r k"]:
        return np.c_[terms @ self.origin, terms[:, 1:]] * self.units


def solved(table: FittedTable, plan: Adjustment, only_estimates: bool = False) -> Solution:
    pool, loss = Pool.of(table, plan), table.loss.on(plan.rows)
    absorption, eta = table.absorption and table.absorption.on(plan.rows), table.eta(plan.rows)
    constant = float(table.has_intercept and not absorption)
    design = np.concatenate([np.full((1, len(plan.rows)), constant), pool.of_columns(plan.base)])
    is_refitted = not is_own_fit(table, plan)
    # Least squares' estimates are those of one step from anywhere.
    is_direct = only_estimates and loss.has_units and not loss.alpha
    fit: Any = refit if is_refitted and not is_direct else Linearised.at
    is_fitted = np.r_[True, loss.bears_idle_columns | table.is_selected[plan.base]]
    at = fit(loss, design if is_fitted.all() else design[is_fitted], absorption, eta)
    for _ in range(_MOST_ROUNDS):
        if (loss := at.loss.settled(at.eta, at, is_refitted)) is at.loss:
            break
        at = fit(loss, design, absorption, at.eta)
    scores = at.model.scores * loss.counts
    if not is_direct:
        # What a prior or the solver's tolerance leaves in the scores is no part of any effect.
        scores = scores - at.model.weighed(at.solved(scores))
    if not loss.bears_idle_columns:
        others = at.model._replace(design=loss.nuisances(at.eta))
        design = design - others.products(design)[0] @ others.duals()[:, 0]
        at = Linearised.at(loss, design, absorption, at.eta)
    directions, null = _directions(table, plan, pool, at)
    places, is_base = pool.places(plan.reported), np.zeros(len(pool.columns), bool)
    is_base[pool.places(plan.base)] = True
    unfitted = directions.reshape(len(directions), -1) @ scores.ravel()
    return Solution(
        pool,
        at,
        at.model.weighed(at.eta) + scores / at.stiffness,
        directions,
        unfitted * np.tile(np.r_[False, ~is_base[places]], len(eta)),
        null,
        np.r_[1, 1 / pool.spread[places]],
        constant * np.r_[1, -(is_base * pool.centre / pool.spread)[places]],
    )


def is_own_fit(table: FittedTable, plan: Adjustment) -> bool:
    """Whether the model's coefficients are the base's estimates already."""
    is_as_fitted = not (table.is_shrunken or plan.far_rows)
    return is_as_fitted and (table.is_selected | (table.factor == 0))[plan.base].all()


def _directions(
    table: FittedTable, plan: Adjustment, pool: Pool, at: Linearised
) -> tuple[np.ndarray, np.ndarray]:
    """Also gives the moves of the terms that the rows do not determine."""
    model, (m, n) = at.model, at.eta.shape
    null = _null_moves(model.design, at)
    if plan.is_whole:
        return at.duals, null
    duals, base = at.duals.reshape(-1, m * n), model.directions(model.design).reshape(-1, m * n)
    in_base, size = np.r_[0, 1 + np.searchsorted(plan.reported, plan.base)], len(plan.reported) + 1
    directions, lost = np.zeros((m, size, m * n)), []
    directions[:, in_base] = duals.reshape(m, -1, m * n)
    cells, fitted = at.centred(pool.cells), set(plan.base.tolist())
    for unit in table.units(plan.reported):
        given = set(unit.tolist()).union(*(plan.controls[column].tolist() for column in unit))
        if not (added := sorted(given - fitted)):
            continue
        own = model.directions(cells[pool.places(added)])
        own, loads = own.reshape(-1, m * n), model.weighed(own).reshape(-1, m * n)
        left = own - (loads @ duals.T) @ base
        is_left = (gram := left @ loads.T).diagonal() > _SPENT * (own * loads).sum(axis=1)
        # An estimate moves with its own column, and with none of those that it is given.
        terms = 1 + np.searchsorted(plan.reported, unit)
        aims = for_each_predictor(m, unit[:, None] == added)
        found = directions[:, terms].reshape(-1, m * n)
        found += (aims - found @ loads.T) @ inverse(gram * is_left * is_left[:, None]) @ left
        directions[:, terms] = found.reshape(m, len(unit), -1)
        misses = np.abs(found @ loads.T - aims).reshape(m, len(unit), -1).max(axis=(0, 2))
        lost += terms[misses > _MISSED].tolist()
    null = null @ indicators(in_base, size)
    if lost:
        # Terms that are tied to each other share a move, and their sum can still be tested.
        terms = np.union1d(in_base, lost)
        tied = np.r_[model.design[:1], cells[pool.places(plan.reported[terms[1:] - 1])]]
        null = _null_moves(tied, at) @ indicators(terms, size)
        null = np.r_[null, indicators([each for each in lost if not null[:, each].any()], size)]
    return directions.reshape(-1, m, n), null


def _null_moves(design: np.ndarray, at: Linearised) -> np.ndarray:
    is_known = design is at.model.design and len(at.eta) == 1
    null = null_space(
        at.information if is_known else (design * at.model.counts * at.sizes) @ design.T
    )
    return null[null[:, 1:].any(axis=1)]
