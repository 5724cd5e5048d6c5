"""What goes into the pipeline, and what comes out."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rpjax.model.results import Fit
from rpjax.solver.problem import Limits


class Settings(NamedTuple):
    """The traced choices of a tuned fit, so that changing one compiles nothing."""

    alphas: tuple[Any, ...]
    lams: Any  # None for the automatic grid
    has_intercept: Any
    standardize: Any
    limits: Limits


def make_settings(
    dtype: Any, alphas: Any, lams: Any, fit_intercept: bool, standardize: bool, limits: Limits
) -> Settings:
    number = np.dtype(dtype).type
    return Settings(
        tuple(a.astype(dtype) if isinstance(a, jax.Array) else number(a) for a in alphas),
        lams,
        number(fit_intercept),
        np.bool_(standardize),
        Limits(number(limits.tol), np.int32(limits.max_steps), np.int32(2**30)),  # type: ignore[arg-type]
    )


class Tuned(NamedTuple):
    """In the user's units, but λ, which applies to the columns divided by `x_spread`."""

    fit: Fit
    path: Fit  # with leading axes (α, λ)
    scores: Any  # of the same axes; infinite where a point could not be chosen
    x_spread: Any
    factor: Any
    counts: Any  # the evidence in each row
    held_out_scale: float | None = None
    fold_status: Any = None  # with leading axes (fold, α, λ)


def stack(trees: list[Any]) -> Any:
    """Along a new first axis. Several must be on the host; one may be traced."""
    return jax.tree.map(lambda *x: np.stack(x) if x[1:] else x[0][None], *trees)
