"""Three or more classes, as the command prints and reports them."""

import functools
from typing import Any

import numpy as np

from rpjax.cli.analysis import Predictions
from rpjax.cli.console import one_in
from rpjax.responses.classes.binary_command import BinaryAnalysis
from rpjax.tables.absorbed import Shift


class MulticlassAnalysis(BinaryAnalysis):
    template = "responses/classes/multiclass.html.j2"
    residual = "1 less the chance of the label"
    row_facts = {"labelled": "observed", "looks like": "predicted"}

    @staticmethod
    def predictions(result: Any, X: np.ndarray, shift: Shift, level: float) -> Predictions:
        classes, chances = result.classes.tolist(), result.chances(result.log_odds(X))
        header = ["prediction", *(f"probability_{label}" for label in classes)]
        cells = [[classes[each.argmax()], *each.tolist()] for each in chances]
        return Predictions(header, cells, {"classes": classes})

    @property
    def reference(self) -> Any:
        return self.summary.attrs["reference"]

    @property
    def subject(self) -> str:
        return f"{self.design.encoding.target}, each class against {self.reference}"

    @property
    def linear(self) -> str:
        return "each class's score, a log odds,"

    @property
    def predictors(self) -> dict[str, tuple[Any, ...]]:
        return {"class": self.design.target.classes}

    def facts(self) -> dict[str, Any]:
        others = (label for label in self.design.target.classes if label != self.reference)
        is_in = self.summary.get("selected", slice(None))
        by_class = [(label, self.summary.coef[is_in].loc[label]) for label in others]
        return {
            "classes": list(self.design.target.classes),
            "reference": self.reference,
            "intercept": {label: own.iloc[0] for label, own in by_class},
            "coefficients": {label: own.iloc[1:].to_dict() for label, own in by_class},
        }

    def context(self) -> dict[str, Any]:
        counts, scores = self.confusion, {}
        if counts is not None:
            shares = counts / counts.sum()
            scores = {"accuracy": shares.trace(), "baseline": shares.sum(axis=1).max()}
        return {
            "validation": scores,
            "confusion": [] if counts is None else counts.tolist(),
            "reference": self.reference,
            "to_check": self.labels_to_check,
        }

    def pictures(self) -> dict[str, bytes]:
        return {}

    @property
    def labels_to_check(self) -> list[dict[str, Any]]:
        rows = sorted(self.outliers, key=lambda row: row["probability"])
        return [row | {"doubt": one_in(row["probability"])} for row in rows]

    @functools.cached_property
    def confusion(self) -> np.ndarray | None:
        """The held-out rows' weights, by their label and then by the class that was predicted."""
        if (scores := self.held_out_scores) is None:
            return None
        counts, data = np.zeros((scores.shape[1],) * 2), self.design.data
        weights = 1 if data.weights is None else data.weights
        np.add.at(counts, (data.y.astype(int), scores.argmax(axis=1)), weights)
        return counts

    def _judgements(self) -> dict[str, np.ndarray]:
        """The probability is that of the row's own label, before the floor that wrong ones set."""
        y = self.design.data.y.astype(int)
        chances = self.result.chances_before_floors(self.design.data.X)
        return {
            "predicted": self.model.looks_like_,
            "probability": chances[np.arange(len(y)), y],
            "mislabel_probability": self.model.mislabel_probability_,
        }
