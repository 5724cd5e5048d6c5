"""Checks of single arguments. A value is checked only where no transformation hides it."""

from typing import Any

import numpy as np

from rpjax.runtime.tracing import concrete


def check_range(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> None:
    known = None if value is None else concrete(value)
    if known is None:
        return
    accepts = (
        f"{'a finite number' if finite else 'a number'} {'above' if positive else 'at least'} 0"
    )
    if known.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be {accepts}, not {value!r}.")
    is_good = (known > 0 if positive else known >= 0) & (np.isfinite(known) | (not finite))
    if not is_good.all():
        raise ValueError(f"{name} must be {accepts}, not {known[~is_good].flat[0]}.")


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
