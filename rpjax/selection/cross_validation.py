"""The compiled parts of cross-validation.

A sample's start fixes its row weights, so its path is a weighted least-squares path. That cannot
collapse, cannot lose the good rows where λ is large, and on a tall table needs only a Gram matrix.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.description import least_scale
from rpjax.model.groups import norms
from rpjax.model.penalties import Penalty
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Fit, Start
from rpjax.model.robust import quantile
from rpjax.runtime import linalg
from rpjax.runtime.arrays import diagonal, tiny, total
from rpjax.runtime.programs import program
from rpjax.selection.penalty_units import in_penalty_units
from rpjax.solver.path import solve_path
from rpjax.solver.problem import Limits, Method, Problem
from rpjax.solver.ridge import least_squares_ridge
from rpjax.solver.weighing import weigh
from rpjax.solver.working_set import working_set_sizes
from rpjax.starts.classic import mad
from rpjax.starts.standardised import Standardised, Units
from rpjax.starts.uneven_spread import settled_scale

# The start chose its columns to make σ small. New rows' errors are larger, by up to about this.
_OPTIMISM = 2.0
_JUDGE_ALPHA = 0.3
_LONGEST_TAIL = 6.0  # robust standard deviations of y
_MOST_GRAM_COLUMNS = 1024
_DOUBTED = 0.1  # a label loses weight once its chance of being right is below this


class Weighted(NamedTuple):
    """A sample at fixed row weights. Columns are in penalty units, and y in those of `units`."""

    problem: Problem
    means: Float[Array, " p+1"]  # of the columns and y, if a Gram root has had them taken out
    units: Units
    constant: Array  # the empty model's intercept, in the user's units
    entry: Array  # the λ at which the first column enters a lasso
    eigenvalue: Array  # a bound on the Gram matrix's largest
    scale: Array  # that the rows were judged by, in the user's units
    weights: Float[Array, " n"]
    trust: Float[Array, " n"]  # the weights at a fixed α, for judging held-out rows
    tail_share: Array  # of the rows, that only a lenient judge would keep
    alpha: Array  # of the path

    def on(self, table: Standardised) -> "Weighted":
        """On the host, with the table's columns put back. Compiled code would have copied them."""
        own, problem = jax.device_get(self._replace(problem=None)), self.problem  # type: ignore[arg-type]
        if problem.columns is None:
            problem = problem._replace(columns=table.problem.columns)
        return own._replace(problem=problem)


@program(1)
def fix_weights(
    adaptive: bool,
    table: Standardised,
    start: Start,
    alpha: Array,
    standardize: ArrayLike,
    y_unit: Array,
    is_lenient: Array,
) -> Weighted:
    judge = _judge_responses if table.problem.family.has_scale else _judge_labels
    weights, trust, judging, tail_share = judge(table, start, alpha, is_lenient)
    shares = table.problem.shares * weights / (table.problem.shares @ weights)

    problem, _, units = in_penalty_units(
        table, start._replace(scale=judging), shares, standardize, adaptive
    )
    y, judging = jnp.where(shares > 0, problem.y / y_unit, 0), judging * table.units.y_spread
    mean = problem.has_intercept * (shares @ y)
    # With σ held above y's own spread, it plays no part.
    held = jnp.maximum(1.01 * jnp.sqrt(shares @ (y - mean) ** 2), judging / y_unit)
    held, has_scale = (
        held if problem.family.has_scale else problem.min_scale,
        problem.family.has_scale,
    )
    problem = problem._replace(y=y, shares=shares, min_scale=held, row_scales=None)
    (p, n), factor = problem.columns.shape, problem.factor
    is_tall = has_scale and n > 2 * p and p <= _MOST_GRAM_COLUMNS
    problem, means = _gram_root(problem) if is_tall else (problem, jnp.zeros(p + 1, y.dtype))

    constant, pulls = units.y_centre + y_unit * mean, problem.y - problem.has_intercept * mean
    if not has_scale:
        constant = problem.has_intercept * jax.scipy.special.logit(jnp.clip(mean, 1e-6, 1 - 1e-6))
        rows = weigh(problem, y - constant, 1.0, alpha)
        pulls = rows.slopes.pulls * rows.mu / jnp.maximum(shares, tiny(shares))
        pulls -= problem.has_intercept * (shares @ pulls)
    score = problem.score(problem.shares * pulls)
    terms = jnp.stack([norms(problem.groups, score), problem.moments(problem.shares)[1] ** 2])
    entries, variances = jnp.where(factor > 0, terms / factor, 0)
    return Weighted(
        problem if is_tall or problem.groups else problem._replace(columns=None),  # type: ignore[arg-type]
        means,
        units._replace(y_spread=y_unit),
        constant,
        entries.max(),
        total(variances),
        judging,
        weights,
        trust,
        tail_share,
        # Labels keep their loss along the path: with no σ, it cannot collapse.
        alpha * (not has_scale),
    )


def _judge_responses(
    table: Standardised, start: Start, alpha: Array, is_lenient: Array
) -> tuple[Array, ...]:
    """Each row's weight and trust, the scale that they were judged by, and the tail's share."""
    scales = table.problem.row_scales
    assert scales is not None
    scale = jnp.where(
        scales.min() == scales.max(), settled_scale(table.sample(0), start), start.scale
    )
    judging = jnp.clip(_OPTIMISM * scale, least_scale(table.prior), jnp.maximum(scale, 1))
    # Beside a point mass, y's main cluster is narrow, and would bound the scale too tightly.
    judging = jnp.maximum(judging, 1.5 * table.prior.floor)
    residuals = table.problem.residuals(start)
    is_in_tail = _is_in_tail(table, residuals * scales)
    beyond = (is_in_tail & (jnp.abs(residuals) > judging * jnp.array([[1.5], [2.5]]))).astype(
        scale.dtype
    )
    doubted, rejected = beyond @ table.problem.shares
    # A tail is joined to the other rows. A cluster of outliers is not.
    tail_share = jnp.where(4 * (doubted - rejected) >= rejected, rejected, 0)
    residuals = jnp.where(
        is_lenient & is_in_tail, jnp.clip(residuals, -judging, judging), residuals
    )
    weights, trust = (row_weights(residuals, judging, each) for each in (alpha, _JUDGE_ALPHA))
    return weights, trust, judging, tail_share


def _judge_labels(
    table: Standardised, start: Start, alpha: Array, is_lenient: Array
) -> tuple[Array, ...]:
    """A sparse start errs on hard rows too, so only its surest verdicts count."""
    *_, credit = table.prior.residual_cost(table.problem.residuals(start), start.scale)
    trust = jnp.clip(credit / _DOUBTED, 1e-6, 1)
    return jnp.where(alpha > 0, trust, 1), trust, jnp.ones_like(alpha), jnp.zeros_like(alpha)


def _is_in_tail(table: Standardised, residuals: Array) -> Array:
    """Rows in a long tail of y, which a sparse start may miss only for lack of columns."""
    sample = table.sample(0)
    middle = quantile(sample.problem.y, sample.tempered, 0.5)
    is_near = jnp.abs(residuals) < _LONGEST_TAIL * mad(sample.problem.y - middle, sample.tempered)
    return is_near & ((table.problem.y - middle) / residuals > 0.5)


def _gram_root(problem: Problem) -> tuple[Problem, Array]:
    """p + 1 rows with the Gram matrix of the centred columns and y, and their means."""
    p, shares = len(problem.factor), problem.shares
    data = jnp.concatenate([problem.take(jnp.arange(p)), problem.y[None]])
    means = problem.has_intercept * (data @ shares)
    data = (data - means[:, None]) * jnp.sqrt(shares)
    gram = data @ data.T
    sd = jnp.sqrt(diagonal(gram))
    sd = jnp.where(sd > 1e-12 * jnp.abs(means) + tiny(sd), sd, 0)
    unit = jnp.where(sd > 0, 1 / sd, 0)
    values, vectors = linalg.eigh(gram * unit * unit[:, None])
    root = sd[:, None] * vectors * jnp.sqrt((p + 1) * jnp.maximum(values, 0))
    even = jnp.full(p + 1, 1 / (p + 1), sd.dtype)
    zero = jnp.zeros_like(problem.has_intercept)
    rows = {"columns": root[:p], "y": root[p], "shares": even}
    return problem._replace(**rows, has_intercept=zero, unit=None), means  # type: ignore[arg-type]


@program(1)
def falling_path(
    penalty: Penalty, problem: Problem, start: Start, alpha: Array, lams: Array, limits: Limits
) -> Fit:
    sizes = working_set_sizes(problem)
    return solve_path(Method(penalty), sizes, "falling", problem, start, alpha, lams, limits)


@program(1)
def ridge_path(penalty: Penalty, problem: Problem, lams: Array) -> Fit:
    points, zeros = least_squares_ridge(problem, lams), jnp.zeros_like(lams)
    counts = zeros.astype(jnp.int32)
    return Fit(*points, counts, zeros, lams, counts, zeros, penalty=penalty)
