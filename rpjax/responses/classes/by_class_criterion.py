"""Tuner by a criterion for three or more classes: the likelihood's path, and its best point."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.model.data import Data
from rpjax.model.penalties import is_ridge
from rpjax.model.results import Fit, Start, Status, point_of
from rpjax.pipeline.settings import Settings, Tuned, rows_of, stack
from rpjax.pipeline.validated_path import automatic_grid
from rpjax.responses.classes.class_criterion import description_length
from rpjax.responses.classes.class_likelihood import (
    ClassSample,
    ClassValidation,
    as_recorded,
    rough,
)
from rpjax.responses.classes.separation import separated_classes
from rpjax.runtime.padding import pad_to
from rpjax.selection.fixed_weights import WeightedSample, fix_weights
from rpjax.selection.scored_path import Recipe
from rpjax.solver.problem import Limits
from rpjax.starts.found import Sample

# The automatic grid has this many values for each millionfold fall of λ, and at most so many.
_DENSITY, _MOST_LAMS = 80, 40
# It ends once this many models in a row are so many nats behind the best.
_PATIENCE, _BEHIND = 2, 5.0
_SLACK = 0.05  # a path that only proposes columns is solved to this share of λ


class Walk(NamedTuple):
    sample: WeightedSample
    path: list[Fit]
    scores: np.ndarray
    best: Fit
    mended: Status | None


@dataclasses.dataclass(frozen=True)
class ByClassCriterion:
    recipe: Recipe
    spread = "constant"
    folds = ()
    start_is_final = True

    def given(self, copies: Any) -> "ByClassCriterion":
        return self

    def walk(self, samples: list[Sample], data: Data, settings: Settings) -> Walk:
        options = (settings.limits, settings.standardize, np.float64(1), np.False_)
        sample = self._validation.weighted(
            self.recipe.adaptive, samples[0], settings.alphas[0], *options
        )
        prior, rows = samples[0].table.prior, sample.own[0]
        if settings.lams is None:
            return self._walk(sample, prior, settings, has_prior=True)
        # Given its λ, a fit has no prior unless it turns out to need one.
        walk = self._walk(sample, prior, settings, has_prior=False)
        if walk.best.ok and not _runs_off(rows, walk.best):
            return walk
        return self._walk(sample, prior, settings, has_prior=True)._replace(mended=Status.SEPARATED)

    def choose(self, samples: list[Sample], data: Data, walk: Walk, settings: Settings) -> Tuned:
        sample, fit, (alpha,) = walk.sample, walk.best, settings.alphas
        (rows, _), is_gross = sample.own, sample.is_gross
        if fit.relaxed and fit.ok:
            counts = np.asarray(samples[0].table.prior.counts)
            refit, is_gross = as_recorded(rows, counts, point_of(fit), is_gross, settings.limits)
            fit = dataclasses.replace(refit, lam=fit.lam, penalty=fit.penalty, relaxed=True)
        path = stack([stack(walk.path)])
        fit, path = (
            sample.units.restore_fits(dataclasses.replace(each, alpha=0 * each.lam + alpha))
            for each in (fit, path)
        )
        own = rows_of(samples[0].table)._replace(fixed_weights=1.0 - is_gross, is_gross=is_gross)
        units, scores = sample.units, walk.scores[None]
        return Tuned(fit, path, scores, units.x_spread, sample.factor, own, walk.mended)

    def executable(self, capacity: int, table: Any, start: Start, settings: Settings) -> Any:
        inputs = (start, settings.alphas[0], settings.standardize, np.float64(1), np.False_)
        return fix_weights.executable(
            self._validation.for_weights, self.recipe.adaptive, table, *inputs
        )

    @property
    def _validation(self) -> ClassValidation:
        return ClassValidation(penalty=self.recipe.penalty)

    def _walk(
        self, sample: WeightedSample, prior: Any, settings: Settings, has_prior: bool
    ) -> Walk:
        (rows, robust), penalty, limits = sample.own, self.recipe.penalty, settings.limits
        lams, is_automatic = settings.lams, settings.lams is None
        if is_automatic:
            lams = automatic_grid(self._validation, penalty, sample, _DENSITY)
            lams = lams[:: 2 if is_ridge(penalty) else 1][:_MOST_LAMS]
        if is_automatic and self.recipe.relax:
            limits = limits._replace(tol_per_lam=np.float64(_SLACK))
        scorer = _Scorer(rows, prior, self.recipe.relax, settings.limits, {})
        labels = rows.labels(np.count_nonzero(sample.factor == 0) if has_prior else None)

        order, start = np.argsort(-lams, kind="stable"), rows.empty
        is_idle = ~np.asarray(rows.problem.columns).any(axis=1) | np.isinf(sample.factor)
        path, scored, shortest, n_behind = [], [], np.inf, 0
        for lam in lams[order]:
            path.append(point := rows.solved(penalty, labels, start, 0, lam, limits))
            start = point_of(point)
            scored.append(scorer.scored(point))
            length = scored[-1][1]
            if len(scored) == 1 or length != scored[-2][1]:
                n_behind = n_behind + 1 if length > shortest + _BEHIND else 0
            shortest = min(shortest, length)
            is_full = self.recipe.relax and (rows.support(start) | is_idle).all()
            if is_automatic and (is_full or n_behind >= _PATIENCE):
                break
        lengths = np.array([length for _, length in scored])
        # Of points that tie, the one with the smallest λ.
        best = scored[len(path) - 1 - int(np.argmin(lengths[::-1]))][0]
        if is_automatic and self.recipe.relax:
            # The start's own columns compete, in case the path never passes through them.
            own, length = scorer.scored(dataclasses.replace(best, **robust._asdict()))
            best = own if length < shortest else best
        places = np.argsort(order[: len(path)])
        return Walk(sample, [path[place] for place in places], lengths[places], best, None)


class _Scorer(NamedTuple):
    rows: ClassSample
    prior: Any
    relaxes: bool
    limits: Limits
    known: dict[bytes, tuple[Fit, float]]  # by support

    def scored(self, point: Fit) -> tuple[Fit, float]:
        if not self.relaxes or not point.ok:
            return point, self._length(point)
        is_in = self.rows.support(point_of(point))
        if (key := is_in.tobytes()) not in self.known:
            refit = self.rows.refit(is_in, point_of(point), 0, rough(self.limits))
            self.known[key] = refit, self._length(refit)
        refit, length = self.known[key]
        return dataclasses.replace(
            refit, lam=point.lam, penalty=point.penalty, relaxed=True
        ), length

    def _length(self, fit: Fit) -> float:
        n_free = int(self.rows.support(point_of(fit)).sum()) if self.relaxes else None
        labels = self.rows.labels(n_free)
        shape = (len(labels.shares), fit.coef.shape[1])
        point = {"coef": pad_to(fit.coef, shape), "intercept": pad_to(fit.intercept, shape[:1])}
        padded = dataclasses.replace(fit, **point)
        length = float(description_length(self.rows.problem, self.prior, labels, padded))
        return length if fit.ok and np.isfinite(length) else np.inf


def _runs_off(rows: ClassSample, fit: Fit) -> bool:
    """Whether the columns that the penalty does not hold back separate some classes."""
    problem = jax.device_get(rows.problem)
    is_in = rows.support(point_of(fit))
    if not fit.penalty.concave:
        is_in &= fit.lam * problem.factor == 0
    is_seen = problem.shares > 0
    cells, y = problem.columns[np.ix_(is_in, is_seen)].T, problem.y[is_seen].astype(int)
    found = separated_classes(cells, y, rows.n_classes, bool(problem.has_intercept))
    return bool(found.is_apart.any())
