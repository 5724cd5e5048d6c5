"""The stages of a tuned fit. Both estimators and `fit_batch` come through `tuned_fit`."""

import dataclasses
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.model.data import Data
from rpjax.model.results import Start, Status
from rpjax.pipeline.settings import Settings, Tuned
from rpjax.runtime.memory import collector_paused, release_freed_memory
from rpjax.runtime.padding import padded_shape
from rpjax.runtime.threads import threads
from rpjax.runtime.tracing import is_traced
from rpjax.starts.capacity import first_capacity
from rpjax.starts.find import Found, find_start, run_search
from rpjax.starts.row_scales import screen, with_row_scales
from rpjax.starts.standardise import Standardised, standardise

_LARGE = 4_000_000
_compiled: set[Any] = set()


class Tuner(Protocol):
    """How λ is chosen: by a criterion, or by cross-validation."""

    @property
    def spread(self) -> str: ...

    @property
    def recipe(self) -> Any:
        """The choices that its compiled code depends on."""

    def samples(self, weights: Any) -> list[Any]:
        """The row weights of each sample that gets a path, the whole sample first."""

    def walk(
        self, table: Standardised, found: Found, settings: Settings, earlier: list[Any]
    ) -> Any:
        """One sample's paths."""

    def choose(self, data: Data, walks: list[Any], settings: Settings) -> Tuned: ...

    def lower(self, capacity: int, table: Any, start: Start, settings: Settings) -> Any:
        """The program that `walk` runs."""


def tuned_fit(
    tuner: Tuner, data: Data, settings: Settings, start: Any = "search", seed: int = 0
) -> Tuned:
    """Prepare, start, scale the rows, walk the path, choose. The result is padded."""
    if isinstance(start, str) and start == "search" and not is_traced(data, settings):
        compile_ahead(tuner, padded_shape(*data.X.shape), settings)
    walks: list[Any] = []
    for weights in tuner.samples(data.weights):
        table = prepare(data._replace(weights=weights), settings)
        found = find_start(table, start, seed)
        table, found = with_row_scales(table, found, tuner.spread == "auto")
        walks.append(tuner.walk(table, found, settings, walks))
    return _marked_if_full(tuner.choose(data, walks, settings), found)


def prepare(data: Data, settings: Settings) -> Standardised:
    """Pad and standardise. The padded copy of a large X goes before the search takes its memory."""
    shape, dtype = padded_shape(*data.X.shape), settings.has_intercept.dtype
    table = standardise(
        jax.device_put(data.padded(shape, dtype)), settings.has_intercept, settings.weight_kind
    )
    if table.problem.columns.size > _LARGE and not is_traced(table):
        jax.block_until_ready(table)
        release_freed_memory()
    return table


def _marked_if_full(tuned: Tuned, found: Found) -> Tuned:
    """Under jit the capacity cannot grow, so the status says when it ran out."""
    if not isinstance(found.is_full, jax.core.Tracer):
        return tuned
    status = jnp.where(found.is_full, Status.TOO_MANY_FEATURES.value, tuned.fit.status)
    return tuned._replace(fit=dataclasses.replace(tuned.fit, status=status))


def compile_ahead(tuner: Tuner, shape: tuple[int, int], settings: Settings) -> None:
    """Compile the stages for a padded shape side by side, each while the next is traced."""
    (n, p), dtype = shape, settings.has_intercept.dtype
    key = (tuner.recipe, shape, dtype, len(settings.alphas), np.shape(settings.lams))
    if key in _compiled:
        return
    _compiled.add(key)
    data = Data(*(jax.ShapeDtypeStruct(size, dtype) for size in (shape, (n,), (n,), (p,))))
    capacity, is_large = first_capacity(n, p), n * p > _LARGE
    # For a large table the time is no object, and the compiler's memory is.
    with threads(1 if is_large else 3) as submit, collector_paused():
        first = standardise.lower(data, settings.has_intercept, settings.weight_kind)
        jobs, table = [submit(first.compile)], first.out_info
        second = run_search.lower(capacity, table)
        jobs.append(submit(second.compile))
        start = second.out_info.start
        scaled = table._replace(problem=table.problem._replace(row_scales=table.problem.y))
        jobs.append(submit(tuner.lower(capacity, scaled, start, settings).compile))
        jobs.append(submit(screen.lower(table, start).compile))
        for job in jobs:
            job.result()
    if is_large:
        release_freed_memory()
