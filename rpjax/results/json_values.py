"""Arrays, fits and parameters as plain JSON, and back with their shapes checked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpjax.model.by_name import is_series
from rpjax.model.penalties import MCP, SCAD, CustomPenalty, ElasticNet, Lasso, Ridge
from rpjax.model.results import Fit, Status

_PENALTIES = {"scad": SCAD, "mcp": MCP, "lasso": Lasso, "ridge": Ridge, "elastic_net": ElasticNet}
_NOT_FINITE = ("nan", "inf", "-inf")
_PER_POINT = ("intercept", "scale", "alpha", "lam", "optimality")


def from_numbers(values: Any) -> Any:
    """Nested lists. JSON has no NaN or infinity, so those are the strings "nan", "inf", "-inf"."""
    plain = values if isinstance(values, list | float) else np.asarray(values).tolist()
    if isinstance(plain, list):
        return [from_numbers(value) for value in plain]
    return plain if math.isfinite(plain) else str(plain)


def to_numbers(
    value: Any, shape: tuple[int, ...] | None = None, *, finite: bool = False
) -> np.ndarray:
    cells = np.array(value, dtype=object)
    if not all(
        type(cell) in (int, float) or (not finite and cell in _NOT_FINITE) for cell in cells.flat
    ):
        raise ValueError("a number is expected")
    if shape is not None and not cells.size and 0 in shape:
        cells = cells.reshape(shape)
    if shape is not None and cells.shape != shape:
        raise ValueError(f"the shape {shape} is expected, not {cells.shape}")
    numbers = cells.astype(np.float64)
    if finite and not np.isfinite(numbers).all():
        raise ValueError("a finite number is expected")
    return numbers


def to_indices(value: Any, shape: tuple[int, ...], bound: int) -> np.ndarray:
    numbers = to_numbers(value, shape, finite=True)
    if ((numbers < 0) | (numbers >= bound) | (numbers % 1 != 0)).any():
        raise ValueError(f"whole numbers below {bound} are expected")
    return numbers.astype(np.intp)


def to_positions(value: Any, bound: int) -> np.ndarray:
    if not isinstance(value, list) or not all(type(x) is int and 0 <= x < bound for x in value):
        raise ValueError(f"whole numbers below {bound} are expected")
    if value != sorted(set(value)):
        raise ValueError("positions must rise")
    return np.array(value, dtype=np.intp)


def to_mask(positions: Any, size: int) -> np.ndarray:
    return np.isin(np.arange(size), to_positions(positions, size))


def from_sparse(values: Any) -> dict[str, Any]:
    flat = np.ravel(values)
    positions = np.flatnonzero(flat)
    return {"positions": positions.tolist(), "values": from_numbers(flat[positions])}


def to_sparse(value: dict[str, Any], shape: tuple[int, ...], *, finite: bool = False) -> np.ndarray:
    dense = np.zeros(shape)
    positions = to_positions(value["positions"], dense.size)
    dense.flat[positions] = to_numbers(value["values"], positions.shape, finite=finite)
    return dense


def from_path(path: Fit) -> dict[str, Any]:
    fields = {name: from_numbers(getattr(path, name)) for name in (*_PER_POINT, "status", "steps")}
    return fields | {
        "coef": from_sparse(path.coef),
        "penalty": from_parameter(path.penalty),
        "objective": path.objective,
        "family": path.family,
        "groups": path.feature_groups,
    }


def to_path(value: dict[str, Any], p: int, fit_intercept: bool, classes: tuple[int, ...]) -> Fit:
    """`classes` is the shape of one point's intercept."""
    shape = to_numbers(value["lam"]).shape
    fields: dict[str, Any] = {
        name: to_numbers(value[name], shape + classes * (name == "intercept"))
        for name in _PER_POINT
    }
    for name in ("status", "steps"):
        fields[name] = to_numbers(value[name], shape, finite=True).astype(np.int32)
    if len(shape) != 2 or not np.isin(fields["status"], list(Status)).all():
        raise ValueError("the path is not a grid of statuses")
    penalty = to_parameter(value["penalty"])
    fields["penalty"] = CustomPenalty(_lost_penalty) if isinstance(penalty, str) else penalty
    fields["coef"] = to_sparse(value["coef"], (*shape, *classes, p))
    if value.get("groups") is not None:
        fields["feature_groups"] = tuple(to_indices(value["groups"], (p,), p).tolist())
    names: dict[str, Any] = {name: str(value[name]) for name in ("objective", "family")}
    return Fit(**fields, **names, fit_intercept=fit_intercept)


def _lost_penalty(size: Any, lam: Any) -> Any:
    raise ValueError("A penalty given as a function is not saved. Pass it again.")


def from_parameter(value: Any) -> Any:
    """Code is never saved: a function or a splitter becomes a note in its place."""
    if value is None or isinstance(value, str | bool):
        return value
    for name, kind in _PENALTIES.items():
        if type(value) is kind:
            return {
                "penalty": name,
                "shape": [] if kind in (Lasso, Ridge) else [float(*vars(value).values())],
            }
    if isinstance(value, Mapping) or (is_series(value) and not _is_counted(value)):
        return {"by_name": [[_from_key(key), from_parameter(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple | range):
        return [from_parameter(item) for item in value]
    if isinstance(value, int | float) or hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return from_numbers(array)
        if array.ndim == 1 and array.dtype.kind in "OU":
            return from_parameter(array.tolist())
    return not_saved(value)


def not_saved(value: Any) -> str:
    return f"not saved: {type(value).__name__}"


def _is_counted(series: Any) -> bool:
    return series.index.tolist() == list(range(len(series)))


def _from_key(key: Any) -> Any:
    key = key.item() if isinstance(key, np.generic) else key
    return (
        key
        if type(key) in (bool, int, str) or isinstance(key, float) and math.isfinite(key)
        else str(key)
    )


def to_parameter(value: Any) -> Any:
    if isinstance(value, dict) and "by_name" in value:
        return {key: to_parameter(item) for key, item in value["by_name"]}
    if isinstance(value, dict):
        return _PENALTIES[value["penalty"]](*value["shape"])
    if isinstance(value, list):
        return [to_parameter(item) for item in value]
    return float(value) if value in _NOT_FINITE else value


def from_arrays(arrays: Any) -> dict[str, Any]:
    """A named tuple of them."""
    return {name: from_numbers(part) for name, part in arrays._asdict().items()}


def to_sizes(document: dict[str, Any], *names: str) -> list[float]:
    sizes = [float(to_numbers(document[name], (), finite=True)) for name in names]
    if min(sizes) < 0:
        raise ValueError(f"{' or '.join(names)} is negative")
    return sizes
