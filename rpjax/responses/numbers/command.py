"""Numbers, as the command reads, prints and reports them."""

import argparse
import functools
from typing import Any

import numpy as np

from rpjax import plots
from rpjax.cli.analysis import MOST_ROWS, Analysis, Predictions
from rpjax.cli.console import listed, text_table
from rpjax.cli.outputs import json_record, png
from rpjax.responses.numbers.response import Numbers
from rpjax.runtime.wording import count, number
from rpjax.tables.absorbed import Shift
from rpjax.tables.encoding import Source
from rpjax.tables.file_design import FileDesign
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.response import Target, response_column

_SKEWED, _FEW_ROWS = 0.3, 20


class NumberAnalysis(Analysis):
    residual = "Residual, in scales"
    estimator, noun = "RPRegressor", "numbers"
    flags, chooses_alpha = ("transform", "hbic", "absorb"), True
    template = "responses/numbers/report.html.j2"
    influence_files = (
        "influence-coef.png",
        "influence-scale.png",
        "influence-surface.png",
        "outlier-map.png",
    )
    shown, interval = {"estimate": "estimate", "std err": "std_err"}, "ci"

    @staticmethod
    def read_target(
        columns: Columns, column: int, options: TableOptions, notes: list[str]
    ) -> Target:
        name, (_, values) = (
            columns.sheet.names[column],
            response_column(columns, options.target, "--target"),
        )
        if options.family is None and set(values[~np.isnan(values)]) == {0, 1}:
            notes.append(
                f"{name} holds only 0 and 1, and was fitted as a number. To classify it, add "
                "--family binomial."
            )
        elif options.family is None and not options.transform and _looks_counted(values):
            notes.append(
                f"{name} looks like a count, and was fitted as a number. For rate ratios, add "
                "--family count."
            )
        return Target(values)

    @staticmethod
    def parameters(options: argparse.Namespace) -> dict[str, Any]:
        return {"spread": options.spread} | (
            {"criterion": options.criterion} if options.criterion else {}
        )

    @staticmethod
    def response_of(model: Any, design: FileDesign) -> Numbers:
        return Numbers(spread=model.spread, transform=design.encoding.transform)

    @staticmethod
    def influence_pictures(alphas: list[float], alpha: float) -> list[bytes]:
        curves = (png(plots.influence_curves, alphas, parameter=name) for name in ("coef", "scale"))
        return [*curves, png(plots.influence_surface, alpha)]

    @staticmethod
    def predictions(result: Any, X: np.ndarray, shift: Shift, level: float) -> Predictions:
        cells = np.c_[result.predict(X, shift), result.interval(X, level, shift)]
        return Predictions(["prediction", "low", "high"], cells.tolist())

    @property
    def subject(self) -> str:
        return self.design.encoding.response

    @property
    def on_scale(self) -> str:
        return f"Scale (σ): {number(self.model.scale_)}"

    def tables(self) -> list[str]:
        return [self._outlier_table(), self._cell_table()]

    def facts(self) -> dict[str, Any]:
        return {
            "scale": self.model.scale_,
            "spread": self.model.spread_,
            "transform": self.design.encoding.transform,
            "better_transform": self.better_transform,
            "bad_cells": list(map(json_record, self.bad_cells)),
        }

    def context(self) -> dict[str, Any]:
        return {"bad_cells": self.bad_cells}

    def row_picture(self) -> bytes:
        return self.draw("outlier_map", labels=self.design.labels)

    def pictures(self) -> dict[str, bytes]:
        return {"residuals": self.draw("residuals", labels=self.design.labels)}

    def _judgements(self) -> dict[str, np.ndarray]:
        """In the target's own units."""
        design, model, linear = (
            self.design,
            self.model,
            self.result.linear(self.design.data.X).fitted + self.shift.offset,
        )
        fitted = self.result.in_target_units(linear)
        low, high = self.result.in_target_units(linear[:, None] + model.residual_bounds_).T
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = design.target.observed - fitted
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
        return next(filter(None, (each.values.get("transform") for each in self.findings)), None)

    @property
    def remarks(self) -> list[str]:
        """First, how to read a model that has a transform or a varying spread."""
        encoding, model, remarks = self.design.encoding, self.model, []
        if encoding.transform:
            remarks.append(
                f"The effects and the scale are those of {encoding.response}. Expected values "
                f"and predictions are medians, in the units of {encoding.target}."
            )
        if model.spread_ == "varying":
            remarks.append(self._on_spread())
        return remarks + super().remarks

    def _outlier_table(self) -> str:
        outliers = self.worst_outliers
        title = count(len(outliers), "outlying row") + ", the worst first" * (len(outliers) > 1)
        if not outliers:
            return title
        rows = [
            [
                row["label"],
                row["line"],
                *(number(row[k]) for k in ("observed", "fitted", "residual")),
                number(row["score"], 3),
            ]
            for row in outliers[:MOST_ROWS]
        ]
        header = ["row", self.design.unit, "observed", "fitted", "residual", "score"]
        more = f" These are the {len(rows)} worst; --out and --json list all." * (
            len(rows) < len(outliers)
        )
        legend = f"  A score of 1 is on the fence; above 3 is gross.{more}"
        return f"{title}:\n{text_table(header, rows)}\n{legend}"

    def _cell_table(self) -> str:
        rows = [
            [
                cell["label"],
                cell["line"],
                cell["column"],
                number(cell["value"]),
                number(cell["expected"], 3),
            ]
            for cell in self.bad_cells
        ]
        header = ["row", self.design.unit, "column", "value", "expected"]
        return listed(f"{count(len(rows), 'cell')} to check", header, rows, MOST_ROWS)

    def _on_spread(self) -> str:
        model, encoding, kept = self.model, self.design.encoding, ~self.model.outliers_
        follows, scales = self.result.spread_features, model.row_scales_[kept]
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


def _looks_counted(values: np.ndarray) -> bool:
    """Whole numbers that begin near zero, and are skewed to the right."""
    seen = values[np.isfinite(values)]
    if len(seen) < _FEW_ROWS or len(set(seen)) < 4 or not 0 <= seen.min() <= 1 or (seen % 1).any():
        return False
    return bool(np.mean(((seen - seen.mean()) / seen.std()) ** 3) > _SKEWED)
