"""A fitted file, from which every output is made. Each kind of response has a subclass."""

import abc
import argparse
import functools
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from rpjax.cli.outputs import png
from rpjax.cli.screen import DEFAULT_RATE, Screen
from rpjax.findings import Finding
from rpjax.model.dependence import Dependence
from rpjax.results.response import Response
from rpjax.results.summary import why_not_all
from rpjax.results.summary_notes import DIFFERENT_QUESTIONS
from rpjax.tables.absorbed import Shift
from rpjax.tables.clusters import time_ranks
from rpjax.tables.encoding import Source
from rpjax.tables.file_design import FileDesign
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.response import Target

N_FOLDS = 5
MOST_ROWS = 10  # that the terminal lists
MOST_LISTED = 30  # variables: with more, only the selected ones are
_MOST_LEVELS = 20


class Predictions(NamedTuple):
    header: list[str]
    cells: list[list[Any]]  # for each row
    about: dict[str, Any] = {}  # for --json


@dataclass
class Analysis(abc.ABC):
    options: argparse.Namespace
    design: FileDesign
    model: Any
    summary: pd.DataFrame
    findings: list[Finding]  # the model's, and then the command's own

    estimator: ClassVar[str]
    noun: ClassVar[str]  # for the values of the target
    #: The options that it takes, of those that only some kinds do.
    flags: ClassVar[tuple[str, ...]]
    #: Whether its plain estimator can choose among several values of α.
    chooses_alpha: ClassVar[bool] = False
    #: What `rpjax influence` writes: the `influence_pictures`, and then the `row_picture`.
    influence_files: ClassVar[tuple[str, ...]]
    template: ClassVar[str]  # of the report
    #: The summary's columns that the terminal shows, by their titles. Those of its interval
    #: begin with "ci", or with the name of a ratio.
    shown: ClassVar[dict[str, str]]
    interval: ClassVar[str]
    residual: ClassVar[str]  # what the result's `standard_residuals` are

    @staticmethod
    @abc.abstractmethod
    def read_target(
        columns: Columns, column: int, options: TableOptions, notes: list[str]
    ) -> Target: ...

    @staticmethod
    def parameters(options: argparse.Namespace) -> dict[str, Any]:
        """Its estimator's own."""
        return {}

    @staticmethod
    @abc.abstractmethod
    def response_of(model: Any, design: FileDesign) -> Response: ...

    @staticmethod
    def strata(design: FileDesign) -> np.ndarray:
        """The kinds of row, of which each fold takes its share."""
        return np.zeros(len(design.rows), int)

    @classmethod
    def folds(cls, design: FileDesign) -> np.ndarray:
        """Files are often sorted, so a fold takes every fifth row of a stratum, or block."""
        if dependence := design.structure.dependence:
            return dependence.blocks % N_FOLDS
        return np.argsort(np.argsort(cls.strata(design), kind="stable")) % N_FOLDS

    @staticmethod
    def summary_options(options: argparse.Namespace, design: FileDesign) -> dict[str, Any]:
        return {}

    @staticmethod
    @abc.abstractmethod
    def influence_pictures(alphas: list[float], alpha: float) -> list[bytes]: ...

    @staticmethod
    @abc.abstractmethod
    def predictions(result: Any, X: np.ndarray, shift: Shift, level: float) -> Predictions: ...

    @property
    def result(self) -> Any:
        return self.model.result_

    @property
    def level(self) -> float:
        return self.options.level

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        """The design's X, with names."""
        return pd.DataFrame(self.design.data.X, columns=self.design.features, copy=False)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The same with the absorbed factors, as the model takes new rows."""
        absorbed = {s.name: np.array(s.levels, object)[codes] for s, codes in self.design.absorbed}
        return pd.concat([self.frame, pd.DataFrame(absorbed)], axis=1) if absorbed else self.frame

    @property
    def shift(self) -> Shift:
        return Shift().plus(self.result.absorbed, [each.codes for each in self.design.absorbed])

    @functools.cached_property
    def screen(self) -> Screen:
        return Screen(self.design, self.result, self.options.fdr or DEFAULT_RATE)

    @property
    @abc.abstractmethod
    def subject(self) -> str:
        """What the model explains, in words."""

    @property
    def linear(self) -> str:
        """What η is."""
        return self.subject

    @property
    def predictors(self) -> dict[str, tuple[Any, ...]]:
        """If there are several linear predictors: what one stands for, and their names."""
        return {}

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
            residuals = np.nan_to_num(self.result.standard_residuals(self.screen.rows.data))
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

        return png(
            getattr(plots, plot), self.model, self.table, self.design.target.observed, **options
        )

    @functools.cached_property
    def rows(self) -> pd.DataFrame:
        """What the model makes of each row. The last column says how wrong it looks."""
        design = self.design
        places = {"label": design.labels, "row": design.rows, "line": design.lines}
        return pd.DataFrame(places | {"observed": design.target.observed} | self._judgements())

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """The summary, with its index as columns; and the plain estimate, where that is another."""
        keys = [*self.predictors, "variable"]
        terms = pd.DataFrame(self.summary).rename_axis(keys).reset_index()
        plain = {tuple(map(row.get, keys)): row["plain"] for row in self.summary.attrs["plain"]}
        rows = terms[keys].itertuples(index=False, name=None)
        return terms.assign(plain=[plain.get(each, np.nan) for each in rows])

    @property
    def lists_all(self) -> bool:
        return "selected" in self.summary

    @property
    def slopes(self) -> pd.DataFrame:
        """The terms but for the intercepts, each with its `role` in the model."""
        terms, size = self.terms, len(self.terms) // self.result.response.n_contrasts
        terms = terms[(terms.index % max(size, 1) > 0) | (not self.result.shows_intercept)]
        roles = np.where(self.result.is_selected, "selected", "")
        if self.model.select:
            roles = np.where(self.result.penalty_factor == 0, "forced", roles)
        by_name = dict(zip(self.design.features, roles.tolist(), strict=True))
        return terms.assign(role=terms.variable.map(by_name))

    @property
    def long_factors(self) -> list[Source]:
        """The listed factors with so many levels that they would bury the other variables."""
        listed = set(self.terms.variable)
        sources = self.design.encoding.sources
        return [each for each in sources if len(listed.intersection(each.features)) >= _MOST_LEVELS]

    @property
    def legend(self) -> str:
        """The summary's, less its word on `coef`, which the command's tables name themselves."""
        return self.summary.attrs["legend"].replace("; coef is the model's own", "")

    @property
    def cautions(self) -> list[str]:
        """What the table of effects cannot show by itself."""
        attrs, is_few = self.summary.attrs, len(self.design.encoding.sources) <= MOST_LISTED
        is_cut = is_few and self.result.effects.scope == "controls"
        too_wide = f"Only the selected variables are listed. {why_not_all(self.result.effects)}"
        plain = (
            f"{self.result.response.plain_method} gives the plain estimate, which is shown where "
            f"it is over a standard error away. {DIFFERENT_QUESTIONS}"
        )
        return [*[plain] * bool(attrs["plain"]), *attrs["cautions"], *[too_wide] * is_cut]

    @property
    def outliers(self) -> list[dict[str, Any]]:
        """In the order of the file."""
        return self.rows[self.model.outliers_].to_dict("records")

    @property
    def worst_outliers(self) -> list[dict[str, Any]]:
        return sorted(self.outliers, key=lambda row: -row[self.rows.columns[-1]])

    @property
    def remarks(self) -> list[str]:
        """The findings that are only notes."""
        return [each.message for each in self.findings if each.severity == "note"]

    @property
    def warnings(self) -> list[str]:
        return [each.message for each in self.findings if each.severity == "warning"]

    @abc.abstractmethod
    def _judgements(self) -> dict[str, np.ndarray]: ...
