"""Each row's loss in its linear predictors, at a held scale, and its derivatives by autodiff."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rpjax.model.data import Data
from rpjax.model.family import AbstractFamily
from rpjax.runtime.padding import pad_to, padded_rows
from rpjax.runtime.programs import program


class Metric(Protocol):
    """A `Linearised`. Each of these takes a pass over X, so only a loss that needs it asks."""

    @property
    def reach(self) -> np.ndarray: ...

    @property
    def leverages(self) -> np.ndarray: ...


class RowTerms(NamedTuple):
    scores: Float[np.ndarray, "m n"]
    hessians: Float[np.ndarray, "m m n"]
    weights: Any = 1.0  # of robustness, which multiply both
    bends: Any = 0.0  # what a weight takes from its row's Hessian, by following the fit


@dataclasses.dataclass(frozen=True)
class RowLoss:
    """As it stands, that of additive errors. Other kinds of response say where theirs differs."""

    #: The longest step of η that Newton's method is trusted with.
    longest_step: ClassVar[float] = math.inf
    #: What multiplies the nats of naming a column, in its description length.
    naming_price: ClassVar[float] = 1.15
    has_units: ClassVar[bool] = True
    #: Whether a residual can show its own size: how widely y spreads, and that a far row is wrong.
    shows_misses: ClassVar[bool] = True

    y: np.ndarray
    counts: np.ndarray
    precisions: np.ndarray  # that multiply the counts, and add no evidence
    offset: np.ndarray
    row_scales: np.ndarray
    family: AbstractFamily
    scale: float
    alpha: float

    @classmethod
    def of(cls, data: Data, precisions: Any, family: Any, scale: Any, alpha: Any) -> Self:
        """`data.weights` are counts."""
        ones = np.ones(len(data.y))
        scales = ones if data.row_scales is None else np.array(data.row_scales)
        rows = (data.y.copy(), data.weights, precisions * ones, data.eta(0 * ones), scales)
        return cls(*rows, family, float(scale), float(alpha))

    def on(self, rows: np.ndarray) -> Self:
        names = ("y", "counts", "precisions", "offset", "row_scales")
        return dataclasses.replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def most_coefficients(self) -> float:
        """That its rows can hold, beside the intercept. A paired design has one for two rows."""
        return 0.55 * self.counts.sum()

    @property
    def bears_idle_columns(self) -> bool:
        """If not, those beyond the model's own get one step of Newton's method."""
        return True

    def nuisances(self, eta: np.ndarray) -> Float[np.ndarray, "q n"]:
        """The move of η that is like each other parameter on which the effects depend."""
        return eta[:0]

    def terms(self, eta: Float[np.ndarray, "m n"]) -> RowTerms:
        scales, unit = self.row_scales, self.family.unit(self.scale) * self.row_scales
        rows = (self.y / scales, (eta[0] + self.offset) / scales)
        own = (self.family, np.float64(self.scale), np.float64(self.alpha))
        losses, slopes, curvatures = by_row(_family_slopes, own, rows)
        slopes, curvatures = slopes * (unit / scales), curvatures * (unit / scales) ** 2
        weights, bends = np.exp(-self.alpha * losses), self.alpha * slopes**2
        return RowTerms(-unit * slopes[None], curvatures[None, None].clip(0), weights, bends)

    def prior_scores(self, eta: np.ndarray, metric: Metric) -> Any:
        """Those of a prior that keeps a fit of many columns finite."""
        return 0.0

    def settled(self, eta: np.ndarray, metric: Metric, is_refitted: bool) -> Self:
        """With whatever else its law takes from this fit."""
        return self

    def variances(self, eta: np.ndarray, hessians: np.ndarray) -> Any:
        """The model's variance of each row's score over its Hessian, but for a common factor."""
        return self.row_scales**2

    def believed_factor(self, seen: float) -> float:
        """That factor, given what the scores show of it."""
        return seen


def slopes_of(losses: Callable[[Array], Array], eta: Array) -> tuple[Array, Array, Array]:
    """Each row's loss, and its first two derivatives."""
    ones = jnp.ones_like(eta)
    (values, slopes), (_, curvatures) = jax.jvp(
        lambda eta: jax.jvp(losses, (eta,), (ones,)), (eta,), (ones,)
    )
    return values, slopes, curvatures


def by_row(function: Any, shared: tuple[Any, ...], rows: tuple[np.ndarray, ...]) -> list[Any]:
    """A program on padded rows."""
    n = len(rows[0])
    with jax.enable_x64(True):
        results = function(*shared, *(pad_to(each, (padded_rows(n),)) for each in rows))
    return [np.asarray(each)[:n] for each in results]


@program(effort="least")
def _family_slopes(family: Any, scale: Array, alpha: Array, y: Array, eta: Array) -> Any:
    return slopes_of(lambda eta: 0.5 * family.deviances(y, eta, scale, alpha), eta)
