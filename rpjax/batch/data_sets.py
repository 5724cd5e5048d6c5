"""The data sets of a batch. An array that all of them share is held once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.model.by_name import column_names, per_column
from rpjax.model.data import Data, merge
from rpjax.model.groups import as_groups
from rpjax.runtime.checks import check_range
from rpjax.runtime.padding import pad_to, padded_shape

_NAMES = {"X": "Xs", "y": "ys", "factor": "penalty_factor"}


class DataSets(NamedTuple):
    """Each field is in one of the two, and None in the other."""

    shared: Data
    own: Data  # with a leading axis

    @property
    def size(self) -> int:
        return jax.tree.leaves(self.own)[0].shape[0]

    @property
    def example(self) -> jax.ShapeDtypeStruct:
        """The shape and type of one X."""
        X = self.own.X if self.shared.X is None else self.shared.X
        return jax.ShapeDtypeStruct(X.shape[-2:], jax.dtypes.canonicalize_dtype(X.dtype))

    def take(self, index: Any) -> "DataSets":
        return DataSets(self.shared, jax.tree.map(lambda x: x[index], self.own))

    def padded(self) -> "DataSets":
        shape = padded_shape(*self.example.shape)
        return DataSets._make(half.padded(shape, self.example.dtype) for half in self)


def as_data_sets(
    Xs: Any, ys: Any, weights: Any, offset: Any, penalty_factor: Any, feature_groups: Any
) -> DataSets:
    if isinstance(Xs, list | tuple) and len({np.shape(X) for X in Xs}) > 1:
        Xs, ys, weights, offset = _even_out(Xs, ys, weights, offset)
    X = _array("Xs", Xs)
    if X.ndim not in (2, 3) or 0 in X.shape:
        raise ValueError(
            f"Xs must have the shape (data sets, rows, columns) or (rows, columns), not {X.shape}."
        )
    n, p = X.shape[-2:]
    weights = np.ones(n) if weights is None else weights
    penalty_factor = per_column("penalty_factor", penalty_factor, column_names(Xs), p, 1)
    feature_groups = per_column("feature_groups", feature_groups, column_names(Xs), p, None)
    factor = np.ones(p) if penalty_factor is None else penalty_factor
    given = {"X": X, "y": ys, "weights": weights, "factor": factor, "offset": offset}
    shared, own = dict.fromkeys(given), dict.fromkeys(given)
    for field, values in given.items():
        if values is None:
            continue
        name, length = _NAMES.get(field, field), p if field == "factor" else n
        array = _array(name, values)
        if field != "X" and (array.ndim not in (1, 2) or array.shape[-1] != length):
            raise ValueError(
                f"{name} must have the shape ({length},) or (data sets, {length}), not "
                f"{array.shape}."
            )
        (own if array.ndim > 1 + (field == "X") else shared)[field] = array
    batch = DataSets(Data(**shared, groups=as_groups(feature_groups, p)), Data(**own))
    data = merge(*batch)
    check_range("weights", data.weights)
    check_range("penalty_factor", data.factor, finite=False)
    sizes = {len(array) for array in jax.tree.leaves(batch.own)}
    if len(sizes) != 1 or 0 in sizes:
        raise ValueError(
            "At least one of Xs, ys, weights and offset must have a leading axis of data sets, "
            "and all that do must agree on its length. The shapes are "
            f"{X.shape}, {data.y.shape}, {data.weights.shape} and {np.shape(data.offset)}."
        )
    return batch


def _array(name: str, values: Any) -> Any:
    if isinstance(values, list | tuple) and any(isinstance(v, jax.Array) for v in values):
        values = jnp.stack(values)
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    if jnp.issubdtype(array.dtype, jnp.complexfloating) or array.dtype.kind in "OUS":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}.")
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def _even_out(Xs: Any, ys: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
    """Tables with differing numbers of rows, filled up with rows of weight zero."""
    lengths = [len(X) for X in Xs]
    weights = [np.ones(length) for length in lengths] if weights is None else weights
    if len({np.shape(X)[1:] for X in Xs}) > 1:
        raise ValueError("Every table in Xs must have the same columns.")
    for name, arrays in (("ys", ys), ("weights", weights), ("offset", offset)):
        if arrays is not None and lengths != [np.size(x) for x in arrays]:
            raise ValueError(f"{name} must have one value for each row of each table in Xs.")
    return tuple(
        None
        if arrays is None
        else np.stack([pad_to(np.asarray(x), (max(lengths), *np.shape(x)[1:])) for x in arrays])
        for arrays in (Xs, ys, weights, offset)
    )
