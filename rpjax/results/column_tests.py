"""The test of every column of a fitted table, and its false discovery rate."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from rpjax.inference.absorption import Absorption
from rpjax.inference.effects import NO_TEST, Effects, Test
from rpjax.inference.estimation import estimating
from rpjax.inference.linearise import warn_unless
from rpjax.inference.screening import screened_effects
from rpjax.model.data import Data
from rpjax.model.dependence import order_key
from rpjax.model.groups import as_groups, listed
from rpjax.model.results import Status
from rpjax.results.hypotheses import joint_test, unit_test
from rpjax.results.overview import checksum
from rpjax.results.result import NO_ROWS, FitResult
from rpjax.results.row_counts import row_counts
from rpjax.results.table_effects import fitted_table, is_estimable, open_effects
from rpjax.tables.absorbed import NO_SHIFT
from rpjax.tables.filling import without_gaps

if TYPE_CHECKING:
    import pandas as pd

_CLOSE, _MOST_STAND_INS = 0.8, 5
_SAME = 1e-6  # of two checksums


class TestedRows(NamedTuple):
    data: Data  # as the family takes it, without gaps, and with any absorbed levels taken out
    codes: Any
    order_key: int
    are_fitted: bool

    @classmethod
    def of(cls, result: FitResult, data: Data, codes: Any = ()) -> "TestedRows":
        """A factor is tested whole, however it was selected."""
        widths, response, own = result.terms.widths, result.response, result.overview
        labels = result.path.feature_groups or np.repeat(np.arange(len(widths)), widths)
        data = response.for_family(data)
        are_fitted = own is not None and abs(checksum(result, data) - own.checksum) < _SAME
        tested = data._replace(
            X=without_gaps(data.X, data.weights > 0),
            factor=result.penalty_factor,
            groups=as_groups(labels, len(labels)),
        )
        if result.absorbed:
            tested = response.levels.less(tested, NO_SHIFT.plus(result.absorbed, codes).offset)
        return cls(tested, codes, order_key(data.y), are_fitted)


def column_table(result: FitResult, rows: TestedRows) -> "pd.DataFrame":
    """By the table's own columns. On the fitted rows, the tests are the summary's own."""
    import pandas as pd

    p = result.terms.size
    units = [
        each for each in listed(rows.data.groups, p) if np.isfinite(rows.data.factor[each]).any()
    ]
    tests, weights = _tests(result, rows, units)
    by_unit = np.array([(test.statistic, test.df, test.p_value, 1) for test, _ in tests]).reshape(
        -1, 4
    )
    if np.isnan(by_unit[:, 2]).any():
        by_unit[:, 3] = np.nan
    elif (is_test := np.array([counts for _, counts in tests], bool)).any():
        weighted = by_unit[is_test, 2] / (weights[is_test] / weights[is_test].mean())
        rates = stats.false_discovery_control(np.minimum(weighted, 1))
        by_unit[is_test, 3] = np.maximum(rates, by_unit[is_test, 2])
    by_feature = np.tile([0.0, 0, 1, 1], (p + 1, 1))
    for unit, row in zip(units, by_unit, strict=True):
        by_feature[unit] = row
    spans = result.terms.spans
    firsts = [span.start if span.stop > span.start else p for _, span in spans]
    columns = ["statistic", "df", "p_value", "q_value"]
    return pd.DataFrame(by_feature[firsts], [name for name, _ in spans], columns)


def _tests(
    result: FitResult, rows: TestedRows, units: list[np.ndarray]
) -> tuple[list[tuple[Test, bool]], np.ndarray]:
    """Each unit's test and whether it counts as one; and the weights of their p-values."""
    weights = np.ones(len(units))
    if not is_estimable(result):
        warn_unless(np.bool_(result.is_exact), np.int32(result.status), "The q-values")
        p_values = [
            1.0 - result.is_selected[each].any() if result.is_exact else np.nan for each in units
        ]
        return [
            (Test(np.nan, len(u), np.nan, p), True) for u, p in zip(units, p_values, strict=True)
        ], weights
    own, tests = result.effects, []
    is_known = rows.are_fitted and own.sandwich is not None and own.scope != "selected"
    effects, opened, by_term = own, None, np.ones(len(own.pieces))
    if not (is_known and own.scope == "all"):
        with estimating():
            effects, by_term = screened_effects(table := _table(result, rows))
        opened = open_effects(result, table, effects, table.believed > 0.5)
    places, own_places = (_places(each, result.terms.size) for each in (effects, own))
    for place, unit in enumerate(units):
        terms = places[unit][places[unit] > 0]
        if not terms.size:
            # Where not every column was looked at, the hopeless ones still count.
            tests.append((NO_TEST, effects.scope != "all" and np.ptp(rows.data.X[:, unit]) > 0))
            continue
        is_own = is_known and np.array_equal(own_places[unit] > 0, places[unit] > 0)
        test = (
            unit_test(result, own_places[unit][own_places[unit] > 0])
            if is_own
            else joint_test(effects, opened, terms)
        )
        tests.append((test, test.df > 0))
        weights[place] = by_term[terms[0]] if len(terms) == 1 else 1
    return tests, weights


def _places(effects: Effects, p: int) -> np.ndarray:
    """Each feature's term, or 0."""
    return np.bincount(effects.columns, np.arange(1, len(effects.columns) + 1), p).astype(int)


def _table(result: FitResult, rows: TestedRows) -> Any:
    data, own = rows.data, result.dependence
    if own and not own.steps.size:
        raise ValueError(f"q_values needs each row's {own.noun}, but {NO_ROWS}")
    if own and (len(own.steps), own.order_key) != (len(data.y), rows.order_key):
        raise ValueError(
            f"The fit knows each row's {own.noun} by its place. Pass the rows that were "
            "fitted, in the same order."
        )
    data = data._replace(weights=row_counts(data, result.options.weight_kind))
    absorption = None
    if result.absorbed:
        codes = np.array([np.unique(each, return_inverse=True)[1] for each in rows.codes])
        absorption = Absorption(codes, tuple(codes.max(axis=1) + 1))
    loss, believed = result.row_loss(data)
    most = min(loss.most_coefficients / result.response.n_contrasts, len(data.y) / 4)
    is_noisy = result.is_validated or result.is_selected.sum() > most
    is_shrunken = is_noisy or (
        not result.path.penalty.concave and result.status != Status.SEPARATED
    )
    return fitted_table(result, data, loss, believed, is_shrunken, absorption)


def stand_ins(X: np.ndarray, weights: np.ndarray, is_in: np.ndarray) -> list[tuple[int, int, Any]]:
    """A selected column, another much like it among the good rows, and their correlation."""
    cells, shares = np.clip(X[weights > 0], -1e150, 1e150), weights[weights > 0] / weights.sum()
    cells -= shares @ cells
    cells *= np.sqrt(shares)[:, None]
    lengths = np.linalg.norm(cells, axis=0)
    cells /= np.where(lengths > 0, lengths, np.inf)
    pairs, others = [], np.flatnonzero(~is_in)
    rivals = cells[:, others]
    for column in np.flatnonzero(is_in).tolist():
        correlations = cells[:, column] @ rivals
        closest = np.argsort(-np.abs(correlations), kind="stable")[:_MOST_STAND_INS]
        pairs += [
            (column, others[j], correlations[j]) for j in closest if abs(correlations[j]) >= _CLOSE
        ]
    return pairs
