"""How a fold's fits are judged by the rows that it did not see."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from rpjax.model.flips import Flips, LabelPrior, fit_flips
from rpjax.model.log_odds import SURPRISE
from rpjax.model.results import Fit, Start, point_of, used_columns
from rpjax.runtime.arrays import tiny, total
from rpjax.runtime.programs import program
from rpjax.starts.found import Sample
from rpjax.starts.standard_table import StandardTable, Units

# A few dozen rows cannot show how many labels are flipped, so a prior of this weight expects some.
_EXPECTING_ROWS = 20.0
_COSTLIEST = -2 * np.log(SURPRISE)
_NEAR = 1.5
_FARTHEST = 1e77  # scales, so that a square stays finite


class Judge(NamedTuple):
    """For a numeric response, whose folds' errors add up."""

    columns: np.ndarray  # these and the next two are those of the table of all rows
    y: np.ndarray
    units: Units
    trust: np.ndarray  # in each row, for each fold; it sums to 1
    scale: float  # in the table's units
    ceilings: Any = None  # on each fold's error
    offset: Any = None  # that of the table of all rows

    def of_fold(self, fold: int, points: Start) -> np.ndarray:
        """Σ trust·loss, for points in the user's units.

        The trust in a row does not depend on the point, and the loss never levels off, so no point
        can gain by giving rows up.
        """
        rows, used = np.flatnonzero(self.trust[fold]), used_columns(points.coef)
        with np.errstate(over="ignore", invalid="ignore"):
            coef, intercept, _ = self.units.standardise(points)
            fitted: Any = intercept[..., None] + coef[..., used] @ self.columns[np.ix_(used, rows)]
            fitted += 0 if self.offset is None else self.offset[rows]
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

    def goal(self, samples: list[Sample]) -> float:
        """An error that a path must come near before it may end: that of the folds' starts.

        Of nearly equal columns, the difference enters only long after the error has levelled off.
        Only a tall table's path is sure to come that near, since it ends at least squares.
        """
        if float(samples[0].table.problem.n_rows) < 2 * np.isfinite(self.units.x_spread).sum():
            return np.inf
        starts = (jax.device_get((each.table.units, each.found.start)) for each in samples[1:])
        points = (jax.tree.map(lambda x: x[None], units.restore(start)) for units, start in starts)
        return _NEAR * float(self.errors([self.of_fold(*each) for each in enumerate(points)])[0])

    def flips_at(self, points: Fit) -> Flips | None:
        return None


class RecordedJudge(Judge):
    """For labels as recorded. Its `scale` is one nat, in the errors' units."""

    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The log loss. It is bounded well past a gross label's, so that no far row decides."""
        return np.fmin(np.logaddexp(0, (1 - 2 * y) * fitted), _COSTLIEST - np.log(self.scale))

    @property
    def margins(self) -> tuple[float, float]:
        """The best point of a path often gains one nat on pure noise."""
        return 2 * self.scale, 2 * self.scale


class ClassJudge(RecordedJudge):
    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """`fitted` has the axes (point, class, row)."""
        own = special.log_softmax(fitted, axis=1)[:, y.astype(int), np.arange(len(y))]
        return np.fmin(-own, _COSTLIEST - np.log(self.scale))


class CountJudge(RecordedJudge):
    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Half of Poisson's deviance, which the mean minimises under any law of the counts.

        No prediction is let past the largest count, so that no far row decides.
        """
        highest = np.log(self.y[self.trust.any(axis=0)].max() + 1)
        eta = np.clip(np.nan_to_num(fitted, nan=highest), -(_COSTLIEST**2), highest)
        return special.xlogy(y, y) - y * (eta + 1) + np.exp(eta)


class LabelJudge(NamedTuple):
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

    def flips_at(self, points: Fit) -> Flips:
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


def of_constants(judge: Judge | LabelJudge, constants: list[Any]) -> np.ndarray:
    """`of_fold`, for each fold's empty model."""
    coef = np.zeros((1, *np.shape(constants[0]), len(judge.units.x_spread)))
    points = (Start._make([coef, np.array([constant]), np.ones(1)]) for constant in constants)
    return np.array([judge.of_fold(fold, each) for fold, each in enumerate(points)])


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
