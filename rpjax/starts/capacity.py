"""A model's capacity: the most columns that it may hold, which compiled code must know."""

from collections.abc import Callable
from typing import TypeVar

from jaxtyping import ArrayLike

from rpjax.model.groups import Groups, widest
from rpjax.runtime.padding import NARROW
from rpjax.runtime.tracing import concrete

T = TypeVar("T")


def first_capacity(n: int, p: int, groups: Groups | None = None) -> int:
    """Enough for the models that n rows support, as far as it is cheap."""
    singles = p if p <= NARROW else 40 if n > 160 and p > 200 else 20
    # A group wider than this would fit the rows whatever they are.
    return min(p, singles + widest(groups, 0.75 * n))


def with_enough_capacity(attempt: Callable[[int], tuple[T, ArrayLike]], capacity: int, p: int) -> T:
    """Double the capacity while `attempt` says that it was full. A traced one cannot say."""
    while True:
        result, is_full = attempt(capacity)
        if capacity >= p or not concrete(is_full):
            return result
        capacity = min(p, 2 * capacity)
