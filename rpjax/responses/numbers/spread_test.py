"""Whether an uneven spread is more than a few blocks' shared errors."""

import numpy as np
from scipy import special

from rpjax.model.dependence import Dependence

_LEVEL = 0.001  # low, since the curve and its column were chosen on the same rows
_GROSS = 4.0  # scales


def holds_across_blocks(
    residuals: np.ndarray, scales: np.ndarray, counts: np.ndarray, dependence: Dependence
) -> bool:
    """The cluster-robust t-test of the residuals' sizes on the logarithm of their `scales`."""
    counts = counts * (np.abs(residuals) < _GROSS * scales)
    sizes, covariate = np.where(counts > 0, np.abs(residuals), 0), np.log(scales)
    sizes, covariate = (each - np.average(each, weights=counts) for each in (sizes, covariate))
    products, squares = dependence.by_block(counts * covariate * np.stack([sizes, covariate]))
    slope, n_blocks = products.sum() / squares.sum(), np.count_nonzero(squares)
    # Each block's score at the slope of the others, as in the jackknife.
    scores = (products - slope * squares) / np.maximum(1 - squares / squares.sum(), 1e-6)
    critical = -special.stdtrit(max(n_blocks - 1, 1), _LEVEL)
    return bool(products.sum() > critical * np.linalg.norm(scores))
