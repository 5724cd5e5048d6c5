"""The likelihood of the labels as recorded, without those that are too surprising for chance.

A robust fit takes a curve that levels off for a steep one with wrong labels. The data cannot tell
the two apart, so only its choice of columns and its gross errors are kept.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from rpjax.model.family import Family
from rpjax.model.log_odds import is_surprising
from rpjax.model.results import Fit, Start, with_point
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.solver.block import Outcome, as_point, gather, refit
from rpjax.solver.problem import Limits, Problem
from rpjax.starts.standard_table import StandardTable

_MOST_ROUNDS = 30


class Recorded(NamedTuple):
    start: Start  # in the table's units
    status: Array
    is_gross: Bool[Array, " n"]
    shares: Array  # this and the next are those of the problem that was solved
    family: Family

    def applied(self, table: StandardTable) -> StandardTable:
        return table._replace(
            problem=table.problem._replace(shares=self.shares, family=self.family)
        )

    def as_fit(self, table: StandardTable, robust: Fit) -> Fit:
        """In the user's units, in place of the `robust` fit that it came from."""
        start = jax.device_get(table.units).restore(jax.device_get(self.start))
        return dataclasses.replace(with_point(robust, start), status=self.status)


@program(1, effort="some")
def as_recorded(
    width: int, table: StandardTable, robust: Start, alpha: Array, limits: Limits
) -> Recorded:
    """Refit a robust fit's columns, and let back in each label that no longer surprises.

    Where the curve levels off, the mildly surprising labels flatten it until all are back.
    """
    problem, n = table.problem, total(table.prior.counts)

    def surprises(eta: Array) -> Array:
        return is_surprising(problem.y, eta, n) & (problem.shares > 0)

    def without(is_gross: Array) -> Problem:
        shares = jnp.where(is_gross, 0, problem.shares)
        shares /= total(shares)
        base = problem.has_intercept * problem.family.link(shares @ problem.y)
        return problem._replace(
            shares=shares,
            family=dataclasses.replace(problem.family, centre=base),  # type: ignore[type-var]
        )

    def one_round(state: tuple[Outcome, Array, Array]) -> tuple[Outcome, Array, Array]:
        last, is_gross, rounds_left = state
        outcome = refit(without(is_gross), last.block, 0 * alpha, limits)
        remain = is_gross & surprises(outcome.eta)
        return outcome, remain, jnp.where((remain == is_gross).all(), 0, rounds_left - 1)

    block, eta = gather(robust, width, problem.groups), problem.eta_at(robust)
    first = Outcome(block, eta, jnp.int32(0), jnp.int32(0), 0 * n, block.coef)
    is_gross = surprises(eta) & (alpha > 0)
    # A whole class is no error.
    is_gross &= (jnp.stack([problem.y, 1 - problem.y]) @ (problem.shares * ~is_gross) > 0).all()
    last, is_gross, _ = jax.lax.while_loop(
        lambda state: state[2] > 0, one_round, (first, is_gross, jnp.int32(_MOST_ROUNDS))
    )
    believed, start = without(is_gross), as_point(last.block, len(robust.coef))
    return Recorded(start, last.status, is_gross, believed.shares, believed.family)
