"""A fit to three or more classes, which has a score for each. Only their contrasts matter."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from rpjax.model.data import Data
from rpjax.responses.classes.binary_result import BinaryResult, expected_log_odds
from rpjax.responses.classes.class_uncertainty import ClassUncertainty
from rpjax.results import json_values as values
from rpjax.results.result import NO_ROWS
from rpjax.results.uncertainty import uncertainty_from_json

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

    def open_sides(self, own: int, base: int) -> np.ndarray | None:
        sides = self.unbounded
        return None if sides is None else np.c_[sides[base, own], sides[own, base]]

    def summary(
        self, level: float, which: str = "selected", positive: Any = None, reference: Any = None
    ) -> "pd.DataFrame":
        if positive is not None:
            raise ValueError(
                "positive is for two classes. Name the class to compare with as reference."
            )
        names = self.classes.tolist()
        base, *order = self.order or [int(self.open_ends.argmin()), *range(len(names))]
        base = base if reference is None else self._place_of("reference", reference)
        contrasts = {names[own]: (own, base) for own in order if own != base}
        legend = f"The odds are those of each class, against {names[base]!r}."
        table = self.noted_table(level, which, contrasts, legend)
        table.attrs["reference"] = names[base]
        return table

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
