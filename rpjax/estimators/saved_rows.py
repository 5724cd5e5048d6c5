"""The training rows of an opened model, which its file holds only if they were asked for."""

import operator
from typing import Any

from rpjax.estimators import json_values as values
from rpjax.estimators.bad_cells import BadCells


def restore_rows(model: Any, rows: dict[str, Any] | None) -> None:
    restore_own, own_names = _OWN_PARTS[model._sparse_kind]
    if rows is None:
        several = ("looks_like_",) * getattr(model, "_has_several", False)
        model._unsaved = ("outliers_", "weights_", *own_names, *several)
        return
    n = len(rows["weights"])
    model.weights_ = values.to_numbers(rows["weights"], (n,))
    model.outliers_ = values.to_mask(rows["outliers"], n)
    restore_own(model, rows, n)
    if model._dependence is not None:
        stored = rows["dependence"]
        model._dependence = model._dependence._replace(
            **{name: values.to_indices(stored[name], (n,), n) for name in ("steps", "blocks")},
            order_key=operator.index(stored["order_key"]),
        )


def _errors(model: Any, rows: dict[str, Any], n: int) -> None:
    model.residuals_ = values.to_numbers(rows["residuals"], (n,))
    model._set_bounds(
        values.to_numbers(rows["bounds"], (n, 2)), values.to_numbers(rows["scales"], (n,))
    )
    cells = rows["bad_cells"]
    shape = (len(cells["rows"]),)
    model._bad_cells = BadCells(
        values.to_indices(cells["rows"], shape, n),
        values.to_indices(cells["columns"], shape, len(model.coef_)),
        *(values.to_numbers(cells[name], shape) for name in ("values", "expected")),
    )


def _labels(model: Any, rows: dict[str, Any], n: int) -> None:
    model.mislabel_probability_ = values.to_numbers(rows["mislabel_probability"], (n,))
    if model._has_several:
        places = values.to_indices(rows["looks_like"], (n,), len(model.classes_))
        model.looks_like_ = model.classes_[places]


def _counts(model: Any, rows: dict[str, Any], n: int) -> None:
    model.tail_chances_ = values.to_numbers(rows["tail_chances"], (n,))


_OF_ERRORS = ("residuals_", "residual_bounds_", "row_scales_", "outlier_scores_", "bad_cells_")
_OWN_PARTS = {
    "RPRegressor": (_errors, _OF_ERRORS),
    "RPClassifier": (_labels, ("mislabel_probability_",)),
    "RPCountRegressor": (_counts, ("tail_chances_",)),
}
