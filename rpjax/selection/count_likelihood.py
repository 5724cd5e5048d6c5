"""The likelihood of counts as recorded, and their cross-validation.

The negative binomial always judges the rows. Its own likelihood weighs large and small counts
nearly alike, so where the log-linear model is wrong, its predictions can miss the large ones badly.
Poisson's makes them add up, under any law of the counts.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from rpjax.model.count_law import held
from rpjax.model.family import Family
from rpjax.model.results import Start
from rpjax.model.robust import weighted_moments
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.selection.fixed_weights import WeightedSample
from rpjax.selection.held_out import CountJudge, Judge, of_constants
from rpjax.selection.recorded import Likelihood, Recorded, as_recorded
from rpjax.selection.validation import RecordedValidation
from rpjax.solver.block import gather
from rpjax.solver.problem import Limits
from rpjax.starts.found import Found
from rpjax.starts.standard_table import StandardTable

_RARE = 5.0  # nats


@dataclass(frozen=True)
class CountLikelihood(Likelihood):
    poisson: Family
    most_loss: float  # as a share of its deviance, from which `poisson` takes over
    proof: float  # see `Family.gross_errors`
    needs_point: bool = True  # if not, only the rows and the family are used

    def screened(self, table: StandardTable, found: Found, alpha: Any) -> StandardTable:
        if not alpha:
            return table
        shares = _without_bad_leverage(found.capacity, table, found.start)
        return table._replace(problem=table.problem._replace(shares=shares))

    def refit(
        self, width: int, table: StandardTable, robust: Start, alpha: Any, limits: Limits
    ) -> Recorded:
        proof = np.float64(self.proof)
        own = judged = as_recorded(width, table, robust, alpha, limits, proof)
        if not self.most_loss or _loss_to_poisson(table, judged) >= self.most_loss:
            prior = jax.tree.leaves(judged.family)
            own = own._replace(family=jax.tree.unflatten(jax.tree.structure(self.poisson), prior))
            if self.needs_point:
                own = as_recorded(width, own.applied(table), own.start, 0 * alpha, limits, proof)
            own = own._replace(prior=own.prior._replace(least_dispersion=judged.start.scale))
        shares, counts = jax.device_get((judged.shares, table.prior.counts))
        return own._replace(is_gross=(shares == 0) & (counts > 0))


@program(1, effort="least")
def _without_bad_leverage(width: int, table: StandardTable, start: Start) -> Array:
    """The shares, less the rows that are far out in the start's columns, and likely outliers.

    A count that is too low costs the negative binomial little, so such rows keep enough weight to
    flatten the fit, and then look ordinary.
    """
    problem, prior, block = table.problem, table.prior, gather(start, width)
    rows = (problem.y, problem.eta_at(start), start.scale)
    kept = problem.shares * prior.cost(*rows)[2]
    cells, is_measured = problem.columns[block.columns], block.used & ~table.tied[block.columns]
    centre, spread = weighted_moments(cells, kept / total(kept), 1.0)
    z = jnp.where((is_measured & (spread > 0))[:, None], (cells.T - centre).T / spread[:, None], 0)
    # Laurent and Massart's bound on χ².
    size = total(is_measured)
    is_remote = total(z.T**2) > size + 2 * jnp.sqrt(size * _RARE) + 2 * _RARE
    is_bad = is_remote & (prior._replace(remote=is_remote).cost(*rows)[2] < 0.5)
    shares = jnp.where(is_bad, 0, problem.shares)
    return shares / total(shares)


def _loss_to_poisson(table: StandardTable, judged: Recorded) -> float:
    """The share of Poisson's deviance that one step toward that likelihood's fit would save."""
    problem, shares, eta, coef = jax.device_get(
        (table.problem, judged.shares, judged.eta, judged.start.coef)
    )
    rows = np.flatnonzero(shares)
    y, shares, mean = problem.y[rows], shares[rows], np.exp(held(eta[rows]))
    if not (np.isfinite(mean).all() and y.any()):
        return 0.0
    mean *= (shares @ y / (shares @ mean)) ** problem.has_intercept
    design = np.c_[0 * y + problem.has_intercept, problem.columns[np.ix_(coef != 0, rows)].T]
    roots = np.sqrt(shares * mean)
    design *= roots[:, None]
    saved = design @ np.linalg.lstsq(design, shares * (y - mean) / roots)[0]
    return float(saved @ saved / (2 * shares @ special.kl_div(y, mean) + 1e-12))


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
