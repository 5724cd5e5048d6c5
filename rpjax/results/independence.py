"""Signs that rows which were taken as independent are not. Residuals are (predictors, n)."""

import numpy as np
from scipy import special

from rpjax import findings
from rpjax.model.data import Data
from rpjax.model.dependence import Dependence

_CLIPPED = 3.0
_LEAST_Z, _LEAST_CORRELATION = 3.3, 0.15
_CHANCE, _LEAST_SHARE, _LEAST_LEVELS = 2e-4, 0.05, 8
_STRETCH = 20  # rows, over which a curve is taken as straight
_HARM = "The intervals are then too narrow, and idle columns may be selected."


def on_runs(residuals: np.ndarray, data: Data, rows: np.ndarray) -> None:
    """Among these `rows`. Sorting by y, or by a column whose effect bends, makes runs too."""
    residuals = np.clip(residuals[:, rows], -_CLIPPED, _CLIPPED)
    if len(rows) < _STRETCH:
        return
    residuals = residuals - residuals.mean(axis=1, keepdims=True)
    if not (correlation := _running(residuals)):
        return
    y, n_values = data.y[rows], len(np.unique(data.y[rows]))
    # Classes may be sorted in any order, and within a few groups.
    if np.count_nonzero(np.diff(y)) < 4 * n_values <= len(y) / 4:
        return
    columns = np.nan_to_num(np.c_[data.X[rows], y]).clip(-1e150, 1e150)
    keys = columns[:, _is_sorted(columns)].T
    keys = keys[np.argsort(np.count_nonzero(np.diff(keys), axis=1), kind="stable")]
    # First the curve that all rows share, then what is left of it among the rows that are alike.
    if keys.size and not _running(_straightened(_straightened(residuals, keys[-1:]), keys)):
        return
    findings.warn(
        "independence",
        f"The residuals run in the rows' order: neighbours have a correlation of "
        f"{correlation:.2f}. {_HARM} If the rows are a time series, or come in clusters, pass "
        "time= or clusters= to fit (--time or --cluster in the command).",
        correlation=correlation,
    )


def on_repeats(residuals: np.ndarray, labels: dict[str, np.ndarray], rows: np.ndarray) -> bool:
    shares = {name: _shared(residuals, codes, rows) for name, codes in labels.items()}
    if not any(shares.values()):
        return False
    name = max(shares, key=shares.__getitem__)
    findings.warn(
        "independence",
        f"Rows with the same {name!r} share {shares[name]:.0%} of their residuals' variance. "
        f"{_HARM} Pass clusters={name!r} to fit (--cluster in the command).",
        columns=[name],
        share=shares[name],
    )
    return True


def on_common_shocks(
    residuals: np.ndarray, clusters: Dependence, times: np.ndarray, rows: np.ndarray
) -> None:
    is_in = np.isin(np.arange(len(times)), rows)
    residuals = np.clip(residuals, -_CLIPPED, _CLIPPED) * is_in
    means = clusters.by_block(residuals) / np.maximum(clusters.by_block(1.0 * is_in), 1)
    if not (share := _shared(residuals - means[:, clusters.blocks], times, rows, least_levels=2)):
        return
    findings.warn(
        "independence",
        f"Rows of the same time share {share:.0%} of the residuals' variance within the "
        "clusters, and the intervals do not allow for that. Make the time a category among the "
        "predictors too: pass time as an array (in the command, add --categorical).",
        share=share,
    )


def _shared(
    residuals: np.ndarray, codes: np.ndarray, rows: np.ndarray, least_levels: int = _LEAST_LEVELS
) -> float:
    """The correlation within a level, by the analysis of variance; 0 unless it is beyond doubt."""
    rows = rows[codes[rows] >= 0]
    _, places, sizes = np.unique(codes[rows], return_inverse=True, return_counts=True)
    n, n_levels = len(rows), len(sizes)
    if n_levels < least_levels or n - n_levels < _LEAST_LEVELS:
        return 0.0
    values = np.clip(residuals[:, rows], -_CLIPPED, _CLIPPED)
    values = values - values.mean(axis=1, keepdims=True)
    between = sum((np.bincount(places, each) ** 2 / sizes).sum() for each in values)
    within = max((values**2).sum() - between, 1e-300) / (n - n_levels)
    ratio = between / (n_levels - 1) / within
    share = (ratio - 1) / (ratio - 1 + (n - sizes @ sizes / n) / (n_levels - 1))
    is_sure = special.fdtrc(n_levels - 1, n - n_levels, ratio) < _CHANCE
    return float(share) if is_sure and share > _LEAST_SHARE else 0.0


def _running(residuals: np.ndarray) -> float:
    """The correlation of neighbours; 0 unless it is beyond doubt, and matters."""
    products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=0)
    correlation = products.sum() / ((residuals**2).sum() + 1e-300)
    is_sure = products.sum() > _LEAST_Z * np.linalg.norm(products)
    return float(correlation) if is_sure and correlation > _LEAST_CORRELATION else 0.0


def _is_sorted(X: np.ndarray) -> np.ndarray:
    """Either way; or within long groups, as is the dummy of a level whose rows stand together."""
    steps = np.diff(X, axis=0)
    counts = np.sort([(steps > 0).sum(axis=0), (steps < 0).sum(axis=0)], axis=0)
    totals = np.sort([steps.clip(0).sum(axis=0), (-steps).clip(0).sum(axis=0)], axis=0)
    restarts = (9 * counts[0] <= counts[1]) & (3 * totals[0] >= totals[1])
    return (counts[1] > 0) & ((counts[0] == 0) | (counts[1] == 1) | restarts)


def _straightened(residuals: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Less a line in the last, finest key, along each stretch of rows that are alike in all keys.

    Alike rows need not be neighbours, so a panel's subjects lose only the curve that they share.
    """
    stretches = [np.arange(keys.shape[1])]
    for key in keys:
        jump = 2 * np.ptp(key) / _STRETCH
        stretches = [part for rows in stretches for part in _cut(rows, key, jump)]
    left = np.empty_like(residuals)
    for rows in stretches:
        x, own = keys[-1, rows], residuals[:, rows]
        design = np.c_[np.ones(len(x)), (x - x[0]) / (np.ptp(x) or 1)]
        left[:, rows] = own - (design @ np.linalg.lstsq(design, own.T)[0]).T
    return left


def _cut(rows: np.ndarray, key: np.ndarray, jump: float) -> list[np.ndarray]:
    """In the order of the key, with ties together."""
    rows = rows[np.argsort(key[rows], kind="stable")]
    steps, cuts = np.diff(key[rows], prepend=key[rows[0]]), [0]
    for place in np.flatnonzero(steps).tolist():
        if place - cuts[-1] >= _STRETCH or steps[place] > jump:
            cuts.append(place)
    return np.split(rows, cuts[1:])
