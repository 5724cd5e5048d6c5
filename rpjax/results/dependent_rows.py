"""What a fit does with its clusters or times: to the selection, and to its own covariance."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rpjax.inference.cluster_sandwich import cluster_sandwich
from rpjax.inference.held_loss import HeldLoss
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.results import Fit, used_columns
from rpjax.pipeline.settings import Rows
from rpjax.results.row_counts import shared_among_copies
from rpjax.results.uncertainty import MOST_COLUMNS, Deferred


class FittedRows(NamedTuple):
    """The arguments of `held_loss`."""

    data: Data
    fit: Fit
    precisions: np.ndarray

    @classmethod
    def of(cls, data: Data, fit: Fit, rows: Rows) -> "FittedRows":
        n = len(data.y)
        first, precisions = rows.first[:n], np.broadcast_to(rows.precisions, n)
        counts = shared_among_copies(rows.counts, first, data.weights)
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
