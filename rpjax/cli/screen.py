"""What the tests of every column add to the selected model: factors, near misses and stand-ins."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rpjax.results.column_tests import TestedRows, column_table, stand_ins
from rpjax.results.result import FitResult
from rpjax.tables.file_design import FileDesign

DEFAULT_RATE = 0.1


@dataclass
class Screen:
    design: FileDesign
    result: FitResult
    rate: float

    @functools.cached_property
    def rows(self) -> TestedRows:
        codes = [each.codes for each in self.design.absorbed]
        return TestedRows.of(self.result, self.design.for_fit().data, codes)

    @functools.cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each variable, the surest first."""
        with warnings.catch_warnings(action="ignore"):
            table = column_table(self.result, self.rows)
        table = table.rename_axis("variable")
        table["selected"] = table.index.isin(self.result.selected)
        return table.sort_values(["p_value", "statistic"], ascending=[True, False]).reset_index()

    @property
    def verdict(self) -> str:
        """What to say if there is no near miss."""
        if self.tests.q_value.isna().any():
            return "The other variables could not be tested, since the fit did not converge."
        return (
            f"No variable beyond the selected ones passes a false discovery rate of {self.rate:g}."
        )

    @property
    def factors(self) -> list[dict[str, Any]]:
        """The joint test of each category's levels."""
        levels = {s.name: len(s.levels) for s in self.design.encoding.sources if s.levels}
        if not levels:
            return []
        tests = self.tests[self.tests.variable.isin(levels)]
        return tests.assign(levels=tests.variable.map(levels)).to_dict("records")

    @property
    def near_misses(self) -> list[dict[str, Any]]:
        tests = self.tests
        return tests[~tests.selected & (tests.q_value <= self.rate)].to_dict("records")

    @functools.cached_property
    def stand_ins(self) -> list[dict[str, Any]]:
        data, names = self.rows.data, self.design.features
        pairs = stand_ins(data.X, data.weights * self.result.rows.weights, self.result.is_selected)
        return [
            {"variable": names[own], "stand_in": names[other], "correlation": float(correlation)}
            for own, other, correlation in pairs
            if np.isfinite(data.factor[other])
        ]
