"""The test of every column of a fitted table, and its false discovery rate."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from rpjax.inference.absorption import Absorption
from rpjax.inference.effects import NO_TEST, Effects, Test
from rpjax.inference.estimation import estimating
from rpjax.inference.fitted_table import FittedTable
from rpjax.inference.linearise import warn_unless
from rpjax.inference.screening import screened_effects
from rpjax.model.data import Data
from rpjax.model.dependence import order_key
from rpjax.model.groups import as_groups, listed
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

    p, is_offered = result.terms.size, np.isfinite(rows.data.factor)
    units = [each for each in listed(rows.data.groups, p) if is_offered[each].any()]
    # The last row serves a column that has no feature.
    by_feature = np.tile([0.0, 0, 1, 1], (p + 1, 1))
    if is_estimable(result):
        tests, weights = _tests(result, rows, units)
        q_values = _q_values(np.array([test.p_value for test in tests]), weights)
        for unit, test, q_value in zip(units, tests, q_values, strict=True):
            by_feature[unit] = test.statistic, test.df, test.p_value, q_value
    else:
        warn_unless(np.bool_(result.is_exact), np.int32(result.status), "The q-values")
        for unit in units:
            p_value = 1.0 - result.is_selected[unit].any() if result.is_exact else np.nan
            by_feature[unit] = np.nan, len(unit), p_value, p_value
    spans = result.terms.spans
    firsts = [span.start if span.stop > span.start else p for _, span in spans]
    columns = ["statistic", "df", "p_value", "q_value"]
    return pd.DataFrame(by_feature[firsts], [name for name, _ in spans], columns)


def _q_values(p_values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By Benjamini and Hochberg's rule. What has no weight is no test."""
    q_values, is_test = np.ones(len(p_values)), weights > 0
    if is_test.any():
        weighted = p_values[is_test] * weights[is_test].mean() / weights[is_test]
        q_values[is_test] = stats.false_discovery_control(np.fmin(weighted, 1))
    return np.maximum(q_values, p_values)


def _tests(
    result: FitResult, rows: TestedRows, units: list[np.ndarray]
) -> tuple[list[Test], np.ndarray]:
    """Each unit's test, and the weight of its p-value."""
    own, tests, weights = result.effects, [], np.zeros(len(units))
    is_known = rows.are_fitted and own.sandwich is not None and own.scope != "selected"
    effects, opened, by_term = own, None, np.ones(len(own.pieces))
    if not (is_known and own.scope == "all"):
        with estimating():
            effects, by_term = screened_effects(table := _table(result, rows))
        opened = open_effects(result, table, effects, table.believed > 0.5)
    places, own_places = (_places(each, result.terms.size) for each in (effects, own))
    for place, unit in enumerate(units):
        terms, own_terms = (each[unit][each[unit] > 0] for each in (places, own_places))
        if not terms.size:
            # Where not every column was looked at, the hopeless ones still count.
            tests.append(NO_TEST)
            weights[place] = effects.scope != "all" and np.ptp(rows.data.X[:, unit]) > 0
            continue
        is_own = is_known and len(own_terms) == len(terms)
        tests.append(unit_test(result, own_terms) if is_own else joint_test(effects, opened, terms))
        weights[place] = (tests[-1].df > 0) * (by_term[terms[0]] if len(terms) == 1 else 1)
    return tests, weights


def _places(effects: Effects, p: int) -> np.ndarray:
    """Each feature's term, or 0."""
    return np.bincount(effects.columns, np.arange(1, len(effects.columns) + 1), p).astype(int)


def _table(result: FitResult, rows: TestedRows) -> FittedTable:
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
    # A large model, or one tuned to predict, has fitted noise.
    is_sparse = result.path.penalty.concave and result.is_selected.sum() <= most
    is_shrunken = result.is_validated or not is_sparse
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
