"""What a kind of response must say of itself. The kinds are in `rpjax.responses`."""

import abc
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from rpjax.inference.held_loss import held_loss
from rpjax.inference.row_loss import RowLoss
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.family import AbstractFamily
from rpjax.model.results import Fit, Status
from rpjax.pipeline.by_criterion import ByCriterion
from rpjax.pipeline.settings import Tuned
from rpjax.pipeline.stages import Walker
from rpjax.results.folds import Folds
from rpjax.results.level_rules import LevelRules
from rpjax.selection.recorded import Likelihood
from rpjax.selection.scored_path import Recipe
from rpjax.selection.validation import Validation
from rpjax.tables.design import Design

if TYPE_CHECKING:
    from rpjax.results.raw_fit import RawFit
    from rpjax.results.result import FitResult
    from rpjax.results.tuners import Tuner


@dataclasses.dataclass(frozen=True, kw_only=True)
class Response(abc.ABC):
    """The user's options for this kind, and how y is read. It holds no row.

    `fit_model` calls `learnt`, `for_family`, `tuned` and then `judged`.
    """

    #: As the command's --family has it.
    name: ClassVar[str]
    #: What the coefficients are effects on, if not on y itself.
    effect_scale: ClassVar[str] = ""
    #: What its `sizes` are, if not the coefficients themselves.
    size_meaning: ClassVar[str] = ""
    #: The name of the ratio that a coefficient is the logarithm of, if it is.
    ratio: ClassVar[str] = ""
    #: What a model explains a share of, and what gives the effects at α = 0.
    spread_noun: ClassVar[str] = "deviance"
    plain_method: ClassVar[str] = "The likelihood of every row"
    #: The function of `rpjax.plots` that shows its rows.
    row_plot: ClassVar[str]
    #: Whether it has `levels`.
    absorbs: ClassVar[bool] = False
    #: For the tests of dependent rows. A kind with several contrasts needs its own.
    held_loss = staticmethod(held_loss)

    #: "auto" lets each row have a scale of its own.
    spread: str = "constant"

    @property
    def exposure_column(self) -> str | None:
        """The column of new rows that multiplies their prediction, if the fit named one."""
        return None

    def read(self, y: Any) -> Any:
        """A user's y, as numbers."""
        return y

    def learnt(self, design: Design) -> Self:
        """With whatever it takes from the rows. It refuses a y that it cannot fit."""
        return self

    def for_family(self, data: Data) -> Data:
        """With y, the weights and the offset as the family takes them."""
        return data

    def tuned(self, tuner: "Tuner", design: Design) -> "RawFit":
        return tuner.run(design, self)

    @property
    @abc.abstractmethod
    def family(self) -> AbstractFamily: ...

    @property
    def intercept_shape(self) -> tuple[int, ...]:
        """That of one column's coefficients too."""
        return ()

    @property
    def n_contrasts(self) -> int:
        """The coefficients of one column that are free to vary."""
        return 1

    def effects(self, coef: np.ndarray) -> np.ndarray:
        """With a first axis of linear predictors, and without any part that moves nothing."""
        return coef[None]

    def contrasts(self, coef: np.ndarray) -> np.ndarray:
        """With a first axis of predictors that are free to vary."""
        return coef[None]

    def sizes(self, coef: Any) -> np.ndarray:
        """One number for each column."""
        return coef

    @property
    def coefficient_plot(self) -> Callable[..., Any] | None:
        """In place of the usual intervals of `plots.coefficients`."""
        return None

    @abc.abstractmethod
    def start_from(self, model: Any) -> tuple[Any, Any, Any]:
        """The coefficients, intercept and scale of a fitted estimator."""

    def likelihood(self, has_given_lam: bool) -> Likelihood | None:
        """What refits the robust fit's columns without the gross errors, if anything does."""
        return None

    def walker(self, recipe: Recipe, mends: tuple[Status, ...], has_given_lam: bool) -> Walker:
        """For a choice of λ by a criterion."""
        return ByCriterion(recipe, self.spread, mends, self.likelihood(has_given_lam))

    @property
    @abc.abstractmethod
    def validation(self) -> Validation:
        """For a choice by cross-validation."""

    @abc.abstractmethod
    def folds(self, cv: Any, design: Design, groups: Any) -> Folds: ...

    @abc.abstractmethod
    def loss_of(self, data: Data, tuned: Tuned, precisions: Any) -> RowLoss:
        """That which a tuned fit ended on. `data.weights` are counts."""

    @property
    def levels(self) -> LevelRules:
        raise ValueError(
            "absorb is for numbers and counts: with few rows to a level, it would stretch the odds "
            "ratios of classes. Keep the factor in X, with a penalty_factor of 0 (--unpenalised in "
            "the command), or name it as clusters (--cluster)."
        )

    def spread_holds(self, data: Data, tuned: Tuned, dependence: Dependence) -> bool:
        """Whether rows' own scales are more than what the blocks' shared errors explain."""
        return True

    def telling_gaps(self, data: Data, filled: np.ndarray, fit: Fit) -> tuple[Any, Any] | None:
        """The columns whose gaps must leave their rows out, if any do, and the weights then."""
        return None

    @abc.abstractmethod
    def noise_variances(self, tuned: Tuned, data: Data) -> Any:
        """On the scale of η, to weigh against the variance of a filled cell."""

    @abc.abstractmethod
    def judged(self, raw: "RawFit", **fields: Any) -> "FitResult":
        """Its own kind of result, from the common `fields`, with the rows judged."""

    def on_blocks(self, data: Data, dependence: Dependence) -> bool:
        """Report what is amiss in how y lies among the blocks, and say whether anything is."""
        return False
