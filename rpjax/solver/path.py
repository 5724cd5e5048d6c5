"""Fits along a grid of λ, and the automatic grid."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.groups import norms
from rpjax.model.groups import sizes as group_sizes
from rpjax.model.penalties import ElasticNet, is_ridge
from rpjax.model.pseudodistance import mm_weights
from rpjax.model.results import Fit, Start, Status
from rpjax.runtime.arrays import total
from rpjax.runtime.kernels import Packed, at_once, blank_rows, unpack, while_loop, with_row
from rpjax.solver.problem import Limits, Method, Problem
from rpjax.solver.ridge import in_row_space
from rpjax.solver.row_weights import weigh
from rpjax.solver.working_set import Goal, Point, Solved, begin, solve

SCHEDULES = ("warm", "parallel")
_MOST_GROWTH = 1.5


class _Walk(NamedTuple):
    point: Point
    rows: Packed  # the fits so far
    visit: Array  # how many those are
    is_fresh: ArrayLike  # the point is the start
    goes_on: ArrayLike  # from this point


def solve_path(
    method: Method,
    sizes: tuple[int, ...],
    schedule: str,
    problem: Problem,
    start: Start | Point,
    alpha: Array,
    lams: Float[Array, " m"],
    limits: Limits,
    goes_up: ArrayLike | None = None,
) -> Fit:
    """A fit at each λ, in the order given.

    "parallel" solves every λ from the start. "warm" begins at the λ that suits the start and
    walks down, then up: from the empty model, a path would have forgotten the start's outliers.
    "falling" walks down from the largest λ, which is sound where the row weights are fixed.
    Given `goes_up`, it walks one way only, and leaves the other points with a scale of 0.
    """
    assert method.penalty is not None
    penalty, (p, n) = method.penalty, problem.columns.shape
    if is_ridge(penalty) and p > n:
        problem, start, expand = in_row_space(problem, Start(*start[:3]))
        rest = (alpha, lams, limits, goes_up)
        return expand(solve_path(method, (n,), schedule, problem, start, *rest))
    first = begin(problem, start, alpha)

    def solve_at(point: Point, lam: Array, may_shrink: ArrayLike = True) -> Solved:
        own = limits._replace(tol=jnp.maximum(limits.tol, limits.tol_per_lam * lam))
        return solve(method, sizes, problem, point, Goal(alpha, lam, own, may_shrink))

    def report(solved: Solved, lam: Array) -> Fit:
        point = solved.point
        diagnostics = (solved.status, alpha, lam, solved.steps, solved.optimality)
        return Fit(
            *point[:3],
            *diagnostics,
            penalty=penalty,
            objective=method.objective,
            loss=method.loss.name,
            family=problem.family.label,
        )

    if schedule == "parallel":
        return jax.vmap(lambda lam: report(solve_at(first, lam), lam))(lams)

    pivot = jnp.inf if schedule == "falling" else 1.5 * _noise_level(method, problem, first, alpha)
    is_above = lams > pivot
    # Ranks by comparison: the grid is short, and a sort takes longer to compile.
    key = jnp.where(is_above, lams, -lams)
    slots = jnp.arange(lams.shape[0])
    before = (key < key[:, None]) | ((key == key[:, None]) & (slots < slots[:, None]))
    rank = before.sum(axis=1)
    order, turn = jnp.argmax(rank == slots[:, None], axis=1), (~is_above).sum()

    def advance(walk: _Walk) -> _Walk:
        slot = order[walk.visit.astype(jnp.uint32)].astype(jnp.uint32)
        slot, lam, is_up = at_once((slot, lams[slot], is_above[slot]))
        solved = solve_at(walk.point, lam, walk.is_fresh | is_up)
        is_lost = returns_to_start(solved.status, solved.point.scale / first.scale, is_up)
        visit, rows = walk.visit + 1, with_row(walk.rows, slot, report(solved, lam))
        return _Walk(solved.point, rows, visit, False, ~is_lost & (visit != turn) & (visit < end))

    def from_start(state: tuple[Array, Packed]) -> tuple[Array, Packed]:
        visit, rows = state
        walk = while_loop(lambda w: w.goes_on, advance, _Walk(first, rows, visit, True, True))
        return walk.visit, walk.rows

    blank = report(Solved(first, jnp.int32(0), jnp.int32(0), first.scale), lams[0])
    beginning, end = 0 * turn, 0 * turn + len(lams)
    if goes_up is not None:
        beginning, end = jnp.where(goes_up, turn, 0), jnp.where(goes_up, end, turn)
    nothing = (beginning, blank_rows(len(lams), blank))
    _, rows = jax.lax.while_loop(lambda state: state[0] < end, from_start, nothing)
    return dataclasses.replace(unpack(rows, blank), alpha=jnp.full_like(lams, alpha), lam=lams)


def returns_to_start(status: Array, scale_growth: Array, goes_up: Array) -> Array:
    """Whether the next λ is solved from the start, and not from this point.

    Going up, a larger λ may hold where this one failed. Going down, a collapse stays one, but a
    scale far past the start's has let the outliers back in, which a smaller λ may not. From a
    separated point the coefficients would only grow, until rounding hid it.
    """
    has_failed = status >= Status.COLLAPSED.value
    is_lost = jnp.where(goes_up, has_failed, ~has_failed & (scale_growth > _MOST_GROWTH))
    return is_lost | (status == Status.SEPARATED.value)


def _noise_level(method: Method, problem: Problem, point: Point, alpha: Array) -> Array:
    """The λ that just keeps noise columns out: c·σ·√(2 log p / n), for a typical column."""
    column_sd = point.column_sd
    is_candidate = (column_sd > 0) & (problem.factor > 0)
    if problem.groups is not None:
        # The root of a group's χ² exceeds a single column's by about the root of its size.
        beyond = jnp.sqrt(group_sizes(problem.groups, column_sd)) - 1
        column_sd *= 1 + beyond / jnp.sqrt(2 * jnp.log(total(is_candidate) + 1))
    terms = jnp.stack([jnp.ones_like(column_sd), jnp.log(column_sd / problem.factor)])
    p, log_sum = jnp.where(is_candidate, terms, 0) @ jnp.ones_like(column_sd)
    typical = jnp.exp(log_sum / jnp.maximum(p, 1))
    c = method.loss.curvature(method.objective, point.scale, alpha, point.mean_weight)
    rate = jnp.sqrt(2 * jnp.log(jnp.maximum(p, 2)) * (problem.shares @ problem.shares))
    noise = problem.family.descent.score_sd(point.scale, point.second)
    return c * noise * typical * rate


def automatic_lams(
    method: Method,
    problem: Problem,
    start: Start | Point,
    alpha: Array,
    y_spread: Array,
    count: int,
    depth: float = 0.3,
) -> Float[Array, " count"]:
    """A falling geometric grid, from the empty model to `depth` times the noise level."""
    assert method.penalty is not None
    point = begin(problem, start, alpha)
    column_sd = point.column_sd
    c = method.loss.curvature(method.objective, point.scale, alpha, point.mean_weight)
    steps = jnp.linspace(0, 1, count, dtype=column_sd.dtype)
    if is_ridge(method.penalty):
        # Ridge never empties the model. Its λ is on the scale of the Gram matrix's eigenvalues.
        eigenvalue = (column_sd @ column_sd) / jnp.minimum(
            (column_sd > 0).sum(), problem.n_rows
        ).clip(1)
        return c * jnp.where(eigenvalue > 0, eigenvalue, 1) * 1e3 * 1e-6**steps

    # The empty model may keep the start's rows, or take back those with an ordinary y.
    start_mu = point.rows.shares
    centre = problem.has_intercept * (start_mu @ jnp.where(start_mu > 0, problem.y, 0))
    empty_mu, _ = mm_weights(problem.y - centre, 1.5 * y_spread, alpha, problem.shares)
    mu = jnp.stack([start_mu, empty_mu])
    level, offset = problem.null_intercept(start_mu), problem.offset
    eta = level + (jnp.zeros_like(start_mu) if offset is None else offset)

    def widened(_: int, scale: Array) -> Array:
        """A dispersion takes in what the columns explained, and so lowers every score."""
        rows = (problem, eta, scale, 0 * alpha, start_mu, jnp.ones_like(scale))
        return problem.allowed_scale(problem.family.descent.next_scale(*rows))

    scale = jax.lax.fori_loop(0, 2, widened, point.scale)
    scores = problem.family.derivatives(problem.y, eta, scale, 0 * alpha).score
    scores = jnp.where(mu > 0, scores, 0)
    scores -= problem.has_intercept * (mu * scores).sum(axis=1, keepdims=True)
    kept, returned = (norms(problem.groups, problem.score(row)) for row in mu * scores)
    # A convex penalty lets go of a coefficient at about its size times the loss's curvature, and
    # a concave one at about its size.
    bound = weigh(problem, point.rows.eta, scale, alpha).derivatives.bound
    curvature = 1 if method.penalty.concave else start_mu @ bound
    kept = jnp.maximum(kept, curvature * norms(problem.groups, point.coef) * column_sd**2)
    is_candidate = (column_sd > 0) & (problem.factor > 0)
    kept, returned = jnp.where(is_candidate, jnp.stack([kept, returned]) / problem.factor, 0).max(
        axis=1
    )
    # One wild cell in a returning row must not stretch the grid.
    top = 1.25 * c * jnp.clip(returned, kept, 4 * kept)
    top = jnp.where(top > 0, top, c * y_spread)
    bottom = depth * _noise_level(method, problem, point, alpha)
    lams = top * jnp.clip(bottom / top, 1e-4, 0.25) ** steps
    return lams / method.penalty.l1_ratio if isinstance(method.penalty, ElasticNet) else lams
