"""Whether the rows that a start rejects are errors, or a pattern that its line lacks.

A fit that is tight on most rows has a short description either way. But errors fall on rows by
chance, or move a row's X and leave its y. A pattern follows a level of some column, or a bend.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jaxtyping import Array, Bool, Float

from rpjax.model.results import Start
from rpjax.model.robust import FAR, quantile, weighted_moments
from rpjax.responses.numbers.uneven_spread import REJECTED, settled_scale
from rpjax.runtime.arrays import tiny, total
from rpjax.runtime.chunks import Cut, by_chunks
from rpjax.runtime.reductions import sums_and_maxima
from rpjax.solver.block import Block, as_point, gather
from rpjax.starts.pool import naming_costs, nested_models, relevance_in
from rpjax.starts.standard_table import StandardTable

_LEAST_EVIDENCE = 5.0  # nats against chance, for a pattern
# The least share of rejected rows in a pattern. The fit takes a level's larger mode, so a second
# mode is under half of its level.
_OF_A_LEVEL, _OF_AN_END = 1 / 3, 0.5
# Of the rows at an end of the fitted values, a bend has this share at that end of y, beyond chance.
_AGREEMENT = 0.7
# The fit of all rows replaces the start only if the start's error on them is this much larger.
_HARM = 1.15
# Under either account, a row this many standard deviations from the others is an error.
_GROSS = 6.0
_CORE, _LEAST_RUN, _ROUNDS = 0.75, 3, 4
# σ is held at this many standard deviations of the residuals, so that only gross rows lose weight.
# It goes higher while the nearest of those is this many σ out.
_LENIENCE, _WEIGHTLESS = 2.0, 8.0
# With fewer rows than this for each parameter, or beyond them, a majority fits closely by chance.
_ROWS_FOR_EACH, _LEAST_FREEDOM = 4, 20


class Signs(NamedTuple):
    is_rejected: Bool[Array, " n"]
    belongs: Bool[Array, " n"]  # rejected rows of a level, which agree with the rest of that level
    in_level: Bool[Array, " n"]
    are_most: Array
    are_few: Array  # the rows, for each parameter
    is_bend: Array
    are_any: Array


def pattern_signs(table: StandardTable, start: Start) -> Signs:
    """Which rows the search's start rejects, and whether they look like anything but errors."""
    whole, size = table, total(start.coef != 0) + table.problem.has_intercept
    # Only the levels need X. With the fitted values as the one column, nothing else passes over it.
    fitted = table.problem.fitted(start.coef)[None]
    table = table._replace(problem=table.problem._replace(columns=fitted, unit=None))
    start = start._replace(coef=jnp.ones(1, fitted.dtype))
    sample, with_x = (
        each._replace(is_error=each.is_error & False).for_judging_rows().sample(0)
        for each in (table, whole)
    )
    joined = table.for_judging_rows().sample(0)
    fence = REJECTED * settled_scale(joined, start)
    rejected, of_joined = (
        each.winsorised * (jnp.abs(each.problem.residuals(start)) > fence)
        for each in (sample, joined)
    )
    is_rejected = jnp.abs(table.problem.residuals(start)) > fence
    n = total(sample.winsorised)
    are_most = total(rejected) > 0.5 * n
    are_few = n < jnp.maximum(_ROWS_FOR_EACH * size, size + _LEAST_FREEDOM)
    is_level, in_level = _level_of(with_x, rejected, whole.problem.columns)
    belongs = is_rejected & jnp.where(is_level, in_level, are_most)
    belongs &= ~table.is_error | _gather_in(in_level, table.is_error, table.winsorised)
    # A skewed column has gaps by chance, so a curve that flattens may begin beyond one.
    trails = _trail_off(sample, start, rejected - of_joined)
    on_curve = sample._replace(winsorised=jnp.where(trails, sample.winsorised, joined.winsorised))
    is_bend = _lie_on_a_bend(on_curve, start, jnp.where(trails, rejected, of_joined))
    are_any = (are_most | are_few | is_level | is_bend) & table.is_finite
    return Signs(is_rejected, belongs, in_level, are_most, are_few, is_bend, are_any)


def _concentration(inside: Array, size: Array, overall: Array, n: Array, least: float) -> Array:
    """The nats by which a group of `size` rows, `inside` of them rejected, has a rate of its own.

    It is 0 unless that rate is at least `least`, and above that of the other rows.
    """

    def log_likelihood(hits: Array, rows: Array) -> Array:
        parts = jnp.maximum(jnp.stack([hits, rows - hits]), 0)
        return xlogy(parts, parts / jnp.maximum(rows, tiny(rows)) + tiny(rows)).sum(axis=0)

    gain = log_likelihood(inside, size) + log_likelihood(overall - inside, n - size)
    is_higher = (inside >= least * size) & (inside * n > size * overall)
    return jnp.where(is_higher, gain - log_likelihood(overall, n), 0)


def _gather_in(in_level: Bool[Array, " n"], rows: Bool[Array, " n"], counts: Array) -> Array:
    """Whether the level picks these rows out. It holds its share of any errors by chance."""
    inside, size = total(counts * (rows & in_level)), total(counts * in_level)
    return _concentration(inside, size, total(counts * rows), total(counts), 0.0) > _LEAST_EVIDENCE


def _level_of(
    table: StandardTable, rejected: Float[Array, " n"], of_all_rows: Float[Array, "p m"]
) -> tuple[Array, Bool[Array, " m"]]:
    """Whether the rejected rows gather in a level, and the rows of the likeliest.

    A level is a column's least or greatest value, or all its others: a dummy, or a floor.
    """
    columns, counts = table.problem.columns, table.winsorised
    n, overall = total(counts), total(rejected)

    def of_columns(cut: Cut) -> tuple[tuple[Array, ...], tuple[()]]:
        signed = (cut(columns), -cut(columns))
        ends = [jnp.where(counts > 0, x, -jnp.inf).max(axis=1) for x in signed]
        at_ends = [x == end[:, None] for x, end in zip(signed, ends, strict=True)]
        sums = (jnp.where(at_end, each, 0) for each in (rejected, counts) for at_end in at_ends)
        return (ends[0], -ends[1], *sums_and_maxima(tuple(sums))), ()

    parts = jnp.stack(by_chunks(of_columns, *columns.shape)[0])
    values, inside, size = parts.reshape(3, 2, -1)
    # A far value that no kept row shares is a code, such as −9999.
    is_code = (jnp.abs(values - table.x_middle) > FAR) & (inside > 0.95 * size)
    insides, sizes = jnp.stack([inside, overall - inside]), jnp.stack([size, n - size])
    evidence = jnp.where(is_code, 0, _concentration(insides, sizes, overall, n, _OF_A_LEVEL))
    # One row agrees with no other.
    evidence = jnp.where(insides > 1, evidence, 0)
    is_rest, end, column = jnp.unravel_index(jnp.argmax(evidence), evidence.shape)
    naming = jnp.log(jnp.maximum(table.prior.n_candidates, 1))
    in_level = (of_all_rows[column] == values[end, column]) != (is_rest > 0)
    return evidence.max() > _LEAST_EVIDENCE + naming, in_level


def _trail_off(table: StandardTable, start: Start, counts: Float[Array, " n"]) -> Array:
    """Whether these rows fall short of the fit, by ever more. A clump's misses are all alike."""
    fitted, misses = table.problem.fitted(start.coef), table.problem.residuals(start)
    is_short = (fitted - quantile(fitted, table.winsorised, 0.5)) * misses < 0
    sizes = jnp.abs(misses)
    furthest = jnp.where(counts > 0, sizes, 0).max()
    return (is_short | (counts <= 0)).all() & ((counts > 0) & (sizes < furthest / 3)).any()


def _lie_on_a_bend(table: StandardTable, start: Start, rejected: Float[Array, " n"]) -> Array:
    """Whether they fill one end of the fitted values, and hold the y's at that end too.

    Bad leverage points also fill an end, but their y's are those of any rows.
    """
    counts, fitted = table.winsorised, table.problem.fitted(start.coef)
    n, overall = total(counts), total(rejected)
    rising, *ordered = jax.lax.sort((fitted, rejected, counts), num_keys=1)
    below, size = jnp.cumsum(jnp.stack(ordered), axis=1)
    insides, sizes = jnp.stack([below, overall - below]), jnp.stack([size, n - size])
    is_cut = (jnp.diff(rising, append=rising[-1:]) > 0) & (sizes < 0.5 * n)
    evidence = jnp.where(is_cut, _concentration(insides, sizes, overall, n, _OF_AN_END), 0)
    is_upper, place = jnp.unravel_index(jnp.argmax(evidence), evidence.shape)

    end = counts * ((fitted > rising[place]) == (is_upper > 0))
    # Rows rejected elsewhere may be gross errors of y, which would crowd out the end's own.
    rivals = jnp.maximum(end, counts - rejected)
    y, share = (2 * is_upper - 1) * table.problem.y, total(end) / total(rivals)
    agreement = end @ (y >= quantile(y, rivals, 1 - share)).astype(y.dtype) / total(end)
    return (evidence.max() > _LEAST_EVIDENCE + 1) & (agreement - share >= _AGREEMENT * (1 - share))


def fit_of_all_rows(
    table: StandardTable, start: Start, signs: Signs, capacity: int
) -> tuple[Start, Array, Array, Array]:
    """Sparse least squares, from which errors stay out until they follow it.

    Also the rows that it keeps, a σ that weighs those alike, and whether the start harms them.
    """
    is_error, belongs = table.is_error, signs.belongs
    table = table._replace(is_error=belongs & False).for_judging_rows()
    problem, counts, p = table.problem, table.winsorised, len(table.tied)
    relevance, naming = relevance_in(table, many_guesses=False), naming_costs(table, capacity)
    misses = problem.residuals(start)
    # A level's rows are judged among themselves.
    level = belongs | (signs.in_level & ~signs.is_rejected & belongs.any() & ~signs.are_most)
    among = jnp.stack([counts * ~is_error, jnp.where(belongs.any(), counts * level, counts)])
    # Not y less the misses, whose rounding would put far y's further out than their equals.
    fitted = problem.eta_at(start)
    ordinary = jax.vmap(_has_ordinary_y, (None, None, 0))(problem.y, fitted, among)
    # Errors pass for ordinary in a wide level, but do not gather in it.
    belongs &= ordinary[1] & (ordinary[0] | _gather_in(signs.in_level, ~ordinary[0], counts))

    def one_round(_: Array, state: tuple[Block, Array, Array]) -> tuple[Block, Array, Array]:
        last, residuals, is_kept = state
        kept = counts * is_kept
        nested, _ = nested_models(table, relevance, naming, last, problem.y - residuals, kept)
        block = nested.block(jnp.argmin(nested.lengths[: capacity + 1]), capacity)
        residuals, n = problem.residuals(as_point(block, p)), total(kept)
        # A row that is left out bears the error of the fit too.
        reach = _GROSS * block.scale * jnp.sqrt(n / jnp.maximum(n - 1 - total(block.used), 1))
        return block, residuals, belongs | (jnp.abs(residuals) <= reach)

    is_in = ordinary[0] | (level & ~signs.is_rejected)
    first = (gather(start, capacity, problem.groups), misses, belongs | (is_in & ~is_error))
    block, residuals, is_kept = jax.lax.fori_loop(0, _ROUNDS, one_round, first)
    kept, sizes, scale = counts * is_kept, jnp.abs(residuals), _LENIENCE * block.scale
    does_harm = (
        kept @ jnp.where(kept > 0, misses, 0) ** 2 > total(kept) * (_HARM * block.scale) ** 2
    )
    held = jnp.minimum(
        jnp.where((counts > 0) & ~is_kept, sizes, jnp.inf).min() / _WEIGHTLESS,
        _WEIGHTLESS * jnp.where(kept > 0, sizes, 0).max(),
    )
    return as_point(block, p)._replace(scale=scale), is_kept, jnp.maximum(held, scale), does_harm


def design_effect(table: StandardTable, start: Start, is_kept: Bool[Array, " n"]) -> Array:
    """A slope's sandwich variance over its classical one, Σx²r²/(σ²Σx²), in the mean column.

    It is large where the widest errors fall on rows far out in X, as when all is skewed.
    """
    problem, kept = table.problem, table.winsorised * is_kept
    squares = kept * jnp.where(is_kept, problem.residuals(start), 0) ** 2
    (mean, sd), (moved, wide) = (
        weighted_moments(problem.columns, each / (total(each) + tiny(each)), problem.has_intercept)
        for each in (kept, squares)
    )
    ratios = jnp.where(sd > 0, (wide**2 + (moved - mean) ** 2) / sd**2, 0)
    return jnp.maximum(total(ratios) / jnp.maximum(total(sd > 0), 1), 1)


def _has_ordinary_y(y: Array, fitted: Array, counts: Array) -> Bool[Array, " n"]:
    """The middle of y and all that joins it, and far values that the fit also puts furthest out."""
    offsets = y - quantile(y, counts, 0.5)

    def widen(_: Array, is_in: Array) -> Array:
        own, shares = (
            jnp.where(is_in, offsets, 0),
            counts * is_in / (counts @ is_in.astype(y.dtype)),
        )
        mean = shares @ own
        return is_in | (jnp.abs(offsets - mean) <= _GROSS * jnp.sqrt(shares @ (own - mean) ** 2))

    core = jnp.abs(offsets) <= quantile(jnp.abs(offsets), counts, _CORE)
    is_in = jax.lax.fori_loop(0, 12, widen, core) & (counts > 0)
    # By side. One such row may be an error that fell on a far row by chance.
    sides = jnp.array([[-1], [1]], y.dtype)
    furthest = jnp.where(is_in, sides * fitted, -jnp.inf).max(axis=1, keepdims=True)
    is_beyond = (sides * fitted > furthest) & (sides * offsets > 0)
    is_beyond &= jax.vmap(_rise_in_order)(sides * fitted, sides * offsets, is_beyond & (counts > 0))
    is_run = is_beyond.astype(y.dtype) @ jnp.minimum(counts, 1) >= _LEAST_RUN
    return is_in | (is_beyond & is_run[:, None]).any(axis=0)


def _rise_in_order(fitted: Array, offsets: Array, is_far: Array) -> Bool[Array, " n"]:
    """Not so an error among the far values: it dwarfs one that the fit puts further out."""
    order = jnp.lexsort((offsets, -fitted))
    least = jax.lax.cummin(jnp.where(is_far, offsets, jnp.inf)[order])
    return offsets <= _GROSS * least[jnp.argsort(order)]
