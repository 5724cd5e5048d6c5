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

from rpjax.model.family import AbstractFamily
from rpjax.model.results import Start
from rpjax.model.robust import weighted_moments
from rpjax.responses.counts.law import held
from rpjax.runtime.arrays import total
from rpjax.runtime.programs import program
from rpjax.selection.fixed_weights import WeightedSample
from rpjax.selection.held_out import COSTLIEST, Judge, RecordedJudge, of_constants
from rpjax.selection.recorded import Likelihood, Recorded, as_recorded, proofs
from rpjax.selection.validation import RecordedValidation
from rpjax.solver.block import gather
from rpjax.solver.problem import Limits
from rpjax.starts.found import Found
from rpjax.starts.standard_table import StandardTable

_RARE = 5.0  # nats
# Of a column's own. A start that rejects one side of a column must not make that side look far.
_LEAST_SPREAD = 0.6
_LEAST_ZEROS = 0.2  # of the rows: with fewer, no dispersion is that large


@dataclass(frozen=True)
class CountLikelihood(Likelihood):
    poisson: AbstractFamily
    most_loss: float  # as a share of its deviance, from which `poisson` takes over
    proof: float  # see `Family.gross_errors`
    needs_point: bool = True  # if not, only the rows and the family are used

    def screened(self, table: StandardTable, found: Found, alpha: Any) -> StandardTable:
        if not alpha:
            return table
        shares, remote, is_error = _screen(found.capacity, table, found.start)
        problem, prior = table.problem._replace(shares=shares), table.prior._replace(remote=remote)
        return table._replace(problem=problem, prior=prior, is_error=is_error)

    def choosing(
        self, table: StandardTable, found: Found, alpha: Any, limits: Limits
    ) -> Recorded | None:
        """Past a dispersion of 1 + 1/α, the loss weighs little but the zeros."""
        y, shares = jax.device_get((table.problem.y, table.problem.shares))
        if not alpha or shares @ (y == 0) < _LEAST_ZEROS:
            return None
        judged = self._judged(found.capacity, table, found.start, alpha, limits)
        return judged if alpha * float(judged.start.scale) > 1 + alpha else None

    def _judged(self, width: int, table: StandardTable, *rest: Any) -> Recorded:
        return as_recorded(
            width, table, *rest, proofs(table, self.proof), ~np.asarray(table.is_error)
        )

    def refit(
        self, width: int, table: StandardTable, robust: Start, alpha: Any, limits: Limits
    ) -> Recorded:
        prior, judged = (
            jax.device_get(table.prior),
            self._judged(width, table, robust, alpha, limits),
        )
        if self.most_loss and _loss_to_poisson(table, judged) < self.most_loss:
            return judged
        shrinkage = jax.tree.leaves(judged.family)
        own = judged._replace(
            family=jax.tree.unflatten(jax.tree.structure(self.poisson), shrinkage)
        )
        if self.needs_point:
            counts = prior.counts * ~np.asarray(judged.is_gross)
            believed = own.applied(table)._replace(prior=prior._replace(counts=counts))
            own = self._judged(width, believed, own.start, 0 * alpha, limits)
        prior = judged.prior._replace(least_dispersion=judged.start.scale)
        return own._replace(is_gross=judged.is_gross, prior=prior)


@program(1, effort="least")
def _screen(width: int, table: StandardTable, start: Start) -> tuple[Array, Array, Array]:
    """The shares without errors or false zeros, the rows that are remote, and the errors.

    A count that is too low costs the negative binomial little, so such rows keep enough weight to
    flatten the fit, and then look ordinary.
    """
    problem, prior, block = table.problem, table.prior, gather(start, width)
    rows = (problem.y, problem.eta_at(start), start.scale)
    kept = problem.shares * prior.cost(*rows)[2]
    cells, is_measured = problem.columns[block.columns], block.used & ~table.tied[block.columns]
    centre, spread = weighted_moments(cells, kept / total(kept), 1.0)
    z = (cells - centre[:, None]) / jnp.maximum(spread, _LEAST_SPREAD)[:, None]
    z = jnp.where(is_measured[:, None], z, 0)
    # Laurent and Massart's bound on χ².
    size = total(is_measured)
    is_remote = total(z.T**2) > size + 2 * jnp.sqrt(size * _RARE) + 2 * _RARE
    is_unlikely = prior._replace(remote=is_remote).cost(*rows)[2] < 0.5
    is_error = table.is_error | (is_unlikely & is_remote)
    shares = jnp.where(is_error | (is_unlikely & (problem.y == 0)), 0, problem.shares)
    return shares / total(shares), is_remote | prior.remote, is_error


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


class CountJudge(RecordedJudge):
    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Half of Poisson's deviance, which the mean minimises under any law of the counts.

        No prediction is let past the largest count, so that no far row decides.
        """
        highest = np.log(self.y[self.trust.any(axis=0)].max() + 1)
        eta = np.clip(np.nan_to_num(fitted, nan=highest), -(COSTLIEST**2), highest)
        return special.xlogy(y, y) - y * (eta + 1) + np.exp(eta)


@dataclass(frozen=True)
class CountValidation(RecordedValidation):
    judge_type = CountJudge

    def judge(
        self, table: StandardTable, samples: list[WeightedSample], trust: Any, held_out: np.ndarray
    ) -> Judge:
        judge = super().judge(table, samples, trust, held_out)
        # Overdispersion makes a nat of Poisson's likelihood worth less.
        constant = of_constants(judge, [sample.constant for sample in samples[1:]]).sum()
        return judge._replace(scale=judge.scale * max(2 * constant, 1))
