"""Counts, as the command reads, prints and reports them."""

from typing import Any

import numpy as np

from rpjax import plots
from rpjax.cli.analysis import MOST_ROWS, Analysis, Predictions
from rpjax.cli.console import listed, one_in
from rpjax.cli.outputs import png
from rpjax.findings import collected
from rpjax.responses.counts.response import Counts
from rpjax.runtime.wording import count, number
from rpjax.tables.absorbed import Shift
from rpjax.tables.file_design import FileDesign
from rpjax.tables.messages import TableError
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.columns import Columns
from rpjax.tables.response import Target, response_column


class CountAnalysis(Analysis):
    residual = "Residual, in standard deviations"
    estimator, noun = "RPCountRegressor", "counts"
    flags, template = ("exposure", "absorb"), "responses/counts/report.html.j2"
    influence_files = ("influence-count.png", "quantile-residuals.png")
    shown, interval = (
        {"log rate": "estimate", "std err": "std_err", "rate ratio": "rate_ratio"},
        "rate",
    )

    @staticmethod
    def read_target(
        columns: Columns, column: int, options: TableOptions, notes: list[str]
    ) -> Target:
        _, values = response_column(columns, options.target, "--target")
        if (negative := np.flatnonzero(values < 0)).size:
            raise TableError(
                f"{columns.sheet.place(column, negative[0])}: a count cannot be negative. If that "
                "marks a missing one, name it with --missing."
            )
        return Target(values)

    @staticmethod
    def response_of(model: Any, design: FileDesign) -> Counts:
        return Counts()

    @staticmethod
    def influence_pictures(alphas: list[float], alpha: float) -> list[bytes]:
        return [png(plots.count_influence, alphas)]

    @staticmethod
    def predictions(result: Any, X: np.ndarray, shift: Shift, level: float) -> Predictions:
        rows = np.c_[result.predict(X, shift), result.interval(X, level, shift)].tolist()
        cells = [
            [mean, *(int(x) if x % 1 == 0 and x < 2**53 else x for x in ends)]
            for mean, *ends in rows
        ]
        return Predictions(["prediction", "low", "high"], cells)

    @property
    def exposure(self) -> np.ndarray | None:
        offset = self.design.data.offset
        return None if offset is None else np.exp(offset)

    @property
    def subject(self) -> str:
        encoding = self.design.encoding
        return encoding.target + f" per unit of {encoding.exposure}" * bool(encoding.exposure)

    @property
    def linear(self) -> str:
        return f"the logarithm of {self.subject}"

    @property
    def on_scale(self) -> str:
        return f"Dispersion (φ): {number(self.model.dispersion_, 3)}"

    def tables(self) -> list[str]:
        return [self._count_table()]

    def facts(self) -> dict[str, Any]:
        return {"dispersion": self.model.dispersion_, "exposure": self.design.encoding.exposure}

    def context(self) -> dict[str, Any]:
        return {"to_check": self.counts_to_check}

    def row_picture(self) -> bytes:
        return self.draw("quantile_residuals", labels=self.design.labels, exposure=self.exposure)

    def pictures(self) -> dict[str, bytes]:
        return {"rootogram": self.draw("rootogram", exposure=self.exposure)}

    @property
    def worst_outliers(self) -> list[dict[str, Any]]:
        return sorted(self.outliers, key=lambda row: row["tail_chance"])

    @property
    def counts_to_check(self) -> list[dict[str, Any]]:
        """The worst first, with the count as it was written and its chance in words."""
        return [
            row | {"observed": f"{row['observed']:,.12g}", "doubt": one_in(row["tail_chance"])}
            for row in self.worst_outliers
        ]

    def _count_table(self) -> str:
        rows = [
            [row["label"], row["line"], row["observed"], number(row["fitted"], 3), row["doubt"]]
            for row in self.counts_to_check
        ]
        header = ["row", self.design.unit, "counted", "expected", "chance of such a count"]
        table = listed(f"{count(len(rows), 'count')} to check", header, rows, MOST_ROWS)
        return table or "No count is too surprising for chance."

    def _judgements(self) -> dict[str, np.ndarray]:
        # A row whose rate is held at the ceiling is among the outliers already.
        with collected():
            fitted = self.model.predict(self.table, self.exposure)
            low, high = self.model.predict_interval(self.table, self.level, self.exposure).T
        return {
            "fitted": fitted,
            "residual": self.design.target.observed - fitted,
            "low": low,
            "high": high,
            "tail_chance": self.model.tail_chances_,
        }
