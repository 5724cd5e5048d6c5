"""The law of a fitted count on the host: its dispersion, its tails and its quantiles."""

from typing import Any

import numpy as np
from scipy import optimize, special

from rpjax.model.count_law import DISPERSIONS, neg_log_mass

_LEAST_EXCESS = 1e-7  # of the variance over the mean, below which the law is Poisson's
_BISECTIONS, _MOST_ROWS = 64, 4096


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


def fit_extra_zeros(
    y: np.ndarray, eta: np.ndarray, weights: np.ndarray, dispersion: float
) -> tuple[float, float]:
    """The likeliest share of rows that are zero whatever their mean, and the nats that it gains."""
    rows = np.flatnonzero(weights)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    y, eta, shares = y[rows], eta[rows], weights[rows] / weights[rows].sum()

    def cost(point: np.ndarray) -> float:
        share, shift, place = point
        masses = (1 - share) * np.exp(-neg_log_mass(y, eta + shift, np.expm1(place)))
        return float(-shares @ np.log(masses + share * (y == 0) + 1e-300))

    first = (0.5 * shares @ (y == 0), 0, 0.5 * np.log1p(dispersion))
    best = optimize.minimize(cost, first, bounds=((0, 0.99), (-1, 5), (0, 7)), tol=1e-5)
    gain = cost(np.array([0, 0, np.log1p(dispersion)])) - best.fun
    return float(best.x[0]), gain * weights.sum()


def tail_chances(y: Any, mean: Any, dispersion: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of a count of at most y, and of at least y."""
    size, chance, is_poisson = _as_beta(mean, dispersion)
    at_most = np.where(
        is_poisson, special.gammaincc(y + 1, mean), special.betaincc(y + 1, size, chance)
    )
    at_least = np.where(is_poisson, special.gammainc(y, mean), special.betainc(y, size, chance))
    return at_most, np.where(y > 0, at_least, 1)


def _as_beta(mean: Any, dispersion: Any) -> tuple[Any, Any, Any]:
    excess = dispersion * mean
    is_poisson = excess < _LEAST_EXCESS
    chance = np.minimum(excess / (1 + excess), 1 - 1e-16)
    return 1 / np.where(is_poisson, 1, dispersion), chance, is_poisson


def quantiles(chance: float, mean: np.ndarray, dispersion: Any) -> np.ndarray:
    """The least whole number that a count stays at or below with this chance."""
    mean, dispersion = np.broadcast_arrays(mean, dispersion)
    # Cantelli's inequality bounds it.
    reach = np.sqrt(mean * (1 + dispersion * mean) * chance / (1 - chance))
    low, high = np.zeros(mean.shape), np.ceil(mean + reach)
    for _ in range(_BISECTIONS):
        if not (rows := np.flatnonzero(low < high)).size:
            break
        middle = np.floor((low[rows] + high[rows]) / 2)
        is_enough = tail_chances(middle, mean[rows], dispersion[rows])[0] >= chance
        low[rows], high[rows] = np.where(is_enough, (low[rows], middle), (middle + 1, high[rows]))
    return high
