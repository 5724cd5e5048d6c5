"""What a fit to a file found, from which every output is made."""

import abc
import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rpjax.cli.outputs import png
from rpjax.cli.screen import Screen
from rpjax.model.dependence import Dependence
from rpjax.tables.clusters import read_structure, time_ranks
from rpjax.tables.design import Design
from rpjax.tables.encoding import Source

N_FOLDS = 5
MOST_ROWS = 10  # that the terminal lists
_MOST_LEVELS = 20


def folds_of(design: Design) -> np.ndarray:
    """Files are often sorted, so a fold takes every fifth row, row of a class, or block."""
    y = design.data.y
    if dependence := read_structure(None, *map(design.order.get, ("clusters", "time"))).dependence:
        return dependence.blocks % N_FOLDS
    places = np.argsort(np.argsort(y, kind="stable")) if design.classes else np.arange(len(y))
    return places % N_FOLDS


@dataclass
class Analysis(abc.ABC):
    design: Design
    frame: pd.DataFrame  # the design's X, with names
    model: Any
    summary: pd.DataFrame
    level: float
    warnings: list[str]
    screen: Screen

    estimator: ClassVar[str]
    noun: ClassVar[str]  # for the values of the target
    family: ClassVar[str]  # as --family has it
    template: ClassVar[str]  # of the report
    #: The summary's columns that the terminal shows, by their titles; and its interval's.
    shown: ClassVar[dict[str, str]]
    interval: ClassVar[str]
    residual: ClassVar[str]  # what the model's `_residuals` are

    @property
    @abc.abstractmethod
    def response(self) -> str:
        """What the model explains, in words."""

    @property
    def linear(self) -> str:
        """What η is."""
        return self.response

    @property
    def on_scale(self) -> str:
        """For the terminal, if the model has a scale."""
        return ""

    @abc.abstractmethod
    def tables(self) -> list[str]:
        """What the terminal shows of the rows."""

    @abc.abstractmethod
    def facts(self) -> dict[str, Any]:
        """The fields of --json that are this kind's own."""

    @abc.abstractmethod
    def context(self) -> dict[str, Any]:
        """The same for the report's template."""

    @abc.abstractmethod
    def row_picture(self) -> bytes: ...

    @abc.abstractmethod
    def pictures(self) -> dict[str, bytes]:
        """The report's others, by name."""

    def order_pictures(self) -> dict[str, bytes]:
        """The residuals by cluster and over time, as far as those were given."""
        clusters, time, pictures = self.design.clusters, self.design.time, dict[str, bytes]()
        if not self.design.order:
            return pictures
        from rpjax.plots.dependence import by_cluster, over_time

        with np.errstate(all="ignore"):
            residuals = np.nan_to_num(self.model._residuals(self.screen._data))
        rows = (residuals.max(axis=0), self.model.outliers_)
        if clusters:
            places, titles = clusters.values.astype(int), (clusters.name, self.residual)
            pictures["clusters"] = png(by_cluster, *rows, places, clusters.levels, titles)
        if time:
            blocks, titles = (
                Dependence.of("time", time_ranks(time.values)).blocks,
                (time.name, self.residual),
            )
            pictures["time"] = png(over_time, *rows, time.values, blocks, time.is_date, titles)
        return pictures

    def draw(self, plot: str, **options: Any) -> bytes:
        """One of `rpjax.plots` that takes the fitted rows. Matplotlib is slow to load."""
        from rpjax import plots

        return png(getattr(plots, plot), self.model, self.frame, self.design.observed, **options)

    @functools.cached_property
    def rows(self) -> pd.DataFrame:
        """What the model makes of each row. The last column says how wrong it looks."""
        design = self.design
        places = {"label": design.labels, "row": design.rows, "line": design.lines}
        return pd.DataFrame(places | {"observed": design.observed} | self._judgements())

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """The summary, with its index as columns: the class if it has one, and the variable."""
        names = ["class", "variable"][-self.summary.index.nlevels :]
        return pd.DataFrame(self.summary).rename_axis(names).reset_index()

    @property
    def slopes(self) -> pd.DataFrame:
        """The terms but for the intercepts."""
        return self.terms[self.terms.index % (np.count_nonzero(self.model._coef) + 1) > 0]

    @property
    def long_factors(self) -> list[Source]:
        """The selected factors with so many levels that they would bury the other variables."""
        return [
            source
            for source, span in self.design.encoding.spans()
            if np.count_nonzero(self.model._coef[span]) >= _MOST_LEVELS
        ]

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

    @abc.abstractmethod
    def _judgements(self) -> dict[str, np.ndarray]: ...
