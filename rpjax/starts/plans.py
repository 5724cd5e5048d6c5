"""How a family's start is searched for: its guesses, its rounds, and what follows them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from rpjax.runtime.arrays import tiny
from rpjax.solver.problem import Problem
from rpjax.starts.found import Found, Sample
from rpjax.starts.standard_table import StandardTable

SPREADS = ("auto", "constant")
_LONGEST_WORKING = 3.0
#: Names in `subsets.py`. To cut by the residual would be to cut by y itself.
GUESSES = ("inliers", "near", "short tail")


class Round(NamedTuple):
    """One step of a local search. All fields are numbers, so that a plan is an array."""

    alpha: float
    steps: float  # of the solver
    confined: float = 1  # 1 while the search keeps to its guess at the rows
    surplus: float = 0  # columns carried beyond the best model, as a share of the pool
    least_size: float = 0  # rows are judged by at least this many columns, whether they pay or not
    shrink: float = 1  # of the scale, so that the solver finds the tight majority
    growth: float = 0  # if not 0, the size is the last round's plus this, whatever pays
    resumes: float = 0  # 1 if the next round goes on from the refit, and not from least squares


Style = tuple[Round, ...]

_BY_LEAST_SIZE = tuple(
    Round(alpha=1, steps=4, confined=size > 0, surplus=0.1, least_size=size, resumes=1)
    for size in (3, 6, 8, 6, 0, 0)
)
# A working response only roughly shows which columns pay, so each size near the best is tried.
_BY_GROWTH = tuple(
    Round(alpha=1, steps=5, confined=0, surplus=0.1, growth=growth, resumes=1)
    for growth in (-1, 2, 1, 1, -2, -1)
)


@dataclass(frozen=True)
class Search:
    """For a family that is fitted through working responses."""

    alpha: float = 1.0  # of every round

    guesses: tuple[str, ...] = GUESSES

    @property
    def on_all_rows(self) -> Round:
        """After a search on a sample."""
        return Round(self.alpha, steps=5, resumes=1)

    def styles(self, is_narrow: bool, is_final: bool) -> tuple[Style, ...]:
        """The rounds of each pass, in turn. Unless it `is_final`, a search only judges the rows."""
        narrow = (_BY_LEAST_SIZE[::2] + _BY_GROWTH[1::2] * is_final,)
        styles = narrow if is_narrow else (_BY_LEAST_SIZE, _BY_GROWTH)
        return tuple(tuple(each._replace(alpha=self.alpha) for each in style) for style in styles)

    def start(self, table: StandardTable, method: Any, find: Callable[..., Sample]) -> Sample:
        return find(table, method)

    def first_inliers(self, table: StandardTable) -> Array:
        """Before any fit."""
        return jnp.ones_like(table.problem.y)

    def first_scale(self, residual_scale: Array, last: Array) -> Array:
        """For a round's refit. No dispersion is above the variance of the working residuals."""
        return jnp.minimum(last, residual_scale**2)

    def as_least_squares(
        self, problem: Problem, eta: Array, scale: Array, counts: Array
    ) -> tuple[Problem, Array, Array]:
        """The working response η + score/Hessian, its residuals, and counts of equal evidence."""
        family, alpha = problem.family, problem.family.default_alpha
        score, hessian, _ = family.derivatives(problem.y, eta, scale, alpha)
        hessian = jnp.maximum(hessian, jnp.abs(score) / _LONGEST_WORKING) + tiny(score)
        counts *= (weights := family.weights(problem.y, eta, scale, alpha) * hessian)
        working = score / hessian
        counts *= counts @ working**2 / (counts @ (weights * working**2) + tiny(score))
        y = jnp.where(counts > 0, eta - problem.eta(jnp.zeros_like(eta)) + working, 0)
        return problem._replace(y=y), working, counts

    def has_far_cells(self, table: StandardTable) -> Array:
        """So many that `past_far_cells` is worth its cost."""
        return jnp.bool_(False)

    def past_far_cells(
        self, table: StandardTable, found: Found, has_any: Array, search: Callable[..., Found]
    ) -> Found:
        """A start that bad cells, spread over all of X, have not misled."""
        return found

    def scale_rows(self, samples: list[Sample], spread: str, is_final: bool) -> list[Sample]:
        """The samples, with the scales that their rows are to be judged against."""
        return samples

    def scale_rows_ahead(self, table: Any, found: Any, ahead: Callable[..., Any]) -> StandardTable:
        """From the shapes of a table and its start, those of the scaled table."""
        return table
