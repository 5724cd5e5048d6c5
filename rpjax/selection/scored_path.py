"""The path from a start, the criterion along it, and its best point, as one compiled program."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rpjax.model.family import AbstractFamily, as_family
from rpjax.model.groups import widest
from rpjax.model.loss import OBJECTIVES
from rpjax.model.penalties import Lasso, Penalty
from rpjax.model.pseudodistance import row_weights
from rpjax.model.results import Fit, Start, Status, with_family
from rpjax.model.scale import ALPHA
from rpjax.runtime.arrays import total
from rpjax.runtime.checks import check_choice
from rpjax.runtime.padding import LARGE
from rpjax.runtime.programs import program
from rpjax.selection.criteria import CRITERIA, Scored, best_point, score_points
from rpjax.selection.error_scale import with_error_scale
from rpjax.selection.penalty_units import (
    column_factors,
    in_penalty_units,
    inlier_shares,
    resolve_penalty,
)
from rpjax.solver.path import automatic_lams, solve_path
from rpjax.solver.problem import Limits, Method
from rpjax.solver.working_set import begin, working_set_sizes
from rpjax.starts.found import earned
from rpjax.starts.standard_table import StandardTable

N_LAMS = 30
# The automatic path ends once it holds this many more columns than the start.
_SURPLUS = 8
_TALL = 4096
# Past so many rows, a block of so many columns repays its compiling. With the intercept, it fills
# one vector register.
_NARROW_FROM, _NARROW = 2 * _TALL, 7
# A path that only proposes supports for refitting needs no more than this.
_PROPOSAL_TOL = 1e-4
# On a tall or large table most of it lies far above the noise. It is solved to this share of λ/σ,
# up to a bound, and what is this many nats behind is not refitted.
_SLACK, _MOST_SLACK, _HOPELESS = 0.02, 0.1, 500.0


class Recipe(NamedTuple):
    """The static choices of a tuned fit."""

    penalty: Penalty
    objective: str = "scaled"
    criterion: str = "mdl"
    relax: bool = True
    adaptive: bool = False  # penalty factors from the start's coefficients


def make_recipe(
    penalty: Any,
    objective: str,
    criterion: str,
    relax: bool | str,
    is_chosen: bool = True,
    family: str | AbstractFamily = "gaussian",
) -> Recipe:
    is_given = {"objective": objective != "scaled", "criterion": criterion != "mdl"}
    as_family(family).check_scale_options(**is_given)
    check_choice("objective", objective, OBJECTIVES)
    check_choice("criterion", criterion, CRITERIA)
    check_choice("relax", relax, ("auto", True, False))
    resolved, adaptive = resolve_penalty(penalty)
    relaxes = (is_chosen and resolved.concave) if relax == "auto" else bool(relax)
    return Recipe(resolved, objective, criterion, relaxes, adaptive)


class ScoredPath(NamedTuple):
    """In the user's units, but λ, which applies to the columns divided by `x_spread`."""

    fit: Fit
    path: Fit
    scores: Float[Array, " m"]
    x_spread: Float[Array, " p"]
    factor: Float[Array, " p"]


@program(2)
def scored_path(
    recipe: Recipe,
    capacity: int,
    table: StandardTable,
    start: Start,
    cell_gain: Array,
    alpha: Array,
    lams: Float[Array, " m"] | None,
    standardize: ArrayLike,
    limits: Limits,
) -> ScoredPath:
    """Sweep λ and score. `start` is in the table's units, and `capacity` bounds its size."""
    p, n = table.problem.columns.shape
    shares = inlier_shares(table, start, alpha)
    problem, start, units = in_penalty_units(table, start, shares, standardize, recipe.adaptive)
    y_spread = table.units.y_spread
    method = Method(recipe.penalty, recipe.objective)

    # The automatic grid stops where models grow past any that the criterion would choose.
    is_automatic, sizes, path_limits = (
        lams is None,
        working_set_sizes(problem, 128),
        limits,
    )
    if is_automatic and recipe.penalty.concave:
        surplus = _SURPLUS + widest(problem.groups, capacity)
        most = total(start.coef != 0) + surplus if recipe.criterion == "mdl" else capacity
        # A start that was not searched for says nothing of the size, so its caller sets the bound.
        most = jnp.where(jnp.asarray(limits.max_features) <= p, limits.max_features, most)
        sizes, path_limits = (
            _widths_up_to(min(p, capacity + surplus - _SURPLUS // 2), n),
            limits._replace(max_features=most),
        )
    elif is_automatic and isinstance(recipe.penalty, Lasso):
        path_limits = limits._replace(max_features=3 * capacity)
    first = begin(problem, start, alpha)
    if lams is None:
        lams = automatic_lams(method, problem, first, alpha, y_spread, N_LAMS)
    if recipe.relax and is_automatic:
        path_limits = path_limits._replace(tol=jnp.maximum(limits.tol, _PROPOSAL_TOL))
    only_proposes = is_automatic and recipe.relax and recipe.criterion == "mdl"
    if is_hasty := only_proposes and (n > _TALL or n * p > LARGE):
        slack = jnp.minimum(_SLACK / problem.family.unit(start.scale), _MOST_SLACK / lams[0])
        path_limits = path_limits._replace(tol_per_lam=slack)
    path = solve_path(method, sizes, "warm", problem, first, alpha, lams, path_limits)

    # The start's own support competes, in case the path never passes through it.
    points = _append_start(path, start) if only_proposes else path
    widths = _widths_up_to(min(p, sizes[-1] if is_automatic else 2 * sizes[-1]), n)
    prior = table.prior
    if problem.row_scales is not None:
        kept = (
            row_weights(problem.response - first.rows.eta, start.scale, ALPHA) * (1 + ALPHA) ** 0.5
        )
        prior = prior.with_row_scales(problem.row_scales, kept)
    scored = score_points(
        recipe.criterion,
        widths if recipe.relax else (),
        problem,
        prior.rejecting(table.is_error),
        y_spread,
        points,
        limits,
        earned(cell_gain, start, points.coef),
        _HOPELESS + cell_gain if is_hasty else math.inf,
    )
    fit = scored.fits[best_point(scored)]
    if only_proposes:
        fit = dataclasses.replace(fit, lam=_nearest_lam(path, fit))
    fit = dataclasses.replace(fit, status=_status(table, scored, fit))
    fit = with_family(fit, problem.family)
    if problem.row_scales is not None:
        fit = with_error_scale(problem, table.prior.counts, fit)
    scores = scored.scores[: lams.shape[0]]
    return ScoredPath(
        units.restore_fits(fit),
        units.restore_fits(path),
        scores,
        units.x_spread,
        column_factors(problem),
    )


def _widths_up_to(widest: int, n: int) -> tuple[int, ...]:
    return (_NARROW, widest) if n > _NARROW_FROM and widest > 1.25 * _NARROW else (widest,)


def _append_start(path: Fit, start: Start) -> Fit:
    point = dataclasses.replace(path[0], **start._asdict(), status=jnp.int32(Status.CONVERGED))
    return jax.tree.map(lambda many, one: jnp.concatenate([many, one[None]]), path, point)


def _nearest_lam(path: Fit, fit: Fit) -> Array:
    """The smallest λ whose support is nearest to the fit's."""
    distance = jnp.where(path.ok, total((path.coef != 0) != (fit.coef != 0)), jnp.inf)
    return jnp.min(jnp.where(distance == distance.min(), path.lam, jnp.inf))


def _status(table: StandardTable, scored: Scored, fit: Fit) -> Array:
    is_unscored = fit.ok & jnp.isinf(scored.scores.min())
    return jnp.where(~table.is_finite | is_unscored, Status.NOT_FINITE.value, fit.status)
