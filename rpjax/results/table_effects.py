"""The effects that a result reports, which are estimated from its whole table on first use."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpjax.inference.absorption import Absorption
from rpjax.inference.adjustment import MOST_WHOLE, adjustment
from rpjax.inference.effects import Effects
from rpjax.inference.estimation import estimate_effects, estimating
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.working_model import null_space
from rpjax.model.data import Data
from rpjax.model.penalties import is_ridge
from rpjax.model.results import Status
from rpjax.results import uncertainty
from rpjax.results.open_effects import MOST_TESTED, OpenEffects
from rpjax.results.raw_fit import RawFit
from rpjax.results.row_counts import shared_among_copies

if TYPE_CHECKING:
    from rpjax.results.result import FitResult

_ESTIMABLE = (Status.CONVERGED, Status.SEPARATED)


class Inference(NamedTuple):
    effects: Effects
    open_effects: OpenEffects | None = None


class TableEvidence(NamedTuple):
    result: "FitResult"
    table: FittedTable
    is_out: np.ndarray  # the rows that cannot undo a separation

    @classmethod
    def of(cls, result: "FitResult", raw: RawFit) -> "TableEvidence":
        rows, within = raw.tuned.rows, raw.within
        counts = (
            within.counts
            if within
            else shared_among_copies(rows.counts, rows.first, raw.data.weights)
        )
        # The user may go on to change their own array.
        X = raw.filled.copy() if raw.filled is raw.data.X and not within else raw.filled
        data = raw.data._replace(X=X, weights=counts)
        loss, believed = result.fitted_loss(raw, data)
        table = fitted_table(
            result, data, loss, believed, raw.is_shrunken, within and within.absorption
        )
        return cls(result, table, result.rows.outliers if raw.is_gross is None else raw.is_gross)

    def computed(self) -> Inference:
        result, table = self.result, self.table
        size = len(table.coef) * table.is_selected.sum()
        if not is_estimable(result) or size > uncertainty.MOST_COLUMNS:
            return Inference(_without_covariance(result, table))
        try:
            with estimating():
                effects = estimate_effects(table, plan := adjustment(table))
        except np.linalg.LinAlgError:  # squares have overflowed
            return Inference(_without_covariance(result, table))
        is_believed = np.isin(np.arange(len(table.X)), plan.rows) & ~self.is_out
        return Inference(effects, open_effects(result, table, effects, is_believed))


def is_estimable(result: "FitResult") -> bool:
    return result.status in _ESTIMABLE and not result.is_exact


def fitted_table(
    result: "FitResult",
    data: Data,
    loss: Any,
    believed: np.ndarray,
    is_shrunken: bool,
    absorption: Absorption | None,
) -> FittedTable:
    contrasts = result.response.contrasts
    return FittedTable(
        data.X,
        data.factor,
        data.groups,
        loss,
        believed,
        contrasts(result.coef),
        contrasts(np.asarray(result.intercept)[..., None])[:, 0],
        has_intercept=result.options.fit_intercept,
        is_robust=result.alpha > 0,
        is_shrunken=is_shrunken,
        is_searched=bool(result.lam) and not is_ridge(result.path.penalty),
        dependence=result.dependence,
        absorption=absorption,
    )


def own_estimate(result: "FitResult", columns: np.ndarray) -> np.ndarray:
    """The model's intercept and coefficients, as `Effects` has its estimate."""
    terms = np.concatenate([np.asarray(result.intercept)[..., None], result.coef[..., columns]], -1)
    return result.response.contrasts(terms)


def _without_covariance(result: "FitResult", table: FittedTable) -> Effects:
    """An exact fit has every column's effect, if the rows tell them apart."""
    cells = table.X[:, np.isfinite(table.factor)] if result.is_exact else table.X[:0]
    is_whole = cells.shape[1] < min(len(cells), MOST_WHOLE) and not _has_aliases(cells)
    columns = np.flatnonzero(np.isfinite(table.factor) if is_whole else result.is_selected)
    effects = Effects.given_the_model(columns, own_estimate(result, columns), dof=np.nan)
    return effects._replace(scope="all") if is_whole else effects


def _has_aliases(cells: np.ndarray) -> bool:
    cells = (cells - cells.mean(axis=0)) / (np.abs(cells).max(axis=0) + 1e-300)
    return bool(null_space(cells.T @ cells).size)


def open_effects(
    result: "FitResult", table: FittedTable, effects: Effects, is_believed: np.ndarray
) -> OpenEffects | None:
    """Among many columns, only the model's own are looked at, and only if they separate."""
    if not result.may_separate:
        return None
    is_own = result.is_selected[effects.columns] & (result.unbounded is not None)
    is_looked_at = ~effects.is_undetermined[1:] | is_own
    if is_looked_at.sum() > min(MOST_TESTED, table.loss.counts.sum() / 2):
        is_looked_at = is_own
    if not is_looked_at.any():
        return None
    loss, cells = table.loss, table.X[:, effects.columns[is_looked_at]]
    data = Data(cells, loss.y, loss.counts * is_believed, None, offset=loss.offset)
    terms = np.flatnonzero(np.r_[True, is_looked_at])
    has_several = result.response.n_contrasts > 1
    return OpenEffects(result.separable(data), has_several, terms, is_own[is_looked_at])
