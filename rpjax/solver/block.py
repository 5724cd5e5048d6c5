"""MM steps on a block of columns, with every other coefficient held still."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.groups import Groups, among, whole
from rpjax.model.loss import LOSSES, Loss
from rpjax.model.results import Start, Status
from rpjax.runtime.arrays import largest
from rpjax.solver.problem import RUNNING, Limits, Method, Problem, rounding_level
from rpjax.solver.state import Setting, State, first_state
from rpjax.solver.step import step


class Block(NamedTuple):
    """A point on a few columns. Slots that are not `used` hold nothing."""

    columns: Int[Array, " k"]
    used: Bool[Array, " k"]
    coef: Float[Array, " k"]
    intercept: Float[Array, ""]
    scale: Float[Array, ""]


class Outcome(NamedTuple):
    block: Block
    residuals: Float[Array, " n"]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    optimality: Float[Array, ""]
    column_sd: Float[Array, " k"]  # of each column, under the last weights


def descend(
    method: Method,
    problem: Problem,
    block: Block,
    residuals: Float[Array, " n"],
    alpha: Array,
    lam: Array,
    limits: Limits,
    *,
    is_judged_after: bool = False,
) -> Outcome:
    """Take MM steps until the block is stationary, the fit fails, or the steps run out.

    A caller that judges the result itself is spared the step that would only confirm it.
    """
    columns = jnp.where(block.used[:, None], problem.take(block.columns), 0)
    mu, _ = problem.mm_weights(residuals, block.scale, alpha)
    # Centre on the heaviest row first, so that a constant column becomes exactly zero.
    pivot = problem.has_intercept * columns[:, jnp.argmax(mu)]
    offset = problem.has_intercept * ((columns - pivot[:, None]) @ problem.column_weights(mu))
    ones = jnp.broadcast_to(problem.has_intercept, (1, mu.shape[0]))
    design = problem.relative(jnp.concatenate([ones, columns - pivot[:, None] - offset[:, None]]))
    centre = pivot + offset
    lams = jnp.pad(jnp.where(block.used, lam * problem.factor[block.columns], 0), (1, 0))
    groups = None
    if method.penalty is not None:
        groups = among(problem.groups, jnp.pad(block.columns, (1, 0)), jnp.pad(block.used, (1, 0)))
    setting = Setting(design, lams, alpha, rounding_level(problem, mu), limits, groups)

    # At α = 0 and a fixed σ, one Newton step solves a convex problem on its support.
    is_convex = method.penalty is not None and not method.penalty.concave and groups is None
    is_judged_after &= problem.family.has_scale
    is_quadratic = is_convex & (alpha == 0) & (block.scale <= problem.min_scale)

    def is_running(state: State) -> Array:
        # A Newton step about squares the optimality residual.
        is_near = (state.optimality**2 < 0.1 * limits.tol) | is_quadratic
        is_as_good = state.was_newton & state.is_settled & is_near
        has_steps = state.steps < limits.max_steps
        return (state.status == RUNNING) & has_steps & ~(is_judged_after & is_as_good)

    coef = jnp.where(block.used, block.coef, 0)
    coef = jnp.concatenate([(block.intercept + centre @ coef)[None], coef])
    first = first_state(coef, problem.allowed_scale(block.scale), residuals)
    last = jax.lax.while_loop(is_running, functools.partial(step, method, problem, setting), first)
    coef = last.coef[1:]
    return Outcome(
        block._replace(coef=coef, intercept=last.coef[0] - centre @ coef, scale=last.scale),
        last.residuals,
        jnp.where(last.status == RUNNING, Status.OUT_OF_STEPS.value, last.status),
        last.steps,
        last.optimality,
        jnp.sqrt(last.variance[1:]),
    )


def refit(
    problem: Problem, block: Block, alpha: Array, limits: Limits, loss: Loss = LOSSES["rp"]
) -> Outcome:
    """The unpenalised fit on a block's columns."""
    fitted = jnp.where(block.used, block.coef, 0) @ problem.take(block.columns)
    residuals = problem.relative(problem.y - block.intercept - fitted)
    return descend(
        Method(None, loss=loss), problem, block, residuals, alpha, jnp.zeros_like(alpha), limits
    )


def scatter(block: Block, p: int) -> Float[Array, " p"]:
    """A block's coefficients among all p columns."""
    return (
        jnp.zeros(p, block.coef.dtype).at[block.columns].add(jnp.where(block.used, block.coef, 0))
    )


def as_point(block: Block, p: int) -> Start:
    """The inverse of `gather`."""
    return Start(scatter(block, p), block.intercept, block.scale)


def empty_block(width: int, dtype: jnp.dtype) -> Block:
    zero, slots = jnp.zeros((), dtype), jnp.zeros(width, jnp.int32)
    return Block(slots, slots > 0, slots.astype(dtype), zero, zero + 1)


def gather(point: Start, width: int, groups: Groups | None = None) -> Block:
    """The block that holds a point's support."""
    ranks, index = largest(whole(groups, point.coef != 0), width)
    return Block(index, ranks > 0, point.coef[index], point.intercept, point.scale)


def narrowest_fit(size: Array, widths: tuple[int, ...]) -> Array:
    """The place of the first of some rising widths that holds `size` columns, or the last."""
    return sum(((size > width).astype(jnp.int32) for width in widths[:-1]), jnp.int32(0))
