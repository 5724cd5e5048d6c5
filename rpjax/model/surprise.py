"""The rows that are too surprising for chance, and a bound on η for their losses."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

#: Among n rows, one is too surprising for chance if its chance is below this over n.
SURPRISE = 0.1
_FEW_ROWS = 10


def bounded(eta: Array) -> Array:
    """Held where its square is finite."""
    bound = float(jnp.finfo(eta.dtype).max) ** 0.25
    return jnp.clip(eta, -bound, bound)


def unless_many(is_gross: Any, is_joined: Any, counts: Any, most_share: float) -> Any:
    """Less the rows that join the others, if so many of those surprise that they are a pattern."""
    found = (counts * (is_gross & is_joined)).sum()
    return is_gross & ~(is_joined & (found > most_share * counts.sum()) & (found > _FEW_ROWS))
