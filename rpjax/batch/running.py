"""The three places a batch can run: this machine's cores, several devices, or a cluster.

Each yields the fits in order, a chunk at a time.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from rpjax.batch.data_sets import DataSets
from rpjax.model.data import Data, merge
from rpjax.model.results import Fit, Status
from rpjax.pipeline.by_criterion import ByCriterion
from rpjax.pipeline.settings import Settings
from rpjax.pipeline.stages import compile_ahead, tuned_fit
from rpjax.runtime.padding import padded_shape
from rpjax.runtime.programs import program
from rpjax.runtime.sharding import (
    Devices,
    default_device,
    is_accelerator,
    over_devices,
    replicate,
    split,
)
from rpjax.runtime.threads import map_on_cores

_DEVICE_CHUNK = 256
_CLUSTER_CHUNK = 16


def fits_in_budget(batch: DataSets, budget: float) -> int:
    """How many fits can be in progress at once. One always can."""
    example = batch.example
    n, p = padded_shape(*example.shape)
    # Four copies of X, and the search's eight guesses of three 64-column blocks.
    return max(1, int(budget // (example.dtype.itemsize * n * (4 * p + 8 * 3 * 64))))


def join(chunks: list[Fit]) -> Fit:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def on_cores(
    walker: ByCriterion, batch: DataSets, settings: Settings, budget: float
) -> Iterator[Fit]:
    """One data set a thread. Under vmap, every data set would wait for the hardest."""
    shape, dtype = padded_shape(*batch.example.shape), batch.example.dtype
    shared, settings = jax.device_put((batch.shared.padded(shape, dtype), settings))

    def run(position: int) -> Fit:
        return tuned_fit(walker, merge(shared, batch.take(position).own), settings).fit[None]

    compile_ahead(walker, merge(shared, batch.take(0).own), settings, batch.size)
    yield from map_on_cores(run, range(batch.size), fits_in_budget(batch, budget))


@program(2)
def fit_together(
    walker: ByCriterion, devices: Devices | None, batch: DataSets, settings: Settings
) -> Fit:
    """Padded data sets as one program, with no host callback, in which the capacity is fixed."""
    is_cpu = not is_accelerator(devices[0] if devices else default_device())

    def fit_all(common: tuple[Data, Settings], own: Data) -> Fit:
        def fit_one(each: Data) -> Fit:
            return tuned_fit(walker, merge(common[0], each), common[1]).fit

        return jax.lax.map(fit_one, own) if is_cpu else jax.vmap(fit_one)(own)

    if devices is None:
        return fit_all((batch.shared, settings), batch.own)
    return over_devices(fit_all, devices, (batch.shared, settings), batch.own)


def on_devices(
    walker: ByCriterion, batch: DataSets, settings: Settings, budget: float, devices: Devices
) -> Iterator[Fit]:
    shape, dtype = padded_shape(*batch.example.shape), batch.example.dtype
    shared = replicate(batch.shared.padded(shape, dtype), devices)
    each = min(
        fits_in_budget(batch, budget / len(devices)), _DEVICE_CHUNK, -(-batch.size // len(devices))
    )
    size = each * len(devices)
    for first in range(0, batch.size, size):
        # The last chunk repeats its last data set, so that it has the shape of the others.
        index = np.minimum(first + np.arange(size), batch.size - 1)
        own = split(batch.take(index).own.padded(shape, dtype), devices)
        fits = jax.tree.map(
            np.array, fit_together(walker, devices, DataSets(shared, own), settings)
        )
        fits = fits[: batch.size - first]
        full = np.flatnonzero(fits.status == Status.TOO_MANY_FEATURES)
        if full.size:
            again = join(list(on_cores(walker, batch.take(first + full), settings, budget)))
            for leaf, new in zip(jax.tree.leaves(fits), jax.tree.leaves(again), strict=True):
                leaf[full] = new
        yield fits


def on_cluster(
    walker: ByCriterion, batch: DataSets, settings: Settings, budget: float, client: Any
) -> Iterator[Fit]:
    """Inputs travel as tasks, not as scattered data, so Dask can redo what a lost worker held."""
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise ValueError(f"client must be a dask.distributed.Client, not {client!r}.")
    host, settings = jax.device_get((batch, settings))
    x64 = jax.config.read("jax_enable_x64")
    slots = max(1, sum(client.nthreads().values()))
    size = min(_CLUSTER_CHUNK, fits_in_budget(batch, budget), -(-batch.size // (2 * slots)))
    shared = client.submit(_unchanged, _Parcel(host.shared), pure=False)
    pending: list[Any] = []

    def receive() -> Fit:
        # A penalty function comes back as a copy, which equals no other chunk's.
        return dataclasses.replace(pending.pop(0).result(), penalty=walker.recipe.penalty)

    try:
        for first in range(0, batch.size, size):
            parcel = _Parcel((walker, host.take(slice(first, first + size)).own, settings, x64))
            pending.append(client.submit(_on_worker, shared, parcel, pure=False, retries=2))
            # A few chunks ahead keep the workers busy without holding the whole batch in flight.
            if len(pending) > 3 * slots:
                yield receive()
        while pending:
            yield receive()
    finally:
        client.cancel([shared, *pending])


class _Parcel:
    """Keeps Dask from taking the tuples inside for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _on_worker(shared: _Parcel, parcel: _Parcel) -> Fit:
    walker, own, settings, x64 = parcel.content
    with jax.enable_x64(x64):
        # One fit at a time: Dask decides how many threads a worker runs.
        return join(list(on_cores(walker, DataSets(shared.content, own), settings, 0)))
