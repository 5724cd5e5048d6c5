"""The stages of a tuned fit. The estimators and `fit_batch` come through `tuned_fit`."""

import dataclasses
import functools
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.model.data import Data
from rpjax.model.results import Start, Status
from rpjax.model.rows import Copies
from rpjax.pipeline.settings import Settings, Tuned
from rpjax.runtime import progress
from rpjax.runtime.executable import Executable, one_fit
from rpjax.runtime.memory import collector_paused, release_freed_memory
from rpjax.runtime.padding import LARGE, pad_to, padded_shape
from rpjax.runtime.programs import Program
from rpjax.runtime.threads import map_on_cores, result_of, threads
from rpjax.runtime.tracing import is_traced
from rpjax.starts.capacity import first_capacity
from rpjax.starts.errors import resistant_start, rows_apart
from rpjax.starts.find import staged_search
from rpjax.starts.found import Found, Sample, threads_for
from rpjax.starts.standard_table import StandardTable
from rpjax.starts.standardise import on_rows, standardise

_compiled: set[Any] = set()


class Walker(Protocol):
    """How λ is chosen: by a criterion, or by cross-validation."""

    @property
    def recipe(self) -> Any:
        """The choices that its compiled code depends on."""

    @property
    def spread(self) -> str:
        """The estimator's option; or "even", which keeps a second pattern but allows no curve."""

    @property
    def folds(self) -> Any:
        """For each sample beyond the whole one, how often it holds each row."""

    def given(self, copies: Copies) -> "Walker":
        """Itself, once it is known which rows are equal and what their weights mean."""

    @property
    def start_is_final(self) -> bool:
        """Whether the start's columns compete, or only its judgement of the rows is used."""

    def walk(self, samples: list[Sample], data: Data, settings: Settings) -> Any:
        """The paths, and the score of each point."""

    def choose(
        self, samples: list[Sample], data: Data, paths: Any, settings: Settings
    ) -> Tuned: ...

    def executable(self, capacity: int, table: Any, start: Start, settings: Settings) -> Executable:
        """The first program that `walk` runs."""


@one_fit()
def tuned_fit(
    walker: Walker, data: Data, settings: Settings, start: Any = "search", seed: int = 0
) -> Tuned:
    """Prepare, start, scale the rows, walk the path, choose. The result is padded."""
    if isinstance(start, str) and start == "search" and not is_traced(data, settings):
        compile_ahead(walker, data, settings)
    whole = prepare(data, settings)
    walker = walker.given(whole.copies)
    is_final = walker.start_is_final
    find = functools.partial(resistant_start, seed=seed, is_final=is_final)

    def begin(fold: Any) -> Sample:
        table = whole if fold is None else _on_fold(whole, data, fold)
        return settings.family.search.start(table, start, find)

    progress.say("searching for the good rows")
    samples = list(map_on_cores(begin, [None, *walker.folds], threads_for(whole)))
    samples = settings.family.search.scale_rows(samples, walker.spread, is_final)
    progress.say("walking the path")
    tuned = walker.choose(samples, data, walker.walk(samples, data, settings), settings)
    _, found, spread_coef, readmitted = samples[0]
    return _marked_if_full(tuned._replace(spread_coef=spread_coef, readmitted=readmitted), found)


def _on_fold(whole: StandardTable, data: Data, fold: Any) -> StandardTable:
    rows, shape = (data.y, data.offset, fold * data.weights), whole.problem.y.shape
    return on_rows(whole, *jax.tree.map(lambda values: pad_to(values, shape), rows))


def prepare(data: Data, settings: Settings) -> StandardTable:
    """Pad and standardise. The padded copy of a large X goes before the search takes its memory."""
    shape, dtype = padded_shape(*data.X.shape), settings.has_intercept.dtype
    options = (settings.has_intercept, settings.weight_kind)
    table = standardise(settings.family, jax.device_put(data.padded(shape, dtype)), *options)
    if table.problem.columns.size > LARGE and not is_traced(table):
        jax.block_until_ready(table)
        release_freed_memory()
    return table


def _marked_if_full(tuned: Tuned, found: Found) -> Tuned:
    """Under jit the capacity cannot grow, so the status says when it ran out."""
    if not isinstance(found.is_full, jax.core.Tracer):
        return tuned
    status = jnp.where(found.is_full, Status.TOO_MANY_FEATURES.value, tuned.fit.status)
    return tuned._replace(fit=dataclasses.replace(tuned.fit, status=status))


def compile_ahead(walker: Walker, like: Data, settings: Settings, n_fits: int = 1) -> None:
    """If it pays, compile the stages for this shape side by side, each while the next is traced."""
    n, p = shape = padded_shape(*like.X.shape)
    dtype, groups = settings.has_intercept.dtype, like.groups and like.groups.padded(p)
    shapes = (shape, np.shape(settings.lams), *map(np.shape, jax.tree.leaves(groups)))
    key = (
        walker.recipe,
        settings.family.label,
        shapes,
        dtype,
        len(settings.alphas),
        like.offset is None,
    )
    if key in _compiled:
        return
    X, y, factor = (jax.ShapeDtypeStruct(size, dtype) for size in (shape, (n,), (p,)))
    data = Data(X, y, y, factor, groups=groups, offset=None if like.offset is None else y)
    first = standardise.executable(
        settings.family, data, settings.has_intercept, settings.weight_kind
    )
    if not first.should_compile(n_fits):
        return
    _compiled.add(key)
    progress.say("compiling for this size of table")
    capacity, is_large = first_capacity(n, p, groups), n * p > LARGE
    # For a large table the time is no object, and the compiler's memory is.
    with threads(1 if is_large else 3) as submit, collector_paused():
        jobs = []

        def begin(executable: Executable) -> Any:
            results = executable.prepared().out_info
            jobs.append(submit(executable.compiled))
            return results

        def ahead(stage: Program, *args: Any) -> Any:
            return begin(stage.executable(*args))

        table = begin(first)
        found = staged_search(capacity, walker.start_is_final, table, ahead)[0]
        ahead(rows_apart, table, found.start)
        scaled = settings.family.search.scale_rows_ahead(table, found, ahead)
        begin(walker.executable(capacity, scaled, found.start, settings))
        for job in jobs:
            result_of(job)
    if is_large:
        release_freed_memory()
