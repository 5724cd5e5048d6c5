"""One tuned fit, from padded data to the chosen model."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.batch.padding import pad_data
from rpjax.model.compiling import threads
from rpjax.model.inputs import Data
from rpjax.model.memory import collector_paused, release_freed_memory
from rpjax.model.results import Fit, Start, Status
from rpjax.selection.tuned import Recipe, Tuned, tuned_fit
from rpjax.solver.problem import Limits
from rpjax.starts.find import Found, find, first_width, prepare, run_search
from rpjax.starts.table import Table

_MOST_RESTARTS = 8
_LARGE = 4_000_000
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


def padded_table(arrays: tuple[np.ndarray, ...], has_intercept: Any) -> Table:
    """The padded copy of a large X goes before the search takes its own memory."""
    table: Table = prepare(jax.device_put(pad_data(*arrays)), has_intercept)
    if table.problem.columns.size > _LARGE:
        jax.block_until_ready(table)
        release_freed_memory()
    return table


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


def tuned_from(
    recipe: Recipe, table: Table, found: Found, settings: Settings, lams: Any, is_search: bool
) -> Tuned:
    """On the host. Only the search knows the model's size and scale: others find them here."""
    start, width, limits = found.start, found.width, settings.limits
    p, n = table.problem.columns.shape
    is_guess = not is_search and lams is None
    for _ in range(_MOST_RESTARTS):
        if is_guess and recipe.penalty.concave:
            limits = limits._replace(max_features=np.int32(width))
        inputs = (start, settings.alpha, lams, settings.standardize, limits)
        tuned: Tuned = jax.device_get(tuned_fit(recipe, width, table, *inputs))
        fit = tuned.fit
        if not is_guess or fit.status != Status.CONVERGED:
            break
        was_cut = (tuned.path.status == Status.TOO_MANY_FEATURES).any()
        if was_cut and 0.7 * width <= np.count_nonzero(fit.coef) and width < min(p, 0.6 * n):
            width = min(p, 2 * width)
        elif fit.scale < 0.5 * float(start.scale) * float(table.units.y_spread):
            # The grid was laid for the start's scale, and so stopped too high.
            start = table.units.standardise(Start(fit.coef, fit.intercept, fit.scale))
        else:
            break
    return tuned


def compile_ahead(
    recipe: Recipe, shape: tuple[int, int], settings: Settings, lams: Any = None
) -> None:
    """Compile the three stages for a padded shape side by side, each while the next is traced."""
    (n, p), dtype = shape, settings.has_intercept.dtype
    key = (recipe, shape, dtype, np.shape(lams), lams is None)
    if key in _compiled:
        return
    _compiled.add(key)
    data = Data._make(jax.ShapeDtypeStruct(size, dtype) for size in (shape, (n,), (n,), (p,)))
    width, is_large = first_width(n, p), n * p > _LARGE
    # For a large table the time is no object, and the compiler's memory is.
    with threads(1 if is_large else 3) as submit, collector_paused():
        first = prepare.lower(data, settings.has_intercept)
        jobs, table = [submit(first.compile)], first.out_info
        second = run_search.lower(width, table)
        jobs.append(submit(second.compile))
        inputs = (
            second.out_info.start,
            settings.alpha,
            lams,
            settings.standardize,
            settings.limits,
        )
        jobs.append(submit(tuned_fit.lower(recipe, width, table, *inputs).compile))
        for job in jobs:
            job.result()
    if is_large:
        release_freed_memory()
