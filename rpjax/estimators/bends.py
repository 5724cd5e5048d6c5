"""The selected columns along which a fit's residuals plainly bend."""

import numpy as np

# A bend is plain if it takes this share of the squared residuals, with this robust χ² on 3 terms.
_LEAST_SHARE, _LEAST_CHI_SQUARE = 0.08, 18.0
_MOST_TESTED, _LEAST_VALUES = 12, 5
_KNOTS = (0.25, 0.5, 0.75)


def bent_columns(
    cells: np.ndarray, coef: np.ndarray, y: np.ndarray, weights: np.ndarray, may_bend: np.ndarray
) -> list[tuple[int, float]]:
    """Places among `cells`, with the share of the squared residuals that a curve would take."""
    (n, size), roots = cells.shape, np.sqrt(weights / weights.max())[:, None]
    if n < 2 * size + 20:
        return []
    cells = cells - np.median(cells, axis=0)
    strongest = np.argsort(-np.abs(coef * np.abs(cells).mean(axis=0)) * may_bend)[:_MOST_TESTED]
    cells /= np.abs(cells).max(axis=0, initial=1e-300)
    line = np.linalg.qr(np.c_[np.ones(n), cells] * roots)[0]
    residuals = (y - np.median(y)) * roots[:, 0]
    residuals -= line @ (residuals @ line)
    residuals /= max(np.linalg.norm(residuals), 1e-300)

    found = []
    for place in strongest[may_bend[strongest]].tolist():
        rising = np.sort(cells[:, place])
        if np.count_nonzero(np.diff(rising)) + 1 < _LEAST_VALUES:
            continue
        knots = rising[(n * np.array(_KNOTS)).astype(int)]
        hinges = np.maximum(cells[:, [place]] - knots, 0) * roots
        terms, sizes, _ = np.linalg.svd(hinges - line @ (line.T @ hinges), full_matrices=False)
        terms = terms[:, sizes > 1e-8 * np.linalg.norm(hinges)]
        scores = residuals @ terms
        # The sandwich, so that neither an uneven spread nor a few rows can pass for a bend.
        left = terms * (residuals - terms @ scores)[:, None]
        leverages = (terms**2).sum(axis=1) + (line**2).sum(axis=1)
        left /= np.maximum(1 - leverages, 0.01)[:, None]
        variance = left.T @ left + 1e-12 * np.eye(len(scores))
        is_clear = scores @ np.linalg.solve(variance, scores) > _LEAST_CHI_SQUARE
        if is_clear and scores @ scores > _LEAST_SHARE + 3 * len(scores) / (n - size):
            found.append((place, float(scores @ scores)))
    return sorted(found, key=lambda pair: -pair[1])
