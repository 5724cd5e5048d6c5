"""How much each of the table's columns moves the fit."""

import numpy as np


def importances(
    X: np.ndarray, coef: np.ndarray, spans: list[slice], weights: np.ndarray
) -> np.ndarray:
    """The standard deviation of each column's part of the fit, as a share of their sum."""
    sizes, rows = np.zeros(len(spans)), np.flatnonzero(weights > 0)
    for place, span in enumerate(spans):
        if not coef[span].any():
            continue
        part = X[rows, span] @ coef[span]
        is_seen = np.isfinite(part)
        part, own = part[is_seen], weights[rows[is_seen]]
        if (unit := np.abs(part).max(initial=0)) > 0:
            part = part / unit - np.average(part / unit, weights=own)
            sizes[place] = unit * np.sqrt(np.average(part**2, weights=own))
    return sizes / (sizes.sum() or 1)
