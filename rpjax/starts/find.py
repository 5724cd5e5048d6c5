"""Finding a start: the compiled stages, and growing the search until the model fits in it."""

import functools
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from rpjax.model.inputs import Data, as_data, check_count
from rpjax.model.numerics import concrete, full_precision, total
from rpjax.model.results import Fit, Start, Status
from rpjax.solver.block import gather, refit, spread_out
from rpjax.solver.problem import Limits, default_tol
from rpjax.starts.search import search
from rpjax.starts.table import Table, make_table

START_ALPHA = 0.3
_REFIT_STEPS = 200


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Found:
    start: Start  # in the table's units
    is_cramped: Bool[Array, ""]  # a larger model might do better
    width: int = field(metadata={"static": True})  # bounds the start's size


@jax.jit
@full_precision
def prepare(data: Data, has_intercept: ArrayLike) -> Table:
    return make_table(*data, has_intercept)


@functools.partial(jax.jit, static_argnames="width")
@full_precision
def run_search(table: Table, width: int) -> Found:
    block = search(table, width).block
    size = total(block.used)
    could_grow = (size < table.code.n_candidates + total(table.problem.factor == 0)) & (
        width < 0.6 * total(table.code.counts)
    )
    p = table.tied.shape[0]
    start = Start(spread_out(block, p), block.intercept, block.scale)
    return Found(start, (size >= 0.9 * width) & could_grow & (width < p), width)


def first_width(n: int, p: int) -> int:
    """Room for the models that n rows support, as far as it is cheap."""
    return p if p <= 32 else 40 if n > 160 and p > 200 else 20


def find(table: Table, max_features: int | None = None) -> Found:
    """Search, doubling the room while it runs out. Under jit or vmap the room cannot grow."""
    p, n = table.problem.columns.shape
    width = min(p, max_features or first_width(n, p))
    while True:
        found = run_search(table, width)
        if max_features or not concrete(found.is_cramped):
            return found
        width = min(p, 2 * width)


@functools.partial(jax.jit, static_argnames="fit_intercept")
@full_precision
def _polish(table: Table, found: Found, fit_intercept: bool) -> Fit:
    y = table.problem.y
    alpha = jnp.asarray(START_ALPHA, y.dtype)
    outcome = refit(
        table.problem, gather(found.start, found.width), alpha, Limits(default_tol(y), _REFIT_STEPS)
    )
    block = outcome.block
    point = Start(spread_out(block, table.tied.shape[0]), block.intercept, block.scale)
    status = jnp.where(found.is_cramped, Status.TOO_MANY_FEATURES.value, outcome.status)
    return Fit(
        *table.units.restore(point),
        jnp.where(table.is_finite, status, Status.NOT_FINITE.value),
        alpha,
        jnp.zeros_like(alpha),
        outcome.steps,
        outcome.optimality,
        fit_intercept=fit_intercept,
        relaxed=True,
    )


def robust_start(
    X: ArrayLike,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    fit_intercept: bool = True,
    max_features: int | None = None,
) -> Fit:
    """A sparse fit to the majority of the rows, for `fit` and `sweep` to start from.

    The loss has many local minima and no lower bound, so the start decides the answer. This one
    is the unpenalised fit at α = 0.3 on the support with the shortest description. It follows
    shifts and rescalings of y and of any column, and has derivative zero.

    `max_features` bounds the model's size. By default the bound grows as needed; under jit or
    vmap it stays at 20 to 40, and a model that fills it has the status TOO_MANY_FEATURES.

    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> robust_start(data.X, data.y).coef.nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    if max_features is not None:
        check_count("max_features", max_features)
    data = jax.lax.stop_gradient(as_data(X, y, weights, penalty_factor))
    table = prepare(data, float(fit_intercept))
    return _polish(table, find(table, max_features), bool(fit_intercept))
