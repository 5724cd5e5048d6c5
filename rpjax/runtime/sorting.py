"""Weighted order statistics in NumPy."""

import numpy as np


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """The least value that has half the weight at or below it. Equal weights need no sort."""
    own = None if weights.min() == weights.max() else weights
    return float(np.quantile(values, 0.5, weights=own, method="inverted_cdf"))
