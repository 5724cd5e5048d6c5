"""Fitting a file, and the findings that every output is made from."""

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rpjax
from rpjax.cli.console import UserError, tell
from rpjax.runtime.cache import enable_cache
from rpjax.runtime.memory import collector_paused
from rpjax.tables.design import Design, read_design
from rpjax.tables.messages import count
from rpjax.tables.options import TableOptions


@dataclass
class Analysis:
    design: Design
    frame: pd.DataFrame  # the design's X, with names
    model: Any
    summary: pd.DataFrame
    level: float
    warnings: list[str]

    @property
    def outliers(self) -> list[dict[str, Any]]:
        design, residuals = self.design, self.model.residuals_
        return [
            {
                "label": design.labels[row],
                "row": int(design.rows[row]),
                "line": int(design.lines[row]),
                "observed": float(design.data.y[row]),
                "fitted": float(fitted),
                "residual": float(residuals[row]),
            }
            for row, fitted in enumerate(self.model.predict(self.frame))
            if self.model.outliers_[row]
        ]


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
            "with a pattern of its own, or the response may need a transformation such as a "
            "logarithm."
        )
    return Analysis(design, frame, model, summary, options.level, messages)


def _estimator(options: argparse.Namespace, design: Design) -> Any:
    given = {name: getattr(options, name) for name in ("alpha", "lam", "penalty")}
    given = {name: np.squeeze(value).tolist() for name, value in given.items() if value is not None}
    if not options.cv:
        return rpjax.RPRegressor(
            **given, criterion=options.criterion or "mdl", penalty_factor=design.data.factor
        )
    if options.criterion:
        raise UserError("--cv chooses λ by cross-validation, so it cannot go with --criterion.")
    # Files are often sorted, so the folds take every fifth row rather than a run of rows.
    fold = np.arange(len(design.data.y)) % 5
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]
    return rpjax.RPRegressorCV(**given, cv=splits, penalty_factor=design.data.factor)
