"""The law of a fitted count on the host: its dispersion, its tails and its quantiles."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from rpjax.responses.counts.law import DISPERSIONS, neg_log_mass

_LEAST_EXCESS = 1e-12  # of the variance over the mean: it stands for Poisson's law
_MOST_ROWS = 4096
# A variance gets an excess if its score has so many standard errors, and it gains so many nats.
_WORTH_A_SEARCH, _CLEAR_GAIN = 1.5, 3.0
_LEAST_MEAN, _LARGEST_MEAN, _NUDGE = 1e-12, 1e12, 1e-5


class Variance(NamedTuple):
    """That of a count with the mean m: m(1 + excess) + dispersion·m².

    Events that come in bursts give the excess, and rates that differ give the dispersion.
    """

    dispersion: float = 0.0
    excess: float = 0.0

    def at(self, mean: Any) -> Any:
        """The dispersion of the negative binomial that has this mean, and so this variance."""
        return self.dispersion + self.excess / np.maximum(mean, _LEAST_MEAN)

    def tail_chances(self, y: Any, mean: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of a count of at most y, and of at least y."""
        unit, *law = self._law(mean)
        return stats.nbinom.cdf(y / unit, *law), stats.nbinom.sf(np.ceil(y / unit) - 1, *law)

    def quantile(self, chance: float, mean: np.ndarray) -> np.ndarray:
        """The least whole number that a count stays at or below with this chance."""
        unit, *law = self._law(mean)
        return unit * stats.nbinom.ppf(chance, *law)

    def _law(self, mean: Any) -> tuple[Any, Any, Any]:
        """A unit of y, and SciPy's size and chance in it.

        SciPy ends the process on a huge mean, where counting adds no noise anyway. The size
        follows the chance as it was rounded, so that the mean is kept.
        """
        unit = np.maximum(mean / _LARGEST_MEAN, 1)
        chance = 1 / (1 + np.maximum(self.at(mean) * mean / unit, _LEAST_EXCESS))
        return unit, mean / unit * chance / (1 - chance), chance


def fit_dispersion(y: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The likeliest dispersion at these means, and the nats that it gains on Poisson's law."""
    y, eta, weights = (each[weights > 0] for each in (y, eta, weights))
    # Below this the counts' own noise hides it, so the search is logarithmic only above.
    unit = 1 / (1 + np.average(y, weights=weights))

    def cost(place: float) -> float:
        return float(weights @ neg_log_mass(y, eta, unit * np.expm1(np.float64(place))))

    bounds = (0, np.log1p(DISPERSIONS[1] / unit))
    best = optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-7})
    gain = cost(0) - best.fun
    return (float(unit * np.expm1(best.x)), gain) if gain > 0 else (0.0, 0.0)


def fit_variance(
    y: np.ndarray, eta: np.ndarray, weights: np.ndarray, dispersion: float
) -> Variance:
    """The likeliest, if it is clearly likelier than `dispersion` alone."""
    rows = _some_rows(weights)
    y, eta, weights = y[rows], eta[rows], weights[rows]
    mean = np.maximum(np.exp(eta), _LEAST_MEAN)
    units = np.array([1 / (1 + np.average(y, weights=weights)), 1])
    terms = units[:, None] * [np.ones(len(y)), 1 / mean]

    def by_row(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The costs, and their slopes in each place."""
        own = np.expm1(places) @ terms
        step = _NUDGE * (own + 1 / (1 + mean))
        costs, nudged = neg_log_mass(y, eta, np.array([own, own + step]))
        return costs, np.exp(places)[:, None] * terms * (nudged - costs) / step

    first = np.array([np.log1p(dispersion / units[0]), 0])
    costs, slopes = by_row(first)
    (known, shared), (_, own) = (slopes * weights) @ slopes.T
    if not -slopes[1] @ weights > _WORTH_A_SEARCH * np.sqrt(max(own - shared**2 / (known or 1), 0)):
        return Variance(dispersion)
    shares, most = weights / weights.sum(), np.log1p(DISPERSIONS[1] / units[0])
    best = optimize.minimize(
        lambda places: tuple(each @ shares for each in by_row(places)),
        first / 2 + [0, np.log1p(dispersion * np.exp(shares @ np.log(mean))) / 2],
        jac=True,
        bounds=[(0, most)] * 2,
        tol=1e-7,
    )
    if not weights @ costs - best.fun * weights.sum() > _CLEAR_GAIN:
        return Variance(dispersion)
    return Variance(*(units * np.expm1(best.x)).tolist())


def _some_rows(weights: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(weights)
    return rows[:: -(-len(rows) // _MOST_ROWS)]


def fit_extra_zeros(
    y: np.ndarray, eta: np.ndarray, weights: np.ndarray, variance: Variance
) -> tuple[float, float]:
    """The likeliest share of rows that are zero whatever their mean, and the nats that it gains."""
    rows = _some_rows(weights)
    y, eta, shares = y[rows], eta[rows], weights[rows] / weights[rows].sum()

    def cost(point: np.ndarray) -> float:
        share, shift, *places = point
        dispersion = Variance(*np.expm1(places)).at(np.exp(eta + shift))
        masses = (1 - share) * np.exp(-neg_log_mass(y, eta + shift, dispersion))
        return float(-shares @ np.log(masses + share * (y == 0) + 1e-300))

    places = np.log1p(variance)[: 2 if variance.excess else 1]
    bounds = [(0, 0.99), (-1, 5), (0, 7), (0, 30)][: 2 + len(places)]
    best = optimize.minimize(cost, np.r_[shares @ (y == 0), 0, places] / 2, bounds=bounds, tol=1e-5)
    gain = cost(np.r_[0, 0, places]) - best.fun
    return float(best.x[0]), gain * weights.sum()
