"""`select`: one fit from the grid that `sweep` returns."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from rpjax.model.basis import find_basis
from rpjax.model.data import Data, as_data, blank_absent_rows
from rpjax.model.groups import as_groups, widest
from rpjax.model.parameters import on_a_fit
from rpjax.model.results import Fit, family_of, point_of, with_family, with_point
from rpjax.runtime.arrays import flatten_grid
from rpjax.runtime.checks import check_choice
from rpjax.runtime.programs import program
from rpjax.selection.criteria import CRITERIA, best_point, score_points
from rpjax.solver.implicit import differentiable
from rpjax.solver.problem import MAX_STEPS, Limits, default_tol, in_basis
from rpjax.starts.standardise import standardise

_WIDEST_REFIT = 128


class Selection(NamedTuple):
    """The result of `select`.

    Parameters
    ----------
    fit : Fit
        The chosen fit.
    position : array of int
        Its place along each axis of the grid.
    scores : array
        Every point's criterion, infinite where it could not be chosen.
    """

    fit: Fit
    position: Int[Array, " axes"]
    scores: Float[Array, " *grid"]


@on_a_fit
def select(
    X: ArrayLike,
    y: ArrayLike,
    grid: Fit,
    *,
    criterion: str = "mdl",
    relax: bool | str = "auto",
    weights: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    row_scales: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Selection:
    """Choose a point of a grid by description length, or by HBIC.

    Parameters
    ----------
    grid : Fit
        The result of `sweep`.
    relax : "auto" or bool, default "auto"
        Whether the result is the unpenalised refit on the chosen support, by which "mdl" then
        scores each support. "auto" relaxes concave penalties.

    Returns
    -------
    Selection
        A point that failed is never chosen. If all did, the fit's status says so.

    Examples
    --------
    >>> from rpjax import sweep
    >>> from rpjax.datasets import simulate
    >>> data = simulate(contamination="y")
    >>> select(data.X, data.y, sweep(data.X, data.y)).fit.coef.nonzero()[0].tolist()
    [0, 1, 3, 6, 10]
    """
    check_choice("criterion", criterion, CRITERIA)
    check_choice("relax", relax, ("auto", True, False))
    data = as_data(X, y, weights, penalty_factor, row_scales, offset=offset)
    n, p = data.X.shape
    if not isinstance(grid, Fit) or grid.coef.shape[-1] != p or grid.coef.ndim < 2:
        raise ValueError(f"grid must be the result of sweep on this X, which has {p} columns.")
    data = data._replace(groups=as_groups(grid.feature_groups, p))
    family_of(grid).check_scale_options(criterion=criterion != "mdl")
    relaxes = grid.penalty.concave if relax == "auto" else bool(relax)
    widths = (min(p, min(max(n // 2, 16), _WIDEST_REFIT) + widest(data.groups)),) if relaxes else ()
    chosen = _select(criterion, widths, *jax.lax.stop_gradient((data, grid)))
    place = tuple(chosen.position)
    inputs = (data, grid.alpha[place], grid.lam[place])
    return chosen._replace(fit=differentiable(None, chosen.fit, inputs))


@program(2)
def _select(criterion: str, widths: tuple[int, ...], data: Data, grid: Fit) -> Selection:
    X, y, *_ = data = blank_absent_rows(data)
    table = standardise(family_of(grid), data, float(grid.fit_intercept))
    table, unit = table.with_floor(0 * table.prior.floor), jnp.ones((), y.dtype)
    problem = table.problem._replace(columns=X.T, y=y, offset=data.offset)
    if data.row_scales is not None:
        unit = jnp.asarray(data.loss_shares()[1])
        problem = problem._replace(row_scales=data.row_scales / unit)
        table = table._replace(prior=table.prior.with_row_scales(data.row_scales / unit))
    shape = grid.scale.shape
    points = flatten_grid(dataclasses.replace(grid, scale=grid.scale * unit), shape)
    if data.groups is not None:
        columns = jnp.where(jnp.isfinite(data.factor)[:, None], X.T, 0)
        basis = find_basis(data.groups, columns, problem.shares, problem.has_intercept)
        problem, moved = in_basis(problem, point_of(points), basis)
        points = with_point(points, moved)
    limits = Limits(default_tol(y), MAX_STEPS)
    scored = score_points(
        criterion, widths, problem, table.prior, table.units.y_spread, points, limits
    )
    best = best_point(scored)
    position = jnp.stack(jnp.unravel_index(best, shape))
    fit = dataclasses.replace(scored.fits[best], scale=scored.fits.scale[best] / unit)
    if data.groups is not None:
        fit = with_point(fit, basis.restore(point_of(fit)))
    fit = with_family(fit, problem.family) if widths else fit
    return Selection(fit, position, scored.scores.reshape(shape))
