"""Tuning by cross-validation: a path on all rows and on each fold, and the least held-out error."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.model.data import Data
from rpjax.model.penalties import Penalty
from rpjax.model.results import Start
from rpjax.pipeline.settings import HeldOut, Rows, Settings, Tuned, rows_of, stack
from rpjax.runtime.padding import pad_to, padded_shape
from rpjax.selection.cross_validation import (
    PredictionPaths,
    prediction_paths,
    validation_errors,
)
from rpjax.starts.find import Found
from rpjax.starts.standardise import Standardised

Walk = tuple[PredictionPaths, Rows]


class ByValidation(NamedTuple):
    """The whole sample sets the grid of λ. Nothing else passes between folds."""

    penalty: Penalty
    adaptive: bool
    n_lams: int
    spread: str
    training: np.ndarray  # how often each row is in each fold's training set
    held_out: np.ndarray

    @property
    def recipe(self) -> Any:
        return self[:3]

    def samples(self, weights: Any) -> list[Any]:
        return [weights, *(self.training * weights)]

    def walk(
        self, table: Standardised, found: Found, settings: Settings, earlier: list[Walk]
    ) -> Walk:
        if earlier:
            settings = settings._replace(lams=earlier[0][0].fits.lam[0])
        paths = prediction_paths(*self._arguments(table, found.start, settings))
        return jax.device_get(paths), rows_of(table)

    def choose(self, data: Data, walks: list[Walk], settings: Settings) -> Tuned:
        (whole, rows), folds = walks[0], stack([paths.fits for paths, _ in walks[1:]])
        shape = padded_shape(*data.X.shape)
        held_out = pad_to((self.held_out > 0) * data.weights, shape[:1])
        errors = np.asarray(validation_errors(data.padded(shape, np.float64), held_out, folds))
        errors = np.where(whole.fits.ok & folds.ok.all(axis=0), errors, np.inf)
        # Of errors equal to rounding, the largest λ.
        is_best = errors <= errors.min() * (1 + 1e-9)
        best = np.unravel_index(np.argmax(np.where(is_best, whole.fits.lam, -1)), is_best.shape)
        fold, row = np.nonzero(self.held_out * data.weights)
        chosen = folds[:, best[0], best[1]]
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = chosen.intercept[:, None] + chosen.coef[:, : data.X.shape[1]] @ data.X.T
        floored: Any = np.True_
        fit = dataclasses.replace(whole.fits[best], row_scales=rows.scales, is_floored=floored)
        predicted = HeldOut(row, fitted[fold, row])
        return Tuned(fit, whole.fits, errors, *whole[1:], rows, False, predicted, folds.status)

    def lower(self, capacity: int, table: Any, start: Start, settings: Settings) -> Any:
        return prediction_paths.lower(*self._arguments(table, start, settings))

    def _arguments(self, table: Any, start: Start, settings: Settings) -> tuple[Any, ...]:
        lams = np.full(self.n_lams, np.nan) if settings.lams is None else settings.lams
        grid = (np.array(settings.alphas), lams)
        return *self[:2], table, start, *grid, settings.standardize, settings.limits
