"""A model's capacity: the most columns that it may hold, which compiled code must know."""

from collections.abc import Callable
from typing import TypeVar

from jaxtyping import ArrayLike

from rpjax.model.groups import Groups, many_grouped, padded_widths
from rpjax.runtime.padding import NARROW
from rpjax.runtime.tracing import concrete

T = TypeVar("T")
_ROWS_PER_COLUMN = 24


def first_capacity(n: int, p: int, groups: Groups | None = None) -> int:
    """Enough for the models that n rows support, as far as it is cheap."""
    singles = p if p <= NARROW else 40 if n > 160 and p > 200 else 20
    # A wider group would fit the rows whatever they are. A tall table supports many at once.
    one_of_each = sum(padded_widths(groups, 0.75 * n))
    for_groups = max(one_of_each, min(many_grouped(groups), n // _ROWS_PER_COLUMN))
    return min(p, singles + for_groups)


def with_enough_capacity(attempt: Callable[[int], tuple[T, ArrayLike]], capacity: int, p: int) -> T:
    """Double the capacity while `attempt` says that it was full. A traced one cannot say."""
    while True:
        result, is_full = attempt(capacity)
        if capacity >= p or not concrete(is_full):
            return result
        capacity = min(p, 2 * capacity)
