"""How a fold's fits are judged by the rows that it did not see."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rpjax.model.families import SURPRISE
from rpjax.model.flips import Flips, LabelPrior, fit_flips
from rpjax.model.results import Start
from rpjax.runtime.arrays import tiny, total
from rpjax.runtime.programs import program
from rpjax.starts.standardised import Standardised, Units

# A few dozen rows cannot show how many labels are flipped, so a prior of this weight expects some.
_EXPECTING_ROWS = 20.0
_COSTLIEST = -2 * np.log(SURPRISE)
_FARTHEST = 1e77  # scales, so that a square stays finite


class Judge(NamedTuple):
    """For a numeric response, whose folds' errors add up."""

    columns: np.ndarray  # these and the next two are those of the table of all rows
    y: np.ndarray
    units: Units
    trust: np.ndarray  # in each row, for each fold; it sums to 1
    scale: float  # in the table's units
    ceilings: Any = None  # on each fold's error

    def of_fold(self, fold: int, points: Start) -> np.ndarray:
        """Σ trust·loss, for points in the user's units.

        The trust in a row does not depend on the point, and the loss never levels off, so no point
        can gain by giving rows up.
        """
        rows, used = np.flatnonzero(self.trust[fold]), np.flatnonzero(points.coef.any(axis=0))
        with np.errstate(over="ignore", invalid="ignore"):
            coef, intercept, _ = self.units.standardise(points)
            fitted: Any = intercept[:, None] + coef[:, used] @ self.columns[np.ix_(used, rows)]
            errors = self.losses(self.y[rows], fitted) @ self.trust[fold, rows]
        return errors if self.ceilings is None else np.minimum(errors, self.ceilings[fold])

    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """2s²(√(1 + r²/s²) − 1): the squared error, growing only linearly past s."""
        squares = np.minimum(np.abs(y - fitted) / self.scale, _FARTHEST) ** 2
        return 2 * (self.scale * self.units.y_spread) ** 2 * squares / (np.sqrt(1 + squares) + 1)

    def errors(self, by_fold: Any) -> np.ndarray:
        return np.sum(by_fold, axis=0)

    @property
    def margins(self) -> tuple[float, float]:
        """By which a model must beat the constant, and a penalty the one before it."""
        return 0.0, 0.0


class RecordedJudge(Judge):
    """For labels as recorded. Its `scale` is one nat, in the errors' units."""

    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The log loss. It is bounded well past a gross label's, so that no far row decides."""
        return np.fmin(np.logaddexp(0, (1 - 2 * y) * fitted), _COSTLIEST - np.log(self.scale))

    @property
    def margins(self) -> tuple[float, float]:
        """The best point of a path often gains one nat on pure noise."""
        return 2 * self.scale, 2 * self.scale


class LabelJudge(NamedTuple):
    """For labels that may be flipped. A fit is judged after the best line through its log odds.

    Shrinking makes the odds timid without spoiling their order, and on few rows much of it pays.
    """

    table: Standardised
    shares: Any  # of each row's held-out odds that each fold supplies

    def of_fold(self, fold: int, points: Start) -> np.ndarray:
        return np.asarray(centred_odds(self.table, points)[0]) * self.shares[fold]

    def flips(self, by_fold: Any) -> Flips:
        prior = self.table.prior
        prior = prior._replace(counts=np.asarray(prior.counts) * self.shares.sum(axis=0))
        return jax.device_get(_held_out_flips(prior, np.sum(by_fold, axis=0)))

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


@program()
def centred_odds(table: Standardised, points: Start) -> tuple[Float[Array, "m n"], Array]:
    """The log odds less their mean, and that mean. A fold's own would tell of the rows it lacks."""
    coef, intercept, _ = jax.vmap(table.units.standardise)(points)
    odds = coef @ table.problem.columns
    mean = table.problem.has_intercept * (odds @ table.ordinary_shares())
    return odds - mean[:, None], mean + intercept


@program()
def _held_out_flips(prior: LabelPrior, odds: Float[Array, "m n"]) -> Flips:
    ordinary = prior.counts * jnp.where(prior.remote, 1e-3, 1)

    def of(eta: Array) -> Flips:
        unit = ordinary @ jnp.abs(eta) / total(ordinary) + tiny(eta)
        flips = fit_flips(prior, eta / unit, jnp.ones(2, eta.dtype), _EXPECTING_ROWS)
        return flips._replace(slope=jnp.where(unit > 2 * tiny(eta), flips.slope / unit, 1))

    return jax.vmap(of)(odds)
