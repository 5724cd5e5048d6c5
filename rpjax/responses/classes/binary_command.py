"""Two classes, as the command reads, prints and reports them."""

import argparse
import dataclasses
import functools
import warnings
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from rpjax import plots
from rpjax.cli.analysis import MOST_ROWS, Analysis, Predictions
from rpjax.cli.console import UserError, listed, one_in, percent
from rpjax.cli.outputs import png
from rpjax.estimators.base import fit_design
from rpjax.responses.classes.binary import TwoClasses
from rpjax.responses.classes.labels import as_classes
from rpjax.responses.classes.multiclass import of_classes
from rpjax.responses.classes.target import find_level, read_classes
from rpjax.runtime.wording import count
from rpjax.tables.absorbed import Shift
from rpjax.tables.file_design import FileDesign


class HeldOutScores(NamedTuple):
    """Against the labels as given, the wrong ones included."""

    accuracy: float
    auc: float
    baseline: float  # the accuracy of always naming the commoner class
    false_rates: np.ndarray
    true_rates: np.ndarray


class BinaryAnalysis(Analysis):
    residual = "Label (0 or 1) less its chance"
    estimator, noun = "RPClassifier", "classes"
    flags, template = ("positive", "undo_flips", "reference"), "responses/classes/binary.html.j2"
    influence_files = ("influence-label.png", "log-odds.png")
    shown, interval = (
        {"log odds": "estimate", "std err": "std_err", "odds ratio": "odds_ratio"},
        "odds",
    )

    #: What the terminal shows of a label to check, by its title.
    row_facts: ClassVar[dict[str, str]] = {"labelled": "observed"}
    read_target = staticmethod(read_classes)

    @staticmethod
    def parameters(options: argparse.Namespace) -> dict[str, Any]:
        return {"undo_flips": options.undo_flips}

    @staticmethod
    def response_of(model: Any, design: FileDesign) -> TwoClasses:
        return of_classes(
            as_classes(design.target.classes), undo_flips=model.undo_flips, is_from_file=True
        )

    @staticmethod
    def strata(design: FileDesign) -> np.ndarray:
        return design.data.y.astype(int)

    @staticmethod
    def summary_options(options: argparse.Namespace, design: FileDesign) -> dict[str, Any]:
        if options.reference is None:
            return {}
        if len(design.target.classes) < 3:
            raise UserError(
                "--reference is for a target of three or more classes. Of two, --positive chooses."
            )
        return {
            "reference": find_level("--reference", options.reference, list(design.target.classes))
        }

    @staticmethod
    def influence_pictures(alphas: list[float], alpha: float) -> list[bytes]:
        return [png(plots.label_influence, alphas)]

    @staticmethod
    def predictions(result: Any, X: np.ndarray, shift: Shift, level: float) -> Predictions:
        classes, odds = (
            result.classes.tolist(),
            np.c_[result.log_odds(X), result.interval(X, level)],
        )
        cells = [[classes[each[0] > 0.5], *each] for each in special.expit(odds).tolist()]
        return Predictions(
            ["prediction", "probability", "low", "high"], cells, {"classes": classes}
        )

    @property
    def subject(self) -> str:
        return f"{self.design.encoding.target} = {self.design.target.classes[1]}"

    @property
    def linear(self) -> str:
        return f"the log odds of {self.design.target.classes[1]}"

    def tables(self) -> list[str]:
        return [self._label_table()]

    def facts(self) -> dict[str, Any]:
        return {"classes": list(self.design.target.classes), "undo_flips": self.model.undo_flips}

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
        from rpjax.responses.classes.plots import roc_curve

        curve = self.validation and self.validation[-2:]
        return {"roc": png(roc_curve, *curve, self.design.target.classes)} if curve else {}

    @property
    def labels_to_check(self) -> list[dict[str, Any]]:
        """The worst first. `doubt` is in words, as `doubt_title` names it."""
        rows = self.worst_outliers
        if self.model.undo_flips:
            return [row | {"doubt": percent(row["mislabel_probability"])} for row in rows]
        odds = self.result.linear(self.design.data.X).fitted[self.model.outliers_]
        pairs = sorted(zip(np.abs(odds), self.outliers, strict=True), key=lambda pair: -pair[0])
        return [row | {"doubt": one_in(special.expit(-size))} for size, row in pairs]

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
        keys = ("label", "line", *self.row_facts.values(), "doubt")
        rows = [[row[key] for key in keys] for row in self.labels_to_check]
        header = ["row", self.design.unit, *self.row_facts, self.doubt_title]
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

        (X, y, weights, *_), folds = self.design.data, self.folds(self.design)
        scores = np.zeros((len(y), *np.shape(self.result.intercept)))
        for fold in np.unique(folds):
            is_out, model = folds == fold, base.clone(self.model)
            # Rows of weight zero keep the table's size, and so its compiled code.
            rest = self.design.data._replace(
                weights=~is_out * (1.0 if weights is None else weights)
            )
            try:
                with warnings.catch_warnings(action="ignore"):
                    design = dataclasses.replace(self.design, data=rest).for_fit(
                        model.feature_groups
                    )
                    fit_design(model, design, self.result.response)
            except ValueError:
                return None
            scores[is_out] = model.result_.log_odds(X[is_out])
        return scores

    @functools.cached_property
    def validation(self) -> HeldOutScores | None:
        from sklearn import metrics

        if (odds := self.held_out_scores) is None:
            return None
        _, y, weights, *_ = self.design.data
        share = float(np.average(y, weights=weights))
        return HeldOutScores(
            float(np.average((odds > 0) == y, weights=weights)),
            float(metrics.roc_auc_score(y, odds, sample_weight=weights)),
            max(share, 1 - share),
            *metrics.roc_curve(y, odds, sample_weight=weights)[:2],
        )
