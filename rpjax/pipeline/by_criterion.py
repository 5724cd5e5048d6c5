"""Tuning by a criterion: one path on all rows, and its best point."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.inference.alpha_choice import estimated_errors
from rpjax.model.data import Data
from rpjax.model.description import least_scale
from rpjax.model.results import Start, Status, point_of
from rpjax.model.scale import MAD_TO_SD
from rpjax.pipeline.settings import Rows, Settings, Tuned, rows_of, stack
from rpjax.runtime.tracing import on_host
from rpjax.selection.recorded import Likelihood, Recorded
from rpjax.selection.scored_path import Recipe, ScoredPath, scored_path
from rpjax.starts.capacity import with_enough_capacity
from rpjax.starts.found import Found, Sample, holding
from rpjax.starts.standard_table import StandardTable

_MOST_RESTARTS = 8


class Walk(NamedTuple):
    paths: list[ScoredPath]  # one for each α
    errors: np.ndarray  # estimated, for each α
    rows: Rows
    table: StandardTable
    mended: Status | None = None

    @property
    def best(self) -> ScoredPath:
        if len(self.paths) == 1:
            return self.paths[0]
        pairs = zip(self.paths, self.errors, strict=True)
        return min(pairs, key=lambda pair: (not pair[0].fit.ok, pair[1]))[0]


@dataclasses.dataclass(frozen=True)
class ByCriterion:
    recipe: Recipe
    spread: str
    mends: tuple[Status, ...] = ()  # the failures after which it tries again
    likelihood: Likelihood | None = None  # if the fit is that of y as recorded
    folds = ()
    start_is_final = True

    def given(self, copies: Any) -> "ByCriterion":
        return self

    def walk(self, samples: list[Sample], data: Data, settings: Settings) -> Walk:
        ((table, found, *_),) = samples
        errors = np.zeros(1)
        if len(settings.alphas) > 1:
            each = np.array(settings.alphas)
            errors = np.asarray(estimated_errors(found.capacity, table, found.start, each))
        rows, alphas = rows_of(table), settings.alphas
        if self.likelihood:
            table = self.likelihood.screened(table, found, alphas[0])
        if self.likelihood and not self.recipe.relax:
            # Nothing is refitted afterward, so the path itself is the likelihood's.
            options = (alphas[0], settings.limits)
            recorded = self.likelihood.refit(found.capacity, table, found.start, *options)
            table, rows = recorded.applied(table), _without_gross(rows, recorded)
            found, alphas = dataclasses.replace(found, start=recorded.start), (0 * alphas[0],)
        elif self.likelihood and (
            own := self.likelihood.choosing(table, found, alphas[0], settings.limits)
        ):
            table = table._replace(problem=table.problem._replace(shares=own.shares))
            found, alphas = dataclasses.replace(found, start=own.start), (0 * alphas[0],)
        first = table
        if settings.lams is not None:
            # Given its λ, a fit has no prior unless it turns out to need one.
            plain = jax.tree.map(np.zeros_like, table.problem.family)
            first = table._replace(problem=table.problem._replace(family=plain))
        paths = [self._path(first, found, settings, alpha) for alpha in alphas]
        walk = Walk(paths, errors, rows, table)
        if not self.mends or (status := Status(int(walk.best.fit.status))) not in self.mends:
            return walk
        if status == Status.COLLAPSED:
            # A lower α would also stop the collapse, but would let gross outliers back in.
            table = table.with_floor(_holding_scale(table, found.start))
            rows = rows_of(table)
        paths = [self._path(table, found, settings, alpha) for alpha in alphas]
        return Walk(paths, errors, rows, table, status)

    def choose(self, samples: list[Sample], data: Data, walk: Walk, settings: Settings) -> Tuned:
        path, scores = stack([(each.path, each.scores) for each in walk.paths])
        best = walk.best
        fit, rows = best.fit, walk.rows
        if self.likelihood and fit.relaxed and fit.ok:
            table, found = walk.table, samples[0].found
            robust = jax.device_get(table.units).standardise(point_of(fit))
            width = holding(robust, found.capacity).capacity
            recorded = self.likelihood.refit(
                width, table, robust, settings.alphas[0], settings.limits
            )
            fit, rows = recorded.as_fit(table, fit), _without_gross(rows, recorded)
        if self.likelihood:
            fit = dataclasses.replace(fit, alpha=settings.alphas[0])
            path = dataclasses.replace(path, alpha=0 * path.alpha + settings.alphas[0])
        tuned = Tuned(fit, path, scores, best.x_spread, best.factor, rows, walk.mended)
        return tuned._replace(robust=point_of(best.fit)) if self.likelihood else tuned

    def executable(self, capacity: int, table: Any, start: Start, settings: Settings) -> Any:
        inputs = (
            start,
            start.scale,
            settings.alphas[0],
            settings.lams,
            settings.standardize,
            settings.limits,
        )
        return scored_path.executable(self.recipe, capacity, table, *inputs)

    def _path(
        self, table: StandardTable, found: Found, settings: Settings, alpha: Any
    ) -> ScoredPath:
        def solve(start: Start, capacity: int, limits: Any) -> ScoredPath:
            inputs = (start, found.cell_gain, alpha, settings.lams, settings.standardize, limits)
            return on_host(scored_path(self.recipe, capacity, table, *inputs))

        if found.is_searched or settings.lams is not None:
            return solve(found.start, found.capacity, settings.limits)

        # Any other start says little of the model's size and scale, so the path must find them.
        start, (p, n) = found.start, table.problem.columns.shape

        def attempt(capacity: int) -> tuple[ScoredPath, bool]:
            nonlocal start
            limits = settings.limits
            if self.recipe.penalty.concave:
                limits = limits._replace(max_features=np.int32(capacity))
            for _ in range(_MOST_RESTARTS):
                result = solve(start, capacity, limits)
                fit = result.fit
                if fit.status != Status.CONVERGED:
                    break
                was_cut = (result.path.status == Status.TOO_MANY_FEATURES).any()
                is_large = 0.7 * capacity <= np.count_nonzero(fit.coef)
                if was_cut and is_large and capacity < min(p, 0.6 * n):
                    return result, True
                if fit.scale >= 0.5 * float(start.scale) * float(table.units.y_spread):
                    break
                # The grid was laid for the start's scale, and so stopped too high.
                start = table.units.standardise(point_of(fit))
            return result, False

        return with_enough_capacity(attempt, found.capacity, p)


def _without_gross(rows: Rows, recorded: Recorded) -> Rows:
    is_gross = np.asarray(recorded.is_gross)
    return rows._replace(fixed_weights=1.0 - is_gross, is_gross=is_gross)


def _holding_scale(table: StandardTable, start: Start) -> Any:
    """From the median residual, without those that the start's coefficients could have made 0."""
    sizes = np.abs(table.problem.residuals(start))[np.asarray(table.prior.counts) > 0]
    sizes = np.sort(sizes[sizes > least_scale(table.prior)])
    free = sizes[min(np.count_nonzero(start.coef) + 1, (len(sizes) - 1) // 2) :]
    typical = MAD_TO_SD * free[(len(free) - 1) // 2] if len(free) else 0
    # y's own spread is 1 here, and a fit must not be looser than no fit at all.
    return jax.device_put(np.clip(typical, least_scale(table.prior), 1).astype(sizes.dtype))
