"""What a fit to a file of counts found."""

import math
import warnings
from typing import Any

import numpy as np

from rpjax.cli.console import one_in
from rpjax.cli.findings import Analysis


class CountAnalysis(Analysis):
    estimator, noun = "RPCountRegressor", "counts"

    @property
    def exposure(self) -> np.ndarray | None:
        offset = self.design.data.offset
        return None if offset is None else np.exp(offset)

    @property
    def rate(self) -> str:
        """What the model explains, in words."""
        encoding = self.design.encoding
        return encoding.target + f" per unit of {encoding.exposure}" * bool(encoding.exposure)

    @property
    def worst_outliers(self) -> list[dict[str, Any]]:
        return sorted(self.outliers, key=lambda row: row["tail_chance"])

    @property
    def counts_to_check(self) -> list[dict[str, Any]]:
        """The worst first, with the count as it was written and its chance in words."""

        def in_words(row: dict[str, Any]) -> dict[str, Any]:
            chance = min(max(row["tail_chance"], 1e-300), 0.5)
            return {
                "observed": f"{row['observed']:,.12g}",
                "doubt": one_in(math.log(1 / chance - 1)),
            }

        return [row | in_words(row) for row in self.worst_outliers]

    def _judgements(self) -> dict[str, np.ndarray]:
        # A row whose rate is held at the ceiling is among the outliers already.
        with warnings.catch_warnings(action="ignore"):
            fitted = self.model.predict(self.frame, self.exposure)
            low, high = self.model.predict_interval(self.frame, self.level, self.exposure).T
        return {
            "fitted": fitted,
            "residual": self.design.observed - fitted,
            "low": low,
            "high": high,
            "tail_chance": self.model.tail_chances_,
        }
