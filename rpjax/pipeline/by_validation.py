"""Tuning by cross-validation: paths on all rows and on each fold, and the least held-out error."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from rpjax.model.data import Data
from rpjax.model.penalties import Penalty, is_ridge
from rpjax.model.results import Fit, Start, Status, used_columns, with_family
from rpjax.model.rows import Copies
from rpjax.pipeline.settings import HeldOut, Settings, Tuned, rows_of
from rpjax.pipeline.validated_path import (
    ValidatedPath,
    automatic_grid,
    tightened,
    validated_path,
)
from rpjax.runtime import progress
from rpjax.runtime.threads import map_on_cores
from rpjax.selection.fixed_weights import WeightedSample, fix_weights
from rpjax.selection.held_out import FoldJudge, of_constants
from rpjax.selection.lam_grid import is_at_edge
from rpjax.selection.validation import Validation
from rpjax.starts.found import Sample
from rpjax.starts.standard_table import StandardTable

# With more than this share of the rows at stake, validation chooses whether to keep a long tail.
_NOTABLE_TAIL = 0.035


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
    samples: list[list[WeightedSample]]  # by α, the whole sample first
    constant_errors: list[float]
    judge: FoldJudge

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
    validation: Validation
    start_is_final = False

    @property
    def folds(self) -> np.ndarray:
        return self.split.train

    def given(self, copies: Copies) -> "ByValidation":
        return dataclasses.replace(self, split=self.split.given(jax.device_get(copies)))

    @property
    def recipe(self) -> Any:
        return self.validation, self.adaptive, len(self.penalties)

    def walk(self, samples: list[Sample], data: Data, settings: Settings) -> list[Walk]:
        ways = {False: self._weighted(samples, settings, is_lenient=False)}
        if ways[False][0][0].verdict.tail_share > _NOTABLE_TAIL:
            ways[True] = self._weighted(samples, settings, is_lenient=True)
        trust = ways[max(ways)][int(np.argmax(settings.alphas))][0].verdict.trust
        table, validation = samples[0].table, self.validation
        judge = validation.judge(table, ways[False][0], trust, self._held_out(table, data.weights))
        goal = judge.goal(samples)

        walks, is_automatic = [], settings.lams is None
        penalties = validation.worth_comparing(self.penalties, ways[False][0][0])
        for by_alpha, penalty in itertools.product(ways.values(), penalties):
            whole = by_alpha[int(np.argmax(settings.alphas))][0]
            if is_automatic:
                grid = automatic_grid(validation, penalty, whole, self.n_lams)[:: validation.stride]
            else:
                # λ|β| and λβ² are both in the units of y².
                grid = np.sort(settings.lams)[::-1] / (
                    1 if is_ridge(penalty) else float(whole.units.y_spread)
                )
            paths = [
                validated_path(
                    validation, penalty, each, judge, grid, settings.limits, goal, is_automatic
                )
                for each in by_alpha
            ]
            by_fold = (of_constants(judge, [s.constant for s in each[1:]]) for each in by_alpha)
            constants = [float(judge.errors(each)[0]) for each in by_fold]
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
        factor, rows = whole.factor, rows_of(samples[0].table)
        is_constant = (
            factor.all() and walk.constant_errors[walk.best] - margin <= path.errors.min() < np.inf
        )
        if is_constant:
            constants: Any = np.array([sample.constant for sample in weighted])
            points = dataclasses.replace(path.fits[:, 0], coef=0 * points.coef, intercept=constants)
            fit = points[0]
        else:
            fit = tightened(self.validation, walk.penalty, whole, points[0], settings.limits)

        grid, errors, statuses = _as_grid(walk, None if is_constant else fit, settings)
        reaches_empty = settings.lams is None or not path.fits.coef[0, 0][..., factor > 0].any()
        fit = with_family(fit, whole.problem.family)
        fixed = {"fixed_weights": whole.verdict.weights, "fixed_alpha": whole.verdict.alpha}
        return Tuned(
            dataclasses.replace(fit, alpha=settings.alphas[walk.best], row_scales=rows.scales),
            grid,
            errors,
            whole.units.x_spread,
            factor,
            rows._replace(**fixed, fixed_scale=whole.verdict.scale, is_gross=whole.is_gross),
            held_out=self._predictions(data, points[1:]),
            fold_status=statuses,
            y_unit=float(whole.units.y_spread),
            calibration=walk.judge.calibration_at(points),
            is_at_edge=is_at_edge(np.asarray(path.fits.lam[0]), path.errors, reaches_empty),
        )

    def executable(self, capacity: int, table: Any, start: Start, settings: Settings) -> Any:
        inputs = (start, settings.alphas[0], settings.standardize, np.float64(1), np.False_)
        return fix_weights.executable(self.validation.for_weights, self.adaptive, table, *inputs)

    def _weighted(
        self, samples: list[Sample], settings: Settings, is_lenient: bool
    ) -> list[list[WeightedSample]]:
        """By α, then by sample."""
        y_unit = np.float64(samples[0].table.units.y_spread if self.penalties[1:] else 1)

        options = (settings.limits, settings.standardize, y_unit, np.bool_(is_lenient))

        def fix(alpha: Any, sample: Sample) -> WeightedSample:
            return self.validation.weighted(self.adaptive, sample, alpha, *options)

        return [
            list(map_on_cores(functools.partial(fix, alpha), samples, len(samples)))
            for alpha in settings.alphas
        ]

    def _held_out(self, table: StandardTable, weights: np.ndarray) -> np.ndarray:
        """Each row's weight in each fold. A row's first copy stands for all its copies."""
        first, by_fold = np.asarray(table.copies.first), np.minimum(self.split.test, 1) * weights
        return np.array([np.bincount(first[: len(weights)], row, len(first)) for row in by_fold])

    def _predictions(self, data: Data, folds: Fit) -> HeldOut:
        weights = np.minimum(self.split.test, 1) * data.weights
        fold, row = np.nonzero(weights)
        used = used_columns(folds.coef)
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = folds.intercept[..., None] + folds.coef[..., used] @ data.X[:, used].T
        return HeldOut(row, fitted[fold, ..., row], weights[fold, row])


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
