"""Fitting a file, and the findings that every output is made from."""

import argparse
import contextlib
import functools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rpjax
from rpjax.cli.console import UserError, number, tell
from rpjax.cli.screen import DEFAULT_RATE, Screen
from rpjax.runtime.cache import enable_cache
from rpjax.runtime.memory import collector_paused
from rpjax.tables.design import Design, read_design
from rpjax.tables.messages import count
from rpjax.tables.options import TableOptions
from rpjax.tables.transforms import TRANSFORMS, better_transform

_MANY_ROWS = 0.05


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
        """What the model makes of each row, in the target's own units."""
        design, model = self.design, self.model
        fitted = model.predict(self.frame)
        fences = model._predict(design.data.X)[:, None] + model.residual_bounds_
        low, high = design.encoding.in_target_units(fences).T
        with np.errstate(over="ignore", invalid="ignore"):
            residuals = design.observed - fitted
        columns = {
            "label": design.labels,
            "row": design.rows,
            "line": design.lines,
            "observed": design.observed,
            "fitted": fitted,
            "residual": residuals,
            "low": low,
            "high": high,
            "score": model.outlier_scores_,
        }
        return pd.DataFrame(columns)

    @property
    def outliers(self) -> list[dict[str, Any]]:
        """In the order of the file."""
        return self.rows[self.model.outliers_].to_dict("records")

    @property
    def worst_outliers(self) -> list[dict[str, Any]]:
        return sorted(self.outliers, key=lambda row: -row["score"])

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


def progress(options: argparse.Namespace, message: str) -> None:
    if not options.quiet:
        tell(message)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The library's warnings as a list, filled on leaving, and its errors as the user's."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.filterwarnings("always", category=UserWarning, module="rpjax")
        try:
            yield messages
        except ValueError as error:
            raise UserError(str(error)) from error
    messages += dict.fromkeys(str(warning.message) for warning in caught or ())


def analyse(options: argparse.Namespace) -> Analysis:
    progress(options, f"Reading {'standard input' if options.file == '-' else options.file}")
    with collector_paused():
        design = read_design(TableOptions.among(options))
    n, p = design.data.X.shape
    progress(
        options,
        f"Fitting {count(n, 'row')} and {count(p, 'column')}; a new size of table takes some "
        "seconds to compile",
    )
    enable_cache(tell)
    frame = pd.DataFrame(design.data.X, columns=design.features, copy=False)
    with collected_warnings() as messages:
        model = _estimator(options, design).fit(frame, design.data.y, design.data.weights)
        summary = model.summary(options.level)
    model.encoding_ = design.encoding
    if model.outliers_.mean() > 0.25:
        messages.append(
            f"{model.outliers_.mean():.0%} of the rows are outliers. They may be a second group "
            "with a pattern of its own, or the response may need a transform: see "
            "--transform."
        )
    if design.lost_to_gaps > _MANY_ROWS * (n + design.lost_to_gaps):
        messages.append(
            f"{count(design.lost_to_gaps, 'row')} were dropped for a missing predictor, perhaps "
            "one that the model does not use. --impute auto keeps them."
        )
    screen = Screen(design, frame, model, options.fdr or DEFAULT_RATE)
    return Analysis(design, frame, model, summary, options.level, messages, screen)


def _estimator(options: argparse.Namespace, design: Design) -> Any:
    given = {name: getattr(options, name) for name in ("alpha", "lam", "penalty")}
    given = {name: np.squeeze(value).tolist() for name, value in given.items() if value is not None}
    given |= {"spread": options.spread, "weight_kind": options.weight_kind}
    given["missing"] = "impute" if options.impute == "auto" else "error"
    widths = [len(source.features) for source in design.encoding.sources]
    if max(widths) > 1 and not options.separate_levels:
        given["feature_groups"] = np.repeat(np.arange(len(widths)), widths).tolist()
    given["progress"] = False if options.quiet else None
    if not options.cv:
        if options.penalty == "auto":
            raise UserError("--penalty auto chooses by cross-validation. Add --cv.")
        return rpjax.RPRegressor(
            **given, criterion=options.criterion or "mdl", penalty_factor=design.data.factor
        )
    if options.criterion:
        raise UserError("--cv chooses λ by cross-validation, so it cannot go with --criterion.")
    # Files are often sorted, so the folds take every fifth row rather than a run of rows.
    fold = np.arange(len(design.data.y)) % 5
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]
    return rpjax.RPRegressorCV(**given, cv=splits, penalty_factor=design.data.factor)
