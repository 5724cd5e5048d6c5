"""Steps on a block of columns, with every other coefficient held still."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from rpjax.model.groups import Groups, among, whole
from rpjax.model.loss import LOSSES, Loss
from rpjax.model.results import Start, Status
from rpjax.runtime.arrays import largest
from rpjax.runtime.kernels import stored, while_loop
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.problem import RUNNING, Limits, Method, Problem
from rpjax.solver.row_weights import weigh
from rpjax.solver.state import Setting, State


class Block(NamedTuple):
    """A point on a few columns. Slots that are not `used` hold nothing."""

    columns: Int[Array, " k"]
    used: Bool[Array, " k"]
    coef: Float[Array, " k"]
    intercept: Float[Array, ""]
    scale: Float[Array, ""]


class RowState(NamedTuple):
    """What a point makes of the rows."""

    eta: Float[Array, " n"]
    shares: Float[Array, " n"]  # this and the next are those of `RowWeights`
    rounding: Float[Array, ""]


class Outcome(NamedTuple):
    block: Block
    eta: Float[Array, " n"]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    optimality: Float[Array, ""]
    column_sd: Float[Array, " k"]  # of each column, under the last weights


def descend(
    method: Method,
    problem: Problem,
    block: Block,
    rows: RowState,
    alpha: Array,
    lam: Array,
    limits: Limits,
    *,
    is_judged_after: bool = False,
) -> Outcome:
    """Take steps until the block is stationary, the fit fails, or the steps run out.

    A caller that judges the result itself is spared the step that would only confirm it.
    """
    index, used, coef = _after_intercept(block)
    columns, is_intercept = problem.take(index), jnp.arange(len(index)) == 0
    # Centre on the heaviest row first, so that a constant column becomes exactly zero.
    pivot = problem.has_intercept * columns[:, jnp.argmax(rows.shares).astype(jnp.uint32)]
    (offset,) = sums_and_maxima(((columns - pivot[:, None]) * rows.shares,))
    offset *= problem.has_intercept
    ones = jnp.where(is_intercept, problem.has_intercept, 0)[:, None]
    design = jnp.where(used[:, None], columns - pivot[:, None] - offset[:, None], ones)
    centre = jnp.where(used, pivot + offset, 0)
    lams = jnp.where(used, lam * problem.factor[index], 0)
    groups = None if method.penalty is None else among(problem.groups, index, used)
    setting = Setting(problem.relative(design), lams, alpha, rows.rounding, limits, groups)

    descent = problem.family.descent

    def is_running(state: State) -> Array:
        goes_on = (state.status == RUNNING) & (state.steps < limits.max_steps)
        is_spared = is_judged_after and descent.has_arrived(method, problem, setting, state)
        return goes_on & jnp.logical_not(is_spared)

    coef = jnp.where(is_intercept, block.intercept + centre @ coef, coef)
    first = descent.first_state(coef, problem.allowed_scale(block.scale), rows.eta)
    last = while_loop(is_running, functools.partial(descent.step, method, problem, setting), first)
    intercept = jnp.where(is_intercept, 1, -centre) @ last.coef
    return Outcome(
        block._replace(coef=last.coef[1:], intercept=intercept, scale=last.scale),
        last.eta,
        jnp.where(last.status == RUNNING, Status.OUT_OF_STEPS.value, last.status),
        last.steps,
        last.optimality,
        jnp.sqrt(last.variance[1:]),
    )


def refit(
    problem: Problem, block: Block, alpha: Array, limits: Limits, loss: Loss = LOSSES["rp"]
) -> Outcome:
    """The unpenalised fit on a block's columns."""
    index, _, coef = _after_intercept(block)
    eta = problem.eta(block.intercept + coef @ problem.take(index))
    weights = weigh(problem, eta, block.scale, alpha)
    rows = RowState(eta, weights.shares, weights.rounding)
    return descend(
        Method(None, loss=loss), problem, block, rows, alpha, jnp.zeros_like(alpha), limits
    )


def _after_intercept(block: Block) -> tuple[Array, ...]:
    """The columns, their use and their coefficients, behind an unused slot for the intercept.

    To fill that slot is several times faster than to put a row of ones on top of the others.
    """
    parts = (block.columns.astype(jnp.uint32), block.used, jnp.where(block.used, block.coef, 0))
    index, used, coef = (jnp.pad(part, (1, 0)) for part in parts)
    return stored(index), used, coef


def eta_of(problem: Problem, block: Block) -> Float[Array, " n"]:
    coef = jnp.where(block.used, block.coef, 0)
    return problem.eta(block.intercept + coef @ problem.take(block.columns))


def scatter(block: Block, p: int) -> Float[Array, " p"]:
    """A block's coefficients among all p columns."""
    return (
        jnp.zeros(p, block.coef.dtype).at[block.columns].add(jnp.where(block.used, block.coef, 0))
    )


def as_point(block: Block, p: int) -> Start:
    """The inverse of `gather`."""
    return Start(scatter(block, p), block.intercept, block.scale)


def empty_block(width: int, dtype: jnp.dtype) -> Block:
    zero, slots = jnp.zeros((), dtype), jnp.zeros(width, jnp.uint32)
    return Block(slots, slots > 0, slots.astype(dtype), zero, zero + 1)


def gather(point: Start, width: int, groups: Groups | None = None) -> Block:
    """The block that holds a point's support."""
    ranks, index = largest(whole(groups, point.coef != 0), width)
    return Block(index, ranks > 0, point.coef[index], point.intercept, point.scale)


def narrowest_fit(size: Array, widths: tuple[int, ...]) -> Array:
    """The place of the first of some rising widths that holds `size` columns, or the last."""
    return sum(((size > width).astype(jnp.int32) for width in widths[:-1]), jnp.int32(0))
