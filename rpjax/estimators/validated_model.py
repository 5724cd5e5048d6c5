"""What the cross-validated estimators share."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import get_routing_for_object

from rpjax.estimators.cautions import failure
from rpjax.estimators.options import (
    check_shared,
    numbers,
)
from rpjax.estimators.tuned_model import TunedModel
from rpjax.model.penalties import Penalty
from rpjax.model.results import Status
from rpjax.pipeline.by_validation import ByValidation
from rpjax.pipeline.settings import Tuned
from rpjax.runtime.checks import check_count
from rpjax.selection.penalty_units import resolve_penalty
from rpjax.selection.validation import Validation


class ValidatedModel(TunedModel):
    """A kind of response supplies `_validation` and `_folds`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
            The predictors.
        y : array of shape (n,)
            The response: numbers, or for a classifier any two labels.
        sample_weight : array of shape (n,), optional
            A weight for each row. A whole number is the same as repeating the row.
        groups : array of shape (n,), optional
            Passed to the splitter.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_by_validation((X, y, sample_weight), groups)

    def _fit_by_validation(self, given: tuple[Any, ...], groups: Any) -> Self:
        """`given` are the arguments of `_training`."""
        limits = check_shared(self)
        penalties, adaptive = _candidates(self.penalty, self._validation)
        check_count("n_lams", self.n_lams)
        alphas = numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        data = self._training(*given)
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
        return self._adopt(data, filled, tuned)

    def get_metadata_routing(self) -> Any:
        """Route `groups` here if the splitter asks for it, as `LassoCV` does.

        Returns
        -------
        MetadataRequest
            What scikit-learn's meta-estimators should pass on.
        """
        request = super().get_metadata_routing()
        splitter = self.cv if hasattr(self.cv, "split") else None
        if request.fit.requests["groups"] is None and get_routing_for_object(splitter).consumes(
            "split", ["groups"]
        ):
            request.fit.add_request(param="groups", alias=True)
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
