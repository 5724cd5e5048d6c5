"""The influence function at a fitted sample (the paper's Theorems 2 and 4)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from rpjax.inference.linearise import check_fit, data_of, linearise, warn_unless
from rpjax.model.data import Data, blank_absent_rows
from rpjax.model.parameters import on_a_fit
from rpjax.model.results import Fit
from rpjax.runtime.arrays import map_grid
from rpjax.runtime.programs import program
from rpjax.solver.implicit import support_size


class Influence(NamedTuple):
    """The change in each parameter for a unit of mass at each of m points.

    Parameters
    ----------
    intercept : array of shape (..., m)
        The influence on the intercept.
    coef : array of shape (..., m, p)
        That on the coefficients, which is 0 off the support.
    scale : array of shape (..., m)
        That on σ.
    ok : array of bool
        False where the fit failed, or its Hessian is singular.
    """

    intercept: Float[Array, "*batch m"]
    coef: Float[Array, "*batch m p"]
    scale: Float[Array, "*batch m"]
    ok: Bool[Array, " *batch"]


@on_a_fit
def influence(
    X: ArrayLike,
    y: ArrayLike,
    fit: Fit,
    points: tuple[ArrayLike, ...] | None = None,
    *,
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    feature_groups: Any = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Influence:
    """The influence function IF(x, y) = −J⁻¹Ψ(x, y) of a fit.

    It is the derivative of the fit under (1 − ε)·sample + ε·point, so dropping row i changes the
    fit by about −IFᵢ/n. J includes the penalty's curvature.

    Parameters
    ----------
    fit : Fit
        One fit, or a grid of them, which gives leading axes.
    points : tuple, optional
        New points (X, y), or with an offset (X, y, offset). They take the root mean square of the
        row scales. By default the sample's rows.

    Returns
    -------
    Influence
        At each point.

    Examples
    --------
    >>> import rpjax
    >>> data = rpjax.datasets.simulate(contamination="y")
    >>> result = influence(data.X, data.y, rpjax.fit(data.X, data.y, lam=0.1))
    >>> bool(abs(result.coef[data.outliers]).max() < abs(result.coef).max())
    True
    """
    data = data_of(fit, X, y, weights, penalty_factor, row_scales, feature_groups, offset)
    n, p = data.X.shape
    check_fit(fit, p, single=False)
    added = None if points is None else _new_rows(points, data)
    result = _influence(support_size(fit, n, None), data, fit, added)
    warn_unless(result.ok, fit.status, "The influence")
    return result


def _new_rows(points: tuple[ArrayLike, ...], data: Data) -> tuple[Array, ...]:
    p, dtype = data.X.shape[1], data.X.dtype
    if data.offset is None:
        return as_points(points, p, dtype)
    if not isinstance(points, tuple | list) or len(points) != 3:
        raise ValueError("With an offset, points must be a triple (X, y, offset).")
    X, y = as_points(points[:2], p, dtype)
    if jnp.shape(offset := jnp.asarray(points[2], dtype)) not in ((), y.shape):
        raise ValueError(f"The points' offset must be a number, or have the shape {y.shape}.")
    return X, y, jnp.broadcast_to(offset, y.shape)


def as_points(points: tuple[ArrayLike, ...], p: int, dtype: jnp.dtype) -> tuple[Array, Array]:
    if not isinstance(points, tuple | list) or len(points) != 2:
        raise ValueError("points must be a pair (X, y).")
    X, y = (
        jnp.atleast_2d(jnp.asarray(points[0], dtype)),
        jnp.atleast_1d(jnp.asarray(points[1], dtype)),
    )
    if y.ndim != 1 or X.shape not in ((1, p), (y.shape[0], p)):
        raise ValueError(
            f"points must be (X, y) of shapes (m, {p}) and (m,), not {X.shape} and {y.shape}."
        )
    return jnp.broadcast_to(X, (y.shape[0], p)), y


def influence_of_one(
    size: int, data: Data, fit: Fit, points: tuple[Array, ...] | None
) -> Influence:
    first = 0
    if points is not None:
        first, (X, y, *offset) = data.y.shape[0], points
        if offset:
            data = data._replace(offset=jnp.concatenate([data.offset, *offset]))
        if data.row_scales is not None:
            typical = jnp.full_like(y, data.loss_shares()[1])
            data = data._replace(row_scales=jnp.concatenate([data.row_scales, typical]))
        data = data._replace(
            X=jnp.concatenate([data.X, X]),
            y=jnp.concatenate([data.y, y]),
            weights=jnp.pad(data.weights, (0, y.shape[0])),
        )
    support, effects, ok = linearise(data, fit, size)
    effects = effects[first:]
    coef = jnp.zeros((effects.shape[0], data.X.shape[1]), effects.dtype)
    return Influence(
        effects[:, 0], coef.at[:, support.columns].add(effects[:, 1:-1]), effects[:, -1], ok
    )


@program(1)
def _influence(size: int, data: Data, fits: Fit, points: tuple[Array, ...] | None) -> Influence:
    data = blank_absent_rows(data)

    def of(fit: Fit) -> Influence:
        return influence_of_one(size, data, fit, points)

    return map_grid(of, fits, fits.scale.shape)
