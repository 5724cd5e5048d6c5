"""The grid of λ for cross-validation, which goes on while the error falls."""

import numpy as np

# `n_lams` values span this ratio, unless that makes the steps too long.
_SPAN, _LONGEST_STEP = 1e-6, 0.5
_DEEPEST = 1e-8
# The error has turned once it is this much above its least, this far down the grid.
_TURNED, _TURNED_WITHIN = 1.03, 0.8
# It has levelled off once it has gained less than this share over this stretch.
_LEVEL, _LEVEL_WITHIN = 1e-3, 0.08


def falling_grid(top: float, n_lams: int, is_ridge: bool) -> np.ndarray:
    """A ridge's λ acts on squares, and so must fall further."""
    step = max(_SPAN ** (1 / max(n_lams - 1, 1)), _LONGEST_STEP)
    return top * step ** np.arange(np.log(_DEEPEST * (1e-4 if is_ridge else 1)) // np.log(step) + 1)


def has_ended(lams: np.ndarray, errors: np.ndarray, is_large: bool, noise: float = 0.0) -> bool:
    """Whether the errors so far, at falling `lams`, leave nothing to hope for.

    A small model's error can stall before its next column enters. A large one's does not. A rise
    within `noise` is no turn.
    """
    best = int(np.argmin(errors))
    if errors[best] <= 1e-12 * errors[0] or not np.isfinite(errors[-1]):
        return True
    if (
        errors[-1] > (1.005 if is_large else _TURNED) * errors[best] + noise
        and lams[-1] < _TURNED_WITHIN * lams[best]
    ):
        return True
    earlier = errors[lams * _LEVEL_WITHIN > lams[-1]]
    return bool(earlier.size and errors[best] > (1 - _LEVEL) * earlier.min())


def is_at_edge(lams: np.ndarray, errors: np.ndarray, is_empty_at_top: bool) -> bool:
    """Whether the least error is at an end of the usable grid, and a further λ might do better."""
    is_usable = np.isfinite(errors)
    lams, errors = lams[is_usable], errors[is_usable]
    if len(lams) < 2:
        return False
    best = int(np.argmin(errors))
    if best == 0:
        return not is_empty_at_top and errors[0] < (1 - _LEVEL) * errors[1]
    is_falling = errors[-1] < (1 - _LEVEL) * errors[-2] and errors[-1] > 1e-6 * errors[0]
    return bool(best == len(lams) - 1 and lams[-1] > 0 and is_falling)
