"""A sample at the row weights that its start fixes, and its path.

Such a path cannot lose the good rows where λ is large, so cross-validation walks these.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.groups import norms
from rpjax.model.penalties import Penalty, TracedNet, with_traced_ratio
from rpjax.model.results import Fit, Start
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.selection.penalty_units import column_factors, in_penalty_units
from rpjax.solver.path import solve_path
from rpjax.solver.problem import Limits, Method, Problem
from rpjax.solver.working_set import begin, working_set_sizes
from rpjax.starts.standard_table import StandardTable, Units


class Verdict(NamedTuple):
    """What a start says of the rows."""

    weights: Float[Array, " n"]
    trust: Float[Array, " n"]  # the weights at a fixed α, for judging held-out rows
    scale: Array  # that the rows were judged by
    tail_share: Array  # of the rows, that only a lenient verdict would keep
    alpha: Array  # of the path


class WeightedSample(NamedTuple):
    """Columns are in penalty units, and y in those of `units`."""

    problem: Problem
    means: Float[Array, " p+1"]  # of the columns and y, if a Gram root has had them taken out
    units: Units
    factor: Float[Array, " p"]  # `column_factors`
    level: Array  # the empty model's intercept
    entry: Array  # the λ at which the first column enters a lasso
    eigenvalue: Array  # a bound on the Gram matrix's largest
    verdict: Verdict  # its scale is in the user's units
    is_gross: Any = None  # the rows that a fit to the recorded y leaves out
    own: Any = None  # whatever else its `Validation` needs for the path

    @property
    def constant(self) -> Array:
        """`level`, in the user's units."""
        return self.units.y_centre + self.units.y_spread * self.level

    def on(self, table: StandardTable) -> "WeightedSample":
        """On the host, with the table's columns put back. Compiled code would have copied them."""
        own, problem = jax.device_get(self._replace(problem=None)), self.problem  # type: ignore[arg-type]
        if problem.columns is None:
            problem = problem._replace(columns=table.problem.columns)
        return own._replace(problem=problem)


@program(2)
def fix_weights(
    validation: Any,
    adaptive: bool,
    table: StandardTable,
    start: Start,
    alpha: Array,
    standardize: ArrayLike,
    y_unit: Array,
    is_lenient: Array,
) -> WeightedSample:
    verdict = validation.verdict(table, start, alpha, is_lenient)
    shares = table.problem.shares * verdict.weights / (table.problem.shares @ verdict.weights)
    problem, _, units = in_penalty_units(
        table, start._replace(scale=verdict.scale), shares, standardize, adaptive
    )
    y, scale = jnp.where(shares > 0, problem.y / y_unit, 0), verdict.scale * table.units.y_spread
    mean = problem.has_intercept * (shares @ y)
    # With σ held above y's own spread, it plays no part.
    held = jnp.maximum(1.01 * jnp.sqrt(shares @ (y - mean) ** 2), scale / y_unit)
    full = problem._replace(y=y, shares=shares, min_scale=held, row_scales=None)
    level, (problem, means) = full.null_intercept(shares), validation.reduced(full)

    factor = problem.factor
    empty = begin(problem, Start(0 * factor, level - means[-1], held), verdict.alpha)
    terms = jnp.stack([norms(problem.groups, empty.score), empty.column_sd**2])
    entries, variances = jnp.where(factor > 0, terms / factor, 0)
    return WeightedSample(
        problem._replace(columns=None) if problem is full and not problem.groups else problem,  # type: ignore[arg-type]
        means,
        units._replace(y_spread=y_unit),
        column_factors(problem),
        level,
        entries.max(),
        total(variances),
        verdict._replace(scale=scale),
    )


def falling_path(penalty: Penalty, *inputs: Any) -> Fit:
    return dataclasses.replace(_falling_path(*with_traced_ratio(penalty), *inputs), penalty=penalty)


@program(1)
def _falling_path(
    penalty: Penalty,
    l1_ratio: Any,
    problem: Problem,
    start: Start,
    alpha: Array,
    lams: Array,
    limits: Limits,
) -> Fit:
    method = Method(penalty if l1_ratio is None else TracedNet(l1_ratio))
    sizes = working_set_sizes(problem)
    fits = solve_path(method, sizes, "falling", problem, start, alpha, lams, limits)
    return dataclasses.replace(fits, penalty=penalty)
