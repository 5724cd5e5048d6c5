"""A fit to counts: its expected counts, their whole-number intervals, and its rate ratios."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy import special

from rpjax import findings
from rpjax.inference.row_loss import RowLoss
from rpjax.model.data import Data
from rpjax.model.surprise import SURPRISE
from rpjax.responses.counts.ceiling import Ceiling
from rpjax.responses.counts.law import DISPERSIONS, held
from rpjax.responses.counts.row_loss import CountLoss
from rpjax.responses.counts.separation import SeparableCounts
from rpjax.responses.counts.variance import Variance
from rpjax.results import json_values as values
from rpjax.results.result import FitResult, JudgedRows, rows_from_json
from rpjax.results.uncertainty import check_level
from rpjax.runtime.wording import count
from rpjax.tables.absorbed import NO_SHIFT, Shift

LOWEST = -700.0  # an η whose mean is still above 0


@dataclasses.dataclass(frozen=True, eq=False)
class CountRows(JudgedRows):
    tail_chances: np.ndarray

    def to_json(self) -> dict[str, Any]:
        return {"tail_chances": values.from_numbers(self.tail_chances)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        tails = values.to_numbers(stored["tail_chances"], (len(stored["weights"]),))
        return cls(*rows_from_json(stored), tails)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CountResult(FitResult):
    """A log-linear model of a count's mean."""

    may_separate = True

    response: Any
    judging_dispersion: float = 0.0  # `dispersion`, but for family="poisson"
    variance: Variance = Variance()  # that judges the rows, in counts
    ceiling: Any = None
    is_held_out: bool = False  # whether the dispersion includes the fit's own error
    gross_share: float = 0.0  # of the rows, which the fit left out

    @property
    def dispersion(self) -> float:
        return 0.0 if self.response.is_poisson else self.judging_dispersion

    @property
    def new_variance(self) -> Variance:
        """That of a new count. Poisson's law says nothing of amounts."""
        return Variance() if self.response.is_poisson and self.response.unit == 1 else self.variance

    def log_rates(self, X: np.ndarray) -> np.ndarray:
        """The variance of a filled cell raises the mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            prediction = self.linear(X)
            rates = prediction.fitted + 0.5 * prediction.gap_variance
        return np.clip(np.nan_to_num(rates, nan=np.inf), LOWEST, -LOWEST)

    def means(self, data: Data) -> np.ndarray:
        """The model's own, with no ceiling."""
        return np.exp(held(data.eta(self.log_rates(data.X))))

    def predict(self, X: np.ndarray, shift: Shift = NO_SHIFT) -> np.ndarray:
        return np.exp(self._held_rates(X)[0] + shift.offset)

    def _held_rates(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log rates under the ceiling, and the model's own."""
        with np.errstate(over="ignore", invalid="ignore"):
            cells = self.linear(X).cells
        rates, highest = self.log_rates(X), self.ceiling.at(cells, self.coef[self.is_selected])
        if (rows := np.flatnonzero(rates > highest)).size:
            findings.warn(
                "ceiling",
                f"The model's rate in {count(rows.size, 'row')}, first row {rows[0]} (counting "
                "from 0), lies further out than the fitted counts bear out, and was held at "
                f"{np.exp(highest[rows[0]]):.4g}. Check such rows for a wrong cell. If a column "
                "is skewed, fit its logarithm.",
                rows=rows,
            )
        return np.fmin(rates, highest), rates

    def interval(self, X: np.ndarray, level: float, shift: Shift = NO_SHIFT) -> np.ndarray:
        """The error of the fit, and of filled cells, adds to the dispersion."""
        check_level(level)
        with np.errstate(over="ignore", invalid="ignore"):
            cells, _, variance = self.linear(X)
        (capped, rates), unit = self._held_rates(X), self.response.unit
        # Held-out rows show the fit's error only among the fitted rates.
        if (is_new := (rates > self.ceiling.top) | (not self.is_held_out)).any():
            known = self.covariance.value if self.is_held_out else self.uncertainty()
            variance = variance + np.where(is_new, known.variance_of_fit(cells), 0)
        # Past a variance of 1 in η, more dispersion would only pile the law up at zero.
        law, variance = self.new_variance, np.minimum(np.nan_to_num(variance + shift.variance), 1)
        law = law._replace(dispersion=(1 + law.dispersion) * (1 + variance) - 1)
        # A held rate may lie anywhere from the top of the fitted ones to the model's own.
        lowest = np.where(capped < rates, np.minimum(capped, self.ceiling.top), rates)
        low, high = np.exp(held(np.array([lowest, rates]) + shift.offset - np.log(unit)))
        return np.c_[law.quantile(0.5 - level / 2, low), law.quantile(0.5 + level / 2, high)] * unit

    def standard_residuals(self, data: Data) -> np.ndarray:
        """Pearson's."""
        mean = self.means(data)
        return ((data.y - mean) / np.sqrt(mean * (1 + self.variance.at(mean) * mean)))[None]

    def misfits(self, given: Data, fitted: Data, rows: np.ndarray) -> tuple[Any, Any]:
        """Poisson's deviances."""
        y, weights, offset = given.y[rows], given.weights[rows], given.offset[rows]
        exposure = np.exp(offset - offset.max())
        null = exposure * (weights @ y) / (weights @ exposure)
        return special.kl_div(y, self.means(fitted)[rows]), special.kl_div(y, null)

    def row_loss(self, data: Data) -> tuple[RowLoss, np.ndarray]:
        tails = np.minimum(*self.variance.tail_chances(data.y, self.means(data)))
        is_gross = tails < SURPRISE * max(self.gross_share, 1 / len(data.y))
        own = (self.response.family, max(self.judging_dispersion, DISPERSIONS[0]), 0)
        return CountLoss.of(data, 1.0, *own), 1.0 - (is_gross & (self.alpha > 0))

    def separable(self, data: Data) -> SeparableCounts:
        return SeparableCounts.of(data, self.dependence, self.options.fit_intercept)

    def to_json(self) -> dict[str, Any]:
        return {
            "dispersion": values.from_numbers(self.judging_dispersion),
            "variance": values.from_arrays(self.variance),
            "unit": self.response.unit,
            "ceiling": values.from_arrays(self.ceiling),
            "held_out": self.is_held_out,
            "gross_share": self.gross_share,
            "exposure": self.response.exposure,
        }

    @classmethod
    def from_json(cls, document: dict[str, Any], response: Any, **fields: Any) -> Self:
        dispersion, gross_share, unit = values.to_sizes(
            document, "dispersion", "gross_share", "unit"
        )
        if not unit or not isinstance(document["exposure"], bool | str):
            raise ValueError("its unit or its exposure is not valid")
        return cls(
            response=dataclasses.replace(response, unit=unit, exposure=document["exposure"]),
            judging_dispersion=dispersion,
            variance=Variance(*values.to_sizes(document["variance"], *Variance._fields)),
            ceiling=_ceiling(document["ceiling"], np.count_nonzero(fields["coef"])),
            is_held_out=bool(document["held_out"]),
            gross_share=gross_share,
            rows=None if document["rows"] is None else CountRows.from_json(document["rows"]),
            **fields,
        )


def _ceiling(stored: dict[str, Any], size: Any) -> Ceiling:
    top, least, most, reach = (
        float(values.to_numbers(stored[key], ())) for key in Ceiling._fields[:4]
    )
    if not (least <= most and np.isfinite(least + reach) and top > -np.inf):
        raise ValueError("its ceiling is not valid")
    return Ceiling(
        top, least, most, reach, values.to_numbers(stored["levels"], (2, size), finite=True)
    )
