"""How the heavy programs are compiled and run on a CPU. None of it changes a global setting."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any

import jax

from rpjax.runtime.mappings import make_room
from rpjax.runtime.tracing import full_precision, is_traced

# XLA's older emitters compile these programs in two thirds of the time, and run them as fast.
_ALWAYS = {"xla_cpu_use_fusion_emitters": False}
# A small problem takes thousands of tiny operations: waking a second thread for one costs more
# than it saves, and so does optimising it hard.
_SMALL: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_parallel_codegen_split_count": 6,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_llvm_enable_alias_scope_metadata": False,
    "xla_llvm_enable_noalias_metadata": False,
    "xla_llvm_enable_invariant_load_metadata": False,
    "xla_llvm_force_inline_before_split": False,
}
# With this, XLA writes its own code for each small matrix product. That is slow to compile, and
# repays only a program that spends most of its time in solver steps.
_INLINE_PRODUCTS = {"xla_cpu_multi_thread_eigen": False}
# Without the tree of partial sums, a longer axis would lose digits in float32.
_SMALL_SIZE, _SMALL_AXIS = 500_000, 8192
_has_new_code = threading.Event()


@functools.cache
def _options(is_small: bool, inline_products: bool) -> dict[str, Any]:
    """Those that this XLA knows, and that the user has not set."""
    if jax.default_backend() != "cpu":
        return {}
    wanted = _ALWAYS | (_SMALL | (_INLINE_PRODUCTS if inline_products else {}) if is_small else {})
    return known_options(
        {k: v for k, v in wanted.items() if k not in os.environ.get("XLA_FLAGS", "")}
    )


def known_options(wanted: dict[str, Any]) -> dict[str, Any]:
    """Options come and go between releases of XLA, so each is tried on a trivial program."""
    accepted: dict[str, Any] = {}
    identity = jax.jit(lambda x: x).lower(0.0)
    for trial in (wanted, *({name: value} for name, value in wanted.items())):
        if not trial.items() <= accepted.items():
            with contextlib.suppress(RuntimeError, TypeError, ValueError):
                identity.compile(trial)
                accepted |= trial
    return accepted


class Program:
    """`jax.jit` at full precision, whose first `n_static` arguments are static.

    Compiler options are allowed only on an outermost call, so a traced call goes without.
    """

    def __init__(self, function: Callable[..., Any], n_static: int, inline_products: bool) -> None:
        @functools.wraps(function)
        def traced(*args: Any) -> Any:
            _has_new_code.set()
            return function(*args)

        self._jit = functools.partial(
            jax.jit, full_precision(traced), static_argnums=tuple(range(n_static))
        )
        self._nested, self._n_static = self._jit(), n_static
        self._outermost = functools.cache(
            lambda small: self._jit(compiler_options=_options(small, inline_products))
        )
        functools.update_wrapper(self, function)

    def _for(self, args: tuple[Any, ...]) -> Any:
        leaves = jax.tree.leaves(args[self._n_static :])
        if is_traced(leaves):
            return self._nested
        if _has_new_code.is_set():
            _has_new_code.clear()
            make_room()
        return self._outermost(all(_is_small(getattr(leaf, "shape", ())) for leaf in leaves))

    def __call__(self, *args: Any) -> Any:
        return self._for(args)(*args)

    def lower(self, *args: Any) -> jax.stages.Lowered:
        return self._for(args).lower(*args)


def _is_small(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) <= _SMALL_SIZE and max(shape, default=1) <= _SMALL_AXIS


def program(n_static: int = 0, *, inline_products: bool = True) -> Callable[..., Program]:
    return lambda function: Program(function, n_static, inline_products)
