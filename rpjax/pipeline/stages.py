"""The stages of a tuned fit. The estimators and `fit_batch` come through `tuned_fit`."""

import dataclasses
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.model.data import Data
from rpjax.model.groups import Groups
from rpjax.model.results import Start, Status
from rpjax.model.rows import Copies
from rpjax.pipeline.settings import Sample, Settings, Tuned
from rpjax.runtime import progress
from rpjax.runtime.memory import collector_paused, release_freed_memory
from rpjax.runtime.padding import LARGE, pad_to, padded_shape
from rpjax.runtime.programs import Executable, Program
from rpjax.runtime.threads import core_count, map_on_cores, threads
from rpjax.runtime.tracing import is_traced
from rpjax.starts.capacity import first_capacity
from rpjax.starts.find import Found, find_start, staged_search
from rpjax.starts.row_scales import find_row_scales, readmit, screen
from rpjax.starts.standardise import on_rows, standardise
from rpjax.starts.standardised import Standardised

_compiled: set[Any] = set()


class Tuner(Protocol):
    """How λ is chosen: by a criterion, or by cross-validation."""

    @property
    def recipe(self) -> Any:
        """The choices that its compiled code depends on."""

    @property
    def spread(self) -> str: ...

    @property
    def folds(self) -> Any:
        """For each sample beyond the whole one, how often it holds each row."""

    def given(self, copies: Copies) -> "Tuner":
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


def tuned_fit(
    tuner: Tuner, data: Data, settings: Settings, start: Any = "search", seed: int = 0
) -> Tuned:
    """Prepare, start, scale the rows, walk the path, choose. The result is padded."""
    if isinstance(start, str) and start == "search" and not is_traced(data, settings):
        compile_ahead(tuner, data.X.shape, data.groups, settings)
    whole = prepare(data, settings)
    tuner = tuner.given(whole.copies)
    may_vary, is_final = tuner.spread == "auto", tuner.start_is_final

    def begin(fold: Any) -> Any:
        table = whole if fold is None else _on_fold(whole, data, fold)
        found = find_start(table, start, seed, is_final=is_final)
        if not settings.family.has_scale:
            return Sample(table, found)
        return find_row_scales(table, found, may_vary, is_final)

    progress.say("searching for the good rows")
    samples = list(map_on_cores(begin, [None, *tuner.folds], _threads_for(whole)))
    learnt: dict[str, Any] = {}
    if settings.family.has_scale:
        # Only a searched start knows its scale, and so which rows it rejects.
        is_open = may_vary and samples[0].rows.found.is_searched
        scales = readmit(samples, is_final) if is_open else [sample.rows for sample in samples]
        pairs = zip(samples, scales, strict=True)
        samples = [Sample(own.applied(sample.table), own.found) for sample, own in pairs]
        learnt = {"spread_coef": scales[0].spread_coef, "readmitted": scales[0].readmitted}
    progress.say("walking the path")
    tuned = tuner.choose(samples, data, tuner.walk(samples, data, settings), settings)
    return _marked_if_full(tuned._replace(**learnt), samples[0].found)


def _on_fold(whole: Standardised, data: Data, fold: Any) -> Standardised:
    shape = whole.problem.y.shape
    return on_rows(whole, pad_to(data.y, shape), pad_to(fold * data.weights, shape))


def _threads_for(table: Standardised) -> int:
    """Each search holds a copy of X."""
    return 2 if table.problem.columns.size > LARGE else core_count()


def prepare(data: Data, settings: Settings) -> Standardised:
    """Pad and standardise. The padded copy of a large X goes before the search takes its memory."""
    shape, dtype = padded_shape(*data.X.shape), settings.has_intercept.dtype
    table = standardise(
        data.padded(shape, dtype),
        settings.has_intercept,
        settings.weight_kind,
        settings.family,
    )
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


def compile_ahead(
    tuner: Tuner, shape: tuple[int, ...], groups: Groups | None, settings: Settings
) -> None:
    """Compile the stages for a shape of X side by side, each while the next is traced."""
    n, p = shape = padded_shape(*shape)
    dtype, groups = settings.has_intercept.dtype, groups and groups.padded(p)
    shapes = (shape, np.shape(settings.lams), *map(np.shape, jax.tree.leaves(groups)))
    key = (tuner.recipe, settings.family.name, shapes, dtype, len(settings.alphas))
    if key in _compiled:
        return
    _compiled.add(key)
    progress.say("compiling for this size of table")
    X, y, factor = (jax.ShapeDtypeStruct(size, dtype) for size in (shape, (n,), (p,)))
    data = Data(X, y, y, factor, groups=groups)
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

        options = (settings.has_intercept, settings.weight_kind, settings.family)
        table = ahead(standardise, data, *options)
        found = staged_search(capacity, tuner.start_is_final, table, ahead)[0]
        scales = table.problem.y if settings.family.has_scale else None
        scaled = table._replace(problem=table.problem._replace(row_scales=scales))
        begin(tuner.executable(capacity, scaled, found.start, settings))
        if settings.family.has_scale:
            ahead(screen, table, found)
        for job in jobs:
            job.result()
    if is_large:
        release_freed_memory()
