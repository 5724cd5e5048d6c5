"""The data of one fit, as arrays of matching shapes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from rpjax.model.by_name import check_aligned, column_names, per_column
from rpjax.model.groups import Groups, as_groups
from rpjax.model.results import Start
from rpjax.runtime.checks import check_range
from rpjax.runtime.forking import claim_process
from rpjax.runtime.padding import pad_to


class Data(NamedTuple):
    """NumPy's arrays or JAX's."""

    X: Any  # (n, p)
    y: Any  # (n,)
    weights: Any  # (n,)
    factor: Any  # (p,), multiplies λ
    row_scales: Any = None  # (n,), multiplies σ
    groups: Groups | None = None
    offset: Any = None  # (n,), a known part of η

    def relative(self, values: Array) -> Array:
        """In units of each row's own scale."""
        return values if self.row_scales is None else values / self.row_scales

    def eta(self, linear: Any) -> Any:
        """η, from b₀ + Xβ."""
        return linear if self.offset is None else linear + self.offset

    def y_and_eta(self, linear: Array) -> tuple[Array, Array]:
        """As a family takes them: `relative`."""
        return self.relative(self.y), self.relative(self.eta(linear))

    def loss_shares(self) -> tuple[Array, Array | float]:
        """Each row's share in the loss of `relative` residuals, and the scales' root mean square.

        A share grows with the square of the row's scale, so that the scale judges the row and does
        not weigh it. Weighing is efficient only if the mean is truly linear.
        """
        shares = self.weights / self.weights.sum()
        if self.row_scales is None:
            return shares, 1.0
        mean_square = shares @ self.row_scales**2
        return shares * self.row_scales**2 / mean_square, jnp.sqrt(mean_square)

    def padded(self, shape: tuple[int, int], dtype: Any) -> "Data":
        """With rows of weight zero and columns of zeros, which change no fit. None stays None."""
        rows, columns = shape[:1], shape[1:]

        def pad(values: Any, target: tuple[int, ...], fill: float = 0) -> Any:
            return None if values is None else pad_to(values, target, fill, dtype)

        return Data(
            pad(self.X, shape),
            pad(self.y, rows),
            pad(self.weights, rows),
            pad(self.factor, columns, 1),
            pad(self.row_scales, rows, 1),
            self.groups and self.groups.padded(shape[1]),
            pad(self.offset, rows),
        )


def merge(shared: Data, own: Data) -> Data:
    """Each field is in one of the two, and None in the other."""
    return Data(*(b if a is None else a for a, b in zip(shared, own, strict=True)))


def as_float(x: Any) -> Array:
    claim_process()
    array = jnp.asarray(x)
    if jnp.iscomplexobj(array):
        raise ValueError("Complex data are not supported. Pass real numbers.")
    return array.astype(jnp.promote_types(jnp.result_type(array, 1.0), jnp.float32))


def as_data(
    X: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None,
    penalty_factor: ArrayLike | None,
    row_scales: ArrayLike | None = None,
    feature_groups: Any = None,
    offset: ArrayLike | None = None,
) -> Data:
    """Arrays of matching shapes, all in X's floating type."""
    check_aligned(X=X, y=y, weights=weights, row_scales=row_scales, offset=offset)
    table = as_float(X)
    if table.ndim != 2 or 0 in table.shape:
        raise ValueError(f"X must be a matrix of rows by columns, not of shape {table.shape}.")
    (n, p), dtype = table.shape, table.dtype
    response = _vector("y", y, n, "row", dtype)
    counts = _vector("weights", np.ones(n) if weights is None else weights, n, "row", dtype)
    penalty_factor = per_column("penalty_factor", penalty_factor, column_names(X), p, 1)
    feature_groups = per_column("feature_groups", feature_groups, column_names(X), p, None)
    factors = np.ones(p) if penalty_factor is None else penalty_factor
    factor = _vector("penalty_factor", factors, p, "column", dtype)
    check_range("weights", weights)
    check_range("penalty_factor", penalty_factor, finite=False)
    check_range("row_scales", row_scales, positive=True)
    scales = None if row_scales is None else _vector("row_scales", row_scales, n, "row", dtype)
    known = None if offset is None else _vector("offset", offset, n, "row", dtype)
    return Data(table, response, counts, factor, scales, as_groups(feature_groups, p), known)


def _vector(name: str, values: Any, length: int, per: str, dtype: Any) -> Array:
    if getattr(getattr(values, "dtype", None), "kind", None) in ("m", "M"):
        raise ValueError(f"{name} holds dates or durations. Convert them to numbers, such as days.")
    vector = jnp.asarray(values, dtype)
    if vector.shape != (length,):
        raise ValueError(
            f"{name} must have one value for each {per} of X, so shape ({length},), "
            f"not {vector.shape}."
        )
    return vector


def as_start(start: Any, p: int, dtype: Any) -> Start:
    """From anything with `coef`, `intercept` and `scale`, or a tuple of the three."""
    if hasattr(start, "coef"):
        start = (start.coef, start.intercept, start.scale)
    if not isinstance(start, tuple | list) or len(start) != 3:
        raise ValueError(
            "start must be the name of a method, an earlier fit, or a tuple "
            f"(coef, intercept, scale), not {start!r}."
        )
    coef = _vector("start's coef", start[0], p, "column", dtype)
    intercept, scale = (jnp.asarray(value, dtype) for value in start[1:])
    if intercept.ndim or scale.ndim:
        raise ValueError("start's intercept and scale must be single numbers.")
    return Start(coef, intercept, scale)


def blank_absent_rows(data: Data) -> Data:
    """Rows of weight zero may hold anything, NaN included."""

    def blank(values: Array) -> Array:
        is_absent = (data.weights == 0).reshape(-1, *[1] * (values.ndim - 1))
        return jnp.where(is_absent & ~jnp.isfinite(values), 0, values)

    X, y, offset = jax.tree.map(blank, (data.X, data.y, data.offset))
    return data._replace(X=X, y=y, offset=offset)
