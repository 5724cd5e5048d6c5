"""By how much each selected column beat its price, or the best column that could replace it."""

import numpy as np

from rpjax.inference.adjustment import Adjustment
from rpjax.inference.effect_variances import Variances
from rpjax.inference.effects import Search
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.refit import Linearised
from rpjax.inference.solution import Solution
from rpjax.inference.working_model import inverse

_ONE_IN_TWENTY = 1.96**2
_LEAST_PRECISION = 1.25**-2
_SPENT = 1e-9  # of a squared length


def search_margins(
    table: FittedTable, plan: Adjustment, solution: Solution, found: Variances
) -> Search:
    pool, at = solution.pool, solution.at
    m, size = len(at.eta), len(plan.reported) + 1
    search, is_chosen = Search.none((m, size)), table.is_selected & (table.factor > 0)
    if not (table.is_searched and is_chosen.any()):
        return search
    chosen = table.units(np.flatnonzero(is_chosen))
    n_candidates = len(table.units(plan.offered[table.factor[plan.offered] > 0]))
    naming = 2 * np.log(max((n_candidates - len(chosen) + 1) / len(chosen), 1))
    coef = table.coef[:, plan.reported] * pool.spread[pool.places(plan.reported)]
    coef, variances = np.c_[np.zeros(m), coef].ravel(), np.diag(found.model)
    price = _price(at, naming, len(chosen))
    own = None if table.is_shrunken else _OwnModel(table, solution)
    for unit in chosen:
        terms = 1 + np.searchsorted(plan.reported, unit)
        places = (size * np.arange(m)[:, None] + terms).ravel()
        pull, lengths = coef[places], found.lengths[places]
        search.pull[:, terms] = table.coef[:, unit]
        if own is None:
            # A penalty has taken its price off the coefficient already.
            margin = np.sqrt(pull @ inverse(found.model[np.ix_(places, places)]) @ pull) + 1e-9
            search.pull[:, terms] *= 1 + np.sqrt(price) / margin
            search.surplus[terms] = margin**2 + 2 * margin * np.sqrt(price)
            continue
        covariance, noise = own.covariance(unit), np.mean(variances[places] / lengths) + 1e-300
        statistic = pull @ inverse(covariance) @ pull / noise
        shares = np.minimum(np.diag(covariance) / lengths, 1).reshape(m, -1).mean(axis=0)
        search.correlation[terms] = np.sqrt(shares.clip(1e-12))
        if len(places) > 1:
            due = price + (len(places) - 1) * (1 + np.log(max(statistic / len(places), 1)))
        else:
            due = max(price, own.best_rival(unit[0], price * noise) / noise)
        search.surplus[terms] = statistic - due
    return search._replace(n_candidates=float(n_candidates))


def _price(at: Linearised, naming: float, n_chosen: int) -> float:
    """The χ² at which one more column pays in the description length: see `model_cost`."""
    counts = at.model.counts
    n, weights = counts.sum(), counts * at.sizes
    eta = at.eta - (at.eta @ weights / weights.sum())[:, None]
    signal = np.vdot(eta, at.model.weighed(eta)) / (n * len(eta) * at.noise() + 1e-300)
    # A scale is in units of y's spread, if y has units.
    precision = 1 + signal if at.loss.has_units else max(weights.sum() / n, _LEAST_PRECISION)
    least = (naming + _ONE_IN_TWENTY) * n / max(n - n_chosen - 1, 0.5)
    return max(at.loss.naming_price * naming + np.log1p(n * precision), least)


class _OwnModel:
    """The selected columns, in the quadratic model of the refit."""

    def __init__(self, table: FittedTable, solution: Solution) -> None:
        pool, at, loads = solution.pool, solution.at, solution.loads[0]
        cells, self._m = at.centred(pool.cells), len(at.eta)
        self._columns = np.flatnonzero(table.is_selected)
        own = np.r_[at.model.design[:1], cells[pool.places(self._columns)]]
        model = at.model._replace(design=own)
        self._inverse = inverse(model.information())
        if self._m > 1:
            return
        products, own_scores = model.products(cells)[0], own @ loads
        self._slopes, self._coef = products @ self._inverse, self._inverse @ own_scores
        self._scores = cells @ loads - self._slopes @ own_scores
        lengths = np.einsum("kn,kn,n->k", cells, cells, model.counts * model.hessians[0, 0])
        self._lengths = lengths - (self._slopes * products).sum(axis=1) + _SPENT * lengths + 1e-300
        self._is_rival = ~table.is_selected[pool.columns]

    def covariance(self, unit: np.ndarray) -> np.ndarray:
        size, terms = len(self._columns) + 1, 1 + np.searchsorted(self._columns, unit)
        places = (size * np.arange(self._m)[:, None] + terms).ravel()
        return self._inverse[np.ix_(places, places)]

    def best_rival(self, column: int, price: float) -> float:
        """What another column would gain in its place, beyond what it would gain beside it."""
        term = 1 + np.searchsorted(self._columns, column)
        slopes, variance = self._slopes[:, term], self._inverse[term, term] + 1e-300
        scores = self._scores + slopes * self._coef[term] / variance
        gains = scores**2 / (self._lengths + slopes**2 / variance)
        gains -= np.maximum(self._scores**2 / self._lengths - price, 0)
        return float(gains[self._is_rival].max(initial=0))
