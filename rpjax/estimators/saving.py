"""The saved model: versioned JSON, described in docs/model-format.md."""

import dataclasses
import json
from typing import Any

import numpy as np

import rpjax
from rpjax.registry import ESTIMATORS
from rpjax.results import json_values as values
from rpjax.results.result import NO_ROWS, FitResult
from rpjax.results.stored_effects import effects_to_json

FORMAT, VERSION = "rpjax-model", 6
_NAMES_ROWS = ("merged-clusters",)  # codes of findings


def to_json(model: Any, rows: bool = False) -> bytes:
    """Only with `rows` does it hold anything by row, from which X or y could be rebuilt."""
    result: FitResult = model.result_
    if rows and result.rows is None:
        raise ValueError(f"rows=True is not possible: {NO_ROWS}")
    terms, known = result.terms, result.covariance.value
    kind = next(base for base in type(model).__mro__ if base.__name__ in ESTIMATORS)
    findings = (each for each in result.findings if rows or each.code not in _NAMES_ROWS)
    effects, opened = result.inference.value
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"rpjax {rpjax.__version__}",
        "estimator": kind.__name__,
        "parameters": {name: _parameter(model, name, rows) for name in kind().get_params()},
        "n_features": terms.size,
        "columns": terms.columns,
        "feature_names": terms.names,
        "encoding": terms.encoding and dataclasses.asdict(terms.encoding),
        "status": result.status.name,
        "coef": values.from_sparse(result.coef),
        "intercept": values.from_numbers(result.intercept),
        "alpha": values.from_numbers(result.alpha),
        "lam": values.from_numbers(result.lam),
        "uncertainty": known.to_json(),
        **result.to_json(),
        "unbounded": None
        if result.unbounded is None
        else np.flatnonzero(result.unbounded).tolist(),
        "effects": effects_to_json(effects, rows),
        "open_effects": opened and opened.to_json(result.joint_terms),
        "overview": result.overview and result.overview._asdict(),
        "absorbed": [
            {name: values.from_numbers(getattr(each, name)) for name in each._fields[1:]}
            | {"source": dataclasses.asdict(each.source)}
            for each in result.absorbed
        ],
        "rows": _rows(result) if rows else None,
        "dependence": result.dependence
        and {
            "kind": result.dependence.kind,
            "n_rows": result.dependence.n_rows,
            "freedom": known.freedom and values.from_arrays(known.freedom),
        },
        "findings": list(map(dataclasses.asdict, findings)),
        "penalty_factor": values.from_sparse(result.penalty_factor - 1),
        "importances": None
        if result.importances is None
        else values.from_sparse(result.importances),
        "filler": result.filler and values.from_arrays(result.filler),
        "path": values.from_path(result.path),
        "scores": values.from_numbers(result.scores),
    }
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _rows(result: FitResult) -> dict[str, Any]:
    own = result.dependence
    blocks = own and {
        "steps": own.steps.tolist(),
        "blocks": own.blocks.tolist(),
        "order_key": own.order_key,
    }
    return {
        "outliers": np.flatnonzero(result.rows.outliers).tolist(),
        "weights": values.from_numbers(result.rows.weights),
        "dependence": blocks,
        **result.rows.to_json(),
    }


def _parameter(model: Any, name: str, rows: bool) -> Any:
    # The opened model takes its `Options` from these, so they are the fit's.
    value = getattr(model.result_.options, name, getattr(model, name))
    stored = values.from_parameter(value)
    # Folds list the rows, and stratified ones betray their classes.
    lists_rows = name == "cv" and isinstance(stored, list)
    return values.not_saved(value) if lists_rows and not rows else stored
