"""The two ways to choose λ, each as a run of the pipeline on a design."""

import abc
import dataclasses
from typing import Any

import jax
import numpy as np

from rpjax import findings
from rpjax.inference.pruning import supported
from rpjax.model.data import Data
from rpjax.model.penalties import Penalty, in_units_of_y, is_ridge
from rpjax.model.results import Fit, Status, used_columns
from rpjax.pipeline.by_validation import ByValidation
from rpjax.pipeline.settings import Tuned
from rpjax.pipeline.stages import Walker, tuned_fit
from rpjax.results.dependent_rows import FittedRows
from rpjax.results.gaps import tuned_with_gaps
from rpjax.results.options import Options, check_identifiable
from rpjax.results.raw_fit import RawFit, trimmed
from rpjax.results.repeated_columns import without_aliases, without_repeats
from rpjax.results.response import Response
from rpjax.runtime.forking import claim_process
from rpjax.runtime.memory import exhaustion_as_memory_error
from rpjax.runtime.padding import pad_to, padded_shape
from rpjax.runtime.progress import watched
from rpjax.runtime.threads import single_threaded_blas
from rpjax.selection.scored_path import Recipe
from rpjax.tables.design import Design

_FAILED = (Status.OUT_OF_STEPS, Status.NOT_FINITE)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tuner(abc.ABC):
    options: Options
    alphas: np.ndarray
    lams: np.ndarray | None = None  # None for the automatic grid
    start: Any = "search"
    seed: int = 0

    @abc.abstractmethod
    def run(self, design: Design, response: Response) -> RawFit: ...

    @property
    def has_given_lam(self) -> bool:
        return self.lams is not None and self.lams.size == 1

    def _fit(self, walker: Walker, design: Design, response: Response) -> RawFit:
        """The pipeline, twice if missing cells or the blocks call for it."""
        start, options, shape = self.start, self.options, design.data.X.shape
        if not isinstance(start, str):
            start = (pad_to(start[0], padded_shape(*shape)[1:]), *start[1:])

        def run(data: Data, weight_kind: str, walker: Any = walker) -> Tuned:
            check_identifiable(data, self.lams, options.fit_intercept)
            own = dataclasses.replace(options, weight_kind=weight_kind)
            settings = own.settings(self.alphas, self.lams, response.family)
            with single_threaded_blas():
                tuned = jax.device_get(tuned_fit(walker, data, settings, start, self.seed))
            if tuned.rows.guessed_weights and design.may_hold_tallies:
                raise ValueError(_UNCLEAR_WEIGHTS)
            may_be_even = design.dependence and walker.spread == "auto"
            if may_be_even and not response.spread_holds(data, tuned, design.dependence):  # type: ignore[arg-type]
                return run(data, weight_kind, dataclasses.replace(walker, spread="even"))
            return tuned

        def work() -> tuple[Tuned, np.ndarray]:
            if options.missing == "impute":
                return tuned_with_gaps(response, run, design.data, options.weight_kind)
            return run(design.data, options.weight_kind), design.data.X

        claim_process()
        with jax.enable_x64(True), exhaustion_as_memory_error():
            tuned, filled = watched(work, options.progress)
        # An unfinished fit is kept, with a warning. A collapsed one would only mislead.
        if not tuned.fit.ok and tuned.fit.status != Status.OUT_OF_STEPS:
            raise _failure(tuned.fit.status)
        fit, path = (trimmed(each, shape, options.fit_intercept) for each in tuned[:2])
        return RawFit(design, filled, tuned._replace(fit=fit, path=path), self.has_given_lam)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Criterion(Tuner):
    """The best point of one path."""

    recipe: Recipe
    selects: bool = True  # if not, its λ is 0

    def run(self, design: Design, response: Response) -> RawFit:
        # A given λ that collapses is the user's to change.
        mends = (Status.SEPARATED, *[Status.COLLAPSED] * (self.lams is None or not self.selects))
        walker, penalty = (
            response.walker(self.recipe, mends, self.has_given_lam),
            self.recipe.penalty,
        )
        offered, is_chosen = design, not self.has_given_lam
        if (
            penalty.concave
            and is_chosen
            and self.options.fit_intercept
            and self.options.standardize
        ):
            offered = design.with_data(factor=without_repeats(design.data).factor)
        elif not self.selects:
            own = without_aliases(design.data, self.options.fit_intercept)
            offered = design.with_data(factor=own.factor, groups=None)
        raw = self._fit(walker, offered, response)
        at_first = used_columns(raw.tuned.fit.coef)
        while is_chosen and not is_ridge(penalty) and (fewer := _supported(raw, response)):
            raw = self._fit(walker, fewer, response)
        if raw.tuned.mended == Status.COLLAPSED:
            findings.warn(
                "collapse",
                "Every fit collapsed onto a few rows, as happens with very few rows or many ties. "
                "This one holds the scale at that of the median residual. Use more rows, or lower "
                "alpha.",
            )
        _report_path_failures(raw.tuned.path, raw.tuned.y_unit)
        return raw._replace(design=design, at_first=at_first)


def _supported(raw: RawFit, response: Response) -> Design | None:
    """Offering fewer columns, if some of the fit's owe their place to dependent rows."""
    design, tuned = raw.design, raw.tuned
    if design.dependence is None or tuned.fit.status != Status.CONVERGED:
        return None
    rows = FittedRows.of(design.data._replace(X=raw.filled), tuned.fit, tuned.rows)
    loss = response.held_loss(*rows)
    with single_threaded_blas():
        is_offered = supported(loss, design.dependence)
    if is_offered is None:
        return None
    return design.with_data(factor=np.where(is_offered, design.data.factor, np.inf))


@dataclasses.dataclass(frozen=True, kw_only=True)
class CrossValidation(Tuner):
    """The least held-out error."""

    penalty: Penalty | None  # None compares the response's own
    is_adaptive: bool  # whether the penalty's factors follow the start
    n_lams: int
    cv: Any
    groups: Any = None

    def run(self, design: Design, response: Response) -> RawFit:
        validation, folds = response.validation, response.folds(self.cv, design, self.groups)
        penalties = validation.penalties if self.penalty is None else (self.penalty,)
        own = (self.is_adaptive, self.n_lams, response.spread, folds, validation)
        raw = self._fit(ByValidation(penalties, *own), design, response)
        _report_fold_failures(tuned := raw.tuned)
        if tuned.is_at_edge:
            remedy = "Try another penalty, or raise max_steps."
            findings.warn(
                "grid-edge",
                "The least cross-validation error is at the edge of the grid of lam, so a better "
                "model may lie beyond it. "
                + (remedy if self.lams is None else "Widen lam, or leave it out."),
            )
        _report_path_failures(tuned.path, tuned.y_unit)
        return raw


_UNCLEAR_WEIGHTS = (
    "The weights could be tallies or survey weights, which give very different standard errors "
    'and selections. Set weight_kind="tally" if each counts independent rows, or "survey" if '
    "it only says how much its row matters (--weight-kind in the command)."
)


def _failure(status: Any) -> ValueError:
    return ValueError(f"No usable fit was found. {Status(int(status)).message}")


def _report_path_failures(path: Fit, y_unit: float) -> None:
    """Collapse and large models are the normal end of a grid. Running out of steps is not."""
    if (failed := np.isin(path.status, _FAILED)).any():
        lams = path.lam[failed] * in_units_of_y(path.penalty, y_unit)[1]
        points = [
            f"(alpha={a:g}, lam={b:.3g})" for a, b in zip(path.alpha[failed], lams, strict=True)
        ]
        findings.warn(
            "convergence",
            f"{len(points)} of {failed.size} grid points did not converge, and could not be "
            f"selected: {', '.join(points[:5])}{', …' * (len(points) > 5)}. "
            + Status(int(np.asarray(path.status)[failed][0])).message,
            points=len(points),
        )


def _report_fold_failures(tuned: Tuned) -> None:
    status = np.concatenate([tuned.path.status[None], tuned.fold_status])
    if np.isinf(tuned.scores).all():
        raise _failure(status.max())
    failed = np.isin(status, _FAILED)
    # The whole sample's own failures are reported anyway.
    if failed[1:].any() and not failed[0].any():
        folds = np.flatnonzero(failed.any(axis=(1, 2)))
        lams = np.broadcast_to(tuned.path.lam, failed.shape)[failed]
        findings.warn(
            "convergence",
            f"In fold {', '.join(map(str, folds))}, fits between lam={lams.min():.3g} and "
            f"{lams.max():.3g} did not converge, and could not be selected. "
            + Status(int(status[failed][0])).message,
            folds=folds,
        )
