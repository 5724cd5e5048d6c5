"""`robust_start` and `start_candidates`: the starts in the user's units."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from rpjax.model.data import as_data
from rpjax.model.family import AbstractFamily, as_family, check_response
from rpjax.model.groups import labels_of
from rpjax.model.parameters import on_data
from rpjax.model.results import Fit, Start, Status, with_family
from rpjax.runtime.checks import check_choice, check_count
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import full_precision
from rpjax.solver.block import as_point, gather, refit
from rpjax.solver.problem import MAX_STEPS, Limits, default_tol, is_at_floor
from rpjax.starts.capacity import first_capacity
from rpjax.starts.errors import resistant_start
from rpjax.starts.find import METHODS, PUBLISHED, published
from rpjax.starts.found import Found
from rpjax.starts.standard_table import StandardTable, floor_at
from rpjax.starts.standardise import standardise


@on_data
def robust_start(
    X: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "search",
    family: str | AbstractFamily = "gaussian",
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    max_features: int | None = None,
    random_state: ArrayLike = 0,
) -> Fit:
    """A sparse fit to the majority of the rows, for `fit` and `sweep` to start from.

    The loss has many local minima and no lower bound, so the start decides the answer. Every start
    follows shifts and rescalings of y and of any column, and has derivative zero.

    Parameters
    ----------
    method : {"search", "rlars", "lts", "ransac"}, default "search"
        "search" gives the unpenalised fit, at the family's default α, on the support with the
        shortest description. The others are the paper's starts, each tuned by BIC. Only "search"
        takes classes or counts, and keeps `feature_groups` whole.
    max_features : int, optional
        A bound on the size, for "search" and "rlars". By default it grows as needed. Under jit or
        vmap it stays at 20 to 40, and a model that fills it has the status TOO_MANY_FEATURES.
    random_state : int, default 0
        The seed with which "lts" and "ransac" draw rows.

    Returns
    -------
    Fit
        In the units of X and y.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> robust_start(data.X, data.y).coef.nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    check_choice("method", method, METHODS)
    if max_features is not None:
        check_count("max_features", max_features)
    data = as_data(X, y, weights, penalty_factor, None, feature_groups, offset)
    check_response(kind := as_family(family), data.y, data.weights)
    table = standardise(kind, jax.lax.stop_gradient(data), float(fit_intercept))
    found = resistant_start(table, method, random_state, max_features).found
    if method == "search":
        fit = _polish(bool(fit_intercept), table, found)
        return dataclasses.replace(fit, feature_groups=labels_of(data.groups))
    return _as_fits(table, found.start, bool(fit_intercept))


@on_data
def start_candidates(
    X: ArrayLike,
    y: ArrayLike,
    method: str,
    *,
    weights: ArrayLike | None = None,
    fit_intercept: bool = True,
    random_state: ArrayLike = 0,
) -> Fit:
    """Every fit that one of the paper's starts chooses among, to tune it some other way.

    Parameters
    ----------
    method : {"rlars", "lts", "ransac"}
        The start.
    random_state : int, default 0
        The seed with which "lts" and "ransac" draw rows.

    Returns
    -------
    Fit
        Its leading axis runs from the sparsest fit: over sizes for RLARS, and over λ for the
        others.

    Examples
    --------
    >>> from rpjax.datasets import simulate
    >>> data = simulate(p=50)
    >>> start_candidates(data.X, data.y, "rlars").coef.shape
    (21, 50)
    """
    check_choice("method", method, PUBLISHED)
    data = jax.lax.stop_gradient(as_data(X, y, weights, None))
    table = standardise(as_family("gaussian"), data, float(fit_intercept))
    candidates = published(method, first_capacity(*data.X.shape), table, random_state)
    return _as_fits(table, candidates.fits, bool(fit_intercept))


@functools.partial(jax.jit, static_argnums=2)
@full_precision
def _as_fits(table: StandardTable, starts: Start, fit_intercept: bool) -> Fit:
    zero = jnp.zeros_like(starts.scale)
    status = _if_finite(table, zero.astype(jnp.int32))
    diagnostics = (status, zero, zero, zero.astype(jnp.int32), zero + jnp.inf)
    return Fit(
        *table.units.restore(starts), *diagnostics, fit_intercept=fit_intercept, relaxed=True
    )


@program(1)
def _polish(fit_intercept: bool, table: StandardTable, found: Found) -> Fit:
    y = table.problem.y
    alpha, limits = (
        jnp.asarray(table.problem.family.default_alpha, y.dtype),
        Limits(default_tol(y), MAX_STEPS),
    )
    problem = table.problem._replace(min_scale=floor_at(table, found.start))
    outcome = refit(problem, gather(found.start, found.capacity, problem.groups), alpha, limits)
    block = outcome.block
    point = as_point(block, len(table.tied))
    status = jnp.where(found.is_full, Status.TOO_MANY_FEATURES.value, outcome.status)
    diagnostics = (_if_finite(table, status), alpha, 0 * alpha, outcome.steps, outcome.optimality)
    fit = Fit(*table.units.restore(point), *diagnostics, fit_intercept=fit_intercept, relaxed=True)
    return with_family(
        dataclasses.replace(fit, is_floored=is_at_floor(problem, block.scale)), problem.family
    )


def _if_finite(table: StandardTable, status: Array) -> Array:
    return jnp.where(table.is_finite, status, Status.NOT_FINITE.value)
