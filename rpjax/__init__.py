"""Robust sparse linear regression in JAX, by the penalised Rényi pseudodistance."""

import importlib
from typing import Any

from rpjax.registry import ESTIMATORS as _ESTIMATORS
from rpjax.runtime.memory import collector_paused as _collector_paused

__version__ = "0.1.0"

# Loaded on first use, so that `rpjax --help` needs no JAX, and `rpjax.fit` no scikit-learn.
_HOMES = {
    "model.pseudodistance": ("majorizer", "rp_loss"),
    "model.penalties": ("MCP", "SCAD", "ElasticNet", "Lasso", "Ridge"),
    "model.results": ("Fit", "Status"),
    "starts.public": ("robust_start", "start_candidates"),
    "fitting": ("fit", "sweep"),
    "selection.choice": ("select",),
    "inference.influence": ("influence",),
    "inference.normal": ("efficiency", "influence_at_normal", "sensitivity"),
    "inference.sandwich": ("covariance", "wald_test"),
    "inference.certificate": ("certify",),
    "inference.discovery": ("q_values",),
    "batch.many": ("fit_batch",),
    "batch.resampling": ("split_p_values", "stability_selection"),
    "selection.tuning": ("tune",),
    "tables.public": ("read_table",),
    "families": ("Family",),
    "findings": ("Finding", "RPWarning"),
    "estimators.loading": ("load",),
}
_SUBMODULES = ("datasets", "plots")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_HOME_OF |= {name: f"responses.{folder}.estimators" for name, folder in _ESTIMATORS.items()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"rpjax.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'rpjax' has no attribute {name!r}")
    with _collector_paused():
        globals()[name] = getattr(importlib.import_module(f"rpjax.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
