"""The compiled programs behind `fit` and `sweep`."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rpjax.model.basis import Basis, find_basis
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.family import AbstractFamily
from rpjax.model.results import Fit, Start, point_of, with_point
from rpjax.model.robust import cluster_summary
from rpjax.runtime.arrays import choose
from rpjax.runtime.programs import program
from rpjax.runtime.sharding import Devices, over_devices, replicate
from rpjax.runtime.threads import core_count, map_on_cores
from rpjax.runtime.tracing import is_traced
from rpjax.solver.path import automatic_lams, solve_path
from rpjax.solver.problem import Limits, Method, Problem, in_basis, make_problem
from rpjax.solver.working_set import working_set_sizes

# Above this many cells one path keeps the cores busy, and each thread would copy X.
_THREADED_SIZE = 500_000


class Plan(NamedTuple):
    method: Method
    fit_intercept: bool
    family: AbstractFamily
    schedule: str = "warm"


class Inputs(NamedTuple):
    data: Data
    start: Start
    limits: Limits


class _Prepared(NamedTuple):
    problem: Problem
    start: Start
    basis: Basis | None
    origin: Any  # by which the problem's intercept is lower


def _prepare(plan: Plan, inputs: Inputs) -> _Prepared:
    X, y, weights, factor, row_scales, groups, offset = blank_absent_rows(inputs.data)
    is_open = jnp.isfinite(factor)
    columns = jnp.where(is_open[:, None], X.T, 0)
    factor = jnp.where(is_open, factor, 1)
    problem = make_problem(plan.family, columns, y, weights, factor, plan.fit_intercept, offset)
    problem, basis = problem._replace(row_scales=row_scales), None
    start = inputs.start._replace(coef=jnp.where(is_open, inputs.start.coef, 0))
    if groups is not None:
        shares = problem.shares
        basis = find_basis(groups, columns, shares, plan.fit_intercept, rescales_singles=True)
        problem, start = in_basis(problem, start, basis)
    problem, origin = plan.family.descent.recentred(problem, start)
    return _Prepared(problem, start._replace(intercept=start.intercept - origin), basis, origin)


def _path(
    plan: Plan,
    prepared: _Prepared,
    limits: Limits,
    alpha: Array,
    lams: Array,
    goes_up: Array | None = None,
) -> Fit:
    problem, start, basis, origin = prepared
    sizes = working_set_sizes(problem)
    fits = solve_path(
        plan.method, sizes, plan.schedule, problem, start, alpha, lams, limits, goes_up
    )
    if basis is not None:
        fits = with_point(fits, basis.restore(point_of(fits)))
    return dataclasses.replace(
        fits, intercept=fits.intercept + origin, fit_intercept=plan.fit_intercept
    )


@program(1)
def solve_point(plan: Plan, inputs: Inputs, alpha: Array, lam: Array) -> Fit:
    return _path(plan, _prepare(plan, inputs), inputs.limits, alpha, lam[None])[0]


def solve_grid(
    plan: Plan,
    devices: Devices | None,
    inputs: Inputs,
    alphas: Float[Array, " a"],
    lams: Float[Array, "a m"],
) -> Fit:
    is_plain = devices is None and plan.schedule == "warm" and jax.default_backend() == "cpu"
    if not is_plain or inputs.data.X.size > _THREADED_SIZE or is_traced(inputs, alphas, lams):
        return _whole_grid(plan, devices, *replicate((inputs, alphas, lams), devices))

    # The two halves of a path owe nothing to each other, so even one α keeps two cores busy.
    # A thread takes all its halves in one call, since waking it can outlast one.
    halves, inputs = np.arange(2 * len(alphas)), jax.device_put(inputs)
    count = max(k for k in range(1, core_count() + 1) if len(halves) % k == 0)
    shares = map_on_cores(
        lambda share: jax.block_until_ready(_half_paths(plan, inputs, alphas, lams, share)),
        halves.reshape(-1, count).T,
        count,
    )
    return _join(list(shares))


def _paths(plan: Plan, inputs: Inputs, rows: tuple[Array, ...]) -> Fit:
    """A path for each α and row of λ in `rows`; half a path, if `rows` also holds directions."""
    prepared = _prepare(plan, inputs)

    def path(row: tuple[Array, ...]) -> Fit:
        return _path(plan, prepared, inputs.limits, *row)

    # Under vmap each λ waits for its slowest α, and none can be skipped.
    return jax.vmap(path)(rows) if plan.schedule == "parallel" else jax.lax.map(path, rows)


@program(1)
def _half_paths(plan: Plan, inputs: Inputs, alphas: Array, lams: Array, halves: Array) -> Fit:
    """Halves are numbered down for each α, then up for each."""
    row = halves % len(alphas)
    return _paths(plan, inputs, (alphas[row], lams[row], halves >= len(alphas)))


@jax.jit
def _join(shares: list[Fit]) -> Fit:
    both = jax.tree.map(lambda *x: jnp.stack(x, axis=1).reshape(2, -1, *x[0].shape[1:]), *shares)
    return jax.vmap(jax.vmap(lambda down, up: choose(down.scale == 0, up, down)))(both[0], both[1])


@program(2)
def _whole_grid(
    plan: Plan, devices: Devices | None, inputs: Inputs, alphas: Array, lams: Array
) -> Fit:
    rows = functools.partial(_paths, plan)
    if devices is None:
        return rows(inputs, (alphas, lams))
    if plan.schedule == "warm":
        return over_devices(rows, devices, inputs, (alphas, lams))
    points = (jnp.repeat(alphas, lams.shape[1]), lams.reshape(-1, 1))
    fits = over_devices(rows, devices, inputs, points)
    return jax.tree.map(lambda x: x.reshape(lams.shape + x.shape[2:]), fits)


@program(2)
def automatic_grid(plan: Plan, count: int, inputs: Inputs, alphas: Array) -> Array:
    problem, start, *_ = _prepare(plan, inputs)
    y_spread = cluster_summary(problem.y[None], inputs.data.weights)[1][0]
    y_spread = jnp.where(y_spread > 0, y_spread, 1)

    def grid(alpha: Array) -> Array:
        return automatic_lams(plan.method, problem, start, alpha, y_spread, count)

    # Only the power objective's λ depends on α in scale. Otherwise all α share one grid.
    return jax.lax.map(grid, alphas) if plan.method.objective == "power" else grid(alphas.max())
