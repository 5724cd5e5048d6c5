"""One tuned fit, from padded data to the chosen model."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.model.compiling import core_count, threads
from rpjax.model.inputs import Data
from rpjax.model.results import Fit, Status
from rpjax.selection.tuned import Recipe, tuned_fit
from rpjax.solver.problem import Limits
from rpjax.starts.find import find, first_width, prepare, run_search

_compiled: set[Any] = set()


class Settings(NamedTuple):
    """The traced choices of a tuned fit, so that changing one compiles nothing."""

    alpha: Any
    has_intercept: Any
    standardize: Any
    limits: Limits


def make_settings(
    dtype: Any, alpha: Any, fit_intercept: bool, standardize: bool, tol: Any, max_steps: Any
) -> Settings:
    number = np.dtype(dtype).type
    limits = Limits(number(tol), np.int32(max_steps), np.int32(2**30))
    alpha = alpha.astype(dtype) if isinstance(alpha, jax.Array) else number(alpha)
    return Settings(alpha, number(fit_intercept), np.bool_(standardize), limits)


def fit_one(recipe: Recipe, data: Data, settings: Settings) -> Fit:
    """Only the check of whether the search had room enough leaves the device."""
    table = prepare(data, settings.has_intercept)
    found = find(table)
    inputs = (table, found.start, settings.alpha, None, settings.standardize, settings.limits)
    fit = tuned_fit(recipe, found.width, *inputs).fit
    if isinstance(found.is_cramped, jax.core.Tracer):
        status = jnp.where(found.is_cramped, Status.TOO_MANY_FEATURES.value, fit.status)
        return dataclasses.replace(fit, status=status)
    return fit


def compile_ahead(recipe: Recipe, data: Data, settings: Settings, lams: Any = None) -> None:
    """Compile the three stages side by side, each while the next is traced."""
    key = (recipe, data.X.shape, data.X.dtype, np.shape(lams), lams is None)
    if key in _compiled or core_count() == 1:
        return
    _compiled.add(key)
    width = first_width(*data.X.shape)
    with threads(3) as submit:
        lowered = prepare.lower(data, settings.has_intercept)
        jobs, table = [submit(lowered.compile)], lowered.out_info
        lowered = run_search.lower(width, table)
        jobs.append(submit(lowered.compile))
        inputs = (
            table,
            lowered.out_info.start,
            settings.alpha,
            lams,
            settings.standardize,
            settings.limits,
        )
        jobs.append(submit(tuned_fit.lower(recipe, width, *inputs).compile))
        for job in jobs:
            job.result()
