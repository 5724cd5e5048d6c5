"""The record of a fit. Each kind of response adds its own fields, and answers its own questions."""

import abc
import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from rpjax.findings import Finding
from rpjax.inference.discovery import Tests
from rpjax.inference.linearise import warn_unless
from rpjax.inference.sandwich import Covariance
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence
from rpjax.model.penalties import SCAD
from rpjax.model.results import Fit, Status
from rpjax.results import json_values as values
from rpjax.results.column_tests import column_tests
from rpjax.results.dependent_rows import discounted
from rpjax.results.open_effects import OpenEffects
from rpjax.results.open_tests import with_open_tests
from rpjax.results.options import Options
from rpjax.results.response import Response
from rpjax.results.separable_rows import SeparableRows
from rpjax.results.uncertainty import (
    Deferred,
    Line,
    Uncertainty,
    summary_table,
    uncertainty_from_json,
    warn_if_missing,
)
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
    covariance: Deferred = Deferred(None)
    unbounded: np.ndarray | None = None  # the intervals' open ends, of the `unbounded_shape`
    open_effects: OpenEffects | None = None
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
    def tested_fit(self, data: Data) -> tuple[Data, Fit]:
        """The rows that are believed, and the fit beside which columns are tested."""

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
        """For each row of the summary: below, and above."""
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
        """The covariance, with a warning if there is none."""
        warn_if_missing(self.covariance.value, self.status)
        return self.covariance.value

    def summary(self, level: float) -> "pd.DataFrame":
        """The intercept and each selected feature, and then the findings."""
        return self.noted(
            self.with_ratios(self.terms_table(self.uncertainty(), level, self.unbounded))
        )

    def noted(self, table: "pd.DataFrame", *legend: str) -> "pd.DataFrame":
        from rpjax.results.noted_table import with_notes

        return with_notes(table, [*legend, *(each.message for each in self.findings)])

    def with_ratios(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """With what the coefficients stand for, if they are logarithms."""
        return table

    def terms_table(
        self, known: Any, level: float, is_open: Any, contrast: tuple[int, int] = (1, 0)
    ) -> "pd.DataFrame":
        """For one linear predictor. `is_open` marks the ends that separation leaves no bound."""
        table = summary_table(known, self.terms.features, level)
        if is_open is not None:
            bounds = ["ci_low", "ci_high"]
            table[bounds] = np.where(is_open, [-np.inf, np.inf], table[bounds])
        if self.open_effects:
            table = self.open_effects.applied(table, level, known.freedom, *contrast)
        return table[0 if self.options.fit_intercept else 1 :]

    def hypothesis(self, rows: np.ndarray, sides: Any, intercept: Any) -> tuple[Any, ...]:
        """The arguments of `rpjax.wald_test`, for equations in the features."""
        return self.covariance.value.at_origin(), rows, sides, intercept

    @property
    def joint_terms(self) -> list[tuple[int, ...]]:
        """The rows of the summary that belong to each variable with several coefficients."""
        places = np.cumsum(self.is_selected) * self.is_selected
        spans = (span for _, span in self.terms.spans if places[span].any())
        terms = (np.setdiff1d(places[span], 0) for span in spans)
        return [tuple(each.tolist()) for each in terms if len(each) * self.response.n_contrasts > 1]

    def column_tests(self, data: Data) -> Tests:
        """Of each feature or group, beside this fit, which must be sparse."""
        data, fit = self.tested_fit(data)
        warn_unless(fit.ok, fit.status, "The q-values")
        tests = self.discounted(column_tests(data, fit, self.options.weight_kind), data, fit)
        if not self.may_separate:
            return tests
        return with_open_tests(
            tests, data, self.is_selected, self.separable, self.options.weight_kind
        )

    def discounted(self, tests: Tests, data: Data, fit: Fit) -> Tests:
        """For the rows' dependence."""
        if self.dependence is None or self.status == Status.EXACT_FIT:
            return tests
        counts = data.weights * self.dependence.n_rows / data.weights.sum()
        loss = self.response.held_loss(data._replace(weights=counts), fit)
        return discounted(tests, loss, self.dependence)

    def as_fit(self, scale: float) -> Fit:
        """For the tests of every column. It has no static field that would compile them again."""
        status = Status.CONVERGED if self.status == Status.SEPARATED else self.status
        point: dict[str, Any] = {
            "coef": self.sizes,
            "intercept": np.float64(self.intercept),
            "scale": np.float64(scale),
            "status": np.int32(status),
            "alpha": np.float64(self.alpha),
        }
        return dataclasses.replace(self.path[0, 0], **point, penalty=SCAD(), feature_groups=None)


def rows_from_json(stored: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The fields that all `JudgedRows` have."""
    n = len(stored["weights"])
    return values.to_mask(stored["outliers"], n), values.to_numbers(stored["weights"], (n,))


def number_or_array(intercept: Any) -> Any:
    return np.array(intercept) if np.ndim(intercept) else float(intercept)
