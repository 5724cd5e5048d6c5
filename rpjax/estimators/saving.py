"""The saved model: versioned JSON, described in docs/model-format.md."""

import dataclasses
import json
from typing import Any

import numpy as np

import rpjax
from rpjax.estimators import json_values as values

FORMAT, VERSION = "rpjax-model", 4
ESTIMATORS = tuple(
    kind + tuning
    for kind in ("RPRegressor", "RPClassifier", "RPCountRegressor")
    for tuning in ("", "CV")
)
NO_ROWS = (
    "this model was saved without its training rows. Fit it again, and keep them with "
    "save(path, rows=True). The command writes them to rows.csv."
)


def to_json(model: Any, rows: bool = False) -> bytes:
    """Only with `rows` does it hold anything by row, from which X or y could be rebuilt."""
    if rows and not hasattr(model, "outliers_"):
        raise ValueError(f"rows=True is not possible: {NO_ROWS}")
    own_part, own_rows = _OWN_PARTS[model._sparse_kind]
    names, encoding = getattr(model, "feature_names_in_", None), getattr(model, "encoding_", None)
    kind = next(base for base in type(model).__mro__ if base.__name__ in ESTIMATORS)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"rpjax {rpjax.__version__}",
        "estimator": kind.__name__,
        "parameters": {name: _parameter(model, name, rows) for name in kind().get_params()},
        "n_features": len(model._coef),
        "columns": model._columns,
        "feature_names": None if names is None else list(names),
        "encoding": None if encoding is None else dataclasses.asdict(encoding),
        "status": model.status_.name,
        "coef": values.from_sparse(model.coef_),
        "intercept": values.from_numbers(model._intercept),
        "alpha": values.from_numbers(model.alpha_),
        "lam": values.from_numbers(model.lam_),
        "uncertainty": _uncertainty(model._covariance(warn=False)),
        **own_part(model),
        "rows": _rows(model) | own_rows(model) if rows else None,
        "dependence": _dependence(model),
        **_tests(model),
        "notes": model._notes,
        "penalty_factor": values.from_sparse(model._factor - 1),
        "importances": None
        if model._importances is None
        else values.from_sparse(model._importances),
        "filler": None if model._filler is None else _from_arrays(model._filler),
        "path": values.from_path(model.path_),
        "scores": values.from_numbers(model.scores_),
    }
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _parameter(model: Any, name: str, rows: bool) -> Any:
    value = getattr(model, name)
    stored = values.from_parameter(value)
    # Folds list the rows, and stratified ones betray their classes.
    lists_rows = name == "cv" and isinstance(stored, list)
    return values.not_saved(value) if lists_rows and not rows else stored


def _uncertainty(known: Any) -> dict[str, Any]:
    covariance = getattr(known, "covariance", known)
    return {
        "centre": values.from_numbers(known.centre),
        "estimate": values.from_numbers(covariance.estimate),
        "covariance": values.from_numbers(covariance.matrix) if covariance.ok else None,
        "dof": values.from_numbers(covariance.dof),
        "ok": bool(covariance.ok),
    }


def _tests(model: Any) -> dict[str, Any]:
    """Only the keys that have something to say."""
    parts = {
        "open_effects": model._open_effects and model._open_effects.to_json(model._joint_terms()),
        "class_order": getattr(model, "_order", None),
    }
    return {key: part for key, part in parts.items() if part}


def _dependence(model: Any) -> dict[str, Any] | None:
    if (dependence := model._dependence) is None:
        return None
    freedom = model._covariance(warn=False).freedom
    return {
        "kind": dependence.kind,
        "n_rows": dependence.n_rows,
        "freedom": freedom and _from_arrays(freedom),
    }


def _errors(model: Any) -> dict[str, Any]:
    return {
        **{name: values.from_numbers(getattr(model, f"{name}_")) for name in ("scale", "cutoff")},
        "errors": {
            **_from_arrays(model._law),
            "held_out": model._is_held_out,
            "candidates": model._n_candidates,
        },
    }


def _labels(model: Any) -> dict[str, Any]:
    plain = (bool, int, float, str)
    return {
        "classes": [each if type(each) in plain else str(each) for each in model.classes_.tolist()],
        "floors": values.from_numbers(model._floors),
        "unbounded": _unbounded(model),
    }


def _counts(model: Any) -> dict[str, Any]:
    return {
        "dispersion": values.from_numbers(model._judging_dispersion),
        "variance": _from_arrays(model._variance),
        "unit": model._unit,
        "ceiling": _from_arrays(model._ceiling),
        "held_out": model._is_held_out,
        "gross_share": model._gross_share,
        "exposure": model._exposure,
        "path_family": model.path_.family,
        "unbounded": _unbounded(model),
    }


def _rows(model: Any) -> dict[str, Any]:
    own = model._dependence
    return {
        "outliers": np.flatnonzero(model.outliers_).tolist(),
        "weights": values.from_numbers(model.weights_),
        "dependence": own
        and {
            "steps": own.steps.tolist(),
            "blocks": own.blocks.tolist(),
            "order_key": own.order_key,
        },
    }


def _error_rows(model: Any) -> dict[str, Any]:
    return {
        "residuals": values.from_numbers(model.residuals_),
        "scales": values.from_numbers(model.row_scales_),
        "bounds": values.from_numbers(model.residual_bounds_),
        "bad_cells": _from_arrays(model._bad_cells),
    }


def _label_rows(model: Any) -> dict[str, Any]:
    rows = {"mislabel_probability": values.from_numbers(model.mislabel_probability_)}
    if model._has_several:
        rows["looks_like"] = (model.looks_like_[:, None] == model.classes_).argmax(axis=1).tolist()
    return rows


def _count_rows(model: Any) -> dict[str, Any]:
    return {"tail_chances": values.from_numbers(model.tail_chances_)}


_OWN_PARTS = {
    "RPRegressor": (_errors, _error_rows),
    "RPClassifier": (_labels, _label_rows),
    "RPCountRegressor": (_counts, _count_rows),
}


def _unbounded(model: Any) -> list[int] | None:
    return None if model._unbounded is None else np.flatnonzero(model._unbounded).tolist()


def _from_arrays(arrays: Any) -> dict[str, Any]:
    return {name: values.from_numbers(part) for name, part in arrays._asdict().items()}
