"""What a fit to a file found, from which every output is made."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpjax.cli.console import number
from rpjax.cli.screen import Screen
from rpjax.tables.design import Design
from rpjax.tables.transforms import TRANSFORMS, better_transform

N_FOLDS = 5


def folds_of(design: Design) -> np.ndarray:
    """Files are often sorted, so a fold takes every fifth row, or every fifth of each class."""
    y = design.data.y
    places = np.argsort(np.argsort(y, kind="stable")) if design.classes else np.arange(len(y))
    return places % N_FOLDS


@dataclass
class Analysis:
    design: Design
    frame: pd.DataFrame  # the design's X, with names
    model: Any
    summary: pd.DataFrame
    level: float
    warnings: list[str]
    screen: Screen

    @functools.cached_property
    def rows(self) -> pd.DataFrame:
        """What the model makes of each row. The last column says how wrong it looks."""
        design = self.design
        places = {"label": design.labels, "row": design.rows, "line": design.lines}
        return pd.DataFrame(places | {"observed": design.observed} | self._judgements())

    @property
    def outliers(self) -> list[dict[str, Any]]:
        """In the order of the file."""
        return self.rows[self.model.outliers_].to_dict("records")

    @property
    def worst_outliers(self) -> list[dict[str, Any]]:
        return sorted(self.outliers, key=lambda row: -row[self.rows.columns[-1]])

    def _judgements(self) -> dict[str, np.ndarray]:
        raise NotImplementedError


class NumericAnalysis(Analysis):
    def _judgements(self) -> dict[str, np.ndarray]:
        """In the target's own units."""
        design, model = self.design, self.model
        fitted = model.predict(self.frame)
        fences = model._predict(design.data.X)[:, None] + model.residual_bounds_
        low, high = design.encoding.in_target_units(fences).T
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = design.observed - fitted
        return {
            "fitted": fitted,
            "residual": residuals,
            "low": low,
            "high": high,
            "score": model.outlier_scores_,
        }

    @functools.cached_property
    def bad_cells(self) -> list[dict[str, Any]]:
        """With each one's row, the worst row first."""
        cells, rows = self.model.bad_cells_, self.rows[["label", "row", "line", "score"]]
        joined = cells.rename(columns={"row": "place"}).join(rows, on="place")
        ordered = joined.sort_values("score", ascending=False, kind="stable")
        return ordered[["label", "row", "line", "column", "value", "expected"]].to_dict("records")

    @functools.cached_property
    def better_transform(self) -> str | None:
        (X, y, weights, *_), model = self.design.data, self.model
        if self.design.encoding.transform or not model.scale_:
            return None
        weights = np.ones(len(y)) if weights is None else weights
        # A long tail is what a transform mends, so only gross outliers are left out.
        kept = (model.outlier_scores_ < 1.5) & (weights > 0)
        return better_transform(model._prediction(X).cells[kept], y[kept], weights[kept])

    @property
    def remarks(self) -> list[str]:
        """In plain words: how the spread varies, and what a transform did or would do."""
        encoding, model, remarks = self.design.encoding, self.model, []
        if encoding.transform:
            remarks.append(
                f"The effects and the scale are those of {encoding.response}. Expected values "
                f"and predictions are medians, in the units of {encoding.target}."
            )
        if model.spread_ == "varying":
            kept = ~model.outliers_
            scales, fitted = model.row_scales_[kept], self.rows.fitted.to_numpy()[kept]
            (narrow, at_narrow), (wide, at_wide) = (
                (number(scale, 2), number(np.median(fitted[scales == scale]), 3))
                for scale in (scales.min(), scales.max())
            )
            remarks.append(
                f"The spread of {encoding.response} varies: a typical miss is {narrow} where the "
                f"model expects about {at_narrow}, and {wide} where it expects about {at_wide}. "
                "Each row is judged by its own spread, and prediction intervals follow it."
            )
        if name := self.better_transform:
            remarks.append(
                f"{TRANSFORMS[name].label.format(encoding.target)} describes these data clearly "
                f"better than {encoding.target} does. Try --transform {name}."
            )
        return remarks


class Validation(NamedTuple):
    """Against the labels as given, the wrong ones included."""

    accuracy: float
    auc: float
    baseline: float  # the accuracy of always naming the commoner class
    false_rates: np.ndarray
    true_rates: np.ndarray


class LabelAnalysis(Analysis):
    def _judgements(self) -> dict[str, np.ndarray]:
        return {
            "predicted": self.model.predict(self.frame),
            "probability": self.model.predict_proba(self.frame)[:, 1],
            "mislabel_probability": self.model.mislabel_probability_,
        }

    @functools.cached_property
    def validation(self) -> Validation | None:
        """The whole fit, selection included, is repeated without each fold. None if one fails."""
        from sklearn import base, metrics

        (_, y, weights, *_), folds = self.design.data, folds_of(self.design)
        weights, odds = np.ones(len(y)) if weights is None else weights, np.zeros(len(y))
        for fold in np.unique(folds):
            is_out = folds == fold
            try:
                with warnings.catch_warnings(action="ignore"):
                    # Rows of weight zero keep the table's size, and so its compiled code.
                    model = base.clone(self.model).fit(self.frame, y, weights * ~is_out)
            except ValueError:
                return None
            odds[is_out] = model.decision_function(self.frame[is_out])
        share = float(np.average(y, weights=weights))
        return Validation(
            float(np.average((odds > 0) == y, weights=weights)),
            float(metrics.roc_auc_score(y, odds, sample_weight=weights)),
            max(share, 1 - share),
            *metrics.roc_curve(y, odds, sample_weight=weights)[:2],
        )
