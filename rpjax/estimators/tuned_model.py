"""What the estimators share: from the user's input, through the pipeline, to the attributes."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from sklearn.utils import Tags

from rpjax.estimators import cautions, uncertainty
from rpjax.estimators.calibration import Line
from rpjax.estimators.fitted_model import FittedModel
from rpjax.estimators.gaps import tuned_with_gaps
from rpjax.estimators.options import (
    check_identifiable,
    check_shared,
    numbers,
    padded_start,
    seed_of,
)
from rpjax.estimators.repeated_columns import without_repeats
from rpjax.model.by_name import warn_unless_aligned
from rpjax.model.data import Data
from rpjax.model.groups import labels_of
from rpjax.model.penalties import in_units_of_y
from rpjax.model.results import Fit, Status
from rpjax.model.rows import WEIGHT_KINDS
from rpjax.pipeline.by_criterion import ByCriterion
from rpjax.pipeline.settings import Tuned, make_settings
from rpjax.pipeline.stages import Tuner, tuned_fit
from rpjax.runtime.forking import claim_process
from rpjax.runtime.memory import exhaustion_as_memory_error
from rpjax.runtime.progress import watched
from rpjax.runtime.threads import single_threaded_blas
from rpjax.selection.recorded import Likelihood
from rpjax.selection.scored_path import make_recipe
from rpjax.solver.problem import Limits
from rpjax.tables.arrays import check_training
from rpjax.tables.filling import learn_filler


class TunedModel(FittedModel):
    """A kind of response supplies `_family`, `_spread`, and how y is read and rows are judged."""

    weights_: np.ndarray
    _likelihood: Likelihood | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing == "impute"
        return tags

    def __sklearn_clone__(self) -> Self:
        """A fitted model given as `start` stays fitted."""
        copy = super().__sklearn_clone__()
        copy.start = self.start if hasattr(self.start, "coef_") else copy.start
        return copy

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        # A fit that fails must not leave the last one's coefficients under the new names.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        warn_unless_aligned(X=X, y=y, sample_weight=sample_weight)
        return self._weighted(check_training(self, X, self._learn_response(y), sample_weight))

    @property
    def _has_given_lam(self) -> bool:
        """A given λ asks for that very fit."""
        return self.lam is not None and np.size(self.lam) == 1

    def _moved_onto(self, line: Line) -> Line:
        self._set_coefficients(line.slope * self._coef, line.slope * self._intercept + line.offset)
        return line

    def _information(self, selected: Data, fit: Fit) -> np.ndarray | None:
        """Each row's on its η, where the sandwich alone is not to be trusted."""
        return None

    def _telling_gaps(self, data: Data, filled: np.ndarray, fit: Fit) -> tuple[Any, Any] | None:
        """The columns whose gaps must leave their rows out, if any do, and the weights then."""
        return None

    def _fit_by_criterion(
        self, given: tuple[Any, ...], objective: str = "scaled", criterion: str = "mdl"
    ) -> Self:
        """`given` are the arguments of `_training`."""
        limits, alphas = check_shared(self), numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        is_chosen = lams is None or lams.size > 1
        recipe = make_recipe(self.penalty, objective, criterion, self.relax, is_chosen)
        # A given λ that collapses is the user's to change.
        mends = (Status.SEPARATED, Status.COLLAPSED) if lams is None else (Status.SEPARATED,)
        tuner = ByCriterion(recipe, self._spread, mends, self._likelihood)
        data = self._training(*given)
        picks_one = recipe.penalty.concave and is_chosen and self.fit_intercept and self.standardize
        offered = without_repeats(data) if picks_one else data
        tuned, filled = self._tune(tuner, offered, alphas, lams, limits)
        # An unfinished fit is kept, with a warning. A collapsed one would only mislead.
        if not tuned.fit.ok and tuned.fit.status != Status.OUT_OF_STEPS:
            raise cautions.failure(Status(int(tuned.fit.status)))
        if tuned.mended == Status.COLLAPSED:
            cautions.warn_of_collapse()
        return self._adopt(data, filled, tuned)

    def _tune(
        self, tuner: Tuner, data: Data, alphas: np.ndarray, lams: np.ndarray | None, limits: Limits
    ) -> tuple[Tuned, np.ndarray]:
        """The result, and X as it was fitted: with no gaps."""
        start, seed = padded_start(self.start, data), seed_of(getattr(self, "random_state", 0))

        def run(data: Data, weight_kind: str) -> Tuned:
            check_identifiable(data, lams, self.fit_intercept)
            options = (self.fit_intercept, self.standardize, weight_kind, limits, self._family)
            settings = make_settings(np.float64, alphas, lams, *options)
            with single_threaded_blas():
                return jax.device_get(tuned_fit(tuner, data, settings, start, seed))

        def work() -> tuple[Tuned, np.ndarray]:
            if self.missing == "impute":
                return tuned_with_gaps(self, run, data, self.weight_kind)
            return run(data, self.weight_kind), data.X

        claim_process()
        with jax.enable_x64(True), exhaustion_as_memory_error():
            return watched(work, self.progress)

    def _adopt(self, data: Data, filled: np.ndarray, tuned: Tuned) -> Self:
        """Set the fitted attributes from padded results in the user's units."""
        n, p = data.X.shape
        fit, self.path_ = (_trimmed(f, n, p, bool(self.fit_intercept)) for f in tuned[:2])
        self.status_, self.scores_ = Status(int(fit.status)), np.array(tuned.scores)
        self._set_coefficients(np.array(fit.coef), float(fit.intercept))
        penalty, lam_unit = in_units_of_y(fit.penalty, tuned.y_unit)
        self.path_ = dataclasses.replace(
            self.path_,
            penalty=penalty,
            lam=self.path_.lam * lam_unit,
            feature_groups=labels_of(data.groups),
        )
        self.alpha_, self.lam_ = float(fit.alpha), float(fit.lam * lam_unit)
        support, is_present = np.flatnonzero(fit.coef), data.weights > 0
        self._filler, self._notes, self._unbounded = None, {}, None
        if self.missing == "impute":
            self._filler = learn_filler(data.X[is_present], support)
        with np.errstate(over="ignore", invalid="ignore"):
            line = self._judge_rows(data, tuned._replace(fit=fit))

        self._factor = data.factor
        self._rank_columns(filled, data.weights)
        rows = tuned.rows
        counts, precisions = rows.counts[:n].copy(), np.broadcast_to(rows.precisions, n)
        cautions.warn_of_guessed_weights(WEIGHT_KINDS[rows.guessed_weights], counts.sum())
        if rows.fixed_weights is not None:
            fixed, alpha = np.array(rows.fixed_weights[rows.first[:n]]), rows.fixed_alpha
            precisions, self.weights_ = precisions * fixed, fixed * (self.weights_ if alpha else 1)
            fit = dataclasses.replace(fit, alpha=alpha, is_floored=fit.ok)
        cells, units = filled[:, support], (tuned.x_spread[support], tuned.y_unit)
        groups = None if fit.relaxed else data.groups
        groups = groups and uncertainty.selected_groups(
            groups, support, cells / units[0], counts * self.weights_, bool(self.fit_intercept)
        )
        own = (tuned.factor[support], fit.row_scales, groups, data.offset)
        sample = Data(cells, data.y.copy(), counts, *own)
        by_model = (self._information(sample, fit), self._unbounded is not None)
        self._uncertainty = uncertainty.Evidence(sample, precisions, *units, fit, line, *by_model)
        cautions.warn_of_failures(self.path_)
        return self


def _trimmed(fit: Fit, n: int, p: int, fit_intercept: bool) -> Fit:
    """NumPy arrays, without the padding's rows and columns."""
    arrays = jax.tree.map(np.array, fit)
    scales = None if fit.row_scales is None else arrays.row_scales[:n]
    coef = arrays.coef[..., :p].copy()
    return dataclasses.replace(arrays, coef=coef, row_scales=scales, fit_intercept=fit_intercept)
