"""The exposure of counts, given as numbers, as durations or as the name of a column."""

from typing import Any

import numpy as np

from rpjax.model.by_name import check_aligned, column_names
from rpjax.tables.arrays import describe_row, numbers_for
from rpjax.tables.foreign import as_frame
from rpjax.tables.frames import named_column


def log_exposure(X: Any, exposure: Any, n: int) -> np.ndarray:
    """The offset that it stands for. None is 1 in every row, and a duration counts in days."""
    if isinstance(exposure, str):
        exposure = named_column(as_frame(X), "exposure", exposure)
    check_aligned(X=X, exposure=exposure)
    if getattr(getattr(exposure, "dtype", None), "kind", "") == "M":
        raise ValueError("exposure holds dates. Give each row's duration: its end less its start.")
    values = numbers_for("exposure", exposure, n, "row")
    if (is_bad := ~((values > 0) & (values < np.inf))).any():
        row = int(np.argmax(is_bad))
        raise ValueError(
            f"exposure must be positive and finite, but is {values[row]:g} in "
            f"{describe_row(exposure, row)}. Give the time or size itself, not its logarithm, and "
            "drop rows that had none."
        )
    return np.log(values)


def exposure_of(X: Any, given: Any, fitted: str | bool, *, has_counts: bool) -> Any:
    """For a fitted model. `fitted` is the column that it read one from, or whether it had one.

    Without one a prediction is a rate, which cannot be compared with counts.
    """
    if given is not None:
        return given
    if isinstance(fitted, str):
        if fitted not in (column_names(as_frame(X)) or ()):
            raise ValueError(
                f"X has no column {fitted!r}, which holds this model's exposure. Add it, or pass "
                "exposure: 1 gives rates."
            )
        return fitted
    if fitted and has_counts:
        raise ValueError(
            "This model was fitted with an exposure, so it needs that of these counts too. Pass "
            "exposure, as an array or as the name of a column. For cross-validation, keep it in "
            'the frame and name it at the fit, as in params={"exposure": "years"}.'
        )
    return None
