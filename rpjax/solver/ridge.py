"""Ridge in the n × n form: its coefficients lie in the span of the rows."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from rpjax.model.results import Fit, Start
from rpjax.runtime import linalg
from rpjax.runtime.arrays import epsilon
from rpjax.solver.problem import Problem


def _equally_penalised(problem: Problem) -> tuple[Float[Array, "p n"], Float[Array, " p"]]:
    """Columns whose penalty factors are all 1, and what multiplied each. A factor of 0 is tiny."""
    multipliers = jnp.maximum(problem.factor, epsilon(problem.y) ** 0.6) ** -0.5
    return problem.take(jnp.arange(len(multipliers))) * multipliers[:, None], multipliers


def in_row_space(problem: Problem, start: Start) -> tuple[Problem, Start, Callable[[Fit], Fit]]:
    """The same ridge problem on n columns, its start, and the way back for its fits."""
    columns, multipliers = _equally_penalised(problem)
    basis, reduced = linalg.qr(columns)
    smaller = problem._replace(
        columns=reduced, factor=jnp.ones(len(reduced), reduced.dtype), unit=None, groups=None
    )

    def expand(fits: Fit) -> Fit:
        return dataclasses.replace(fits, coef=fits.coef @ basis.T * multipliers)

    return smaller, start._replace(coef=start.coef / multipliers @ basis), expand


def least_squares_ridge(problem: Problem, lams: Float[Array, " m"]) -> Start:
    """The ridge fits at α = 0, in closed form."""
    columns, multipliers = _equally_penalised(problem)
    roots, shares = jnp.sqrt(problem.shares), problem.has_intercept * problem.shares
    means, y_mean = columns @ shares, problem.y @ shares
    rows, y = (columns - means[:, None]) * roots, (problem.y - y_mean) * roots
    is_wide = len(rows) > len(y)
    values, vectors = linalg.eigh(rows.T @ rows if is_wide else rows @ rows.T)
    is_null = values < len(values) * epsilon(values) * values[-1]
    inverses = jnp.where(is_null, 0, 1 / (values + lams[:, None]))
    solved = (inverses * ((y if is_wide else rows @ y) @ vectors)) @ vectors.T
    coef = solved @ rows.T if is_wide else solved
    scales = jnp.linalg.norm(y - coef @ rows, axis=1)
    return Start(coef * multipliers, y_mean - coef @ means, scales)
