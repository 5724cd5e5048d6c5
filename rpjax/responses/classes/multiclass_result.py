"""A fit to three or more classes, which has a score for each. Only their contrasts matter."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from rpjax.inference.discovery import Tests
from rpjax.model.data import Data
from rpjax.model.results import Start, with_point
from rpjax.responses.classes.binary_result import BinaryResult, expected_log_odds
from rpjax.responses.classes.class_tests import class_tests
from rpjax.responses.classes.class_uncertainty import ClassUncertainty
from rpjax.responses.classes.log_odds import is_rare
from rpjax.results import json_values as values
from rpjax.results.result import NO_ROWS
from rpjax.results.uncertainty import uncertainty_from_json, with_ratios

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MulticlassResult(BinaryResult):
    #: Of the summary: the reference, and then every class. An older file has none.
    order: list[int] | None = None

    @property
    def looks_like(self) -> np.ndarray:
        if self.rows is None:
            raise AttributeError(f"There is no looks_like_: {NO_ROWS}")
        return self.classes[self.rows.looks_like]

    def log_chances(self, eta: np.ndarray) -> np.ndarray:
        return special.log_softmax(np.clip(eta, -1e300, 1e300), axis=1)

    def chances(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(self.log_chances(eta))

    def likeliest(self, eta: np.ndarray) -> np.ndarray:
        return eta.argmax(axis=1)

    def _from_log_chances(self, logs: np.ndarray, like: np.ndarray) -> np.ndarray:
        return logs - logs.mean(axis=1, keepdims=True) + like.mean(axis=1, keepdims=True)

    def chances_before_floors(self, X: np.ndarray) -> np.ndarray:
        return special.softmax(np.nan_to_num(expected_log_odds(self.linear(X))), axis=1)

    @property
    def open_ends(self) -> np.ndarray:
        """How many there would be in a summary against each class."""
        if self.unbounded is None:
            return np.zeros(len(self.classes))
        return self.unbounded.sum(axis=(1, 2)) + self.unbounded.sum(axis=(0, 2))

    def summary(self, level: float, positive: Any = None, reference: Any = None) -> "pd.DataFrame":
        import pandas as pd

        if positive is not None:
            raise ValueError(
                "positive is for two classes. Name the class to compare with as reference."
            )
        names, known, tables = self.classes.tolist(), self.uncertainty(), {}
        base, *order = self.order or [int(self.open_ends.argmin()), *range(len(names))]
        base = base if reference is None else self._place_of("reference", reference)
        for own in (own for own in order if own != base):
            sides = self.unbounded
            is_open = None if sides is None else np.c_[sides[base, own], sides[own, base]]
            tables[names[own]] = self.terms_table(
                known.contrast(own, base), level, is_open, (own, base)
            )
        table = with_ratios(pd.concat(tables, names=["class", "variable"]), "odds")
        table = self.noted(table, f"The odds are those of each class, against {names[base]!r}.")
        table.attrs["reference"] = names[base]
        return table

    def hypothesis(self, rows: np.ndarray, sides: Any, intercept: Any) -> tuple[Any, ...]:
        if np.any(sides):
            raise ValueError(
                "With three or more classes, an equation is tested between all of them, so values "
                "must be 0. summary() has an interval for each contrast."
            )
        if np.shape(intercept) not in ((), (len(rows),)):
            raise ValueError(f"intercept must be a number, or have {len(rows)} entries.")
        each = np.c_[np.broadcast_to(intercept, len(rows)), rows]
        covariance = self.covariance.value.joined(rows.shape[1])
        return covariance, np.kron(np.eye(len(self.classes) - 1), each), 0.0, 0.0

    def column_tests(self, data: Data) -> Tests:
        settings = self.options.settings([self.alpha], None, self.response.family)
        point = Start._make([self.coef, self.intercept, 1.0])
        own_chances = 1 - self.standard_residuals(data).max(axis=0)
        is_rare_label = is_rare(np.log(own_chances + 1e-300), len(data.y))
        believed = data._replace(weights=data.weights * ~(is_rare_label & (self.alpha > 0)))
        fit = with_point(self.as_fit(1.0), point)
        return self.discounted(class_tests(data, point, settings), believed, fit)

    def standard_residuals(self, data: Data) -> np.ndarray:
        is_own = data.y == np.arange(len(self.classes))[:, None]
        return is_own - self.chances_before_floors(data.X).T

    def restored_uncertainty(self, stored: dict[str, Any]) -> ClassUncertainty:
        columns = np.flatnonzero(self.is_selected)
        shape = (self.response.n_contrasts, len(columns) + 1)
        return ClassUncertainty(columns, *uncertainty_from_json(stored, shape, len(columns)))

    @property
    def unbounded_shape(self) -> tuple[int, ...]:
        """Above, by class, reference and term."""
        return len(self.classes), len(self.classes), int(self.is_selected.sum()) + 1

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"class_order": self.order}

    @classmethod
    def from_json(cls, document: dict[str, Any], **fields: Any) -> Self:
        if (order := document["class_order"]) is not None:
            n_classes = len(fields["response"].classes)
            order = values.to_indices(order, (n_classes + 1,), n_classes).tolist()
            if len(set(order[1:])) < n_classes:
                raise ValueError("its order of classes is not valid")
        return super().from_json(document, order=order, **fields)
