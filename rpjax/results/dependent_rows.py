"""What a fit does with its clusters or times: to the selection, covariance and tests."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rpjax.inference.cluster_sandwich import cluster_sandwich
from rpjax.inference.dependent_tests import dependent_tests, f_tails
from rpjax.inference.discovery import Tests, false_discovery_rates
from rpjax.inference.held_loss import HeldLoss
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.groups import listed
from rpjax.model.results import Fit, used_columns
from rpjax.pipeline.settings import Rows
from rpjax.results.uncertainty import MOST_COLUMNS, Deferred


class FittedRows(NamedTuple):
    """The arguments of `held_loss`."""

    data: Data
    fit: Fit
    precisions: np.ndarray

    @classmethod
    def of(cls, data: Data, fit: Fit, rows: Rows) -> "FittedRows":
        """Copies of a row may lie in different blocks, so each gets back its share of the count."""
        n = len(data.y)
        first, precisions = rows.first[:n], np.broadcast_to(rows.precisions, n)
        merged = np.bincount(first, data.weights, len(rows.counts))[first]
        counts = rows.counts[first] * data.weights / np.where(merged > 0, merged, 1)
        if rows.fixed_weights is not None:
            precisions = precisions * rows.fixed_weights[first]
            fit = dataclasses.replace(fit, alpha=rows.fixed_alpha)
        return cls(data._replace(weights=counts, row_scales=fit.row_scales), fit, precisions)

    def narrowed(self) -> "FittedRows":
        """To the selected columns."""
        used = used_columns(self.fit.coef)
        data = self.data._replace(X=self.data.X[:, used], y=self.data.y.copy())
        return self._replace(
            data=data, fit=dataclasses.replace(self.fit, coef=self.fit.coef[..., used])
        )


class DependentEvidence(NamedTuple):
    """Like the `independent` evidence, it is computed on first use."""

    independent: Deferred
    held_loss: Callable[[], HeldLoss]
    dependence: Dependence

    def computed(self) -> Any:
        known = self.independent.value
        if not known.ok or known.size > MOST_COLUMNS:
            return known
        loss = self.held_loss()
        model = loss.model((loss.data.X - known.centre).T, loss.eta)
        return known.replaced(*cluster_sandwich(known.of_terms, model, self.dependence))


def discounted(tests: Tests, loss: HeldLoss, dependence: Dependence) -> Tests:
    """Each of the family's own statistics, over its design effect."""
    data, is_in = loss.data, loss.is_in
    groups = [e for e in listed(data.groups, len(is_in)) if np.isfinite(data.factor[e[0]])]
    if not loss.fit.ok or np.isnan(tests.statistics).all() or not groups:
        return tests
    found = dependent_tests(
        loss.model(loss.cells(is_in), loss.eta), loss.eta, dependence, data.X.T, is_in, groups
    )
    members, widths = np.concatenate(groups), [len(each) for each in groups]
    by_column = np.zeros((5, len(is_in)))
    by_column[:, members] = np.repeat([found.kept, *found], widths, axis=1)
    kept, _, own, dfs, dof = by_column
    dfs = np.minimum(dfs, tests.dfs)
    statistics = np.asarray(tests.statistics) * kept * dfs / np.maximum(tests.dfs, 1)
    # An F test credits a new column with the noise that it would explain, which here is shared.
    is_new = ~np.isin(
        np.arange(len(is_in)), np.hstack([-1, *(e for e in groups if is_in[e].any())])
    )
    statistics = np.where(is_new, np.minimum(statistics, own), statistics)
    p_values = f_tails(statistics, dfs, np.maximum(dof, 1))
    is_test = (dfs > 0) & np.isin(np.arange(len(dfs)), [each[0] for each in groups])
    return Tests._make([statistics, dfs, p_values, false_discovery_rates(p_values, is_test)])
