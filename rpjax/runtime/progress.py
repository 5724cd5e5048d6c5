"""A sign of life during a long fit, and a prompt answer to Ctrl-C."""

import concurrent.futures
import contextvars
import functools
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from rpjax.runtime.threads import is_worker, stop_if_abandoned, threads

T = TypeVar("T")

_QUIET_SECONDS, _TICK_SECONDS = 1.5, 0.2


@dataclass
class _Work:
    stage: str = "preparing the data"


_work: contextvars.ContextVar[_Work | None] = contextvars.ContextVar("work", default=None)


def say(stage: str) -> None:
    """Name the stage that begins. Work that nobody waits for any more ends here."""
    stop_if_abandoned()
    if (work := _work.get()) is not None:
        work.stage = stage


def watched(function: Callable[[], T], shows: bool | None) -> T:
    """Run on another thread, since compiled code hears no signal and draws nothing.

    If `shows` is None, the stage shows only on a terminal or in a notebook.
    """
    work, line, waited = _Work(), None, 0.0
    token = _work.set(work)
    try:
        with threads(1) as submit:
            future = submit(function)
            while not concurrent.futures.wait([future], _TICK_SECONDS).done:
                waited += _TICK_SECONDS
                if waited >= _QUIET_SECONDS and (_has_audience() if shows is None else shows):
                    line = new_bar(bar_format="{desc}") if line is None else line
                    line.set_description_str(f"rpjax: {work.stage} ({waited:.0f} s)")
            return future.result()
    finally:
        _work.reset(token)
        if line is not None:
            line.close()


def waited_for(stage: str, function: Callable[[], T]) -> T:
    """Work that cannot be stopped. Ctrl-C returns at once, but Python's exit waits for its end."""
    if not is_worker():
        return watched(functools.partial(waited_for, stage, function), None)
    before = (_work.get() or _Work()).stage
    say(stage)
    result = function()
    say(before)
    return result


def _has_audience() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def new_bar(**options: Any) -> Any:
    return _bar_class()(leave=False, **options)


@functools.cache
def _bar_class() -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        """tqdm's own lock is multiprocessing's, and making it fixes the start method for good."""

    Bar.set_lock(threading.RLock())
    return Bar
