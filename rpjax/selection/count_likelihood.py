"""The likelihood of counts as recorded, and their cross-validation.

The negative binomial always judges the rows. Its own likelihood weighs large and small counts
nearly alike, so where the log-linear model is wrong, its predictions can miss the large ones badly.
Poisson's makes them add up, under any law of the counts.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from rpjax.model.count_law import held
from rpjax.model.family import Family
from rpjax.model.results import Start
from rpjax.selection.fixed_weights import WeightedSample
from rpjax.selection.held_out import CountJudge, Judge, of_constants
from rpjax.selection.recorded import Likelihood, Recorded, as_recorded
from rpjax.selection.validation import RecordedValidation
from rpjax.solver.problem import Limits
from rpjax.starts.standard_table import StandardTable


@dataclass(frozen=True)
class CountLikelihood(Likelihood):
    poisson: Family
    most_gap: float  # in the logarithm of the total, from which `poisson` takes over
    needs_point: bool = True  # if not, only the rows and the family are used

    def refit(
        self, width: int, table: StandardTable, robust: Start, alpha: Any, limits: Limits
    ) -> Recorded:
        judged = as_recorded(width, table, robust, alpha, limits)
        shares, y, eta = jax.device_get((judged.shares, table.problem.y, judged.eta))
        with np.errstate(divide="ignore"):
            if abs(np.log(shares @ y / (shares @ np.exp(held(eta))))) < self.most_gap:
                return judged
        family = jax.tree.unflatten(
            jax.tree.structure(self.poisson), jax.tree.leaves(judged.family)
        )
        own = judged._replace(family=family)
        if self.needs_point:
            own = as_recorded(width, own.applied(table), judged.start, 0 * alpha, limits)
        prior = judged.prior._replace(least_dispersion=judged.start.scale)
        return own._replace(is_gross=judged.is_gross, prior=prior)


@dataclass(frozen=True)
class CountValidation(RecordedValidation):
    def judge(
        self, table: StandardTable, samples: list[WeightedSample], trust: Any, held_out: np.ndarray
    ) -> Judge:
        offset = np.asarray(table.problem.offset)
        judge = CountJudge(*super().judge(table, samples, trust, held_out))._replace(offset=offset)
        # Overdispersion makes a nat of Poisson's likelihood worth less.
        constant = of_constants(judge, [sample.constant for sample in samples[1:]]).sum()
        return judge._replace(scale=judge.scale * max(2 * constant, 1))
