"""The record of a fit. Each kind of response adds its own fields, and answers its own questions."""

import abc
import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from rpjax.findings import Finding
from rpjax.inference.effects import Effects
from rpjax.inference.row_loss import RowLoss
from rpjax.inference.sandwich import Covariance
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.results import Fit, Status
from rpjax.results import json_values as values
from rpjax.results.options import Options
from rpjax.results.overview import Overview
from rpjax.results.raw_fit import RawFit
from rpjax.results.response import Response
from rpjax.results.separable_rows import SeparableRows
from rpjax.results.summary import effects_table
from rpjax.results.summary_notes import Remarks
from rpjax.results.uncertainty import (
    Deferred,
    Line,
    Uncertainty,
    uncertainty_from_json,
    warn_if_missing,
)
from rpjax.tables.absorbed import LevelEffects
from rpjax.tables.design import Terms
from rpjax.tables.filling import Filler

if TYPE_CHECKING:
    import pandas as pd

NO_ROWS = (
    "this model was saved without its training rows. Fit it again, and keep them with "
    "save(path, rows=True). The command writes them to rows.csv."
)


class Prediction(NamedTuple):
    cells: np.ndarray  # the selected features, without gaps
    fitted: np.ndarray  # η, without the offset
    gap_variance: Any  # what gaps and new levels add to each row's variance


@dataclasses.dataclass(frozen=True, eq=False)
class JudgedRows(abc.ABC):
    """What a fit made of each training row."""

    outliers: np.ndarray
    weights: np.ndarray

    @abc.abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Its own fields."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitResult(abc.ABC):
    """All that was learnt, in the user's units. Its methods take X as a matrix of features."""

    #: Whether columns can separate y, so that a coefficient has no bound.
    may_separate: ClassVar[bool] = False

    response: Response
    terms: Terms
    options: Options
    coef: np.ndarray  # of the response's `intercept_shape`, and then by feature
    intercept: Any
    alpha: float
    lam: float
    status: Status
    path: Fit
    scores: np.ndarray
    is_validated: bool  # whether cross-validation chose it
    penalty_factor: np.ndarray  # for each feature
    filler: Filler | None = None
    importances: np.ndarray | None = None  # for each of the table's columns
    dependence: Dependence | None = None
    absorbed: tuple[LevelEffects, ...] = ()
    overview: Overview | None = None  # an older file has none
    covariance: Deferred = Deferred(None)  # of its own coefficients, for predictions
    inference: Deferred = Deferred(None)  # an `Inference`, for summaries and tests
    unbounded: np.ndarray | None = None  # the intervals' open ends, of the `unbounded_shape`
    rows: Any = None  # its `JudgedRows`, unless it was saved without them
    findings: tuple[Finding, ...] = ()

    def __repr__(self) -> str:
        codes = [finding.code for finding in self.findings]
        shown = f"selected={self.selected}, status={self.status.name}, findings={codes}"
        return f"{type(self).__name__}({shown})"

    @abc.abstractmethod
    def standard_residuals(self, data: Data) -> np.ndarray:
        """On a scale of about 1, as (predictors, n)."""

    @abc.abstractmethod
    def misfits(self, given: Data, fitted: Data, rows: np.ndarray) -> tuple[Any, Any]:
        """Of these rows: the model's, and a constant's. See `Overview` for the two `Data`."""

    @abc.abstractmethod
    def row_loss(self, data: Data) -> tuple[RowLoss, np.ndarray]:
        """From what a saved model knows: the loss, and its weight for each row."""

    def fitted_loss(self, raw: RawFit, data: Data) -> tuple[RowLoss, np.ndarray]:
        """The same, as the fit itself had them."""
        loss = self.response.loss_of(data, raw.tuned, raw.tuned.rows.precisions)
        return loss, self.rows.weights if raw.is_gross is None else 1.0 - raw.is_gross

    @property
    def is_exact(self) -> bool:
        return self.status == Status.EXACT_FIT

    @abc.abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Its own fields, which its `from_json` reads."""

    def restored_uncertainty(self, stored: dict[str, Any]) -> Any:
        """The value of `covariance`, from a saved model."""
        columns = np.flatnonzero(self.is_selected)
        *parts, centre = uncertainty_from_json(stored, (len(columns) + 2,), len(columns))
        return Uncertainty(Covariance._make([columns, *parts]), centre)

    @property
    def unbounded_shape(self) -> tuple[int, ...]:
        """For the intercept and each selected feature: below, and above."""
        return int(self.is_selected.sum()) + 1, 2

    def separable(self, data: Data) -> SeparableRows:
        raise NotImplementedError("a result that may separate says how")

    @property
    def sizes(self) -> np.ndarray:
        return self.response.sizes(self.coef)

    @property
    def is_selected(self) -> np.ndarray:
        return self.sizes != 0

    @property
    def selected(self) -> list[str]:
        """The table's own columns, so a factor is named once."""
        is_in = self.is_selected
        return [name for name, span in self.terms.spans if is_in[span].any()]

    @property
    def filling_features(self) -> np.ndarray | None:
        """Those from which the selected ones are filled, if they are."""
        return self.filler and np.isin(np.arange(self.terms.size), self.filler.columns)

    @property
    def spread_features(self) -> np.ndarray | None:
        """Those that the errors' spread follows, if any do."""
        return None

    def moved(self, line: Line) -> Self:
        intercept = line.slope * self.intercept + line.offset
        return dataclasses.replace(self, coef=line.slope * self.coef, intercept=intercept)

    def linear(self, X: np.ndarray) -> Prediction:
        is_in = (sizes := self.sizes) != 0
        if self.filler is None:
            cells, gap_variance = X[:, is_in], 0.0
        else:
            cells, variances = self.filler.filled(X)
            gap_variance = variances @ sizes[is_in] ** 2
        fitted = cells @ self.coef.T[is_in] + self.intercept
        return Prediction(cells, fitted, gap_variance + self._level_variance(X, is_in))

    def _level_variance(self, X: np.ndarray, is_in: np.ndarray) -> Any:
        """A new level's dummies are shares. It may differ from the average as the old ones do."""
        gap_variance: Any = 0.0
        for source, span in self.terms.encoding.spans() if self.terms.encoding else ():
            if source.kind != "category" or not is_in[span].any():
                continue
            if (is_new := X[:, span.start] == source.average_dummies[0]).any():
                is_new &= (X[:, span] == source.average_dummies).all(axis=1)
                effects = np.insert(self.coef[..., span].T, 0, 0, axis=0)
                centred = effects - effects.mean(axis=0)
                gaps = self.response.sizes((X[:, span] @ effects[1:] - effects.mean(axis=0)).T)
                variance = (self.response.sizes(centred.T) ** 2).sum() / (len(effects) - 1)
                variance *= 1 + 1 / len(effects)
                gap_variance = gap_variance + np.where(is_new, variance + gaps**2, 0)
        return gap_variance

    def uncertainty(self) -> Any:
        """The model's own covariance, with a warning if there is none."""
        known = self.covariance.value
        warn_if_missing(known.ok, known.size, self.status)
        return known

    @property
    def effects(self) -> Effects:
        return self.inference.value.effects

    @property
    def shows_intercept(self) -> bool:
        return self.options.fit_intercept and not self.absorbed

    def open_sides(self, own: int, base: int) -> np.ndarray | None:
        """In one contrast, for the intercept and each selected feature: below, and above."""
        return self.unbounded if self.unbounded is None or own > base else self.unbounded[:, ::-1]

    def summary(self, level: float, which: str = "selected") -> "pd.DataFrame":
        return self.noted_table(level, which, {None: (1, 0)})

    def noted_table(
        self, level: float, which: str, contrasts: dict[Any, tuple[int, int]], *legend: str
    ) -> "pd.DataFrame":
        """`contrasts` are each class's place and its reference's, by its name or by None."""
        import pandas as pd

        from rpjax.results.noted_table import with_notes

        tables = {key: effects_table(self, level, which, *each) for key, each in contrasts.items()}
        effects, remarks = self.effects, Remarks.on(self, which, contrasts)
        status = Status.EXACT_FIT if self.is_exact else self.status
        warn_if_missing(
            np.bool_(effects.sandwich is not None),
            effects.estimate[:, 1:].size * (effects.sandwich is None),
            status,
        )
        notes = [
            *filter(None, [" ".join([*legend, remarks.legend]).strip()]),
            *remarks.on_factors(),
            *remarks.on_plain(self.response.plain_method),
            *remarks.cautions,
            *(each.message for each in self.findings),
        ]
        table = tables[None] if None in tables else pd.concat(tables, names=["class", "variable"])
        return with_notes(table, notes, **remarks._asdict())

    @property
    def term_sources(self) -> np.ndarray:
        """For each of the effects' terms, its column of the table, from 1. The intercept's is 0."""
        widths = self.terms.widths
        return np.r_[0, np.repeat(np.arange(1, len(widths) + 1), widths)[self.effects.columns]]

    @property
    def joint_terms(self) -> list[tuple[int, ...]]:
        """The effects' terms that belong to each variable with several coefficients."""
        sources = self.term_sources
        terms = np.split(np.arange(len(sources)), np.flatnonzero(np.diff(sources)) + 1)[1:]
        return [tuple(each.tolist()) for each in terms if len(each) * self.response.n_contrasts > 1]


def rows_from_json(stored: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The fields that all `JudgedRows` have."""
    n = len(stored["weights"])
    return values.to_mask(stored["outliers"], n), values.to_numbers(stored["weights"], (n,))


def number_or_array(intercept: Any) -> Any:
    return np.array(intercept) if np.ndim(intercept) else float(intercept)
