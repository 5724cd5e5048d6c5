"""The rows that are errors: those beyond a gap that do not follow the fit of the others.

Rows that lie apart, in a column, in y or in the residuals, may have drawn a start toward
themselves. So they take no part in the fit that judges them.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from rpjax.model.apart import gap_fences, is_beyond
from rpjax.model.groups import sizes
from rpjax.model.results import Start
from rpjax.model.robust import quantile
from rpjax.runtime.arrays import choose, epsilon, largest, tiny, total
from rpjax.runtime.linalg import solve_positive
from rpjax.runtime.padding import NARROW
from rpjax.runtime.programs import program
from rpjax.runtime.tracing import branch
from rpjax.solver.block import gather
from rpjax.solver.problem import Problem
from rpjax.starts.find import find_start, staged_search
from rpjax.starts.found import Found, Sample, earned, sized
from rpjax.starts.local_search import description_length
from rpjax.starts.pool import naming_costs
from rpjax.starts.standard_table import StandardTable

# In standard deviations of the rows inside it. A fit can open a narrow gap in its own residuals.
_LEAST_GAP, _LEAST_RESIDUAL_GAP = 0.6, 1.5
# Of the rows, beyond gaps in the columns. More are a second kind of row.
_MOST_APART = 0.3
# Of the rows beyond a column's gap. Of labels whose X was moved, about half still follow by chance.
_LEAST_STRAYING = 0.3
# Rows pull a fit if the others lose this many nats by it: over four standard errors.
_PULL = 10.0
# One step must gain this many to justify a second search. Columns have gaps by chance.
_HINT = 2.0
# Of the rows. So few cannot draw the search away from many others.
_FEW = 0.005
# The quantile at which an end of y begins, and the share of a curve's far rows that lie there.
_END, _MOST = 0.75, 0.6


class _Verdict(NamedTuple):
    """What a start makes of the rows."""

    is_apart: Bool[Array, " n"]
    is_apart_in_y: Bool[Array, " n"]
    is_rejected: Bool[Array, " n"]
    is_error: Bool[Array, " n"]
    may_be_pulled: Array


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
    verdict = rows_apart(table, found.start)

    def of_the_others() -> tuple[Found, Array]:
        joined = table._replace(is_error=verdict.is_apart)
        rival = staged_search(found.capacity, is_final, joined)[0].start
        return _unless_pulled(table, found, verdict, rival, rows_apart(table, rival))

    found, is_error = branch(verdict.may_be_pulled, of_the_others, (found, verdict.is_error))
    return Sample(table._replace(is_error=is_error), found)


@program(effort="some")
def rows_apart(table: StandardTable, start: Start) -> _Verdict:
    """Of a wide table, only the start's columns are sorted."""
    judged = table.for_judging_rows()
    sample, family = judged.sample(0), table.problem.family
    _, columns = largest(start.coef != 0, min(len(start.coef), NARROW))
    coef = start.coef[columns]
    # A group's columns are mixtures, whose gaps mean nothing.
    may_have_gaps = ~table.tied & (sizes(table.problem.groups, start.coef) == 1)
    is_open = may_have_gaps[columns] & ((coef != 0) | (len(start.coef) <= NARROW))

    def misses(problem: Problem) -> Array:
        """From the constant, from the start, and from its levels alone."""
        coefs = (0 * start.coef, start.coef, jnp.where(table.tied, start.coef, 0))
        etas = [problem.eta_at(start._replace(coef=each)) for each in coefs]
        return family.misses(problem.y, jnp.stack(etas))

    cells = jnp.where(is_open[:, None], sample.problem.take(columns), 0)
    least = np.array([_LEAST_GAP] * (len(coef) + 1) + [_LEAST_RESIDUAL_GAP], coef.dtype)
    most = np.array([[_MOST_APART] * len(coef) + [*side] for side in family.most_apart], coef.dtype)
    views = jnp.concatenate([cells, misses(sample.problem)[:2]])
    fences = gap_fences(views, sample.winsorised, least, most)

    problem, is_present = table.problem, (table.winsorised > 0) & table.is_finite
    is_rejected = _rejected(judged, sample, start)

    def beyond_in_x() -> Array:
        """In any column, and in one of the model's whose far rows do not follow it."""
        rows = is_beyond(fences[:, :-2], problem.take(columns)) & is_present
        strays = (rows * table.winsorised) @ (is_rejected - _LEAST_STRAYING) > 0
        return jnp.stack([rows.any(axis=0), (rows & (strays & (coef != 0))[:, None]).any(axis=0)])

    nowhere = jnp.zeros((2, len(is_present)), bool)
    in_x, is_remote = branch(jnp.isfinite(fences[:, :-2]).any(), beyond_in_x, nowhere)
    in_y, in_residual = is_beyond(fences[:, -2:], (of_all := misses(problem))[:2]) & is_present
    # A row follows a fit that puts it beyond y's gap too. What the levels explain is no gap.
    follows, is_level = is_beyond(fences[:, -2:-1], of_all[0] - of_all[1:])
    in_y &= ~(follows & is_level)
    is_rejected |= in_y & ~follows
    is_apart = in_x | in_y | in_residual
    # Where y can show no gap, as for a label, one in a column of the model must do.
    is_error = is_rejected & jnp.where(jnp.isnan(of_all[1]), is_remote, in_y | in_residual)

    def pulls() -> Array:
        # Rows that a pulled start rejects show the pull best, but so does any long tail.
        are_few = total(table.winsorised * (in_x & ~is_rejected)) < _FEW * total(table.winsorised)
        is_out = is_apart | (is_rejected & are_few)
        others = table._replace(is_error=is_out).for_judging_rows().sample(0)
        return _gain_by_refit(others, start, columns, is_open) > _HINT

    moves = branch((in_x & ~is_rejected).any(), pulls, jnp.bool_(False))
    may_be_pulled = moves | (~is_rejected & (in_y | in_residual)).any()
    return _Verdict(is_apart, in_y, is_rejected, is_error, may_be_pulled)


def _rejected(table: StandardTable, sample: StandardTable, start: Start) -> Bool[Array, " n"]:
    """By the prior. The rows of a tall table are held to the worst that its sample keeps."""
    family = table.problem.family
    is_kept = (
        sample.prior.cost(sample.problem.y, sample.problem.eta_at(start), start.scale)[2] >= 0.5
    )
    if sample is table:
        return ~is_kept
    of_all, of_sample = (
        family.weights(own.y, own.eta_at(start), start.scale, family.default_alpha)
        for own in (table.problem, sample.problem)
    )
    return of_all < jnp.where(is_kept, of_sample, jnp.inf).min()


def _gain_by_refit(table: StandardTable, start: Start, columns: Array, is_open: Array) -> Array:
    """In nats, from one step of least squares on the open `columns`."""
    problem, search = table.problem, table.problem.family.search
    _, residuals, counts = search.as_least_squares(
        problem, problem.eta_at(start), start.scale, table.winsorised
    )
    terms = jnp.concatenate([problem.take(columns), jnp.ones_like(counts)[None]])
    is_used = jnp.append(is_open, True)[:, None] & (counts > 0)
    terms, residuals = jnp.where(is_used, terms, 0), jnp.where(counts > 0, residuals, 0)
    gram, score = (terms * counts) @ terms.T, terms @ (counts * residuals)
    ridge = jnp.diag(epsilon(gram) ** 0.5 * jnp.diag(gram) + tiny(gram))
    explained = solve_positive(gram + ridge, score[None])[0] @ score
    gain = 0.5 * total(table.winsorised) * explained / (counts @ residuals**2 + tiny(gram))
    return jnp.nan_to_num(gain, nan=jnp.inf)


@program(effort="least")
def _unless_pulled(
    table: StandardTable, found: Found, verdict: _Verdict, rival: Start, of_rival: _Verdict
) -> tuple[Found, Array]:
    """The start and its errors, or those of the `rival` that was fitted without the rows apart."""
    is_out = verdict.is_apart & of_rival.is_rejected
    joined = table._replace(is_error=is_out).for_judging_rows()
    problem, naming = joined.problem, naming_costs(joined, found.capacity)

    def length(start: Start) -> Array:
        cost, scale, _ = joined.prior.cost(problem.y, problem.eta_at(start), start.scale)
        return description_length(joined, gather(start, found.capacity), cost, scale, naming)

    rivals_gain = earned(found.cell_gain, found.start, rival.coef)
    is_pulled = length(found.start) - found.cell_gain > length(rival) - rivals_gain + _PULL
    n_out, n_rejected = (total(table.winsorised * rows) for rows in (is_out, verdict.is_rejected))
    is_pulled &= n_out <= jnp.maximum(_MOST_APART * total(table.winsorised), n_rejected)
    newly = table.winsorised * (is_out & ~verdict.is_rejected)
    is_pulled &= (total(newly * of_rival.is_error) > 0.5 * total(newly)) | ~_level_off(
        joined, rival, newly
    )
    # Bad leverage points have the y's of any rows, unlike the far rows of a bend.
    low, high = (quantile(problem.y, joined.winsorised, level) for level in (1 - _END, _END))
    is_ordinary = (low < table.problem.y) & (table.problem.y < high)
    is_bad_leverage = verdict.is_rejected & of_rival.is_error & is_ordinary
    is_confirmed = (verdict.is_apart_in_y & is_out) | is_bad_leverage
    kept = (found, verdict.is_error | is_confirmed)
    other = dataclasses.replace(sized(table, rival, found.capacity), cell_gain=rivals_gain)
    return choose(is_pulled, (other, of_rival.is_error), kept)


def _level_off(joined: StandardTable, start: Start, counts: Array) -> Array:
    """Whether most of these rows lie at the end of y that the fit points to, though short of it.

    So do the far rows of a skewed column, where the true curve flattens. It holds of no rows, too.
    """
    problem, eta = joined.problem, joined.problem.eta_at(start)
    sides = np.array([[-1], [1]], eta.dtype)
    ends = jax.vmap(quantile, (0, None, None))(sides * problem.y, joined.winsorised, _END)
    is_short = sides * problem.family.misses(problem.y, eta) < 0
    is_at_end = (is_short & (sides * problem.y > ends[:, None])).any(axis=0)
    return total(counts * is_at_end) >= _MOST * total(counts)
