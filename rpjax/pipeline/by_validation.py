"""Tuning by cross-validation: paths on all rows and on each fold, and the least held-out error."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from rpjax.model.data import Data
from rpjax.model.flips import Flips
from rpjax.model.penalties import Lasso, Penalty, is_ridge
from rpjax.model.results import Fit, Start, Status, point_of, with_family
from rpjax.model.rows import Copies
from rpjax.pipeline.settings import HeldOut, Sample, Settings, Tuned, rows_of, stack
from rpjax.pipeline.validated_path import (
    ValidatedPath,
    automatic_grid,
    segment_length,
    tightened,
    validated_path,
)
from rpjax.runtime import progress
from rpjax.runtime.threads import map_on_cores
from rpjax.selection.cross_validation import Weighted, fix_weights
from rpjax.selection.held_out import Judge, LabelJudge, RecordedJudge, centred_odds
from rpjax.selection.lam_grid import is_at_edge
from rpjax.selection.penalty_units import column_factors
from rpjax.selection.recorded import as_recorded
from rpjax.starts.standardised import Standardised

# With more than this share of the rows at stake, validation chooses whether to keep a long tail.
_NOTABLE_TAIL = 0.035
_FAILED_START = 2.0  # times the whole sample's scale
_NEAR = 1.5
_CEILING = 2.0  # times a constant's error


class Split(Protocol):
    """By fold and row: the share of the row's weight that trains, and that is held out."""

    @property
    def train(self) -> np.ndarray: ...

    @property
    def test(self) -> np.ndarray: ...

    def given(self, copies: Copies) -> "Split": ...


class Walk(NamedTuple):
    """The paths of one penalty, one for each α."""

    penalty: Penalty
    paths: list[ValidatedPath]
    samples: list[list[Weighted]]  # by α, the whole sample first
    constant_errors: list[float]
    judge: Judge | LabelJudge

    @property
    def best(self) -> int:
        return int(np.argmin([path.errors.min() for path in self.paths]))


@dataclasses.dataclass(frozen=True)
class ByValidation:
    """The whole sample sets the grid of λ and judges held-out rows, which their fold never sees."""

    penalties: tuple[Penalty, ...]  # several are compared with y in units of its spread
    adaptive: bool
    n_lams: int
    spread: str
    split: Split
    as_recorded: bool = False  # whether the paths are the likelihood's, of the labels as recorded
    start_is_final = False

    @property
    def folds(self) -> np.ndarray:
        return self.split.train

    def given(self, copies: Copies) -> "ByValidation":
        return dataclasses.replace(self, split=self.split.given(jax.device_get(copies)))

    @property
    def recipe(self) -> Any:
        return self.adaptive, len(self.penalties)

    def walk(self, samples: list[Sample], data: Data, settings: Settings) -> list[Walk]:
        ways = {False: self._weighted(samples, settings, is_lenient=False)}
        if ways[False][0][0].tail_share > _NOTABLE_TAIL:
            ways[True] = self._weighted(samples, settings, is_lenient=True)
        trust = ways[max(ways)][int(np.argmax(settings.alphas))][0].trust
        judge = self._judge(samples[0].table, ways[False][0], trust, data.weights)
        goal = _within_reach(samples, judge)

        walks, is_automatic = [], settings.lams is None
        for by_alpha, penalty in itertools.product(ways.values(), self.penalties):
            whole = by_alpha[int(np.argmax(settings.alphas))][0]
            if is_automatic:
                grid = automatic_grid(penalty, whole, self.n_lams)
            else:
                # λ|β| and λβ² are both in the units of y².
                grid = np.sort(settings.lams)[::-1] / (
                    1 if is_ridge(penalty) else float(whole.units.y_spread)
                )
            paths = [
                validated_path(penalty, each, judge, grid, settings.limits, goal, is_automatic)
                for each in by_alpha
            ]
            constants = [float(judge.errors(_of_constants(each, judge))[0]) for each in by_alpha]
            walks.append(Walk(penalty, paths, by_alpha, constants, judge))
        return walks

    def choose(
        self, samples: list[Sample], data: Data, walks: list[Walk], settings: Settings
    ) -> Tuned:
        progress.say("fitting the chosen model")
        margin, step = walks[0].judge.margins
        leasts = [walk.paths[walk.best].errors.min() for walk in walks]
        walk = walks[int(np.argmin(leasts + step * np.arange(len(walks))))]
        path, weighted = walk.paths[walk.best], walk.samples[walk.best]
        whole, points = weighted[0], path.fits[:, path.best]
        factor, rows = np.asarray(column_factors(whole.problem)), rows_of(samples[0].table)
        is_constant = (
            factor.all() and walk.constant_errors[walk.best] - margin <= path.errors.min() < np.inf
        )
        if is_constant:
            points = dataclasses.replace(
                path.fits[:, 0], coef=0 * points.coef, intercept=_means(weighted)
            )
        fit = (
            points[0] if is_constant else tightened(walk.penalty, whole, points[0], settings.limits)
        )

        grid, errors, statuses = _as_grid(walk, None if is_constant else fit, settings)
        reaches_empty = settings.lams is None or not path.fits.coef[0, 0][factor > 0].any()
        fit = with_family(fit, whole.problem.family)
        is_gross = whole.weights == 0 if self.as_recorded else None
        return Tuned(
            dataclasses.replace(fit, alpha=settings.alphas[walk.best], row_scales=rows.scales),
            grid,
            errors,
            whole.units.x_spread,
            factor,
            rows._replace(fixed_weights=whole.weights, fixed_alpha=whole.alpha, is_gross=is_gross),
            held_out=self._predictions(data, points[1:]),
            fold_status=statuses,
            y_unit=float(whole.units.y_spread),
            flips=_flips(walk.judge, points) if isinstance(walk.judge, LabelJudge) else None,
            is_at_edge=is_at_edge(np.asarray(path.fits.lam[0]), path.errors, reaches_empty),
        )

    def executable(self, capacity: int, table: Any, start: Start, settings: Settings) -> Any:
        inputs = (start, settings.alphas[0], settings.standardize, np.float64(1), np.False_)
        return fix_weights.executable(self.adaptive, table, *inputs)

    def _weighted(
        self, samples: list[Sample], settings: Settings, is_lenient: bool
    ) -> list[list[Weighted]]:
        """By α, then by sample."""
        y_unit = np.float64(samples[0].table.units.y_spread if self.penalties[1:] else 1)

        def fix(alpha: Any, sample: Sample) -> Weighted:
            (table, found), options = sample, (settings.standardize, y_unit, np.bool_(is_lenient))
            if not self.as_recorded:
                return fix_weights(self.adaptive, table, found.start, alpha, *options).on(table)
            recorded = as_recorded(found.capacity, table, found.start, alpha, settings.limits)
            table, believed = recorded.applied(table), 1.0 - np.asarray(recorded.is_gross)
            fixed = fix_weights(self.adaptive, table, recorded.start, 0 * alpha, *options)
            return fixed.on(table)._replace(weights=believed, trust=believed)  # type: ignore[arg-type]

        return [
            list(map_on_cores(functools.partial(fix, alpha), samples, len(samples)))
            for alpha in settings.alphas
        ]

    def _judge(
        self, table: Standardised, samples: list[Weighted], trust: Any, weights: np.ndarray
    ) -> Judge | LabelJudge:
        """A row's first copy stands for all its copies."""
        first, y_spread = jax.device_get((table.copies.first, table.units.y_spread))
        held_out = np.minimum(self.split.test, 1) * weights
        by_fold = np.array(
            [np.bincount(first[: len(weights)], row, len(first)) for row in held_out]
        )
        if not table.problem.family.has_scale and not self.as_recorded:
            return LabelJudge(table, by_fold / np.maximum(by_fold.sum(axis=0), 1e-300))
        # If no held-out row is trusted at all, they count alike.
        by_fold *= trust if (by_fold @ trust).any() else 1
        columns, y, units = jax.device_get((table.problem.columns, table.problem.y, table.units))
        if self.as_recorded:
            n_held_out = np.asarray(table.prior.counts) @ by_fold.any(axis=0)
            return RecordedJudge(columns, y, units, by_fold / by_fold.sum(), 1 / n_held_out)
        # A fold whose start failed errs at every λ, and its noise would drown the other folds.
        scale, *scales = (sample.scale for sample in samples)
        by_fold *= np.minimum(_FAILED_START * scale / np.array(scales), 1)[:, None] ** 2
        shares = by_fold.sum(axis=1) / by_fold.sum()
        judge = Judge(columns, y, units, by_fold / by_fold.sum(), scale / y_spread)
        # One fold's wild fit, as to an outlier in a rare level, must not condemn the whole path.
        constant = _of_constants(samples, judge)[:, 0]
        return judge._replace(ceilings=_CEILING * np.maximum(constant, shares * constant.sum()))

    def _predictions(self, data: Data, folds: Fit) -> HeldOut:
        weights = np.minimum(self.split.test, 1) * data.weights
        fold, row = np.nonzero(weights)
        used = np.flatnonzero(folds.coef.any(axis=0))
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = folds.intercept[:, None] + folds.coef[:, used] @ data.X[:, used].T
        return HeldOut(row, fitted[fold, row], weights[fold, row])


def _within_reach(samples: list[Sample], judge: Judge | LabelJudge) -> float:
    """An error that a path must come near before it may end: that of the folds' starts.

    Of nearly equal columns, the difference enters only long after the error has levelled off. Only
    a tall table's path is sure to come that near, since it ends at least squares.
    """
    if not isinstance(judge, Judge):
        return np.inf
    if float(samples[0].table.problem.n_rows) < 2 * np.isfinite(judge.units.x_spread).sum():
        return np.inf
    starts = (jax.device_get((table.units, found.start)) for table, found in samples[1:])
    points = (stack([units.restore(start)]) for units, start in starts)
    return _NEAR * float(judge.errors([judge.of_fold(*each) for each in enumerate(points)])[0])


def _means(samples: list[Weighted]) -> Any:
    """The constant that each sample would predict."""
    return np.array([sample.constant for sample in samples])


def _of_constants(samples: list[Weighted], judge: Judge | LabelJudge) -> np.ndarray:
    count = segment_length(Lasso(), samples[0])
    coef, ones = np.zeros((count, len(samples[0].means) - 1)), np.ones(count)
    points = (Start._make([coef, mean * ones, ones]) for mean in _means(samples[1:]))
    return np.array([judge.of_fold(fold, each) for fold, each in enumerate(points)])


def _flips(judge: LabelJudge, points: Fit) -> Flips:
    """As the folds' fits show them, with the line for the whole sample's fit, which comes first."""
    whole, *folds = (point_of(points[place : place + 1]) for place in range(len(points.lam)))
    flips = judge.flips([judge.of_fold(fold, point) for fold, point in enumerate(folds)])
    flips = jax.tree.map(lambda x: x[0], flips)
    shift = flips.slope * np.asarray(centred_odds(judge.table, whole)[1])[0]
    change = np.array([[1, 0], [shift, 1]])
    return flips._replace(
        offset=flips.offset - shift, information=change.T @ flips.information @ change
    )


def _as_grid(walk: Walk, fit: Fit | None, settings: Settings) -> tuple[Fit, Any, Any]:
    """The whole sample's paths, their errors and the folds' statuses, with axes (α, λ)."""
    longest = max(walk.paths, key=lambda path: len(path.errors))
    places = np.arange(len(longest.errors))
    if settings.lams is not None:
        places = np.argsort(np.argsort(-settings.lams, kind="stable"))
    grids, errors = [], []
    for alpha, path in zip(settings.alphas, walk.paths, strict=True):
        # Past the end of a shorter path stands its last point, which may not be chosen.
        is_reached = places < len(path.errors)
        fits = path.fits[:, np.minimum(places, len(path.errors) - 1)]
        status: Any = np.where(is_reached, fits.status, Status.TOO_MANY_FEATURES.value)
        lams: Any = longest.fits.lam[:, places]
        grids.append(dataclasses.replace(fits, alpha=0 * lams + alpha, lam=lams, status=status))
        errors.append(
            np.where(is_reached, path.errors[np.minimum(places, len(path.errors) - 1)], np.inf)
        )
    grid = jax.tree.map(lambda *rows: np.stack(rows, axis=1), *grids)
    if fit is not None:
        best = (0, walk.best, np.argmax(places == walk.paths[walk.best].best))
        for name in ("coef", "intercept", "scale", "status", "steps", "optimality"):
            getattr(grid, name)[best] = getattr(fit, name)
    return grid[0], np.array(errors), grid.status[1:]
