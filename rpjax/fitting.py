"""`fit` and `sweep`: the solver as pure functions, with a robust start by default."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from rpjax.model.data import Data, as_data, as_start
from rpjax.model.family import (
    USUAL_ALPHA,
    USUAL_ALPHAS,
    AbstractFamily,
    as_family,
    check_response,
    resolve_alpha,
)
from rpjax.model.groups import labels_of
from rpjax.model.loss import LOSSES, OBJECTIVES
from rpjax.model.parameters import on_data
from rpjax.model.penalties import PenaltyLike, as_penalty
from rpjax.model.results import Fit, Start
from rpjax.model.scale import mad
from rpjax.runtime.checks import check_choice, check_count, check_range
from rpjax.runtime.sharding import as_devices
from rpjax.runtime.tracing import is_traced
from rpjax.solver.grids import Inputs, Plan, automatic_grid, solve_grid, solve_point
from rpjax.solver.implicit import differentiable
from rpjax.solver.path import SCHEDULES
from rpjax.solver.problem import MAX_STEPS, Limits, Method, default_tol
from rpjax.starts.public import robust_start


@on_data
def fit(
    X: ArrayLike,
    y: ArrayLike,
    *,
    alpha: ArrayLike = USUAL_ALPHA,
    lam: ArrayLike,
    penalty: PenaltyLike = "scad",
    objective: str = "scaled",
    loss: str = "rp",
    family: str | AbstractFamily = "gaussian",
    start: Any = None,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    tol: float | None = None,
    max_steps: int = MAX_STEPS,
    max_features: int | None = None,
) -> Fit:
    """The penalised RP fit at one α and λ: the local minimum that `start` leads to.

    X is used as given, so standardise it first if its columns differ in units. The result is
    differentiable in X, y, weights, offset, alpha, lam, penalty_factor and row_scales.

    Parameters
    ----------
    lam : float
        The penalty's strength.
    feature_groups : sequence of p labels, optional
        Columns with equal labels are selected together. A group of k columns has the penalty p(s)
        at λ√k, where s is the standard deviation of its part of the fit, so that recoding a group
        changes nothing.

    Returns
    -------
    Fit
        Failure is reported in its `status`, and never raised.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> result = fit(data.X, data.y, alpha=0.3, lam=0.2)
    >>> bool(result.ok), result.coef.nonzero()[0].tolist()
    (True, [0, 1, 3, 6, 10])
    """
    check_range("alpha", alpha := resolve_alpha(alpha, kind := as_family(family)))
    check_range("lam", lam)
    if lam is None or np.ndim(alpha) or np.ndim(lam):
        raise ValueError("alpha and lam must be single numbers. Use sweep for several.")
    data = as_data(X, y, weights, penalty_factor, row_scales, feature_groups, offset)
    method, limits = _settings(data, kind, penalty, objective, loss, tol, max_steps, max_features)
    first = resolve_start(data, start, fit_intercept, family)
    alpha, lam = (jnp.asarray(value, data.X.dtype) for value in (alpha, lam))
    inputs, unit = _inputs(data, first, limits)
    result = solve_point(Plan(method, bool(fit_intercept), kind), *_frozen(inputs, alpha, lam))
    result = dataclasses.replace(
        _in_units(result, unit), alpha=alpha, lam=lam, feature_groups=labels_of(data.groups)
    )
    return differentiable(max_features, result, (data, alpha, lam))


@on_data
def sweep(
    X: ArrayLike,
    y: ArrayLike,
    alphas: ArrayLike = USUAL_ALPHAS,  # type: ignore[assignment]
    lams: ArrayLike | None = None,
    *,
    n_lams: int = 50,
    schedule: str = "warm",
    devices: Sequence[Any] | None = None,
    penalty: PenaltyLike = "scad",
    objective: str = "scaled",
    loss: str = "rp",
    family: str | AbstractFamily = "gaussian",
    start: Any = None,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    tol: float | None = None,
    max_steps: int = MAX_STEPS,
    max_features: int | None = None,
) -> Fit:
    """Fit at every point of a grid of α and λ.

    Parameters
    ----------
    alphas : sequence of float, default (0.3,); (1,) for two classes, and (0.5,) for counts
        The values of robustness.
    lams : array of shape (m,) or (len(alphas), m), optional
        The values of λ, in any order. By default they fall from the empty model to 0.3·σ·√(2 log p
        / n).
    n_lams : int, default 50
        The length of the default `lams`.
    schedule : {"warm", "parallel"}, default "warm"
        "warm" starts each λ from its neighbour, which suits a CPU. "parallel" solves all points at
        once from `start`, which suits a GPU.
    devices : sequence of JAX devices, optional
        Those that share the work, such as ``jax.devices()``.

    Returns
    -------
    Fit
        With leading axes (α, λ). It is differentiable as the result of `fit` is.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> sweep(data.X, data.y, [0.1, 0.3], n_lams=20).coef.shape
    (2, 20, 500)
    """
    check_range("alphas", alphas := resolve_alpha(alphas, kind := as_family(family)))
    check_range("lams", lams)
    check_count("n_lams", n_lams)
    check_choice("schedule", schedule, SCHEDULES)
    data = as_data(X, y, weights, penalty_factor, row_scales, feature_groups, offset)
    method, limits = _settings(data, kind, penalty, objective, loss, tol, max_steps, max_features)
    alpha_axis = jnp.atleast_1d(jnp.asarray(alphas, data.X.dtype))
    if alpha_axis.ndim != 1 or not alpha_axis.size:
        raise ValueError(f"alphas must be a list of numbers, not of shape {alpha_axis.shape}.")
    first = resolve_start(data, start, fit_intercept, family)
    plan, (inputs, unit) = (
        Plan(method, bool(fit_intercept), kind, schedule),
        _inputs(data, first, limits),
    )
    if lams is None:
        grid = automatic_grid(plan, n_lams, *_frozen(inputs, alpha_axis))
    else:
        grid = jnp.atleast_1d(jnp.asarray(lams, data.X.dtype))
        if not grid.size or grid.shape[:-1] not in ((), alpha_axis.shape):
            raise ValueError(
                f"lams must be a list of numbers, or one for each α, not of shape {grid.shape}."
            )
    alpha_grid, grid = jnp.broadcast_arrays(alpha_axis[:, None], grid)
    fits = solve_grid(plan, as_devices(devices), *_frozen(inputs, alpha_axis, grid))
    fits = dataclasses.replace(
        _in_units(fits, unit), alpha=alpha_grid, lam=grid, feature_groups=labels_of(data.groups)
    )
    return differentiable(max_features, fits, (data, alpha_grid, grid))


def _inputs(data: Data, start: Start, limits: Limits) -> tuple[Inputs, Any]:
    """The solver takes row scales of mean square 1, which leaves λ its meaning."""
    if data.row_scales is None:
        return Inputs(data, start, limits), None
    unit = jax.lax.stop_gradient(data.loss_shares()[1])
    data = data._replace(row_scales=data.row_scales / unit)
    return Inputs(data, start._replace(scale=start.scale * unit), limits), unit


def _in_units(fits: Fit, unit: Any) -> Fit:
    return fits if unit is None else dataclasses.replace(fits, scale=fits.scale / unit)


def _frozen(*values: Any) -> tuple[Any, ...]:
    """The solver's loops are not differentiated: `differentiable` supplies the derivative."""
    return jax.lax.stop_gradient(values) if is_traced(values) else values


def _settings(
    data: Data,
    family: AbstractFamily,
    penalty: PenaltyLike,
    objective: str,
    loss: str,
    tol: float | None,
    max_steps: int,
    max_features: int | None,
) -> tuple[Method, Limits]:
    check_choice("objective", objective, OBJECTIVES)
    check_choice("loss", loss, tuple(LOSSES))
    if objective not in (forms := LOSSES[loss].objectives):
        raise ValueError(
            f"loss={loss!r} has no {objective} form. Use objective={' or '.join(map(repr, forms))}."
        )
    check_response(family, data.y, data.weights)
    family.check_scale_options(
        objective=objective != "scaled", loss=loss != "rp", row_scales=data.row_scales is not None
    )
    check_range("tol", tol, positive=True)
    check_count("max_steps", max_steps)
    if max_features is not None:
        check_count("max_features", max_features)
    tol = default_tol(data.X) if tol is None else tol
    limits = Limits(tol, max_steps, max_features or data.X.shape[1])
    return Method(as_penalty(penalty), objective, LOSSES[loss]), limits


def resolve_start(
    data: Data, start: Any, fit_intercept: bool, family: str | AbstractFamily = "gaussian"
) -> Start:
    if start is None or isinstance(start, str):
        start = robust_start(
            data.X,
            data.y,
            method=start or "search",
            family=family,
            weights=data.weights,
            penalty_factor=data.factor,
            feature_groups=labels_of(data.groups),
            fit_intercept=fit_intercept,
            offset=data.offset,
        )
        if data.row_scales is not None:
            start = (start.coef, start.intercept, _relative_scale(data, start))
    return as_start(start, data.X.shape[1], data.X.dtype)


def _relative_scale(data: Data, start: Fit) -> Any:
    """The start was found with one scale for all rows, so its own says little."""
    y, eta = data.y_and_eta(start.intercept + data.X @ start.coef)
    scale = mad(y - eta, data.weights)
    return jax.lax.stop_gradient(jnp.maximum(scale, start.scale / data.row_scales.max()))
