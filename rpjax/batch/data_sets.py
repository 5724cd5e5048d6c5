"""The data sets of a batch. An array that all of them share is held once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rpjax.model.by_name import column_names, per_column
from rpjax.model.data import Data
from rpjax.model.groups import as_groups
from rpjax.runtime.checks import check_range
from rpjax.runtime.padding import pad_to, padded_shape

_NDIMS = (2, 1, 1, 1)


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
    Xs: Any, ys: Any, weights: Any, penalty_factor: Any, feature_groups: Any = None
) -> DataSets:
    if isinstance(Xs, list | tuple) and len({np.shape(X) for X in Xs}) > 1:
        Xs, ys, weights = _even_out(Xs, ys, weights)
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
    data = Data(X, _array("ys", ys), _array("weights", weights), _array("penalty_factor", factor))
    check_range("weights", data.weights)
    check_range("penalty_factor", data.factor, finite=False)
    for name, array, length in zip(
        ("ys", "weights", "penalty_factor"), data[1:4], (n, n, p), strict=True
    ):
        if array.ndim not in (1, 2) or array.shape[-1] != length:
            raise ValueError(
                f"{name} must have the shape ({length},) or (data sets, {length}), not "
                f"{array.shape}."
            )

    arrays: tuple[Any, ...] = data[: len(_NDIMS)]
    is_own = [np.ndim(array) > ndim for array, ndim in zip(arrays, _NDIMS, strict=True)]
    sizes = {np.shape(array)[0] for array, own in zip(arrays, is_own, strict=True) if own}
    if len(sizes) != 1 or 0 in sizes:
        raise ValueError(
            "At least one of Xs, ys and weights must have a leading axis of data sets, and all "
            f"that do must agree on its length. The shapes are {X.shape}, {data.y.shape} and "
            f"{data.weights.shape}."
        )
    shared, own = (
        Data(*(x if own == side else None for x, own in zip(arrays, is_own, strict=True)))
        for side in (False, True)
    )
    return DataSets(shared._replace(groups=as_groups(feature_groups, p)), own)


def _array(name: str, values: Any) -> Any:
    if isinstance(values, list | tuple) and any(isinstance(v, jax.Array) for v in values):
        values = jnp.stack(values)
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    if jnp.issubdtype(array.dtype, jnp.complexfloating) or array.dtype.kind in "OUS":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}.")
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def _even_out(Xs: Any, ys: Any, weights: Any) -> tuple[np.ndarray, ...]:
    """Tables with differing numbers of rows, filled up with rows of weight zero."""
    lengths = [len(X) for X in Xs]
    weights = [np.ones(length) for length in lengths] if weights is None else weights
    if len({np.shape(X)[1:] for X in Xs}) > 1:
        raise ValueError("Every table in Xs must have the same columns.")
    if lengths != [np.size(y) for y in ys] or lengths != [np.size(w) for w in weights]:
        raise ValueError("ys and weights must have one value for each row of each table in Xs.")
    return tuple(
        np.stack([pad_to(np.asarray(x), (max(lengths), *np.shape(x)[1:])) for x in arrays])
        for arrays in (Xs, ys, weights)
    )
