"""The weak prior on log odds, and the labels that are too surprising for chance."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rpjax.model.surprise import SURPRISE

#: The prior's slope is greatest at these log odds, and fades beyond them.
KNEE = 8.0
#: A tuned fit's prior weighs as much as this many rows.
PRIOR_ROWS = 6.0


def prior_cost(eta: Array) -> Array:
    """log(1 + η²/64)/2.

    Like Firth's prior, it keeps separated classes finite and no recoding of X changes it. Unlike a
    ridge's, its slope is bounded in a far row.
    """
    return 0.5 * jnp.log1p((eta / KNEE) ** 2)


def is_rare(log_chances: np.ndarray, n: float) -> np.ndarray:
    """Too surprising for chance, among n rows."""
    return log_chances < np.log(min(SURPRISE / n, 0.5))


def is_surprising(y: Any, eta: Any, n: Any) -> Any:
    xp = np if isinstance(eta, np.ndarray) else jnp
    return (2 * y - 1) * eta < -xp.log(xp.maximum(n / SURPRISE - 1, 1))
