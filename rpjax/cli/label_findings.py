"""What a fit to a file of two classes found."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from rpjax.cli.console import listed, one_in, percent
from rpjax.cli.findings import MOST_ROWS, Analysis, folds_of
from rpjax.cli.outputs import png
from rpjax.runtime.wording import count


class Validation(NamedTuple):
    """Against the labels as given, the wrong ones included."""

    accuracy: float
    auc: float
    baseline: float  # the accuracy of always naming the commoner class
    false_rates: np.ndarray
    true_rates: np.ndarray


class LabelAnalysis(Analysis):
    residual = "Label (0 or 1) less its chance"
    estimator, noun = "RPClassifier", "classes"
    family, template = "binomial", "report-labels.html.j2"
    shown, interval = {"log odds": "coef", "std err": "std_err", "odds ratio": "odds_ratio"}, "odds"

    @property
    def response(self) -> str:
        return f"{self.design.encoding.target} = {self.design.classes[1]}"

    @property
    def linear(self) -> str:
        return f"the log odds of {self.design.classes[1]}"

    def tables(self) -> list[str]:
        return [self._label_table()]

    def facts(self) -> dict[str, Any]:
        return {"classes": list(self.design.classes), "undo_flips": self.model.undo_flips}

    def context(self) -> dict[str, Any]:
        return {
            "validation": self.validation,
            "to_check": self.labels_to_check,
            "doubt_title": self.doubt_title,
            "verdict": self.verdict,
        }

    def row_picture(self) -> bytes:
        return self.draw("log_odds", labels=self.design.labels)

    def pictures(self) -> dict[str, bytes]:
        from rpjax.plots.labels import roc_curve

        curve = self.validation and self.validation[-2:]
        return {"roc": png(roc_curve, *curve, self.design.classes)} if curve else {}

    @property
    def labels_to_check(self) -> list[dict[str, Any]]:
        """The worst first. `doubt` is in words, as `doubt_title` names it."""
        rows = self.worst_outliers
        if self.model.undo_flips:
            return [row | {"doubt": percent(row["mislabel_probability"])} for row in rows]
        odds = self.model._prediction(self.design.data.X).fitted[self.model.outliers_]
        pairs = sorted(zip(np.abs(odds), self.outliers, strict=True), key=lambda pair: -pair[0])
        return [row | {"doubt": one_in(log_odds)} for log_odds, row in pairs]

    @property
    def doubt_title(self) -> str:
        return "chance that this is wrong" if self.model.undo_flips else "chance of such a label"

    @property
    def verdict(self) -> str:
        """What a label to check is."""
        if self.model.undo_flips:
            return "more likely wrong than right"
        return "too surprising for chance"

    def _label_table(self) -> str:
        rows = [
            [row["label"], row["line"], row["observed"], row["doubt"]]
            for row in self.labels_to_check
        ]
        header = ["row", self.design.unit, "labelled", self.doubt_title]
        table = listed(f"{count(len(rows), 'label')} to check", header, rows, MOST_ROWS)
        return table or f"No label is {self.verdict}."

    def _judgements(self) -> dict[str, np.ndarray]:
        return {
            "predicted": self.model.predict(self.frame),
            "probability": self.model.predict_proba(self.frame)[:, 1],
            "mislabel_probability": self.model.mislabel_probability_,
        }

    @functools.cached_property
    def held_out_scores(self) -> np.ndarray | None:
        """The whole fit, selection included, is repeated without each fold. None if one fails."""
        from sklearn import base

        (_, y, weights, *_), folds = self.design.data, folds_of(self.design)
        weights = np.ones(len(y)) if weights is None else weights
        scores = np.zeros((len(y), *np.shape(self.model._intercept)))
        for fold in np.unique(folds):
            is_out = folds == fold
            try:
                with warnings.catch_warnings(action="ignore"):
                    # Rows of weight zero keep the table's size, and so its compiled code.
                    model = base.clone(self.model).fit(
                        self.frame, y, weights * ~is_out, **self.design.order
                    )
            except ValueError:
                return None
            scores[is_out] = model.decision_function(self.frame[is_out])
        return scores

    @functools.cached_property
    def validation(self) -> Validation | None:
        from sklearn import metrics

        if (odds := self.held_out_scores) is None:
            return None
        _, y, weights, *_ = self.design.data
        share = float(np.average(y, weights=weights))
        return Validation(
            float(np.average((odds > 0) == y, weights=weights)),
            float(metrics.roc_auc_score(y, odds, sample_weight=weights)),
            max(share, 1 - share),
            *metrics.roc_curve(y, odds, sample_weight=weights)[:2],
        )
