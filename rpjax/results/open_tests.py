"""The tests of every column, mended where a column separates the labels or the zeros."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rpjax.inference.discovery import Tests, false_discovery_rates
from rpjax.inference.likelihood_ratio import best_fit, joint_ratio, tail
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.groups import listed
from rpjax.model.rows import WEIGHT_KINDS, counts_of, find_copies
from rpjax.results.separable_rows import SeparableRows
from rpjax.runtime.padding import padded_shape
from rpjax.runtime.programs import program
from rpjax.runtime.threads import single_threaded_blas

# Of the columns that were not selected, so many of the surest are looked at.
_MOST_RIVALS, _HOPELESS = 16, 0.5


def with_open_tests(
    tests: Tests,
    data: Data,
    is_in: np.ndarray,
    separable: Callable[[Data], SeparableRows],
    weight_kind: str,
) -> Tests:
    """`data` has no weight on the rows that the model does not believe."""
    statistics, dfs, p_values = (np.array(each) for each in tests[:3])
    groups = listed(data.groups, len(dfs))
    groups = [each for each in groups if dfs[each[0]] > 0 and np.isfinite(data.factor[each[0]])]
    chosen = [each for each in groups if is_in[each].any()]
    rivals = [each for each in groups if not is_in[each].any() and p_values[each[0]] < _HOPELESS]
    rivals = sorted(rivals, key=lambda each: p_values[each[0]])[:_MOST_RIVALS]
    used = np.unique(np.hstack([np.flatnonzero(is_in), *chosen]))

    # Most tables are not separated even by all of them together.
    columns = np.unique(np.hstack([used, *rivals]))
    narrow = data._replace(X=data.X[:, columns])
    if not separable(narrow).is_separated():
        return tests
    rows = separable(narrow._replace(weights=_counts(data, weight_kind)))
    with single_threaded_blas():
        found = _ratios(rows, columns, used, chosen)
        for each in rivals:
            found += _ratios(rows, columns, np.union1d(used, each), [each])
    for each, statistic, df in found:
        # A score at the fit without a column does not collapse, so it need only be reined in.
        if is_in[each].any() or tail(statistic, df) > p_values[each[0]]:
            statistics[each], dfs[each], p_values[each] = statistic, df, tail(statistic, df)
    is_test = np.isin(np.arange(len(dfs)), [each[0] for each in groups])
    return Tests._make([statistics, dfs, p_values, false_discovery_rates(p_values, is_test)])


def _ratios(
    rows: SeparableRows, columns: np.ndarray, used: np.ndarray, groups: list[np.ndarray]
) -> list[tuple[np.ndarray, float, int]]:
    """Of those `groups` that are open in the model on `used`. `columns` are those of `rows`."""
    rows = rows.on_columns(np.isin(columns, used))
    is_open = np.atleast_1d(rows.open_sides().any(axis=(0, 1)))[1:]
    if not (groups := [each for each in groups if is_open[np.isin(used, each)].any()]):
        return []
    outcomes, (design, _) = rows.outcomes(), rows.design()
    full = best_fit(outcomes, design, 0 * design[0])
    return [
        (each, *joint_ratio(outcomes, design, np.r_[False, np.isin(used, each)], full))
        for each in groups
    ]


def _counts(data: Data, weight_kind: str) -> np.ndarray:
    """The rows' evidence. Copies may lie in different blocks, so they share theirs."""
    with jax.enable_x64(True):
        padded = data.padded(padded_shape(*data.X.shape), np.float64)
        counts, first = jax.device_get(_counted(padded, WEIGHT_KINDS.index(weight_kind)))
    first = first[: len(data.y)]
    return counts[first] * data.weights / np.bincount(first, data.weights)[first].clip(1e-300)


@program(effort="least")
def _counted(data: Data, weight_kind: Any) -> tuple[Any, Any]:
    copies = find_copies(blank_absent_rows(data), weight_kind)
    return counts_of(copies, data.weights).counts, copies.first
