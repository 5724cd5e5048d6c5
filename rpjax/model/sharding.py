"""Splitting independent lanes over several devices."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

Devices = tuple[Any, ...]


def as_devices(devices: Sequence[Any] | None) -> Devices | None:
    if devices is None:
        return None
    if (
        not isinstance(devices, list | tuple)
        or not devices
        or not all(isinstance(d, jax.Device) for d in devices)
    ):
        raise ValueError(f"devices must be a list such as jax.devices(), not {devices!r}.")
    return tuple(devices)


def over_devices(
    function: Callable[[Any, Any], Any], devices: Devices, shared: Any, lanes: Any
) -> Any:
    """`function(shared, lanes)`, each device taking a slice of the lanes' leading axis."""
    count = jax.tree.leaves(lanes)[0].shape[0]
    # The last lane is repeated until all slices are equal.
    filled = np.minimum(np.arange(count + -count % len(devices)), count - 1)
    sharded = jax.shard_map(
        function,
        mesh=Mesh(np.array(devices), ("lanes",)),
        in_specs=(PartitionSpec(), PartitionSpec("lanes")),
        out_specs=PartitionSpec("lanes"),
        check_vma=False,
    )
    if filled.size > count:
        lanes = jax.tree.map(lambda x: jnp.take(x, filled, axis=0), lanes)
    return jax.tree.map(lambda x: x[:count], sharded(shared, lanes))
