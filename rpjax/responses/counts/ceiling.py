"""How far past the fitted rates a log-linear model is believed.

The exponential of a skewed column explodes on a new row that is a little further out. That of a
trend, or of a new combination of levels, does not.
"""

from typing import NamedTuple

import numpy as np

from rpjax.model.scale import MAD_TO_SD
from rpjax.results.coarse import coarse
from rpjax.runtime.sorting import weighted_median

# Log rates are ordinary within so many robust spreads of their median.
_SPREADS = 4.5
_HEADROOM = np.log(3.0)  # over the top rate, which needs no support from the counts
# The counts level off where the model overshoots them by this, plus two standard errors.
_OVERSHOOT = 0.1
_DISTANCES = np.arange(0, 30, 0.05)


class Ceiling(NamedTuple):
    """In log rates. A row's ceiling is `reach` above what its levels add, within two bounds."""

    top: float  # of those that were fitted
    least: float
    most: float
    reach: float
    # Of the selected columns, with one row for each end. Both are 0 unless it has only two values.
    levels: np.ndarray

    def at(self, cells: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.clip(np.clip(cells, *self.levels) @ slopes + self.reach, self.least, self.most)


class Rows(NamedTuple):
    """The counts that a model is judged on, and what it expects of them."""

    y: np.ndarray
    rates: np.ndarray
    eta: np.ndarray  # with the exposure
    shares: np.ndarray


def fit_ceiling(
    cells: np.ndarray, slopes: np.ndarray, rates: np.ndarray, counts: np.ndarray
) -> Ceiling:
    """`cells` are those of the selected columns."""
    cells, rates, counts = (each[counts > 0] for each in (cells, rates, counts))
    levels = np.array([cells.min(axis=0), cells.max(axis=0)])
    sizes = np.array([counts @ (cells == end) for end in levels])
    is_between = ((cells > levels[0]) & (cells < levels[1])).any(axis=0)
    # A value that only one row has is no level, and must not be saved.
    levels = np.where(~is_between & (sizes > 1).all(axis=0), levels, 0)
    top, measured = rates.max(), rates - np.clip(cells, *levels) @ slopes
    least = np.clip(_ordinary(rates, counts)[1], top, top + _HEADROOM)
    middle, reach = _ordinary(measured, counts)
    is_skewed = measured.max() > reach + 1e-9
    origin = np.average(rates, weights=counts)
    marks = np.array([top, least, middle if is_skewed else reach])
    top, least, reach = coarse(marks, 1, origin, up=True).tolist()
    return Ceiling(top, least, np.inf, reach, levels)


def levelled(ceiling: Ceiling, believed: Rows, left_out: Rows, dispersion: float) -> Ceiling:
    """No higher than where the counts level off.

    That is Pregibon's test of the link: a parabola in the log rate, fitted to what is left. Counts
    that were left out for falling short show it best. A few of those may be plain errors.
    """
    is_short = (left_out.y < np.exp(left_out.eta)) & (left_out.rates < ceiling.least)
    y, rates, eta, shares = np.c_[np.array(believed), np.array(left_out)[:, is_short]]
    information = shares * (mean := np.exp(eta)) / (1 + dispersion * mean)
    misses = np.average(y / mean, weights=information) - y / mean
    centre = np.average(rates, weights=information)
    design = np.vander(rates - centre, 3)
    covariance = np.linalg.pinv((design.T * information) @ design, hermitian=True)
    parabola = covariance @ (design.T @ (information * misses))
    # They follow no law, so each adds its own pull to the variance, as in a sandwich.
    pulls = (design.T * information * misses / np.sqrt(np.maximum(shares, 1)))[:, len(believed.y) :]
    covariance += covariance @ pulls @ pulls.T @ covariance
    beyond = np.vander(ceiling.least + _DISTANCES - centre, 3)
    errors = np.sqrt(np.abs((beyond @ covariance * beyond).sum(axis=1)))
    is_over = beyond @ parabola > _OVERSHOOT + 2 * errors
    return ceiling._replace(most=float(ceiling.least + _DISTANCES[is_over].min(initial=np.inf)))


def _ordinary(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """The median, and the highest ordinary value."""
    middle = weighted_median(values, counts)
    return middle, middle + _SPREADS * MAD_TO_SD * weighted_median(np.abs(values - middle), counts)
