"""Cross-validation of two classes: as recorded, or where some labels are known to be flipped."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rpjax.model.results import Fit, Start, point_of
from rpjax.responses.classes.flips import Flips, LabelPrior, fit_flips
from rpjax.runtime.arrays import tiny, total
from rpjax.runtime.programs import program
from rpjax.selection.fixed_weights import Verdict, WeightedSample
from rpjax.selection.held_out import COSTLIEST, RecordedJudge
from rpjax.selection.validation import RecordedValidation, Validation
from rpjax.starts.found import Sample
from rpjax.starts.standard_table import StandardTable, Units

# A few dozen rows cannot show how many labels are flipped, so a prior of this weight expects some.
_EXPECTING_ROWS = 20.0
_SURELY_WRONG = 0.1  # a label loses weight once its chance of being right is below this


class BinaryJudge(RecordedJudge):
    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The log loss. It is bounded well past a gross label's, so that no far row decides."""
        return np.fmin(np.logaddexp(0, (1 - 2 * y) * fitted), COSTLIEST - np.log(self.scale))


@dataclass(frozen=True)
class BinaryValidation(RecordedValidation):
    judge_type = BinaryJudge


class FlipJudge(NamedTuple):
    """For labels that may be flipped. A fit is judged after the best line through its log odds.

    Shrinking makes the odds timid without spoiling their order, and on few rows much of it pays.
    """

    table: StandardTable
    shares: Any  # of each row's held-out odds that each fold supplies

    @property
    def units(self) -> Units:
        return self.table.units

    def of_fold(self, fold: int, points: Start) -> np.ndarray:
        return np.asarray(centred_odds(self.table, points)[0]) * self.shares[fold]

    def flips(self, by_fold: Any) -> Flips:
        prior = self.table.prior
        prior = prior._replace(counts=np.asarray(prior.counts) * self.shares.sum(axis=0))
        return jax.device_get(_held_out_flips(prior, self.table.problem.y, np.sum(by_fold, axis=0)))

    def calibration_at(self, points: Fit) -> Flips:
        """As the folds' fits show them, with the line for the whole sample's, which comes first."""
        whole, *folds = (point_of(points[place : place + 1]) for place in range(len(points.lam)))
        flips = self.flips([self.of_fold(fold, point) for fold, point in enumerate(folds)])
        flips = jax.tree.map(lambda x: x[0], flips)
        shift = flips.slope * np.asarray(centred_odds(self.table, whole)[1])[0]
        change = np.array([[1, 0], [shift, 1]])
        return flips._replace(
            offset=flips.offset - shift, information=change.T @ flips.information @ change
        )

    def goal(self, samples: list[Sample]) -> float:
        return np.inf

    def errors(self, by_fold: Any) -> np.ndarray:
        return np.asarray(self.flips(by_fold).cost) * self._nat

    @property
    def margins(self) -> tuple[float, float]:
        """The line itself gains about one nat by chance."""
        return self._nat, 2 * self._nat

    @property
    def _nat(self) -> float:
        """In the errors' units."""
        return 1 / float(np.asarray(self.table.prior.counts) @ self.shares.sum(axis=0))


@dataclass(frozen=True)
class FlipValidation(Validation):
    """The robust loss all along the path, where with no σ it cannot collapse."""

    def verdict(
        self, table: StandardTable, start: Start, alpha: Array, is_lenient: Array
    ) -> Verdict:
        """A sparse start errs on hard rows too, so only its surest verdicts count."""
        *_, is_right = table.prior.cost(table.problem.y, table.problem.eta_at(start), start.scale)
        trust = jnp.clip(is_right / _SURELY_WRONG, 1e-6, 1)
        return Verdict(
            jnp.where(alpha > 0, trust, 1), trust, jnp.ones_like(alpha), 0 * alpha, alpha
        )

    def judge(
        self, table: StandardTable, samples: list[WeightedSample], trust: Any, held_out: np.ndarray
    ) -> FlipJudge:
        return FlipJudge(table, held_out / np.maximum(held_out.sum(axis=0), 1e-300))


@program()
def centred_odds(table: StandardTable, points: Start) -> tuple[Float[Array, "m n"], Array]:
    """The log odds less their mean, and that mean. A fold's own would tell of the rows it lacks."""
    coef, intercept, _ = jax.vmap(table.units.standardise)(points)
    odds = coef @ table.problem.columns
    mean = table.problem.has_intercept * (odds @ table.ordinary_shares())
    return odds - mean[:, None], mean + intercept


@program()
def _held_out_flips(prior: LabelPrior, y: Array, odds: Float[Array, "m n"]) -> Flips:
    ordinary = prior.counts * jnp.where(prior.remote, 1e-3, 1)

    def of(eta: Array) -> Flips:
        unit = ordinary @ jnp.abs(eta) / total(ordinary) + tiny(eta)
        flips = fit_flips(prior, y, eta / unit, jnp.ones(2, eta.dtype), _EXPECTING_ROWS)
        return flips._replace(slope=jnp.where(unit > 2 * tiny(eta), flips.slope / unit, 1))

    return jax.vmap(of)(odds)
