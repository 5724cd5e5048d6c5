"""One penalty's paths on all rows and on each fold, in step, until the held-out error turns."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.model.penalties import ElasticNet, Penalty, is_ridge
from rpjax.model.results import Fit, Start, point_of, used_columns
from rpjax.pipeline.settings import stack
from rpjax.runtime import progress
from rpjax.runtime.threads import map_on_cores
from rpjax.selection import lam_grid
from rpjax.selection.fixed_weights import WeightedSample
from rpjax.selection.held_out import FoldJudge
from rpjax.selection.validation import Validation
from rpjax.solver.problem import Limits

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


def automatic_grid(
    validation: Validation, penalty: Penalty, whole: WeightedSample, n_lams: int
) -> np.ndarray:
    ridge_top = validation.ridge_height * whole.eigenvalue
    top = float(ridge_top if is_ridge(penalty) else whole.entry) or 1.0
    share = penalty.l1_ratio if isinstance(penalty, ElasticNet) else 1
    return lam_grid.falling_grid(1.001 * top / (share or 1), n_lams, is_ridge(penalty))


def validated_path(
    validation: Validation,
    penalty: Penalty,
    samples: list[WeightedSample],
    judge: FoldJudge,
    grid: np.ndarray,
    limits: Limits,
    goal: float,
    stops_early: bool,
) -> ValidatedPath:
    """If it `stops_early`, it does so only once the error is below `goal`."""
    segment = validation.segment(penalty, samples[0])
    starts = [empty_start(sample) for sample in samples]

    def advance(lams: np.ndarray, place: int) -> tuple[Fit, Any]:
        unit = samples[place].problem.family.unit(starts[place].scale)
        loose = limits._replace(tol_per_lam=np.float64(_SLACK / unit))
        fits = jax.device_get(validation.path(penalty, samples[place], starts[place], lams, loose))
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
        size = len(used_columns(parts[-1].coef[0, -1]))
        is_large = not is_ridge(penalty) and size > max(_SMALL_MODEL, 0.3 * min(n_rows, _DEAR))
        may_stop = stops_early and not goal < errors.min() <= errors[-1] < np.inf
        if may_stop and lam_grid.has_ended(grid[: len(errors)], errors, is_large, judge.margins[0]):
            break
    return ValidatedPath(jax.tree.map(lambda *x: np.concatenate(x, axis=1), *parts), errors)


def empty_start(sample: WeightedSample) -> Start:
    scale, level = np.asarray(sample.problem.min_scale)[()], sample.level - sample.means[-1]
    coef = np.zeros((*np.shape(level), len(sample.means) - 1))
    return Start._make([coef, np.float64(level), scale])


def in_users_units(sample: WeightedSample, fits: Fit) -> Fit:
    """The scale is the one that the rows were judged by."""
    intercept = fits.intercept + sample.means[-1] - fits.coef @ sample.means[:-1]
    fits = sample.units.restore_fits(dataclasses.replace(fits, intercept=intercept))
    return dataclasses.replace(fits, scale=0 * fits.lam + sample.verdict.scale)


def tightened(
    validation: Validation, penalty: Penalty, sample: WeightedSample, fit: Fit, limits: Limits
) -> Fit:
    """A point of the path, solved to the user's tolerance."""
    (coef, level, _), means = sample.units.standardise(point_of(fit)), sample.means
    start = empty_start(sample)._replace(coef=coef, intercept=level - means[-1] + coef @ means[:-1])
    # As a segment of equal values, it shares the paths' compiled code.
    lams = np.full(validation.segment(penalty, sample), fit.lam)
    fits = jax.device_get(validation.path(penalty, sample, start, lams, limits))
    return in_users_units(sample, fits)[0]
