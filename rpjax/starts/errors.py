"""The rows that are errors: those beyond a gap that do not follow the fit of the others.

Such rows may have drawn a start toward themselves, so they take no part in the fit that judges
them. The gap may be in a column, in y, or in the residuals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from rpjax.model.apart import gap_fences, is_beyond
from rpjax.model.results import Start
from rpjax.runtime.arrays import choose, largest
from rpjax.runtime.padding import NARROW
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import branch
from rpjax.solver.block import gather
from rpjax.starts.find import find_start, staged_search
from rpjax.starts.found import Found, Sample, sized
from rpjax.starts.local_search import description_length
from rpjax.starts.pool import naming_costs
from rpjax.starts.standard_table import StandardTable

# A larger share of the rows beyond a gap in the data is a second kind of row.
_MOST_APART, _MOST_OFF = 0.25, 0.45
# Rows pull a fit if the others lose this many nats by it: over four standard errors.
_PULL = 10.0


class _Apart(NamedTuple):
    columns: Int[Array, " m"]
    rows: Bool[Array, "m+2 n"]  # by each of those columns, by y, and by the residuals
    in_any: Bool[Array, " n"]
    errors: Bool[Array, " n"]  # if the start stands
    are_any_kept: Array


def resistant_start(
    table: StandardTable,
    method: Any = "search",
    seed: ArrayLike = 0,
    capacity: int | None = None,
    *,
    is_final: bool = True,
) -> Sample:
    """`find_start`. After a search, the errors are marked, and have not pulled the start."""
    found = find_start(table, method, seed, capacity, is_final=is_final)
    if not found.is_searched:
        return Sample(table, found)
    apart = rows_apart(table, found.start)

    def of_the_others() -> tuple[Found, Array]:
        others, _ = staged_search(found.capacity, is_final, table._replace(is_error=apart.in_any))
        return _unless_pulled(table, found, others.start, apart)

    found, errors = branch(apart.are_any_kept, of_the_others, (found, apart.errors))
    return Sample(table._replace(is_error=errors), found)


@program(effort="least")
def rows_apart(table: StandardTable, start: Start) -> _Apart:
    """Of a wide table, only the start's columns are sorted."""
    sample = table.for_judging_rows().sample(0)
    _, columns = largest(start.coef != 0, min(len(start.coef), NARROW))
    is_open = ~table.tied[columns] & ((start.coef[columns] != 0) | (len(start.coef) <= NARROW))

    def views(own: StandardTable) -> Array:
        problem = own.problem
        cells, eta = jnp.where(is_open[:, None], problem.take(columns), 0), problem.eta_at(start)
        # What the levels explain is no gap in y.
        misses = problem.family.misses(
            problem.y, jnp.stack([eta - start.coef[columns] @ cells, eta])
        )
        return jnp.concatenate([cells, misses])

    most = np.array(2 * [[_MOST_APART] * (len(columns) + 1) + [_MOST_OFF]], start.coef.dtype)
    most[0, -2:] *= table.problem.family.errs_low
    rows = is_beyond(gap_fences(views(sample), sample.tempered, most), views(table))
    rows &= (table.tempered > 0) & table.is_finite
    is_rejected, in_any = _is_rejected(table, start), rows.any(axis=0)
    errors = is_rejected & _in_model(rows, start.coef[columns] != 0)
    return _Apart(columns, rows, in_any, errors, (in_any & ~is_rejected).any())


@program(effort="least")
def _unless_pulled(
    table: StandardTable, found: Found, others: Start, apart: _Apart
) -> tuple[Found, Array]:
    judged = table._replace(is_error=apart.in_any).for_judging_rows()
    problem, naming = judged.problem, naming_costs(judged, found.capacity)

    def length(start: Start) -> Array:
        cost, scale, _ = judged.prior.cost(problem.y, problem.eta_at(start), start.scale)
        return description_length(judged, gather(start, found.capacity), cost, scale, naming)

    is_used = (found.start.coef != 0) | (others.coef != 0)
    errors = _is_rejected(table, others) & _in_model(apart.rows, is_used[apart.columns])
    is_pulled = (length(found.start) > length(others) + _PULL) & (errors & ~apart.errors).any()
    return choose(is_pulled, (sized(table, others, found.capacity), errors), (found, apart.errors))


def _is_rejected(table: StandardTable, start: Start) -> Bool[Array, " n"]:
    judged = table.for_judging_rows()
    problem = judged.problem
    return judged.prior.cost(problem.y, problem.eta_at(start), start.scale)[2] < 0.5


def _in_model(rows: Bool[Array, "m+2 n"], is_used: Bool[Array, " m"]) -> Bool[Array, " n"]:
    """A gap in an idle column says nothing against a row."""
    return (rows & jnp.pad(is_used, (0, 2), constant_values=True)[:, None]).any(axis=0)
