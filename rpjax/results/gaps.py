"""A tuned fit to a table with missing cells."""

from collections.abc import Callable

import numpy as np

from rpjax.model.data import Data
from rpjax.model.results import Status, used_columns
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.settings import Tuned
from rpjax.results.response import Response
from rpjax.tables.filling import learn_filler, without_gaps


def tuned_with_gaps(
    response: Response, run: Callable[[Data, str], Tuned], data: Data, weight_kind: str
) -> tuple[Tuned, np.ndarray]:
    """Fill the gaps from X alone, and fit. Also gives X as it was filled.

    A filled cell of a selected column adds to its row's variance, so the fit is then repeated with
    such rows weighed by their precision. Not so for folds, which held-out rows would then reach.
    """
    is_present = data.weights > 0
    X = without_gaps(data.X, is_present)
    first = run(data._replace(X=X), weight_kind)
    reading = WEIGHT_KINDS[first.rows.reading]
    if (telling := response.telling_gaps(data, X, first.fit)) is not None:
        columns, weights = telling
        tuned, X = tuned_with_gaps(response, run, data._replace(weights=weights), reading)
        return tuned._replace(telling_gaps=(*columns.tolist(), *tuned.telling_gaps)), X
    fit, support = first.fit, used_columns(first.fit.coef)
    is_usable = fit.status == Status.CONVERGED and first.held_out is None
    if not is_usable or not np.isnan(data.X[:, support]).any():
        return first, X

    filler = learn_filler(data.X[is_present], support)
    X[:, support], variances = filler.filled(data.X)
    own = response.noise_variances(first, data)
    precisions = own / (own + variances @ response.sizes(fit.coef)[support] ** 2)
    second = run(data._replace(X=X, weights=data.weights * precisions), reading)
    rows = second.rows._replace(
        counts=first.rows.counts, guessed_weights=first.rows.guessed_weights, precisions=precisions
    )
    return second._replace(rows=rows), X
