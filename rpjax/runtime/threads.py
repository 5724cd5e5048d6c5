"""Work on several cores. Compiled calls release the GIL."""

import contextlib
import contextvars
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

from rpjax.runtime.tracing import usual_promotion

T = TypeVar("T")

_SETTINGS = {
    name: getattr(jax, name)
    for name in (
        "enable_x64",
        "default_device",
        "disable_jit",
        "debug_nans",
        "debug_infs",
        "transfer_guard_host_to_device",
        "transfer_guard_device_to_host",
        "transfer_guard_device_to_device",
    )
}

_WAKE_SECONDS = 0.2
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())
_blas_lock, _blas_users, _blas_limit = threading.Lock(), 0, contextlib.ExitStack()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def with_settings(function: Callable[..., T]) -> Callable[..., T]:
    """For another thread, where it runs under the caller's JAX settings, which are per thread."""
    settings = {manager: getattr(jax.config, f"jax_{name}") for name, manager in _SETTINGS.items()}

    def run(*args: Any) -> T:
        with usual_promotion(), contextlib.ExitStack() as stack:
            for manager, value in settings.items():
                stack.enter_context(manager(value))
            return function(*args)

    return functools.partial(contextvars.copy_context().run, run)


@contextlib.contextmanager
def threads(count: int) -> Iterator[Callable[..., Any]]:
    """A `submit` whose work runs `with_settings`."""
    pool, abandoned = ThreadPoolExecutor(count), threading.Event()

    def run(function: Callable[..., T], *args: Any) -> T:
        _abandoned.set((*_abandoned.get(), abandoned))
        return function(*args)

    try:
        yield lambda *call: pool.submit(with_settings(run), *call)
    except BaseException:
        # Ctrl-C must not wait for a compiled call to end.
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()


def result_of(future: Future[T]) -> T:
    """A wait with no timeout can sleep through Ctrl-C."""
    while not future.done():
        wait([future], _WAKE_SECONDS)
    return future.result()


def is_worker() -> bool:
    return bool(_abandoned.get())


def stop_if_abandoned() -> None:
    """Work on `threads` that nobody waits for any more ends here."""
    if any(each.is_set() for each in _abandoned.get()):
        raise CancelledError


@functools.cache
def _blas() -> ThreadpoolController:
    # JAX calls SciPy's LAPACK, which must be loaded to be found.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS's own threads would spin against ours. The last caller to leave lifts the limit."""
    global _blas_users
    with _blas_lock:
        _blas_users += 1
        if _blas_users == 1:
            _blas_limit.enter_context(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()


def map_on_cores(function: Callable[[Any], T], items: Iterable[Any], most: int) -> Iterator[T]:
    """`map` on several threads.

    With two threads a core, one has work queued while the other is being woken.
    """
    items = list(items)
    if len(items) == 1:
        yield function(items[0])
        return
    with single_threaded_blas(), threads(max(1, min(most, 2 * core_count()))) as submit:
        for future in [submit(function, item) for item in items]:
            yield result_of(future)
