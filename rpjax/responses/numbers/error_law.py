"""The law of a fitted model's errors: their scale in each row, and their two tails."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy import special

from rpjax.model.data import Data
from rpjax.model.scale import MAD_TO_SD, degrees_of_freedom, rp_scale
from rpjax.pipeline.settings import Tuned
from rpjax.responses.numbers import spread, tails
from rpjax.responses.numbers.uneven_spread import REJECTED
from rpjax.results.coarse import coarse
from rpjax.runtime.padding import pad_to, padded_rows
from rpjax.runtime.programs import program
from rpjax.runtime.sorting import weighted_median

# The share of good rows that the fences are set to flag.
FALSE_ALARM_RATE = 0.005
# No tail carries a fence past this many robust spreads of y, or its own length if that is more.
_WIDEST_FENCE = 7.0
_HUGE, _MANY_ROWS = 1e100, 1e9


class ErrorLaw(NamedTuple):
    """log σ is linear between the knots, and flat beyond them. One knot is a constant spread.

    The knots are values of a covariate: X's `columns` times `slopes`, or else the fitted value.
    """

    knots: np.ndarray
    scales: np.ndarray
    departures: np.ndarray  # from the normal's quantiles, at `tails.SCORES`
    # The lower, upper and normal fence, in scales; then the least and the most, in y's units.
    fence_terms: np.ndarray
    columns: np.ndarray = np.zeros(0, np.intp)
    slopes: np.ndarray = np.zeros(0)

    @classmethod
    def normal(cls, scale: float, cutoff: float = 0.0) -> "ErrorLaw":
        terms = np.array([0, 0, 0, cutoff, cutoff], float)
        return cls(np.zeros(1), np.array([scale]), np.zeros_like(tails.SCORES), terms)

    def covariate(self, X: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """A row that lacks the covariate's cells gets the widest scale."""
        if not self.columns.size:
            return fitted
        with np.errstate(over="ignore", invalid="ignore"):
            values = X[:, self.columns] @ self.slopes
        return np.where(np.isnan(values), self.knots[np.argmax(self.scales)], _bounded(values))

    def fences(self, covariate: np.ndarray) -> np.ndarray:
        """Bounds on the residual. They follow a long tail outward, but not a short one inward."""
        low, high, normal, least, most = self.fence_terms
        scales = self.scale_at(covariate)[:, None]
        fences = np.maximum(np.minimum(scales * [low, high], most), normal * scales)
        return np.maximum(fences, least) * [-1, 1]

    def scale_at(self, covariate: np.ndarray) -> np.ndarray:
        if len(self.knots) == 1:
            return np.full(len(covariate), self.scales[0])
        return np.exp(np.interp(covariate, self.knots, np.log(self.scales)))

    def quantiles(self, level: float, dof: float) -> np.ndarray:
        """The bounds of the central `level` of the errors, in scales."""
        chances = 0.5 + level * np.array([-0.5, 0.5])
        departures = np.interp(special.ndtri(chances), tails.SCORES, self.departures)
        return special.stdtrit(dof, chances) + departures


def fit_error_law(
    data: Data, fitted: np.ndarray, tuned: Tuned, n_parameters: float
) -> tuple[ErrorLaw, float]:
    """The law, and the root mean square of the rows' scales. Held-out residuals serve, if any."""
    n, fit, floor = len(fitted), tuned.fit, float(tuned.rows.floor)
    counts, fitted = tuned.rows.counts[:n], _bounded(fitted)
    assert fit.row_scales is not None
    judging = np.asarray(fit.scale * fit.row_scales[:n])
    u = _bounded(data.y - fitted) / judging
    kept, free = degrees_of_freedom(u, counts, fit.alpha, n_parameters)
    is_rejected = np.abs(u) > REJECTED

    rows, at, evidence = np.arange(n), fitted, counts
    scale, freedom = float(fit.scale), max(free, 1)
    if tuned.held_out is not None:
        rows, at, freedom = tuned.held_out.rows, _bounded(tuned.held_out.fitted), max(kept, 1)
        # Copies of a row may fall in different folds, so each speaks for itself.
        evidence = tuned.held_out.weights
        evidence = evidence * min(counts.sum(), len(rows)) / evidence.sum()
    residuals = _bounded(data.y[rows] - at) * np.sqrt(max(kept, 1) / freedom)
    if tuned.held_out is not None:
        # Rows that were let back in must not be rejected again by a tight scale.
        least = max(floor, float(fit.scale) * tuned.readmitted.any())
        scale = _held_out_scale(residuals, evidence, least)

    law, is_error = ErrorLaw.normal(scale), tuned.rows.is_error[rows]
    if scale > 0 and np.ptp(tuned.rows.scales[:n]) > 0:
        if (columns := np.flatnonzero(tuned.spread_coef)).size:
            law = law._replace(columns=columns, slopes=tuned.spread_coef[columns])
            evidence = evidence * ~np.isnan(data.X[:, columns][rows]).any(axis=1)
        # Not the held-out fits, which differ within a level by their folds' noise.
        at = law.covariate(data.X, fitted)[rows]
        # Errors must not earn a wide scale that excuses them.
        joined = evidence * ~is_error
        law = _uneven(law, at, residuals, joined, is_rejected[rows], max(floor, 1e-3 * scale))
    scales = law.scale_at(law.covariate(data.X, fitted))
    if tuned.held_out is not None:
        scale = float(np.sqrt(np.average(scales**2, weights=counts)))
    of_new_rows = law.departures
    if scale > 0:
        z = (residuals / law.scale_at(at), evidence, floor / scale)
        law = law._replace(departures=(of_new_rows := coarse(tails.departures(*z, is_error), 1)))
        # Where the data cannot decide, cross-validation predicts safely: new rows may err alike.
        if tuned.held_out is not None and is_error.any():
            of_new_rows = coarse(tails.departures(*z, False), 1)

    normal = special.stdtrit(freedom, 1 - FALSE_ALARM_RATE / 2)
    low, high = np.abs(law.quantiles(1 - FALSE_ALARM_RATE, freedom))
    widest = max(_WIDEST_FENCE, *np.abs(law.quantiles(1 - FALSE_ALARM_RATE, _MANY_ROWS)))
    most = max(widest * coarse(_spread_of(data.y, counts), scale), 1.5 * normal * floor)
    # Whatever the scale, the fences hold half of the rows.
    median = weighted_median(np.abs(_bounded(data.y - fitted)), data.weights)
    least = max(normal * floor, coarse(median, scale, up=True))
    terms = np.array([low, high, normal, least, most])
    return law._replace(departures=of_new_rows, fence_terms=terms), scale


def _bounded(values: np.ndarray) -> np.ndarray:
    """NaN counts as huge."""
    return np.fmax(np.fmin(values, _HUGE), -_HUGE)


def _spread_of(y: np.ndarray, counts: np.ndarray) -> float:
    y = _bounded(y)
    return MAD_TO_SD * weighted_median(np.abs(y - weighted_median(y, counts)), counts)


@program(effort="least")
def _fit_curve(
    covariate: Array,
    residuals: Array,
    counts: Array,
    is_rejected: Array,
    scale: Array,
    floor: Array,
) -> spread.Curve:
    counts *= ~(is_rejected & spread.is_far(covariate, counts))
    return spread.fit_curve(covariate, residuals, counts, scale, floor)[0]


def _uneven(
    law: ErrorLaw,
    covariate: np.ndarray,
    residuals: np.ndarray,
    counts: np.ndarray,
    is_rejected: np.ndarray,
    floor: float,
) -> ErrorLaw:
    shape = (padded_rows(len(covariate)),)
    padded = (pad_to(values, shape) for values in (covariate, residuals, counts, is_rejected))
    with jax.enable_x64(True):
        curve = jax.device_get(_fit_curve(*padded, law.scales[0], np.float64(floor)))
    within = np.clip(covariate, curve.knots[0], curve.knots[-1])
    mean = np.average(within, weights=counts)
    knots = coarse(np.array(curve.knots), np.average(np.abs(within - mean), weights=counts), mean)
    return law._replace(knots=knots, scales=np.exp(curve.log_scales))


def _held_out_scale(residuals: np.ndarray, counts: np.ndarray, floor: float) -> float:
    first = MAD_TO_SD * weighted_median(np.abs(residuals), counts)
    if (unit := max(first, floor)) == 0:
        return 0.0
    rows = (pad_to(each, (padded_rows(len(counts)),)) for each in (residuals / unit, counts))
    with jax.enable_x64(True):
        return unit * float(rp_scale(*rows, np.float64(first / unit), np.float64(floor / unit)))
