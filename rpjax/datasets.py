"""Simulated regression tables with known truth."""

from dataclasses import dataclass

import numpy as np

__all__ = ["CONTAMINATIONS", "SIGNALS", "Simulation", "simulate"]

#: The values of `signal`.
SIGNALS = ("strong", "weak", "wide", "null")
#: The values of `contamination`.
CONTAMINATIONS = ("none", "y", "x-idle", "x-far", "x-mild", "x-cell", "decoy", "t2")

_PAPER_SUPPORT = [0, 1, 3, 6, 10]
_PAPER_VALUES = {"strong": [1.0, 2.0, 4.0, 7.0, 11.0], "weak": [1.5, 0.5, 1.0, 1.5, 1.0]}
_WIDE_SIZE = 12
# Contamination: (columns shifted, their shift, the shift of y).
_SHIFTS = {
    "y": (slice(0, 0), 0.0, 20.0),
    "x-idle": (slice(29, 39), 20.0, 0.0),
    "x-far": (slice(0, 10), 20.0, 0.0),
    "x-mild": (slice(0, 10), 3.0, 0.0),
    "decoy": (slice(20, 25), 8.0, 20.0),
}


@dataclass(frozen=True)
class Simulation:
    """A table and its truth.

    Parameters
    ----------
    X : array of shape (n, p)
        The predictors.
    y : array of shape (n,)
        The response.
    coef : array of shape (p,)
        The true coefficients.
    scale : float
        The errors' standard deviation.
    outliers : array of shape (n,)
        True for the rows that were moved off the model.
    """

    X: np.ndarray
    y: np.ndarray
    coef: np.ndarray
    scale: float
    outliers: np.ndarray


def simulate(
    n: int = 100,
    p: int = 500,
    *,
    signal: str = "weak",
    contamination: str = "none",
    share: float = 0.1,
    correlation: float = 0.5,
    scale: float = 0.5,
    seed: int = 0,
) -> Simulation:
    """Draw a sparse linear model, then spoil a share of its rows.

    One seed gives the same clean table under every contamination but "t2".

    Parameters
    ----------
    n : int, default 100
        The number of rows.
    p : int, default 500
        The number of columns.
    signal : {"strong", "weak", "wide", "null"}, default "weak"
        The coefficients: the paper's two sets of five, twelve of ±1, or none.
    contamination : str, default "none"
        One of `CONTAMINATIONS`. The manual's page on accuracy defines each.
    share : float, default 0.1
        The share of the rows that are spoilt.
    correlation : float, default 0.5
        That of neighbouring columns. It is raised to the power k for columns k apart.
    scale : float, default 0.5
        The errors' standard deviation.
    seed : int, default 0
        The seed of NumPy's generator.

    Returns
    -------
    Simulation
        The table and its truth.

    Examples
    --------
    >>> data = simulate(signal="strong", contamination="y")
    >>> data.X.shape, int(data.outliers.sum())
    ((100, 500), 10)
    """
    _check(p, signal, contamination, share, correlation)
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X[:, 1:] *= np.sqrt(1 - correlation**2)
    for column in range(1, p):
        X[:, column] += correlation * X[:, column - 1]

    coef = np.zeros(p)
    if signal == "wide":
        coef[rng.choice(p, _WIDE_SIZE, replace=False)] = rng.choice([-1.0, 1.0], _WIDE_SIZE)
    elif signal != "null":
        coef[_PAPER_SUPPORT] = _PAPER_VALUES[signal]
    noise = rng.standard_t(2, n) if contamination == "t2" else rng.standard_normal(n)
    y = X @ coef + scale * noise

    rows = rng.choice(n, round(share * n), replace=False)
    outliers = np.zeros(n, dtype=bool)
    if contamination == "x-cell":
        X[rows, rng.choice(np.flatnonzero(coef), rows.size)] += 10
        outliers[rows] = True
    elif contamination in _SHIFTS:
        columns, x_shift, y_shift = _SHIFTS[contamination]
        X[rows, columns] += x_shift
        y[rows] += y_shift
        outliers[rows] = y_shift != x_shift * coef[columns].sum()
    return Simulation(X, y, coef, scale, outliers)


def _check(p: int, signal: str, contamination: str, share: float, correlation: float) -> None:
    if signal not in SIGNALS:
        raise ValueError(f"signal must be one of {SIGNALS}, not {signal!r}.")
    if contamination not in CONTAMINATIONS:
        raise ValueError(f"contamination must be one of {CONTAMINATIONS}, not {contamination!r}.")
    if not 0 <= share <= 1:
        raise ValueError(f"share must lie between 0 and 1, not {share}.")
    if not -1 < correlation < 1:
        raise ValueError(f"correlation must lie strictly between -1 and 1, not {correlation}.")
    if signal == "null" and contamination == "x-cell":
        raise ValueError("x-cell changes a column of the support, so it needs a signal.")
    needed = {"null": 1, "wide": _WIDE_SIZE}.get(signal, _PAPER_SUPPORT[-1] + 1)
    if contamination in _SHIFTS:
        needed = max(needed, _SHIFTS[contamination][0].stop)
    if p < needed:
        raise ValueError(f"p must be at least {needed} for {signal!r} with {contamination!r}.")
