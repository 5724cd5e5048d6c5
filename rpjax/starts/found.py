"""A start that has been found, and the sample of rows that it belongs to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from rpjax.model.groups import sizes, whole
from rpjax.model.results import Start
from rpjax.runtime.arrays import total
from rpjax.runtime.padding import LARGE
from rpjax.runtime.threads import core_count, map_on_cores
from rpjax.runtime.tracing import concrete
from rpjax.starts.standard_table import StandardTable


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Found:
    start: Start
    is_full: Bool[Array, ""]  # a larger model might do better
    cell_gain: Float[Array, ""]  # in nats: what its columns save on rows that bad cells spoil
    capacity: int = field(metadata={"static": True})
    is_searched: bool = field(metadata={"static": True})  # only then is its size and scale known


class Sample(NamedTuple):
    """All rows, or a fold's training rows, with their start and row scales."""

    table: StandardTable
    found: Found
    spread_coef: Any = None  # this and the next are those of `RowScales`
    readmitted: Any = None


def earned(cell_gain: Array, start: Start, coef: Array) -> Array:
    """A start's gain goes to each model that has all its columns."""
    return cell_gain * (total((start.coef != 0) & (coef == 0)) == 0)


def threads_for(table: StandardTable) -> int:
    """Each search holds a copy of X."""
    return 2 if table.problem.columns.size > LARGE else core_count()


def map_samples(function: Callable[[Sample], Any], samples: Sequence[Sample]) -> list[Any]:
    return list(map_on_cores(function, samples, threads_for(samples[0].table)))


def holding(start: Start, capacity: int) -> Found:
    """With a capacity that holds the start, which no search has bounded."""
    coef, is_full = concrete(start.coef), jax.device_put(np.False_)
    if coef is not None and (size := np.count_nonzero(coef)) > capacity:
        capacity = min(len(coef), 1 << int(size).bit_length())
    return Found(start, is_full, jax.device_put(np.zeros((), start.scale.dtype)), capacity, False)


def sized(table: StandardTable, start: Start, capacity: int) -> Found:
    size, p = total(start.coef != 0), start.coef.shape[0]
    n_open, n_rows = total(table.units.is_open), total(table.prior.counts)
    could_grow = (size < n_open) & (capacity < 0.6 * n_rows) & (capacity < p)
    is_crowded = (total(table.problem.factor == 0) >= 0.9 * capacity) & (capacity < p)
    is_full = size >= 0.9 * capacity
    if (groups := table.problem.groups) is not None:
        widths = sizes(groups, start.coef) * ~whole(groups, start.coef != 0)
        is_full |= ((size + widths > capacity) & (size + widths < 0.6 * n_rows)).any()
    return Found(
        start,
        (is_full & could_grow) | is_crowded,
        jnp.zeros_like(start.scale),
        capacity,
        True,
    )
