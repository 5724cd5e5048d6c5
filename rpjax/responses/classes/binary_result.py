"""A fit to two classes: its log odds, their intervals, and its odds ratios."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from rpjax.inference.row_loss import RowLoss
from rpjax.model.data import Data
from rpjax.responses.classes.log_odds import is_rare
from rpjax.responses.classes.row_loss import LabelLoss
from rpjax.responses.classes.separation import SeparableLabels
from rpjax.results import json_values as values
from rpjax.results.raw_fit import RawFit
from rpjax.results.result import FitResult, JudgedRows, Prediction, rows_from_json

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class LabelRows(JudgedRows):
    mislabel_probability: np.ndarray
    looks_like: np.ndarray | None = None  # of three or more classes, the likeliest one's place

    def to_json(self) -> dict[str, Any]:
        stored = {"mislabel_probability": values.from_numbers(self.mislabel_probability)}
        return (
            stored if self.looks_like is None else stored | {"looks_like": self.looks_like.tolist()}
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any], n_classes: int) -> Self:
        shape = (len(stored["weights"]),)
        return cls(
            *rows_from_json(stored),
            values.to_numbers(stored["mislabel_probability"], shape),
            values.to_indices(stored["looks_like"], shape, n_classes) if n_classes > 2 else None,
        )


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BinaryResult(FitResult):
    """Of the label as recorded, or with `undo_flips` of the true class."""

    may_separate = True

    response: Any
    floors: Any = None  # the least chance of each class: that of a gross error
    has_hidden_flips: bool = False  # near the boundary, and undone. It is not saved

    @property
    def classes(self) -> np.ndarray:
        return self.response.classes

    @property
    def looks_like(self) -> np.ndarray | None:
        """Of three or more classes, the likeliest one for each training row."""
        return None

    def log_odds(self, X: np.ndarray) -> np.ndarray:
        """Of the second class; or of three or more, each one's score."""
        return self.floored(expected_log_odds(self.linear(X)))

    def log_chances(self, eta: np.ndarray) -> np.ndarray:
        """With a last axis of classes."""
        return special.log_expit(np.multiply.outer(eta, [-1, 1]))

    def chances(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(np.outer(eta, [-1, 1]))

    def likeliest(self, eta: np.ndarray) -> np.ndarray:
        """Places among the classes."""
        return (eta > 0).astype(int)

    def floored(self, eta: np.ndarray) -> np.ndarray:
        """So that each class has at least the chance `floors`."""
        if not self.floors.any():
            return eta
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log1p(-self.floors.sum()) + self.log_chances(eta)
            return self._from_log_chances(np.logaddexp(np.log(self.floors), logs), eta)

    def _from_log_chances(self, logs: np.ndarray, like: np.ndarray) -> np.ndarray:
        return logs[..., 1] - logs[..., 0]

    def interval(self, X: np.ndarray, level: float) -> np.ndarray:
        """For the log odds."""
        known, (cells, fitted, gap_variance) = self.uncertainty(), self.linear(X)
        dof = np.inf if known.freedom is None else max(np.median(known.freedom.by_term), 1)
        variances = known.variance_of_fit(cells) + gap_variance
        reach = special.stdtrit(dof, 0.5 + level / 2) * np.sqrt(variances)
        return self.floored(fitted[:, None] + np.outer(reach, [-1, 1]))

    def summary(
        self, level: float, which: str = "selected", positive: Any = None, reference: Any = None
    ) -> "pd.DataFrame":
        places = set() if positive is None else {self._place_of("positive", positive)}
        places |= set() if reference is None else {1 - self._place_of("reference", reference)}
        if len(places) > 1:
            raise ValueError("positive and reference must be different classes. Give only one.")
        own, names = min(places, default=1), self.classes.tolist()
        legend = f"The odds are those of {names[own]!r}, against {names[1 - own]!r}."
        table = self.noted_table(level, which, {None: (own, 1 - own)}, legend)
        table.attrs["positive"] = names[own]
        return table

    def _place_of(self, role: str, label: Any) -> int:
        *first, last = known = self.classes.tolist()
        if label not in known:
            others = ", ".join(map(repr, first))
            raise ValueError(f"{role} must be {others} or {last!r}, not {label!r}.")
        return known.index(label)

    def standard_residuals(self, data: Data) -> np.ndarray:
        return data.y - special.expit(np.nan_to_num(expected_log_odds(self.linear(data.X))))[None]

    def misfits(self, given: Data, fitted: Data, rows: np.ndarray) -> tuple[Any, Any]:
        labels = given.y[rows].astype(int)
        shares = np.bincount(labels, given.weights[rows]) / given.weights[rows].sum()
        return -self._own_log_chances(fitted)[rows], -np.log(shares[labels])

    def _own_log_chances(self, data: Data) -> np.ndarray:
        logs = self.log_chances(np.nan_to_num(expected_log_odds(self.linear(data.X))))
        return logs[np.arange(len(data.y)), data.y.astype(int)]

    def row_loss(self, data: Data) -> tuple[RowLoss, np.ndarray]:
        loss = LabelLoss.of(
            data, 1.0, self.response.family, 1, self.alpha * self.response.undo_flips
        )
        if loss.alpha:
            return loss.with_flips(self.linear(data.X).fitted), np.ones(len(data.y))
        return loss, 1.0 - (is_rare(self._own_log_chances(data), len(data.y)) & (self.alpha > 0))

    def fitted_loss(self, raw: RawFit, data: Data) -> tuple[RowLoss, np.ndarray]:
        """Flips among the sure rows alone are seen, and can be left out."""
        if self.has_hidden_flips:
            return self.row_loss(data)
        loss, believed = super().fitted_loss(raw, data)
        return loss, 1.0 - self.rows.outliers if self.response.undo_flips else believed

    def separable(self, data: Data) -> SeparableLabels:
        own = (self.options.fit_intercept, self.response.n_contrasts)
        return SeparableLabels.of(data, self.dependence, *own)

    def to_json(self) -> dict[str, Any]:
        plain = (bool, int, float, str)
        return {
            "classes": [
                each if type(each) in plain else str(each) for each in self.classes.tolist()
            ],
            "floors": values.from_numbers(self.floors),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any], **fields: Any) -> Self:
        response, rows = fields["response"], document["rows"]
        n_classes = len(response.classes)
        floors = values.to_numbers(document["floors"], (n_classes,), finite=True)
        if not ((floors >= 0) & (floors < 1 / n_classes)).all():
            raise ValueError("its floors are not between 0 and an even share")
        judged = None if rows is None else LabelRows.from_json(rows, n_classes)
        return cls(floors=floors, rows=judged, **fields)


def expected_log_odds(prediction: Prediction) -> np.ndarray:
    """The variance of a filled cell draws the odds toward even."""
    return (prediction.fitted.T / np.sqrt(1 + np.pi / 8 * prediction.gap_variance)).T
