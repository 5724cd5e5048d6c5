"""The likelihood of three or more classes as recorded, and its cross-validation."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from rpjax.model.penalties import (
    MCP,
    SCAD,
    Lasso,
    Penalty,
    TracedNet,
    with_traced_ratio,
)
from rpjax.model.results import Fit, Start, Status, point_of, used_columns
from rpjax.model.robust import FAR
from rpjax.model.surprise import unless_many
from rpjax.responses.classes.binary_validation import BinaryValidation
from rpjax.responses.classes.class_loss import Labels, padded_classes
from rpjax.responses.classes.cycling import solve_classes
from rpjax.responses.classes.log_odds import is_rare
from rpjax.runtime.padding import pad_to
from rpjax.runtime.programs import program
from rpjax.selection.fixed_weights import WeightedSample, fix_weights
from rpjax.selection.held_out import COSTLIEST, RecordedJudge
from rpjax.selection.validation import RecordedValidation
from rpjax.solver.problem import Limits, Problem
from rpjax.starts.found import Sample
from rpjax.starts.standard_table import StandardTable

# The prior weighs as much as this many rows, for each parameter that is not penalised.
_PRIOR_ROWS = 0.15
# A fit that only judges rows, or is only scored, needs no more than this.
_ROUGH_TOL = 2e-4
_ROBUST_CYCLES, _MOST_ROUNDS = 8, 30
# A path that only ranks its points moves on at these. Nearly separated classes would take long.
_LOOSE_CYCLES, _LOOSE_TOL = 25, 1e-5
_TALL = 10
_BARRED = 1e30  # a penalty factor


class ClassSample(NamedTuple):
    """A sample in penalty units, whose `problem.y` numbers the classes. It lives on the host."""

    problem: Problem
    n_classes: int
    n_rows: float  # of evidence
    trust: np.ndarray  # in each row's cells: a far row must not give the prior leverage
    solves_with: Penalty  # a refit shares the path's compiled code
    standard: np.ndarray  # the columns in robust units
    tied: np.ndarray

    @property
    def is_own(self) -> np.ndarray:
        return np.asarray(self.problem.y) == np.arange(self.n_classes)[:, None]

    @property
    def shares(self) -> np.ndarray:
        """Of the classes. One that a fold lacks keeps a little."""
        sizes = self.n_rows * (self.is_own @ np.asarray(self.problem.shares)) + 1e-3
        return sizes / sizes.sum()

    @property
    def empty(self) -> Start:
        level = float(self.problem.has_intercept) * np.log(self.shares)
        coef = np.zeros((self.n_classes, len(self.problem.factor)))
        return Start._make([coef, level - level.mean(), np.float64(1)])

    def labels(self, prior_columns: int | None) -> Labels:
        """With the prior for so many free columns, or with none. The classes are padded."""
        size, weight = padded_classes(self.n_classes), 0.0
        if prior_columns is not None:
            weight = _PRIOR_ROWS * (self.n_classes - 1) * (prior_columns + 1)
        is_own = pad_to(self.is_own, (size, len(self.trust)))
        smoothing = self.trust * (weight / (self.n_rows + weight))
        return Labels._make([is_own, pad_to(self.shares, (size,)), smoothing])

    def without(self, is_gross: np.ndarray, counts: np.ndarray) -> "ClassSample":
        shares: Any = np.where(is_gross, 0, counts)
        return self._replace(problem=self.problem._replace(shares=shares / shares.sum()))

    def eta(self, point: Start) -> np.ndarray:
        used = used_columns(point.coef)
        unit = 1 if self.problem.unit is None else np.asarray(self.problem.unit)[used]
        columns = np.asarray(self.problem.columns)[used]
        return (
            np.asarray(point.intercept)[:, None]
            + (np.asarray(point.coef)[:, used] * unit) @ columns
        )

    def log_chances(self, point: Start) -> np.ndarray:
        """Of each row's own label."""
        return special.log_softmax(self.eta(point), axis=0).T[self.is_own.T]

    def solved(
        self, penalty: Penalty, labels: Labels, start: Start, alpha: Any, lam: Any, limits: Limits
    ) -> Fit:
        size = len(labels.shares)
        coef = pad_to(np.asarray(start.coef), (size, len(self.problem.factor)))
        first = Start._make([coef, pad_to(np.asarray(start.intercept), (size,)), np.float64(1)])
        is_cut = bool(limits.tol_per_lam) and int(np.asarray(limits.max_steps)) > _LOOSE_CYCLES
        limits = _at_least(limits, max(limits.tol_per_lam * lam, is_cut * _LOOSE_TOL))
        limits = limits._replace(max_steps=np.int32(_LOOSE_CYCLES)) if is_cut else limits
        inputs = (self.problem, labels, first, np.float64(alpha), np.float64(lam), limits)
        fit, own = (
            jax.device_get(_solved(*with_traced_ratio(penalty), *inputs)),
            slice(self.n_classes),
        )
        point = {"coef": fit.coef[own], "intercept": fit.intercept[own]}
        if is_cut and fit.status == Status.OUT_OF_STEPS:
            point["status"] = 0 * fit.status + Status.CONVERGED.value
        return dataclasses.replace(fit, **point, penalty=penalty)

    def path(
        self, penalty: Penalty, labels: Labels, start: Start, lams: Any, limits: Limits
    ) -> list[Fit]:
        fits: list[Fit] = []
        for lam in lams:
            is_repeat = bool(fits) and lam == fits[-1].lam
            fits += (
                fits[-1:] if is_repeat else [self.solved(penalty, labels, start, 0, lam, limits)]
            )
            start = point_of(fits[-1])
        return fits

    def refit(self, is_in: np.ndarray, start: Start, alpha: Any, limits: Limits) -> Fit:
        """Unpenalised, with a coefficient for every class on each column that `is_in`."""
        factor: Any = np.where(is_in, 0, _BARRED)
        own = self._replace(problem=self.problem._replace(factor=factor))
        labels = self.labels(int(is_in.sum()))
        start = start._replace(coef=start.coef * is_in)
        return own.solved(self.solves_with, labels, start, alpha, 1.0, limits)

    def support(self, point: Start) -> np.ndarray:
        """The columns that some class uses, the rest of their groups, and the unpenalised ones."""
        is_in, groups = np.asarray(point.coef).any(axis=0), self.problem.groups
        is_in |= np.asarray(self.problem.factor) == 0
        return is_in if groups is None else np.isin(groups.leader, np.asarray(groups.leader)[is_in])

    def entry(self) -> float:
        """The λ at which the first column enters a lasso."""
        problem = jax.device_get(self.problem)
        residuals = self.is_own - special.softmax(self.empty.intercept)[:, None]
        squares = problem.rescaled((residuals * problem.shares) @ problem.columns.T) ** 2
        if problem.groups is not None:
            leader = problem.groups.leader
            squares = np.array([np.bincount(leader, each)[leader] for each in squares])
        is_open = problem.factor > 0
        return float((np.sqrt(squares[:, is_open]) / problem.factor[is_open]).max(initial=0))


def class_sample(table: StandardTable, penalty: Penalty) -> ClassSample:
    """In the table's own units, for a fit whose path has this penalty."""
    family: Any = table.problem.family
    counts, far = jax.device_get((table.prior.counts, table.outlyingness))
    shared = penalty if type(penalty) in (SCAD, MCP) else Lasso()
    cells = jax.device_get((table.problem.columns, table.tied))
    trust = np.clip(far, 1, 1e6) ** -4
    return ClassSample(table.problem, int(family.n_classes), counts.sum(), trust, shared, *cells)


@program(1)
def _solved(penalty: Penalty, l1_ratio: Any, *inputs: Any) -> Fit:
    return solve_classes(penalty if l1_ratio is None else TracedNet(l1_ratio), *inputs)


def rough(limits: Limits) -> Limits:
    return _at_least(limits, _ROUGH_TOL)


def _at_least(limits: Any, tol: Any) -> Limits:
    return limits._replace(tol=np.float64(max(limits.tol, tol)))


def as_recorded(
    sample: ClassSample, counts: np.ndarray, fit: Start, is_gross: np.ndarray, limits: Limits
) -> tuple[Fit, np.ndarray]:
    """Refit a point's columns, and let back in each row that no longer surprises."""
    is_in = sample.support(fit)
    # Among many columns `trust` falls only much further out, so the model's own are looked at.
    is_far = (np.abs(sample.standard[is_in & ~sample.tied]) > FAR).any(axis=0)
    is_joined = (sample.trust == 1) & ~is_far
    for _ in range(_MOST_ROUNDS):
        refit = sample.without(is_gross, counts).refit(is_in, fit, 0, limits)
        fit = point_of(refit)
        remain = is_gross & is_rare(sample.log_chances(fit), sample.n_rows)
        remain = unless_many(remain, is_joined, counts, sample.problem.family.most_joined)
        if (remain == is_gross).all():
            break
        is_gross = remain
    return refit, is_gross


def surprising(sample: ClassSample, counts: np.ndarray, point: Start) -> np.ndarray:
    """A whole class is no error."""
    is_gross = is_rare(sample.log_chances(point), sample.n_rows) & (counts > 0)
    has_others = sample.is_own @ (counts * ~is_gross) > 0
    return is_gross & (has_others @ sample.is_own)


class ClassJudge(RecordedJudge):
    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """`fitted` has the axes (point, class, row)."""
        own = special.log_softmax(fitted, axis=1)[:, y.astype(int), np.arange(len(y))]
        return np.fmin(-own, COSTLIEST - np.log(self.scale))


@dataclass(frozen=True)
class ClassValidation(RecordedValidation):
    """`penalty` is that of the paths, if they have only one."""

    penalty: Penalty = Lasso()
    stride, judge_type = 2, ClassJudge

    @property
    def for_weights(self) -> RecordedValidation:
        return BinaryValidation()

    def worth_comparing(
        self, penalties: tuple[Penalty, ...], whole: WeightedSample
    ) -> tuple[Penalty, ...]:
        """With many rows for each coefficient, all end near the likelihood's own fit."""
        rows, n_columns = whole.own[0], whole.units.is_open.sum()
        return penalties[:1] if rows.n_rows > _TALL * rows.n_classes * n_columns else penalties

    def weighted(
        self, adaptive: bool, sample: Sample, alpha: Any, limits: Limits, *options: Any
    ) -> WeightedSample:
        table, start = sample.table, sample.found.start
        counts = np.asarray(table.prior.counts)
        rows, is_gross = class_sample(table, self.penalty), counts < 0
        if alpha:
            # These rows do not set the columns' units.
            is_gross = surprising(rows, counts, start)
        sizes = Start._make([np.abs(start.coef).max(axis=0), np.float64(0), start.scale])
        believed = table._replace(problem=rows.without(is_gross, counts).problem)
        fixed = fix_weights(self.for_weights, adaptive, believed, sizes, alpha, *options)
        fixed = fixed.on(table)
        start = fixed.units.standardise(jax.device_get(table.units).restore(start))
        # `fix_weights` blanks the labels of the rows that it was not shown.
        rows = rows._replace(problem=fixed.problem._replace(y=rows.problem.y))
        rows = rows.without(counts < 0, counts)
        if alpha:
            brief = rough(limits)._replace(max_steps=np.int32(_ROBUST_CYCLES))
            start = point_of(rows.refit(rows.support(start), start, alpha, brief))
            is_gross = surprising(rows, counts, start)
        robust = start
        if is_gross.any():
            _, is_gross = as_recorded(rows, counts, start, is_gross, rough(limits))
        rows, trust = rows.without(is_gross, counts), 1.0 - is_gross
        return fixed._replace(
            problem=rows.problem,
            level=rows.empty.intercept,
            entry=rows.entry(),  # type: ignore[arg-type]
            verdict=fixed.verdict._replace(weights=trust, trust=trust),
            is_gross=is_gross,
            own=(rows, robust),
        )

    def segment(self, penalty: Penalty, sample: WeightedSample) -> int:
        return 2

    def path(
        self, penalty: Penalty, sample: WeightedSample, start: Start, lams: Any, limits: Limits
    ) -> Fit:
        rows, _ = sample.own
        labels = rows.labels(np.count_nonzero(sample.factor == 0))
        fits = rows.path(penalty, labels, start, lams, limits)
        return jax.tree.map(lambda *points: np.stack(points), *fits)
