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

    places = strongest[may_bend[strongest]]
    rising = np.sort(cells.T[places])
    knots = rising[:, (n * np.array(_KNOTS)).astype(int), None]
    hinges = np.maximum(cells.T[places, None] - knots, 0) * roots.T
    _, sizes, all_terms = np.linalg.svd(hinges - hinges @ line @ line.T, full_matrices=False)
    is_term = sizes > 1e-8 * np.linalg.norm(hinges, axis=(1, 2))[:, None]
    shares = ((all_terms @ residuals) ** 2 * is_term).sum(axis=1)
    is_large = shares > _LEAST_SHARE + 3 * is_term.sum(axis=1) / (n - size)
    is_large &= np.count_nonzero(np.diff(rising), axis=1) + 1 >= _LEAST_VALUES
    return [
        (int(places[k]), float(shares[k]))
        for k in np.argsort(-shares)
        if is_large[k]
        and _chi_square(all_terms[k, is_term[k]].T, line, residuals) > _LEAST_CHI_SQUARE
    ]


def _chi_square(terms: np.ndarray, line: np.ndarray, residuals: np.ndarray) -> float:
    """By the sandwich, so that neither an uneven spread nor a few rows can pass for a bend."""
    scores, leverages = residuals @ terms, (terms**2).sum(axis=1) + (line**2).sum(axis=1)
    left = terms * ((residuals - terms @ scores) / np.maximum(1 - leverages, 0.01))[:, None]
    return float(scores @ np.linalg.solve(left.T @ left + 1e-12 * np.eye(len(scores)), scores))
