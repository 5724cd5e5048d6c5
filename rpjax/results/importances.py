"""How much each of the table's columns moves the fit."""

import numpy as np


def importances(
    X: np.ndarray, coef: np.ndarray, widths: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The standard deviation of each column's part of the fit, as a share of their sum.

    `coef` has a first axis of linear predictors.
    """
    sizes, rows, ends = np.zeros(len(widths)), np.flatnonzero(weights > 0), np.cumsum(widths)
    for place in np.unique(np.searchsorted(ends, np.flatnonzero(coef.any(axis=0)), "right")):
        span = slice(ends[place] - widths[place], ends[place])
        part = X[rows, span] @ coef[:, span].T
        is_seen = np.isfinite(part).all(axis=1)
        part, own = part[is_seen], weights[rows[is_seen]]
        if (unit := np.abs(part).max(initial=0)) > 0:
            part = part / unit - np.average(part / unit, 0, own)
            sizes[place] = unit * np.sqrt(np.average((part**2).sum(axis=1), weights=own))
    return sizes / (sizes.sum() or 1)
