"""One penalty's paths on all rows and on each fold, in step, until the held-out error turns."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.model.penalties import ElasticNet, Penalty, is_ridge
from rpjax.model.results import Fit, Start, point_of
from rpjax.pipeline.settings import stack
from rpjax.runtime import progress
from rpjax.runtime.threads import map_on_cores
from rpjax.selection import lam_grid
from rpjax.selection.cross_validation import Weighted, falling_path, ridge_path
from rpjax.selection.held_out import Judge, LabelJudge
from rpjax.solver.problem import Limits

# How many values of λ are solved between looks at the error. Each ridge segment costs one
# factorisation, whatever its length.
_SEGMENT, _RIDGE_SEGMENT = 5, 50
# Past this many cells, one λ too many costs more than a look at the error.
_LARGE = 1_000_000
_SMALL_MODEL, _DEAR = 15, 400
# These paths only rank the values of λ, so a column's score may be off by this share of λ.
_SLACK = 0.01


class ValidatedPath(NamedTuple):
    """Coefficients are in the user's units, and λ in those of the samples."""

    fits: Fit  # with leading axes (sample, λ), the whole sample first and λ falling
    errors: np.ndarray  # infinite where any sample's fit failed

    @property
    def best(self) -> int:
        """Of errors equal to rounding, the largest λ's."""
        return int(np.argmax(self.errors <= self.errors.min() * (1 + 1e-9)))


def automatic_grid(penalty: Penalty, whole: Weighted, n_lams: int) -> np.ndarray:
    # A label's loss bends far less than a square does.
    height = 10 if whole.problem.family.has_scale else 0.3
    top = float(height * whole.eigenvalue if is_ridge(penalty) else whole.entry) or 1.0
    share = penalty.l1_ratio if isinstance(penalty, ElasticNet) else 1
    return lam_grid.falling_grid(1.001 * top / (share or 1), n_lams, is_ridge(penalty))


def _has_closed_form(penalty: Penalty, sample: Weighted) -> bool:
    return is_ridge(penalty) and sample.problem.family.has_scale


def segment_length(penalty: Penalty, sample: Weighted) -> int:
    if _has_closed_form(penalty, sample):
        return _RIDGE_SEGMENT
    return 1 if sample.problem.columns.size > _LARGE else _SEGMENT


def validated_path(
    penalty: Penalty,
    samples: list[Weighted],
    judge: Judge | LabelJudge,
    grid: np.ndarray,
    limits: Limits,
    goal: float,
    stops_early: bool,
) -> ValidatedPath:
    """If it `stops_early`, it does so only once the error is below `goal`."""
    segment = segment_length(penalty, samples[0])
    starts = [empty_start(sample) for sample in samples]

    def advance(lams: np.ndarray, place: int) -> tuple[Fit, Any]:
        fits = solve(penalty, samples[place], starts[place], lams, limits, _SLACK)
        starts[place] = Start(fits.coef[-1], fits.intercept[-1], starts[place].scale)
        fits = in_users_units(samples[place], fits)
        return fits, judge.of_fold(place - 1, point_of(fits)) if place else None

    parts, errors, places = [], np.zeros(0), range(len(samples))
    size, n_rows = 0, float(samples[0].problem.n_rows)
    while (first := len(errors)) < len(grid):
        progress.say(f"validating lam number {first + 1}")
        # Large models are dear, so the error is looked at more often. A repeated λ costs nothing.
        lams = grid[
            first : first
            + (segment if size < _SMALL_MODEL or is_ridge(penalty) else min(segment, 2))
        ]
        full = np.pad(lams, (0, segment - len(lams)), "edge")
        by_sample, by_fold = zip(
            *map_on_cores(functools.partial(advance, full), places, len(places)), strict=True
        )
        parts.append(stack(list(by_sample))[:, : len(lams)])
        totals = judge.errors(by_fold[1:])[: len(lams)]
        errors = np.r_[errors, np.where(parts[-1].ok.all(axis=0), totals, np.inf)]
        size = int(np.count_nonzero(parts[-1].coef[0, -1]))
        is_large = not is_ridge(penalty) and size > max(_SMALL_MODEL, 0.3 * min(n_rows, _DEAR))
        may_stop = stops_early and not goal < errors.min() <= errors[-1] < np.inf
        if may_stop and lam_grid.has_ended(grid[: len(errors)], errors, is_large, judge.margins[0]):
            break
    return ValidatedPath(jax.tree.map(lambda *x: np.concatenate(x, axis=1), *parts), errors)


def solve(
    penalty: Penalty, sample: Weighted, start: Start, lams: np.ndarray, limits: Limits, slack: float
) -> Fit:
    if _has_closed_form(penalty, sample):
        return jax.device_get(ridge_path(penalty, sample.problem, lams))
    limits = limits._replace(tol_per_lam=slack / start.scale)
    return jax.device_get(falling_path(penalty, sample.problem, start, sample.alpha, lams, limits))


def empty_start(sample: Weighted) -> Start:
    scale = np.asarray(sample.problem.min_scale)[()]
    level = 0 if sample.problem.family.has_scale else sample.constant
    return Start._make([np.zeros(len(sample.means) - 1), np.float64(level), scale])


def in_users_units(sample: Weighted, fits: Fit) -> Fit:
    """The scale is the one that the rows were judged by."""
    intercept = fits.intercept + sample.means[-1] - fits.coef @ sample.means[:-1]
    fits = sample.units.restore_fits(dataclasses.replace(fits, intercept=intercept))
    return dataclasses.replace(fits, scale=0 * fits.lam + sample.scale)


def tightened(penalty: Penalty, sample: Weighted, fit: Fit, limits: Limits) -> Fit:
    """A point of the path, solved to the user's tolerance."""
    (coef, level, _), means = sample.units.standardise(point_of(fit)), sample.means
    start = empty_start(sample)._replace(coef=coef, intercept=level - means[-1] + coef @ means[:-1])
    # As a segment of equal values, it shares the paths' compiled code.
    fits = solve(
        penalty, sample, start, np.full(segment_length(penalty, sample), fit.lam), limits, 0.0
    )
    return in_users_units(sample, fits)[0]
