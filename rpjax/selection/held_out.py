"""How a fold's fits are judged by the rows that it did not see."""

from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from rpjax.model.results import Fit, Start, used_columns
from rpjax.model.surprise import SURPRISE
from rpjax.starts.found import Sample
from rpjax.starts.standard_table import Units

COSTLIEST = -2 * np.log(SURPRISE)
_NEAR = 1.5


class FoldJudge(Protocol):
    """`Judge` says what each member means."""

    @property
    def units(self) -> Units: ...

    @property
    def margins(self) -> tuple[float, float]: ...

    def of_fold(self, fold: int, points: Start) -> np.ndarray: ...

    def errors(self, by_fold: Any) -> np.ndarray: ...

    def goal(self, samples: list[Sample]) -> float: ...

    def calibration_at(self, points: Fit) -> Any: ...


class Judge(NamedTuple):
    """Where the folds' errors add up."""

    columns: np.ndarray  # these and the next two are those of the table of all rows
    y: np.ndarray
    units: Units
    trust: np.ndarray  # in each row, for each fold; it sums to 1
    scale: float  # in the table's units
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
            return self.losses(self.y[rows], fitted) @ self.trust[fold, rows]

    def losses(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        raise NotImplementedError("each kind of response has its own")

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
        if float(samples[0].table.problem.n_rows) < 2 * self.units.is_open.sum():
            return np.inf
        starts = (jax.device_get((each.table.units, each.found.start)) for each in samples[1:])
        points = (jax.tree.map(lambda x: x[None], units.restore(start)) for units, start in starts)
        return _NEAR * float(self.errors([self.of_fold(*each) for each in enumerate(points)])[0])

    def calibration_at(self, points: Fit) -> Any:
        return None


class RecordedJudge(Judge):
    """For the likelihood of y as recorded. Its `scale` is one nat, in the errors' units."""

    @property
    def margins(self) -> tuple[float, float]:
        """The best point of a path often gains one nat on pure noise."""
        return 2 * self.scale, 2 * self.scale


def of_constants(judge: FoldJudge, constants: list[Any]) -> np.ndarray:
    """`of_fold`, for each fold's empty model."""
    coef = np.zeros((1, *np.shape(constants[0]), len(judge.units.x_spread)))
    points = (Start._make([coef, np.array([constant]), np.ones(1)]) for constant in constants)
    return np.array([judge.of_fold(fold, each) for fold, each in enumerate(points)])
