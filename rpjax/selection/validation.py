"""The parts of cross-validation that follow from what is predicted."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rpjax.model.penalties import ElasticNet, Lasso, Penalty
from rpjax.model.results import Fit, Start
from rpjax.selection.fixed_weights import Verdict, WeightedSample, falling_path, fix_weights
from rpjax.selection.held_out import FoldJudge, Judge, RecordedJudge
from rpjax.selection.recorded import Likelihood
from rpjax.solver.problem import Limits, Problem
from rpjax.starts.found import Sample
from rpjax.starts.standard_table import StandardTable

_SEGMENT = 5
# Past this many cells, one λ too many costs more than a look at the error.
_LARGE = 1_000_000


@dataclass(frozen=True)
class Validation(abc.ABC):
    """An estimator supplies one. It is hashable, since compiled code depends on it."""

    #: What `penalty="auto"` compares. Many correlated columns outvote a wrong label, where a
    #: lasso's few would learn it.
    penalties: ClassVar[tuple[Penalty, ...]] = (ElasticNet(0.15), Lasso())
    #: A ridge's grid begins at this times the Gram matrix's trace.
    ridge_height: ClassVar[float] = 0.3
    #: The automatic grid takes every so many values of λ.
    stride: ClassVar[int] = 1

    @abc.abstractmethod
    def verdict(
        self, table: StandardTable, start: Start, alpha: Array, is_lenient: Array
    ) -> Verdict: ...

    @abc.abstractmethod
    def judge(
        self, table: StandardTable, samples: list[WeightedSample], trust: Any, held_out: np.ndarray
    ) -> FoldJudge:
        """`held_out` has each row's weight in each fold."""

    def weighted(
        self, adaptive: bool, sample: Sample, alpha: Any, limits: Limits, *options: Any
    ) -> WeightedSample:
        table, start = sample.table, sample.found.start
        return fix_weights(self, adaptive, table, start, alpha, *options).on(table)

    def worth_comparing(
        self, penalties: tuple[Penalty, ...], whole: WeightedSample
    ) -> tuple[Penalty, ...]:
        return penalties

    @property
    def for_weights(self) -> "Validation":
        """The one that `fix_weights` is compiled for."""
        return self

    def reduced(self, problem: Problem) -> tuple[Problem, Array]:
        """A problem with the same path, and the means that it lacks of its columns and y."""
        return problem, jnp.zeros(len(problem.factor) + 1, problem.y.dtype)

    def segment(self, penalty: Penalty, sample: WeightedSample) -> int:
        """How many values of λ are solved between looks at the error."""
        return 1 if sample.problem.columns.size > _LARGE else _SEGMENT

    def path(
        self, penalty: Penalty, sample: WeightedSample, start: Start, lams: Any, limits: Limits
    ) -> Fit:
        return falling_path(penalty, sample.problem, start, sample.verdict.alpha, lams, limits)


@dataclass(frozen=True)
class RecordedValidation(Validation):
    """The likelihood of the rows that a sample's start, refitted, believes."""

    judge_type: ClassVar[type[RecordedJudge]]
    likelihood: Likelihood = Likelihood()

    def verdict(
        self, table: StandardTable, start: Start, alpha: Array, is_lenient: Array
    ) -> Verdict:
        ones = jnp.ones_like(table.problem.y)
        return Verdict(ones, ones, ones[0], 0 * alpha, 0 * alpha)

    def weighted(
        self, adaptive: bool, sample: Sample, alpha: Any, limits: Limits, *options: Any
    ) -> WeightedSample:
        table, found = self.likelihood.screened(sample.table, sample.found, alpha), sample.found
        recorded = self.likelihood.refit(found.capacity, table, found.start, alpha, limits)
        table, is_gross = recorded.applied(sample.table), np.asarray(recorded.is_gross)
        fixed = fix_weights(self, adaptive, table, recorded.start, alpha, *options).on(table)
        believed: Any = 1.0 - is_gross
        verdict = fixed.verdict._replace(weights=believed, trust=believed)
        return fixed._replace(verdict=verdict, is_gross=is_gross)

    def judge(
        self, table: StandardTable, samples: list[WeightedSample], trust: Any, held_out: np.ndarray
    ) -> Judge:
        shares = trusted_shares(held_out, trust)
        n_held_out = np.asarray(table.prior.counts) @ shares.any(axis=0)
        problem, units = jax.device_get((table.problem, table.units))
        own = (shares, 1 / n_held_out, problem.offset)
        return self.judge_type(problem.columns, problem.y, units, *own)


def trusted_shares(held_out: np.ndarray, trust: Any) -> np.ndarray:
    """They sum to 1. If no held-out row is trusted at all, they count alike."""
    shares = held_out * (trust if (held_out @ trust).any() else 1)
    return shares / shares.sum()
