"""One program for one kind of arguments. It runs on NumPy until compiling it pays."""

import contextlib
import contextvars
import logging
import math
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from rpjax.runtime import cache, progress
from rpjax.runtime.checks import check_choice
from rpjax.runtime.memory import collector_paused
from rpjax.runtime.uncompiled.numpy_function import NumpyFunction, as_numpy_function

#: A shape that comes back more often than this is compiled: five folds and a refit do not wait.
UNCOMPILED_FITS = 6
#: Past this many cells in one array, NumPy's temporaries take too much memory.
MOST_UNCOMPILED_CELLS = 2**21
# Compiling a line of a `NumpyFunction` takes about as long as this many NumPy calls.
_CALLS_PER_LINE = 2000

# NumPy lets go of the GIL at every call. Beside another run, or a trace, it waits to get it back.
_in_turn = threading.RLock()
_log = logging.getLogger("rpjax")
_fit: contextvars.ContextVar[object | None] = contextvars.ContextVar("fit", default=None)


@contextlib.contextmanager
def one_fit() -> Iterator[None]:
    """However often a program is called within, its shape has come back once."""
    token = _fit.set(_fit.get() or object())
    try:
        yield
    finally:
        _fit.reset(token)


def chosen_way() -> str:
    way = os.environ.get("RPJAX_COMPILE") or "auto"
    check_choice("RPJAX_COMPILE", way, ("auto", "always", "never"))
    return way


class Blueprint(NamedTuple):
    name: str
    description: str | None  # None if it may not be kept on disk
    cells: int  # of its largest argument
    device: Any
    trace: Callable[[], jax.stages.Traced]  # for NumPy
    lower: Callable[[], jax.stages.Lowered]


class Executable:
    """Each of its two forms is loaded if it can be, and else made and stored."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, self._lock = blueprint, threading.Lock()
        self._compiling = threading.Lock()
        self._stage: Any = None
        self._function: NumpyFunction | None = None
        self._fits: set[object] = set()
        self._work, self._is_understood = 0.0, True
        if blueprint.description and chosen_way() != "never":
            self._stage = cache.load_compiled(
                blueprint.name, blueprint.description, blueprint.device
            )

    def __call__(self, operands: tuple[Any, ...], leaves: list[Any]) -> Any:
        if not self.should_compile() and (results := self._on_numpy(leaves)) is not None:
            return results
        return self.compiled()(*operands)

    def should_compile(self, n_fits: int = 1) -> bool:
        """For the fit in progress, which this counts, as the first of `n_fits`."""
        if (way := chosen_way()) != "auto":
            return way == "always"
        if self._stage is not None or self._blueprint.cells > MOST_UNCOMPILED_CELLS:
            return True
        self._fits.add(_fit.get() or object())
        return len(self._fits) - 1 + n_fits > UNCOMPILED_FITS

    def _on_numpy(self, leaves: list[Any]) -> Any:
        """None if that fails, or once it has cost as much as compiling would have."""
        if not self._is_understood:
            return None
        try:
            with _in_turn:
                function = self._translated()
                allowed = _CALLS_PER_LINE * function.n_lines - self._work
                allowed = math.inf if chosen_way() == "never" else allowed
                results, work = function.run(allowed, leaves)
        except Exception:
            # Tracing again for the compiler raises whatever is a fault of the program's own.
            _log.debug("%s cannot run on NumPy", self._blueprint.name, exc_info=True)
            self._is_understood = False
            return None
        self._work += work
        return results

    def _translated(self) -> NumpyFunction:
        name, description = f"{self._blueprint.name}-numpy", self._blueprint.description
        with self._lock, collector_paused():
            if self._function is None and description:
                self._function = cache.load(name, description)
            if self._function is None:
                self._function = as_numpy_function(self._blueprint.trace())
                if description:
                    cache.store(name, description, self._function)
            return self._function

    def prepared(self) -> Any:
        """Compiled or lowered, either of which knows its `out_info`."""
        with self._lock, collector_paused():
            if self._stage is None:
                self._stage = self._blueprint.lower()
            return self._stage

    def compiled(self) -> jax.stages.Compiled:
        if not isinstance(self._stage, jax.stages.Compiled):
            self.prepared()
            progress.waited_for("compiling for this size of table", self._compile)
        return self._stage

    def _compile(self) -> None:
        with self._compiling:
            if not isinstance(self._stage, jax.stages.Compiled):
                self._stage = self._stage.compile()
                if self._blueprint.description:
                    cache.store_compiled(
                        self._blueprint.name, self._blueprint.description, self._stage
                    )
