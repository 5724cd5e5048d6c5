"""Matplotlib figures. Each takes an Axes, or makes one, and returns it."""

import importlib
from typing import Any

from rpjax.registry import PLOTS

_HOMES: dict[str, tuple[str, ...]] = {
    "plots.fitted": ("coefficients", "selection_frequencies"),
    "plots.grids": ("coefficient_paths", "criterion_map"),
}
_HOMES |= {f"responses.{module}": names for module, names in PLOTS.items()}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'rpjax.plots' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rpjax.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
