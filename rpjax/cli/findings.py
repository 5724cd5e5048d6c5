"""What a fit to a file found, from which every output is made."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rpjax.cli.console import number, one_in, percent
from rpjax.cli.screen import Screen
from rpjax.tables.design import Design
from rpjax.tables.encoding import Source
from rpjax.tables.transforms import TRANSFORMS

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

    estimator: ClassVar[str]
    noun: ClassVar[str]  # for the values of the target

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

    @property
    def remarks(self) -> list[str]:
        """The model's notes, but for those that are warnings or that the command words itself."""
        notes = (note for kind, note in self.model._notes.items() if kind != "transform")
        return [note for note in notes if note not in self.concerns]

    @property
    def concerns(self) -> list[str]:
        """The model's notes that are grave enough to be warnings too."""
        notes = (note for kind, note in self.model._notes.items() if kind != "transform")
        return [note for note in notes if any(note in warning for warning in self.warnings)]

    def _judgements(self) -> dict[str, np.ndarray]:
        raise NotImplementedError


class NumericAnalysis(Analysis):
    estimator, noun = "RPRegressor", "numbers"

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

    @property
    def better_transform(self) -> str | None:
        return None if self.design.encoding.transform else self.model._better_transform

    @property
    def remarks(self) -> list[str]:
        """In plain words: how the spread varies, the model's notes, and what a transform does."""
        encoding, model, remarks = self.design.encoding, self.model, []
        if encoding.transform:
            remarks.append(
                f"The effects and the scale are those of {encoding.response}. Expected values "
                f"and predictions are medians, in the units of {encoding.target}."
            )
        if model.spread_ == "varying":
            remarks.append(self._on_spread())
        remarks += super().remarks
        if name := self.better_transform:
            remarks.append(
                f"{TRANSFORMS[name].label.format(encoding.target)} describes these data clearly "
                f"better than {encoding.target} does. Try --transform {name}."
            )
        return remarks

    def _on_spread(self) -> str:
        model, encoding, kept = self.model, self.design.encoding, ~self.model.outliers_
        follows, scales = model._spread_features(), model.row_scales_[kept]
        ends = [scales == scales.min(), scales == scales.max()]
        if follows is None:
            fitted = self.rows.fitted.to_numpy()[kept]
            places = [f"the model expects about {number(np.median(fitted[at]), 3)}" for at in ends]
        else:
            source, span = next(pair for pair in encoding.spans() if follows[pair[1]].any())
            places = [_typical(source, self.design.data.X[kept, span][at]) for at in ends]
        return (
            f"The spread of {encoding.response} varies: a typical miss is "
            f"{number(scales.min(), 2)} where {places[0]}, and {number(scales.max(), 2)} where "
            f"{places[1]}. Each row is judged by its own spread, and prediction intervals follow "
            "it."
        )


def _typical(source: Source, cells: np.ndarray) -> str:
    """What a column holds in some rows, in words."""
    cells = cells[~np.isnan(cells).any(axis=1)]
    if not len(cells):
        return f"{source.name} is missing"
    if source.kind == "category":
        codes = (cells @ np.arange(1, len(source.levels))).astype(int)
        return f"{source.name} is {source.levels[np.bincount(codes).argmax()]}"
    middle = np.median(cells)
    if source.kind == "date":
        return f"{source.name} is about {np.datetime64(int(middle), 'D')}"
    return f"{source.name} is about {number(middle, 3)}" + " days" * (source.kind == "duration")


class Validation(NamedTuple):
    """Against the labels as given, the wrong ones included."""

    accuracy: float
    auc: float
    baseline: float  # the accuracy of always naming the commoner class
    false_rates: np.ndarray
    true_rates: np.ndarray


class LabelAnalysis(Analysis):
    estimator, noun = "RPClassifier", "classes"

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
