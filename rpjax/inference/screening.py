"""The effects of a wide table's likeliest columns, and a weight for each one's p-value."""

import numpy as np

from rpjax.inference.adjustment import Adjustment, adjustment
from rpjax.inference.dependent_tests import f_tails, standardised
from rpjax.inference.effects import Effects
from rpjax.inference.estimation import effects_of
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.solution import Solution, solved

_MOST_TESTED = 1024  # coefficients
_CHUNK = 2**22  # cells
_DETECTABLE = 4.0  # the t statistic that the weights are tuned for
_EVEN_SHARE, _MOST_WEIGHT = 0.3, 30.0


def screened_effects(table: FittedTable) -> tuple[Effects, np.ndarray]:
    """Also gives a weight for each term's p-value."""
    if not (plan := adjustment(table)).is_whole:
        plan = adjustment(table, _likeliest(table, plan))
    effects = effects_of(table, plan, solution := solved(table, plan))
    if plan.is_whole or len(effects.estimate) > 1:
        return effects, np.ones(len(effects.pieces))
    return effects, np.r_[1, _weights(plan, solution, effects)]


def _likeliest(table: FittedTable, plan: Adjustment) -> np.ndarray:
    """By their score tests beside the model."""
    if (m := len(table.coef)) * len(plan.offered) <= _MOST_TESTED:
        return plan.offered
    at, units = solved(table, plan).at, table.units(np.setdiff1d(plan.offered, plan.reported))
    widths, p_values = np.array([len(each) for each in units], int), np.ones(len(units))
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        n_chunks = -(-len(alike) * width**2 * len(plan.rows) // _CHUNK)
        for chunk in np.array_split(alike, min(n_chunks, len(alike))):
            cells = table.X[np.ix_(plan.rows, np.concatenate([units[each] for each in chunk]))].T
            cells = at.centred(standardised(cells, at.model.counts, table.has_intercept))
            statistics, dfs = at.model.score_tests(cells.reshape(len(chunk), width, -1))
            p_values[chunk] = f_tails(statistics / at.noise(), dfs, at.model.counts.sum())
    order = np.argsort(p_values, kind="stable")
    best = order[m * (np.cumsum(widths[order]) - widths[order]) < _MOST_TESTED / 2]
    return np.concatenate([plan.reported, *(units[each] for each in best)])


def _weights(plan: Adjustment, solution: Solution, effects: Effects) -> np.ndarray:
    """A true column shows in the part of it that its controls explain, which its test leaves out.

    That part's score is independent of the test, so its likelihood ratio may weigh the p-value.
    """
    at, loads, full = solution.at, solution.loads[0], solution.directions[1:, 0]
    information, duals = at.model.counts * at.sizes, at.duals[:, 0]
    # What is left of each column given the base alone, as a direction.
    bare = at.centred(solution.pool.of_columns(plan.reported))
    bare = bare - (bare * information) @ duals.T @ at.model.design
    bare /= (bare**2 @ information)[:, None]
    bare[np.searchsorted(plan.reported, plan.base)] = duals[1:]
    alone, given = (1 / (each**2 @ information) for each in (bare, full))
    noise = (np.maximum(*effects.variances(np.ones(1))) / solution.units**2)[1:] * given
    scores = (bare @ loads * alone - full @ loads * given) * np.sign(full @ loads)
    mean = _DETECTABLE * np.sqrt(np.clip(1 - given / alone, 0, 1))
    logs = _DETECTABLE * scores / np.sqrt(noise * alone) - mean**2 / 2
    ratios = np.minimum(np.exp(np.nan_to_num(logs, posinf=0, neginf=0)), _MOST_WEIGHT)
    return _EVEN_SHARE + (1 - _EVEN_SHARE) * ratios
