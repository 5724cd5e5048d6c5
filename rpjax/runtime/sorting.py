"""Weighted order statistics in NumPy."""

import numpy as np


def in_order(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rising values of positive weight, and their weights."""
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values)
    return values[order], weights[order]


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """The least value that has half the weight at or below it."""
    if weights.min() == weights.max():
        middle = (len(values) - 1) // 2
        return float(np.partition(values, middle)[middle])
    values, weights = in_order(values, weights)
    below = np.cumsum(weights)
    return float(values[np.searchsorted(below, 0.5 * below[-1])])
