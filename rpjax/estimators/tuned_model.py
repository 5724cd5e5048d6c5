"""What the estimators share: from the user's input, through the pipeline, to the attributes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from sklearn.utils import Tags

from rpjax.estimators import cautions, uncertainty
from rpjax.estimators.calibration import Line
from rpjax.estimators.dependent_model import DependentModel
from rpjax.estimators.dependent_rows import DependentEvidence, FittedRows
from rpjax.estimators.gaps import tuned_with_gaps
from rpjax.estimators.open_effects import MOST_SHRUNKEN, OpenEffects
from rpjax.estimators.options import (
    check_identifiable,
    check_shared,
    numbers,
    padded_start,
    seed_of,
)
from rpjax.estimators.repeated_columns import without_repeats
from rpjax.inference.held_loss import held_loss
from rpjax.inference.pruning import supported
from rpjax.inference.spread_test import holds_across_blocks
from rpjax.model.by_name import check_aligned
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence, order_key
from rpjax.model.groups import labels_of
from rpjax.model.penalties import in_units_of_y, is_ridge
from rpjax.model.results import Fit, Status, used_columns
from rpjax.pipeline.by_criterion import ByCriterion
from rpjax.pipeline.settings import Tuned, make_settings
from rpjax.pipeline.stages import Tuner, tuned_fit
from rpjax.runtime.forking import claim_process
from rpjax.runtime.memory import exhaustion_as_memory_error
from rpjax.runtime.progress import watched
from rpjax.runtime.threads import single_threaded_blas
from rpjax.selection.recorded import Likelihood
from rpjax.selection.scored_path import Recipe, make_recipe
from rpjax.solver.problem import Limits
from rpjax.tables.arrays import check_training
from rpjax.tables.clusters import Structure, check_blocks, read_structure
from rpjax.tables.filling import learn_filler


class TunedModel(DependentModel):
    """A kind of response supplies `_family`, `_spread`, and how y is read and rows are judged."""

    weights_: np.ndarray
    _set_aside: Sequence[str] = ()  # the frame's columns that hold clusters, times or the exposure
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

    def _learn_response(self, y: Any) -> Any:
        name = getattr(y, "name", None)
        self._target = name if name and isinstance(name, str) else "y"
        return y

    def _response(self, y: Any) -> Any:
        """As the fitted model reads it."""
        return y

    def _begin(self, X: Any, clusters: Any, time: Any) -> Structure:
        # A fit that fails must not leave the last one's coefficients under the new names.
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        structure = read_structure(X, clusters, time)
        self._dependence, self._set_aside = structure.dependence, structure.columns
        return structure

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Data:
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        data = check_training(self, X, self._learn_response(y), sample_weight)
        # A class's weight is no tally.
        self._may_hold_tallies = bool(data.weights.max() > 1) and not self._is_auxiliary
        return self._weighted(data)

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
        self,
        given: tuple[Any, ...],
        order: tuple[Any, Any],
        objective: str = "scaled",
        criterion: str = "mdl",
    ) -> Self:
        """`given` are the arguments of `_training`, and `order` the clusters and the time."""
        limits, alphas = check_shared(self), numbers("alpha", self.alpha)
        lams = None if self.lam is None else numbers("lam", self.lam)
        is_chosen = lams is None or lams.size > 1
        recipe = make_recipe(self.penalty, objective, criterion, self.relax, is_chosen)
        # A given λ that collapses is the user's to change.
        mends = (Status.SEPARATED, Status.COLLAPSED) if lams is None else (Status.SEPARATED,)
        structure = self._begin(given[0], *order)
        data = self._training(*given)
        check_blocks(structure, data.weights)
        tuner = self._tuner(recipe, mends)
        picks_one = recipe.penalty.concave and is_chosen and self.fit_intercept and self.standardize
        offered = without_repeats(data) if picks_one else data
        tuned, filled = self._tune(tuner, offered, alphas, lams, limits)
        at_first, selects = used_columns(tuned.fit.coef), is_chosen and not is_ridge(recipe.penalty)
        while selects and (fewer := self._supported(offered, filled, tuned)):
            offered, (tuned, filled) = fewer, self._tune(tuner, fewer, alphas, lams, limits)
        # An unfinished fit is kept, with a warning. A collapsed one would only mislead.
        if not tuned.fit.ok and tuned.fit.status != Status.OUT_OF_STEPS:
            raise cautions.failure(Status(int(tuned.fit.status)))
        if tuned.mended == Status.COLLAPSED:
            cautions.warn_of_collapse()
        data = self._adopt(data, filled, tuned)
        return self._note_dependence(given[0], data, tuned, structure, at_first)

    def _supported(self, data: Data, filled: np.ndarray, tuned: Tuned) -> Data | None:
        """Offering fewer columns, if some of the fit's owe their place to dependent rows."""
        if self._dependence is None or tuned.fit.status != Status.CONVERGED:
            return None
        fit = _trimmed(tuned.fit, len(data.y), len(data.factor), bool(self.fit_intercept))
        loss = held_loss(*FittedRows.of(data._replace(X=filled), fit, tuned.rows))
        with single_threaded_blas():
            is_offered = supported(loss, self._dependence)
        if is_offered is None:
            return None
        return data._replace(factor=np.where(is_offered, data.factor, np.inf))

    def _tuner(self, recipe: Recipe, mends: tuple[Status, ...]) -> Tuner:
        return ByCriterion(recipe, self._spread, mends, self._likelihood)

    def _start(self, data: Data) -> Any:
        return padded_start(self.start, data, len(getattr(self, "classes_", ())))

    def _tune(
        self, tuner: Tuner, data: Data, alphas: np.ndarray, lams: np.ndarray | None, limits: Limits
    ) -> tuple[Tuned, np.ndarray]:
        """The result, and X as it was fitted: with no gaps."""
        start, seed = self._start(data), seed_of(getattr(self, "random_state", 0))

        def run(data: Data, weight_kind: str) -> Tuned:
            check_identifiable(data, lams, self.fit_intercept)
            options = (self.fit_intercept, self.standardize, weight_kind, limits, self._family)
            settings = make_settings(np.float64, alphas, lams, *options)
            with single_threaded_blas():
                tuned = jax.device_get(tuned_fit(tuner, data, settings, start, seed))
            if tuned.rows.guessed_weights and self._may_hold_tallies:
                raise cautions.unclear_weights()
            if self._dependence and not _spread_holds(data, tuned, self._dependence):
                even = dataclasses.replace(tuner, spread="even")  # type: ignore[type-var]
                with single_threaded_blas():
                    return jax.device_get(tuned_fit(even, data, settings, start, seed))
            return tuned

        def work() -> tuple[Tuned, np.ndarray]:
            if self.missing == "impute":
                return tuned_with_gaps(self, run, data, self.weight_kind)
            return run(data, self.weight_kind), data.X

        claim_process()
        with jax.enable_x64(True), exhaustion_as_memory_error():
            return watched(work, self.progress)

    def _adopt(self, data: Data, filled: np.ndarray, tuned: Tuned) -> Data:
        """Set the fitted attributes from padded results, and give the data as they number y."""
        n, p = data.X.shape
        fit, self.path_ = (_trimmed(f, n, p, bool(self.fit_intercept)) for f in tuned[:2])
        self.status_, self.scores_ = Status(int(fit.status)), np.array(tuned.scores)
        self._set_coefficients(np.array(fit.coef), fit.intercept.tolist())
        penalty, lam_unit = in_units_of_y(fit.penalty, tuned.y_unit)
        self.path_ = dataclasses.replace(
            self.path_,
            penalty=penalty,
            lam=self.path_.lam * lam_unit,
            feature_groups=labels_of(data.groups),
        )
        self.alpha_, self.lam_ = float(fit.alpha), float(fit.lam * lam_unit)
        support, is_present = used_columns(fit.coef), data.weights > 0
        self._filler, self._notes, self._unbounded = None, {}, None
        if self.missing == "impute":
            self._filler = learn_filler(data.X[is_present], support)
        tuned = tuned._replace(fit=fit)
        with np.errstate(over="ignore", invalid="ignore"):
            line = self._judge_rows(data, tuned)

        self._factor = data.factor
        self._rank_columns(filled, data.weights)
        rows = tuned.rows
        self._uncertainty = self._evidence(data, filled, tuned, line)
        if self._dependence:
            self._dependence = self._dependence._replace(
                n_rows=float(rows.counts.sum()), order_key=order_key(data.y)
            )
            own = FittedRows.of(data._replace(X=filled), fit, rows).narrowed()
            self._uncertainty = DependentEvidence(self._uncertainty, own, self._dependence)
        self._open_effects = self._to_profile(data._replace(X=filled), tuned)
        cautions.warn_of_failures(self.path_)
        return data

    def _to_profile(self, data: Data, tuned: Tuned) -> OpenEffects | None:
        """A shrunken fit is finite anyway, so only its summary asks whether it is separated."""
        fit, rows, size = tuned.fit, tuned.rows, np.count_nonzero(self._coef)
        is_shrunken = self._may_separate and not (fit.relaxed or tuned.mended)
        is_open = is_shrunken and size <= min(MOST_SHRUNKEN, rows.counts.sum() / 2)
        if not is_open and self._unbounded is None:
            return None
        own = FittedRows.of(data, fit, rows).narrowed().data
        is_out = (
            self.outliers_ if rows.is_gross is None else rows.is_gross[rows.first[: len(own.y)]]
        )
        believed = self._separable(own._replace(weights=own.weights * ~is_out))
        return OpenEffects(believed, fit.coef.ndim > 1, is_shrunken)

    def _evidence(self, data: Data, filled: np.ndarray, tuned: Tuned, line: Line) -> Any:
        """It also takes the rows that the fit left out from `weights_`."""
        n, fit, rows, support = len(data.y), tuned.fit, tuned.rows, used_columns(tuned.fit.coef)
        counts, precisions = rows.counts[:n].copy(), np.broadcast_to(rows.precisions, n)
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
        return uncertainty.Evidence(sample, precisions, *units, fit, line, *by_model)


def _spread_holds(data: Data, tuned: Tuned, dependence: Dependence) -> bool:
    (n, p), fit, rows = data.X.shape, tuned.fit, tuned.rows
    if not (np.ndim(rows.scales) and np.ptp(rows.scales[:n]) > 0):
        return True
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = data.y - fit.intercept - data.X @ fit.coef[:p]
    scales = fit.scale * rows.scales[:n]
    return holds_across_blocks(residuals, scales, rows.counts[:n], dependence)


def _trimmed(fit: Fit, n: int, p: int, fit_intercept: bool) -> Fit:
    """NumPy arrays, without the padding's rows and columns."""
    arrays = jax.tree.map(np.array, fit)
    scales = None if fit.row_scales is None else arrays.row_scales[:n]
    coef = arrays.coef[..., :p].copy()
    return dataclasses.replace(arrays, coef=coef, row_scales=scales, fit_intercept=fit_intercept)
