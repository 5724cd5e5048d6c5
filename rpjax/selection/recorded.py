"""The likelihood of y as recorded, without the rows that are too surprising for chance.

A robust fit takes a curve that levels off for a steep one with wrong labels, and a long tail of
counts for errors. The data cannot tell these apart, so only its columns and gross errors are kept.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from rpjax.model.family import AbstractFamily
from rpjax.model.results import Fit, Start, with_family, with_point
from rpjax.model.surprise import unless_many
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.solver.block import Outcome, as_point, gather, refit
from rpjax.solver.problem import Limits, Problem
from rpjax.starts.found import Found
from rpjax.starts.standard_table import StandardTable

_MOST_ROUNDS = 30
# Of an error beyond a gap. A remote one does harm even where it is only a little off.
_PROOF_APART, _PROOF_REMOTE = 0.6, 0.3


class Recorded(NamedTuple):
    start: Start  # in the table's units
    eta: Array
    status: Array
    is_gross: Bool[Array, " n"]
    shares: Array  # this and the next two are those of the table that was solved
    family: AbstractFamily
    prior: Any

    def applied(self, table: StandardTable) -> StandardTable:
        problem = table.problem._replace(shares=self.shares, family=self.family)
        return table._replace(problem=problem, prior=self.prior)

    def as_fit(self, table: StandardTable, robust: Fit) -> Fit:
        """In the user's units, in place of the `robust` fit that it came from."""
        start = jax.device_get(table.units).restore(jax.device_get(self.start))
        fit = with_family(with_point(robust, start), self.family)
        return dataclasses.replace(fit, status=self.status)


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """How an estimator fits y as recorded. It is hashable, since compiled code depends on it."""

    def screened(self, table: StandardTable, found: Found, alpha: Any) -> StandardTable:
        """With no share for the rows that the start rejects, and that mislead a robust fit."""
        return table

    def choosing(
        self, table: StandardTable, found: Found, alpha: Any, limits: Limits
    ) -> Recorded | None:
        """The start's refit, if the robust loss is blind here, and can only judge the rows."""
        return None

    def refit(
        self, width: int, table: StandardTable, robust: Start, alpha: Any, limits: Limits
    ) -> Recorded:
        # A wrong label shows no gap of its own, so a remote row never counts as joining the others.
        is_joined = ~np.asarray(table.is_error) & ~np.asarray(table.prior.remote)
        return as_recorded(width, table, robust, alpha, limits, proofs(table, 1.0), is_joined)


def proofs(table: StandardTable, of_joined: float) -> np.ndarray:
    """For each row, what multiplies the nats that make it gross."""
    is_error, is_remote = jax.device_get((table.is_error, table.prior.remote))
    return np.where(is_error, np.where(is_remote, _PROOF_REMOTE, _PROOF_APART), of_joined)


@program(1, effort="some")
def as_recorded(
    width: int,
    table: StandardTable,
    robust: Start,
    alpha: Array,
    limits: Limits,
    proof: Array,
    is_joined: Bool[Array, " n"],
) -> Recorded:
    """Refit a robust fit's columns, and let back in each row that no longer surprises.

    The mildly surprising rows flatten a curve, or widen a tail, until all of their kind are back.
    The table's errors begin outside, as does a row that has counts but no share.
    """
    problem, counts, n = table.problem, table.prior.counts, total(table.prior.counts)

    def surprises(eta: Array, scale: Array) -> Array:
        found = problem.family.gross_errors(problem.y, eta, scale, counts, proof)
        return unless_many(found, is_joined, counts, problem.family.most_joined)

    def without(is_gross: Array) -> Problem:
        shares = jnp.where(is_gross, 0, counts)
        shares /= total(shares)
        family = problem.family.regularised(n, problem.null_intercept(shares))
        return problem._replace(shares=shares, family=family)

    def one_round(state: tuple[Outcome, Array, Array]) -> tuple[Outcome, Array, Array]:
        last, is_gross, rounds_left = state
        outcome = refit(without(is_gross), last.block, 0 * alpha, limits)
        remain = is_gross & surprises(outcome.eta, outcome.block.scale)
        return outcome, remain, jnp.where((remain == is_gross).all(), 0, rounds_left - 1)

    block, eta = gather(robust, width, problem.groups), problem.eta_at(robust)
    first = Outcome(block, eta, jnp.int32(0), jnp.int32(0), 0 * n, block.coef)
    is_gross = table.is_error | (problem.shares == 0) | surprises(eta, robust.scale)
    is_gross &= (counts > 0) & (alpha > 0)
    # A whole class is no error, and nor is every count above zero.
    ends = jnp.where((counts > 0) & ~is_gross, jnp.stack([problem.y, -problem.y]), -jnp.inf)
    is_gross &= total(ends.max(axis=1)) > 0
    last, is_gross, _ = jax.lax.while_loop(
        lambda state: state[2] > 0, one_round, (first, is_gross, jnp.int32(_MOST_ROUNDS))
    )
    believed, start = without(is_gross), as_point(last.block, len(robust.coef))
    solved = (believed.shares, believed.family, table.prior)
    return Recorded(start, last.eta, last.status, is_gross, *solved)
