"""What the cross-validated estimators share."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rpjax.estimators.cautions import failure
from rpjax.estimators.folds import takes_groups
from rpjax.estimators.options import (
    check_shared,
    numbers,
)
from rpjax.estimators.tuned_model import TunedModel
from rpjax.model.by_name import check_aligned
from rpjax.model.penalties import Penalty
from rpjax.model.results import Status
from rpjax.pipeline.by_validation import ByValidation
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.checks import check_count
from rpjax.selection.penalty_units import resolve_penalty
from rpjax.selection.validation import Validation
from rpjax.tables.clusters import check_blocks


class ValidatedModel(TunedModel):
    """A kind of response supplies `_validation` and `_folds`."""

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        clusters: Any = None,
        time: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
            The predictors.
        y : array of shape (n,)
            The response: numbers, or for a classifier labels.
        sample_weight : array of shape (n,), optional
            A weight for each row. A whole number is the same as repeating the row.
        groups : array of shape (n,), optional
            Passed to the splitter.
        clusters : array of shape (n,) or str, optional
            Each row's cluster, such as its patient or school; or the name of that column of X,
            which is then no predictor. Rows of one cluster may depend on each other.
        time : array of shape (n,) or str, optional
            Each row's time, as a number or a date; or the name of that column. Rows that are near
            in time may depend on each other. Given `clusters` too, those decide.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_by_validation((X, y, sample_weight), (clusters, time), groups)

    def _fit_by_validation(
        self, given: tuple[Any, ...], order: tuple[Any, Any], groups: Any
    ) -> Self:
        """`given` are the arguments of `_training`, and `order` the clusters and the time."""
        limits = check_shared(self)
        penalties, adaptive = _candidates(self.penalty, self._validation)
        check_count("n_lams", self.n_lams)
        alphas = numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        structure = self._begin(given[0], *order)
        data = self._training(*given)
        check_blocks(structure, data.weights)
        check_aligned(X=given[0], groups=groups)
        folds = self._folds(data, groups)
        tuner = ByValidation(
            penalties, adaptive, self.n_lams, self._spread, folds, self._validation
        )
        tuned, filled = self._tune(tuner, data, alphas, lams, limits)
        _report_failures(tuned)
        if tuned.is_at_edge:
            remedy = (
                "Widen lam, or leave it out."
                if lams is not None
                else "Try another penalty, or raise max_steps."
            )
            warnings.warn(
                "The least cross-validation error is at the edge of the grid of lam, so a better "
                f"model may lie beyond it. {remedy}",
                stacklevel=3,
            )
        data = self._adopt(data, filled, tuned)
        return self._note_dependence(given[0], data, tuned, structure)

    def get_metadata_routing(self) -> Any:
        """Route `groups` here if the splitter asks for it, as `LassoCV` does.

        Returns
        -------
        MetadataRequest
            What scikit-learn's meta-estimators should pass on.
        """
        request = super().get_metadata_routing()
        if request.fit.requests["groups"] is None:
            request.fit.add_request(param="groups", alias=takes_groups(self.cv))
        return request


def _candidates(penalty: Any, validation: Validation) -> tuple[tuple[Penalty, ...], bool]:
    """The penalties to compare, and whether their factors adapt to the start."""
    if isinstance(penalty, str) and penalty == "auto":
        return validation.penalties, False
    resolved, adaptive = resolve_penalty(penalty, ("auto",))
    return (resolved,), adaptive


def _report_failures(tuned: Tuned) -> None:
    status = np.concatenate([tuned.path.status[None], tuned.fold_status])
    if not tuned.fit.ok and tuned.fit.status != Status.OUT_OF_STEPS:
        raise failure(Status(int(tuned.fit.status)))
    if np.isinf(tuned.scores).all():
        raise failure(Status(int(status.max())))
    failed = np.isin(status, [Status.OUT_OF_STEPS, Status.NOT_FINITE])
    # The base class reports the whole sample's own failures.
    if failed[1:].any() and not failed[0].any():
        folds = ", ".join(map(str, np.flatnonzero(failed.any(axis=(1, 2)))))
        lams = np.broadcast_to(tuned.path.lam, failed.shape)[failed]
        warnings.warn(
            f"In fold {folds}, fits between lam={lams.min():.3g} and {lams.max():.3g} did not "
            f"converge, and could not be selected. {Status(int(status[failed][0])).message}",
            ConvergenceWarning,
            stacklevel=4,
        )
