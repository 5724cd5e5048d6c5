"""Work on several cores. Compiled calls release the GIL."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def threads(count: int) -> Iterator[Callable[..., Any]]:
    """A `submit` whose work runs under the caller's JAX settings, which are per thread."""
    x64, device = jax.config.read("jax_enable_x64"), jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(function: Any, *args: Any) -> Any:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*args)

    pool = ThreadPoolExecutor(count)
    try:
        yield lambda *call: pool.submit(run, *call)
    finally:
        pool.shutdown(cancel_futures=True)


def map_on_cores(function: Callable[[Any], T], items: Iterable[Any], most: int) -> Iterator[T]:
    """`map` on several threads.

    With two threads a core, one has work queued while the other is being woken.
    """
    with threads(max(1, min(most, 2 * core_count()))) as submit:
        for future in [submit(function, item) for item in items]:
            yield future.result()
