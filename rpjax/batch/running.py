"""The three places a batch can run: this machine's cores, several devices, or a cluster.

Each yields the fits in order, a chunk at a time.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from rpjax.batch.lanes import Lanes, padded
from rpjax.batch.padding import padded_shape
from rpjax.batch.single import Settings, compile_ahead, fit_one
from rpjax.model.compiling import map_on_cores, program
from rpjax.model.inputs import Data, merge
from rpjax.model.results import Fit, Status
from rpjax.model.sharding import Devices, over_devices
from rpjax.selection.tuned import Recipe

_DEVICE_CHUNK = 256
_CLUSTER_CHUNK = 16


def fits_in_budget(lanes: Lanes, budget: float) -> int:
    """How many fits can be in progress at once. One always can."""
    example = lanes.example
    n, p = padded_shape(*example.shape)
    # Four copies of X, and the search's eight lanes of three 64-column blocks.
    return max(1, int(budget // (example.dtype.itemsize * n * (4 * p + 8 * 3 * 64))))


def join(chunks: list[Fit]) -> Fit:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)


def on_cores(recipe: Recipe, lanes: Lanes, settings: Settings, budget: float) -> Iterator[Fit]:
    """One data set a thread. Under vmap, every data set would wait for the hardest."""
    shape, dtype = padded_shape(*lanes.example.shape), lanes.example.dtype
    shared, settings = jax.device_put((padded(lanes.shared, shape, dtype), settings))

    def data_of(lane: int) -> Data:
        return merge(shared, jax.device_put(padded(lanes.take(lane).own, shape, dtype)))

    def run(lane: int) -> Fit:
        return jax.device_get(fit_one(recipe, data_of(lane), settings))[None]

    compile_ahead(recipe, shape, settings)
    return map_on_cores(run, range(lanes.size), fits_in_budget(lanes, budget))


@program(2)
def fit_together(recipe: Recipe, devices: Devices | None, lanes: Lanes, settings: Settings) -> Fit:
    """Padded lanes as one program, with no host callback, in which the search's room is fixed."""
    is_cpu = (devices[0].platform if devices else jax.default_backend()) == "cpu"

    def fit_all(common: tuple[Data, Settings], own: Data) -> Fit:
        def fit_lane(lane: Data) -> Fit:
            return fit_one(recipe, merge(common[0], lane), common[1])

        return jax.lax.map(fit_lane, own) if is_cpu else jax.vmap(fit_lane)(own)

    if devices is None:
        return fit_all((lanes.shared, settings), lanes.own)
    return over_devices(fit_all, devices, (lanes.shared, settings), lanes.own)


def on_devices(
    recipe: Recipe, lanes: Lanes, settings: Settings, budget: float, devices: Devices
) -> Iterator[Fit]:
    shape, dtype = padded_shape(*lanes.example.shape), lanes.example.dtype
    everywhere = jax.NamedSharding(jax.sharding.Mesh(np.array(devices), ("lanes",)), jax.P())
    shared = jax.device_put(padded(lanes.shared, shape, dtype), everywhere)
    each = min(
        fits_in_budget(lanes, budget / len(devices)), _DEVICE_CHUNK, -(-lanes.size // len(devices))
    )
    size = each * len(devices)
    for first in range(0, lanes.size, size):
        # The last chunk repeats its last lane, so that it has the shape of the others.
        index = np.minimum(first + np.arange(size), lanes.size - 1)
        own = jax.device_put(
            padded(lanes.take(index).own, shape, dtype), everywhere.update(spec=jax.P("lanes"))
        )
        fits = jax.tree.map(np.array, fit_together(recipe, devices, Lanes(shared, own), settings))
        fits = fits[: lanes.size - first]
        cramped = np.flatnonzero(fits.status == Status.TOO_MANY_FEATURES)
        if cramped.size:
            again = join(list(on_cores(recipe, lanes.take(first + cramped), settings, budget)))
            for leaf, new in zip(jax.tree.leaves(fits), jax.tree.leaves(again), strict=True):
                leaf[cramped] = new
        yield fits


def on_cluster(
    recipe: Recipe, lanes: Lanes, settings: Settings, budget: float, client: Any
) -> Iterator[Fit]:
    """Inputs travel as tasks, not as scattered data, so Dask can redo what a lost worker held."""
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise ValueError(f"client must be a dask.distributed.Client, not {client!r}.")
    host, settings = jax.device_get((lanes, settings))
    x64 = jax.config.read("jax_enable_x64")
    slots = max(1, sum(client.nthreads().values()))
    size = min(_CLUSTER_CHUNK, fits_in_budget(lanes, budget), -(-lanes.size // (2 * slots)))
    shared = client.submit(_unchanged, _Parcel(host.shared), pure=False)
    pending: list[Any] = []
    try:
        for first in range(0, lanes.size, size):
            parcel = _Parcel((recipe, host.take(slice(first, first + size)).own, settings, x64))
            pending.append(client.submit(_on_worker, shared, parcel, pure=False, retries=2))
            # A few chunks ahead keep the workers busy without holding the whole batch in flight.
            if len(pending) > 3 * slots:
                yield pending.pop(0).result()
        while pending:
            yield pending.pop(0).result()
    finally:
        client.cancel([shared, *pending])


class _Parcel:
    """Keeps Dask from taking the tuples inside for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _on_worker(shared: _Parcel, parcel: _Parcel) -> Fit:
    recipe, own, settings, x64 = parcel.content
    with jax.enable_x64(x64):
        # One fit at a time: Dask decides how many threads a worker runs.
        return join(list(on_cores(recipe, Lanes(shared.content, own), settings, 0)))
