"""Splitting independent tasks over several devices."""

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


def default_device() -> Any:
    """The one that `jax.default_device` names, or else the first."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def is_accelerator(device: Any) -> bool:
    return bool(device.platform != "cpu")


def _mesh(devices: Devices) -> Mesh:
    return Mesh(np.array(devices), ("tasks",))


def replicate(tree: Any, devices: Devices | None) -> Any:
    """A copy on each device, wherever the arrays were before."""
    if devices is None:
        return tree
    return jax.device_put(tree, jax.NamedSharding(_mesh(devices), PartitionSpec()))


def split(tree: Any, devices: Devices) -> Any:
    """A slice of the leading axis on each device."""
    return jax.device_put(tree, jax.NamedSharding(_mesh(devices), PartitionSpec("tasks")))


def over_devices(
    function: Callable[[Any, Any], Any], devices: Devices, shared: Any, tasks: Any
) -> Any:
    """`function(shared, tasks)`, each device taking a slice of the tasks' leading axis."""
    count = jax.tree.leaves(tasks)[0].shape[0]
    # The last task is repeated until all slices are equal.
    filled = np.minimum(np.arange(count + -count % len(devices)), count - 1)
    sharded = jax.shard_map(
        function,
        mesh=_mesh(devices),
        in_specs=(PartitionSpec(), PartitionSpec("tasks")),
        out_specs=PartitionSpec("tasks"),
        check_vma=False,
    )
    if filled.size > count:
        tasks = jax.tree.map(lambda x: jnp.take(x, filled, axis=0), tasks)
    return jax.tree.map(lambda x: x[:count], sharded(shared, tasks))
