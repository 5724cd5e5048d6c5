"""A result's effects in a saved model."""

from typing import Any

import numpy as np

from rpjax.inference.effects import SCOPES, Effects, Search
from rpjax.results import json_values as values
from rpjax.runtime.checks import check_choice


def effects_to_json(effects: Effects, rows: bool) -> dict[str, Any]:
    """The plain estimate less the robust one would show the cells of an outlying row."""
    lower = np.tril_indices(effects.estimate.size * (effects.sandwich is not None))
    arrays = {name: getattr(effects, name) for name in ("estimate", "pieces", "null", "inflation")}
    matrices = {"sandwich": effects.sandwich, "model": effects.model}
    arrays |= {name: None if each is None else each[lower] for name, each in matrices.items()}
    arrays["plain"] = effects.plain if rows else None
    return {
        "columns": effects.columns.tolist(),
        "scope": effects.scope,
        **{name: None if x is None else values.from_numbers(x) for name, x in arrays.items()},
        "residual_dof": values.from_numbers(effects.residual_dof),
        "search": values.from_arrays(effects.search),
        "far_rows": effects.far_rows,
        "far_columns": list(effects.far_columns),
    }


def effects_from_json(stored: dict[str, Any], m: int, p: int) -> Effects:
    columns, search = values.to_positions(stored["columns"], p), stored["search"]
    check_choice("the scope of its effects", stored["scope"], SCOPES)
    k, plain = len(columns) + 1, stored["plain"]
    (far_rows,) = values.to_sizes(stored, "far_rows")
    return Effects(
        columns,
        stored["scope"],
        values.to_numbers(stored["estimate"], (m, k)),
        _symmetric(stored["sandwich"], m * k),
        None if stored["sandwich"] is None else _symmetric(list(stored["model"]), m * k),
        values.to_numbers(stored["pieces"], (k,)),
        abs(float(values.to_numbers(stored["residual_dof"], ()))),
        values.to_numbers(stored["null"], (len(stored["null"]), k), finite=True),
        values.to_numbers(stored["inflation"], (k,)),
        Search(
            values.to_numbers(search["pull"], (m, k)),
            values.to_numbers(search["correlation"], (k,)),
            values.to_numbers(search["surplus"], (k,)),
            max(*values.to_sizes(search, "n_candidates"), 1),
        ),
        None if plain is None else values.to_numbers(plain, (m, k)),
        int(far_rows),
        tuple(values.to_positions(stored["far_columns"], p).tolist()),
    )


def _symmetric(lower: Any, size: int) -> np.ndarray | None:
    if lower is None:
        return None
    numbers = values.to_numbers(lower, (size * (size + 1) // 2,))
    matrix, (rows, columns) = np.empty((size, size)), np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = numbers
    return matrix
